"""Plays episodes and records what happened."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semgym.envs.world import State, World, build_world, new_state, next_period, seed_copy, start_episode
from semgym.jit import kernel
from semgym.market.market import Market
from semgym.parallel import Arrays
from semgym.policy.adapters import PolicySpec
from semgym.policy.players import place_all
from semgym.policy.situation import Situation


def episode_seeds(seed: int, episodes: int) -> np.ndarray:
    """Episode j is the one that ``env.reset(seed=seeds[j])`` starts. A longer run begins with a shorter one's."""
    return (np.random.SeedSequence(seed).generate_state(episodes, np.uint64) >> np.uint64(1)).astype(np.int64)


def chunk_size(market: Market) -> int:
    """Episodes in a task: enough to outweigh sending it, and few enough to share out. Only the market sets it."""
    work = market.periods * (len(market.graph.edge_type) + 100) + market.arrivals_per_period.sum()
    return int(np.clip(4_000_000 // work, 4, 250))


@dataclass(frozen=True, eq=False)
class Trace:
    """What a policy did in some episodes. Rows are sorted by episode, then period, then edge."""

    seeds: np.ndarray  # (N,)
    placed: np.ndarray  # rows of (episode, period, edge, count)
    offered: np.ndarray  # rows of (episode, period, edge), for types that arrived
    chance: np.ndarray  # the lottery's entry for each row of ``offered``
    inflow: np.ndarray  # (N, T, X) new units, or (N, 0, X) for a market with none
    repaired: np.ndarray  # (N,)
    greedy: np.ndarray | bool = False  # whether the policy is sure to commit no greedy violation

    def to_arrays(self) -> Arrays:
        return dict(vars(self))

    def units(self, market: Market) -> np.ndarray:
        """(N, stages, X) the units that become available in each period, or in one stage without inflow."""
        return market.dynamics.realised_units(self.inflow)

    def total(self, value: np.ndarray) -> np.ndarray:
        """(N,) the sum of an (E,) value over each episode's placements."""
        episode, _, edge, count = self.placed.T
        return np.bincount(episode, count * value[edge], len(self.seeds)).astype(float)

    def supply_after(self, market: Market) -> np.ndarray:
        """(N, T, X) what is left as each period ends."""
        episode, period, edge, count = self.placed.T
        change = np.zeros((len(self.seeds), market.periods, len(market.objects) + 1), np.int64)
        np.subtract.at(change, (episode, period, market.graph.edge_object[edge]), count)
        units = self.units(market)
        change[:, : units.shape[1], :-1] += units
        return change[..., :-1].cumsum(1)

    def episodes(self, market: Market) -> Iterator[list[tuple[Situation, np.ndarray]]]:
        """For each episode, each period as the policy met it and the (E,) lottery that it gave."""
        graph, after = market.graph, self.supply_after(market)
        placed, offered = (self._cell_bounds(rows, market.periods) for rows in (self.placed, self.offered))
        for j in range(len(self.seeds)):
            periods, now = [], None
            for t in range(market.periods):
                cell = j * market.periods + t
                _, _, edge, count = self.placed[placed[cell] : placed[cell + 1]].T
                arrivals = np.bincount(graph.edge_type[edge], count, graph.types).astype(np.int64)
                used = np.bincount(graph.edge_object[edge], count, graph.objects + 1)[:-1].astype(np.int64)
                now = Situation.after(now, t, arrivals[None], (after[j, t] + used)[None])
                lottery, rows = np.zeros(len(graph.edge_type)), slice(offered[cell], offered[cell + 1])
                lottery[self.offered[rows, -1]] = self.chance[rows]
                periods.append((now, lottery))
            yield periods

    def _cell_bounds(self, rows: np.ndarray, periods: int) -> np.ndarray:
        """Where each period of each episode starts among the rows."""
        episode, period, *_ = rows.T
        return np.searchsorted(episode * periods + period, np.arange(len(self.seeds) * periods + 1))


class Run(NamedTuple):
    """A task: some episodes of one policy."""

    spec: PolicySpec
    market: Market
    seeds: np.ndarray
    log: np.ndarray | None = None  # (T, K) real arrivals, in place of drawn ones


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


def play(run: Run) -> Arrays:
    market, seeds, graph = run.market, run.seeds.tolist(), run.market.graph
    player, world = run.spec.player(market, seeds[0]), build_world(market)
    width = len(seeds) if player.wide else 1
    inflow = np.zeros((len(seeds), len(world.inflow), graph.objects), np.int64)
    repaired, placed, offered = np.zeros(len(seeds)), _Rows(), _Rows()
    for first in range(0, len(seeds), width):
        state, rows = start(world, market, seeds[first : first + width]), slice(first, first + width)
        player.begin_episode(seeds[first])
        now, before = None, market.supply
        for t in range(market.periods):
            if run.log is not None:
                state.waiting[:] = run.log[t]
            if len(world.inflow):
                inflow[rows, t] = state.supply - before
            now = Situation.after(now, t, state.waiting.copy(), state.supply.copy())
            lotteries, repairs = player.lotteries(now, state.streams)
            counts = place_all(graph, lotteries, state.waiting, state.supply, state.streams)
            placed.add(first, t, counts, state.waiting, graph.edge_type)
            offered.add(first, t, lotteries, state.waiting, graph.edge_type)
            repaired[rows] += repairs
            before = state.supply.copy()
            advance_all(world, state)
    where, counts = placed.sorted()
    placements = np.column_stack([where, counts])
    return Trace(run.seeds, placements, *offered.sorted(), inflow, repaired, np.array(player.greedy)).to_arrays()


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
    where, values, row = np.zeros((size, 3), np.int64), np.zeros(size, table.dtype), 0
    for i in range(len(table)):
        for e in range(len(edge_type)):
            if table[i, e] > 0 and arrivals[i, edge_type[e]] > 0:
                where[row, 0], where[row, 1], where[row, 2], values[row] = first + i, period, e, table[i, e]
                row += 1
    return where, values
