"""Plays episodes and records what happened."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semgym.envs.occupancy import draw_lengths
from semgym.envs.world import (
    ARRIVALS,
    STREAMS,
    State,
    World,
    admit,
    build_world,
    close_period,
    new_state,
    next_period,
    seed_copy,
    start_episode,
)
from semgym.evaluation.trace import Trace
from semgym.jit import kernel
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.parallel import Arrays
from semgym.policy.adapters import PolicySpec
from semgym.policy.players import Player, place_all
from semgym.policy.situation import Occupants, Situation


def episode_seeds(seed: int, episodes: int) -> np.ndarray:
    """Episode j is the one that ``env.reset(seed=seeds[j])`` starts. A longer run begins with a shorter one's."""
    return (np.random.SeedSequence(seed).generate_state(episodes, np.uint64) >> np.uint64(1)).astype(np.int64)


def chunk_size(market: Market) -> int:
    """Episodes in a task: enough to outweigh sending it, and few enough to share out. Only the market sets it."""
    work = market.periods * (len(market.graph.edge_type) + 100) + market.arrivals_per_period.sum()
    return int(np.clip(4_000_000 // work, 4, 250))


class Run(NamedTuple):
    """A task: some episodes of one policy."""

    spec: PolicySpec
    market: Market
    seeds: np.ndarray
    log: np.ndarray | None = None  # (T, K) real arrivals, in place of drawn ones
    log_stays: np.ndarray | None = None  # their real stays, as ``Log.stays_in`` gives them


def start(world: World, market: Market, seeds: Sequence[int]) -> State:
    state = new_state(market, len(seeds))
    for i, seed in enumerate(seeds):
        seed_copy(state, i, np.random.default_rng(seed))
        start_episode(world, state, i)
    return state


@kernel
def advance_all(world: World, state: State) -> None:
    for i in range(len(state.period)):
        next_period(world, state, i)


@kernel
def _admit_all(state: State, counts: np.ndarray) -> None:
    for i in range(len(counts)):
        admit(state, i, counts[i])


def observed(state: State, player: Player, previous: Situation | None) -> Situation:
    """The period that a batch of episodes is in, as the player may know it."""
    period = state.period.item(0)
    occupancy = state.occupancy
    occupants = None
    if len(occupancy.sizes):
        cohorts = [rows[:size] for rows, size in zip(occupancy.cohorts, occupancy.sizes)]
        occupants = Occupants.of(player.believed, period, occupancy.units - state.supply, cohorts)
    return Situation.after(previous, period, state.waiting.copy(), state.supply.copy(), occupants)


def place_drawn(graph: Graph, state: State, lotteries: np.ndarray) -> np.ndarray:
    """Draw a batch's lotteries, and return the (B, E) counts."""
    counts = place_all(graph, lotteries, state.waiting, state.supply, state.streams)
    if len(state.occupancy.sizes):
        _admit_all(state, counts)
    return counts


def _use_log(run: Run, world: World, state: State, period: int) -> None:
    assert run.log is not None
    state.waiting[:] = run.log[period]
    for i, lengths in enumerate(state.occupancy.lengths):
        lengths[:] = 0
        if run.log_stays is None:
            draw_lengths(world.hazards, state.waiting[i], period, lengths, state.streams, STREAMS * i + ARRIVALS)
        else:
            _, k, length = run.log_stays[slice(*np.searchsorted(run.log_stays[:, 0], [period, period + 1]))].T
            np.add.at(lengths, (k, length - 1), 1)


def play(run: Run) -> Arrays:
    market = run.market
    seeds = run.seeds.tolist()
    graph = run.market.graph
    player = run.spec.player(market, seeds[0])
    world = build_world(market)
    width = len(seeds) if player.wide else 1
    inflow = np.zeros((len(seeds), len(world.inflow), graph.objects), np.int64)
    repaired = np.zeros(len(seeds))
    placed = _Rows()
    offered = _Rows()
    stays = _Stays()
    for first in range(0, len(seeds), width):
        state = start(world, market, seeds[first : first + width])
        rows = slice(first, first + width)
        player.begin_episode(seeds[first])
        now = None
        before = market.supply
        for t in range(market.periods):
            if run.log is not None:
                _use_log(run, world, state, t)
            existing = state.occupancy.units if market.dynamics.has_stays else state.supply
            if len(world.inflow):
                inflow[rows, t] = existing - before
            now = observed(state, player, now)
            lotteries, repairs = player.lotteries(now, state.streams)
            counts = place_drawn(graph, state, lotteries)
            placed.add(first, t, counts, state.waiting, graph.edge_type)
            offered.add(first, t, lotteries, state.waiting, graph.edge_type)
            repaired[rows] += repairs
            before = existing.copy()
            stays.advance(world, state, first)
    where, counts = placed.sorted()
    placements = np.column_stack([where, counts])
    greedy = np.array(player.greedy)
    return Trace(run.seeds, placements, *offered.sorted(), inflow, repaired, greedy, *stays.sorted()).to_arrays()


class _Stays:
    """Ends each period, and collects the stays that began in it."""

    def __init__(self) -> None:
        self._cohorts: list[np.ndarray] = []
        self._lengths: list[np.ndarray] = []

    def advance(self, world: World, state: State, first: int) -> None:
        occupancy = state.occupancy
        period = state.period.item(0)
        if not len(occupancy.sizes):
            return advance_all(world, state)
        self._lengths.append(_drawn_lengths(first, period, occupancy.lengths, state.waiting))
        before = occupancy.sizes.copy()
        close_all(world, state)
        for i, (rows, old, new) in enumerate(zip(occupancy.cohorts, before, occupancy.sizes)):
            self._cohorts.append(np.column_stack([np.full(new - old, first + i), rows[old:new]]))
        advance_all(world, state)

    def sorted(self) -> tuple[np.ndarray, ...]:
        tables = [np.concatenate(parts) for parts in (self._cohorts, self._lengths) if parts]
        return tuple(table[np.argsort(table[:, 0], kind="stable")] for table in tables)


@kernel
def close_all(world: World, state: State) -> None:
    for i in range(len(state.period)):
        close_period(world, state, i)


@kernel
def _drawn_lengths(first: int, period: int, lengths: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    rows = [(0, 0, 0, 0, 0)][:0]
    for i in range(len(arrivals)):
        for k in range(arrivals.shape[1]):
            left = arrivals[i, k]
            length = 0
            while left:
                count = lengths[i, k, length]
                left -= count
                length += 1
                if count:
                    rows.append((first + i, period, k, length, count))
    table = np.zeros((len(rows), 5), np.int64)
    for row in range(len(rows)):
        for column in range(5):
            table[row, column] = rows[row][column]
    return table


class _Rows:
    """Collects the nonzero entries of (B, E) tables."""

    def __init__(self) -> None:
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, first: int, period: int, table: np.ndarray, arrivals: np.ndarray, edge_type: np.ndarray) -> None:
        self._parts.append(_nonzero(first, period, table, arrivals, edge_type))

    def sorted(self) -> tuple[np.ndarray, np.ndarray]:
        where, values = (np.concatenate(column) for column in zip(*self._parts))
        order = np.argsort(where[:, 0], kind="stable")
        return where[order], values[order]


@kernel
def _nonzero(
    first: int, period: int, table: np.ndarray, arrivals: np.ndarray, edge_type: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    size = 0
    for i in range(len(table)):
        for e in range(len(edge_type)):
            size += table[i, e] > 0 and arrivals[i, edge_type[e]] > 0
    where = np.zeros((size, 3), np.int64)
    values = np.zeros(size, table.dtype)
    row = 0
    for i in range(len(table)):
        for e in range(len(edge_type)):
            if table[i, e] > 0 and arrivals[i, edge_type[e]] > 0:
                where[row, 0] = first + i
                where[row, 1] = period
                where[row, 2] = e
                values[row] = table[i, e]
                row += 1
    return where, values
