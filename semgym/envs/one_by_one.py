"""The transition of Sequential-v0, for a batch of B episodes.

It reads dense rows rather than the sparse graph: a step writes X numbers anyway, and loops of one fixed length
spare the processor a mispredicted branch for each arrival.
"""

from typing import Any, NamedTuple

import numpy as np

from semgym.envs.features import WAITING, Scales, Tally, count_in, count_stays, observe_period
from semgym.envs.transition import checked_action
from semgym.envs.world import DRAWS, State, World, next_period, start_episode, stream_of
from semgym.errors import InputError
from semgym.jit import Index, inline_kernel, lean_kernel
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.streams import pick

RESET = -1  # in place of an action
_RANK, _WORTH, _CLAIM, _UTILITY = range(4)
REWARD, COST = range(2)  # the rows of a step's numbers
TERMINATED, REPAIRED = range(2)  # the rows of its flags


class Decision(NamedTuple):
    """The arrival who is being placed in each episode, and what there is to know of her type."""

    rows: np.ndarray  # (K+1, X+1, 4) each object's rank, worth, claim and utility; the last type is "nobody"
    current: np.ndarray  # (B,) her type, or -1
    best: np.ndarray  # (B,) the first object of her best class in stock
    mask: np.ndarray  # (B, X+1) int8
    greedy: bool

    def for_copies(self, copies: int) -> "Decision":
        mask = np.zeros((copies, self.rows.shape[1]), np.int8)
        return Decision(self.rows, np.full(copies, -1), np.zeros(copies, np.int64), mask, self.greedy)


def new_decision(market: Market, scales: Scales, utility: np.ndarray, copies: int, greedy: bool) -> Decision:
    graph = market.graph
    unacceptable = len(market.objects) + 1
    rows = np.stack([market.ranks, *map(graph.dense, (scales.worth, scales.claim, utility))], axis=-1)
    nobody = np.zeros((1, *rows.shape[1:]))
    nobody[0, :-1, _RANK] = unacceptable
    rows = np.ascontiguousarray(np.concatenate([rows, nobody]))
    none = np.zeros(0)
    return Decision(rows, none, none, none, bool(greedy)).for_copies(copies)


@inline_kernel
def _assign(state: State, decision: Decision, i: int, action: int) -> int:
    """Give her the object asked for if the mask allows it, else her best."""
    objects = state.supply.shape[1]
    chosen = decision.best[i] + (action - decision.best[i]) * decision.mask[i, np.uint64(action)]
    state.supply[i, np.uint64(min(chosen, objects - 1))] -= chosen < objects
    return chosen


@inline_kernel
def _edge(graph: Graph, k: int, x: Index) -> int:
    e = graph.first_edge[graph.first_class[k]]
    while graph.edge_object[e] != x:
        e += 1
    return e


@inline_kernel
def _call_next(state: State, tally: Tally, decision: Decision, i: int) -> None:
    """Take a random one of those waiting."""
    decision.current[i] = -1
    if tally.waiting[i]:
        k = np.uint64(pick(state.streams, np.uint64(stream_of(i, DRAWS)), state.waiting[i], tally.waiting[i]))
        decision.current[i] = k
        state.waiting[i, k] -= 1
        tally.waiting[i] -= 1
        for x in range(state.supply.shape[1]):
            tally.claims[i, WAITING, x] -= decision.rows[k, x, _CLAIM]


@inline_kernel
def _observe(scales: Scales, state: State, tally: Tally, decision: Decision, i: int, out: np.ndarray) -> None:
    at = observe_period(scales, tally, i, state.period[i], state.supply, out)
    row = decision.rows[decision.current[i]]
    objects = state.supply.shape[1]
    outside = least = row[objects, _RANK]
    best = objects
    for back in range(objects):
        x = np.uint64(objects - 1 - back)
        better = (state.supply[i, x] > 0) & (row[x, _RANK] <= least)
        best, least = (np.int64(x), row[x, _RANK]) if better else (best, least)
    decision.best[i] = best
    worst = least if decision.greedy else outside
    for y in range(objects):
        allowed = (state.supply[i, y] > 0) & (row[y, _RANK] <= worst)
        decision.mask[i, y], out[i, np.uint64(at + objects + y)] = allowed, allowed
        out[i, np.uint64(at + y)] = row[y, _WORTH]
    decision.mask[i, objects], out[i, np.uint64(at + 2 * objects)] = outside <= worst, outside <= worst


@lean_kernel
def step(
    world: World, graph: Graph, scales: Scales, state: State, tally: Tally, decision: Decision, actions: np.ndarray,
    skip: np.ndarray, observation: np.ndarray, numbers: np.ndarray, flags: np.ndarray,
) -> None:  # fmt: skip
    """Step or reset each copy, except that those marked in ``skip`` are only observed.

    Fills ``numbers`` (2, B) with reward and cost, and ``flags`` (2, B) with terminated and repaired.
    """
    for i in range(len(actions)):
        reward = cost = 0.0
        over = repaired = False
        if not (len(skip) and skip[i]):
            opened = actions[i] == RESET
            if opened:
                start_episode(world, state, i)
            else:
                chosen = np.uint64(_assign(state, decision, i, actions[i]))
                row = decision.rows[decision.current[i]]
                if len(world.hazards) and decision.current[i] >= 0:
                    state.occupancy.admitted[i, _edge(graph, decision.current[i], np.int64(chosen))] += 1
                reward = row[chosen, _UTILITY]
                repaired = np.int64(chosen) != actions[i]
                cost = 1.0 * (row[chosen, _RANK] != row[np.uint64(decision.best[i]), _RANK])
            while opened or (tally.waiting[i] == 0 and state.period[i] < len(world.counts)):
                if not opened:
                    next_period(world, state, i)
                count_in(graph, scales, tally, i, state.period[i], state.waiting[i])
                count_stays(tally, i, state.occupancy.units, state.occupancy.returns)
                opened = False
            _call_next(state, tally, decision, i)
            over = decision.current[i] < 0 and actions[i] != RESET
        numbers[REWARD, i] = reward
        numbers[COST, i] = cost
        flags[TERMINATED, i] = over
        flags[REPAIRED, i] = repaired
        _observe(scales, state, tally, decision, i, observation)


@lean_kernel
def step_within_period(
    graph: Graph, scales: Scales, state: State, tally: Tally, decision: Decision, actions: np.ndarray,
    observation: np.ndarray, counts: np.ndarray, repaired: np.ndarray,
) -> None:  # fmt: skip
    """The same step for callers who supply each period's arrivals. Adds to ``counts`` (B, E) and ``repaired`` (B,)."""
    for i in range(len(actions)):
        if decision.current[i] >= 0:
            chosen = _assign(state, decision, i, actions[i])
            counts[i, _edge(graph, decision.current[i], chosen)] += 1
            repaired[i] += chosen != actions[i]
        _call_next(state, tally, decision, i)
        _observe(scales, state, tally, decision, i, observation)


def checked_choices(actions: Any, copies: int, objects: int) -> np.ndarray:
    """A private int64 copy of a batch's actions, or a clear error."""
    if not (isinstance(actions, np.ndarray) and actions.dtype.kind == "i" and actions.shape == (copies,)):
        actions = checked_action(actions, (copies,))
        actions = np.where(actions == np.floor(actions), np.clip(actions, -1, objects + 1), -1)
    whole = actions.astype(np.int64)
    if whole.view(np.uint64).max() > objects:
        raise InputError(f"an action must be a whole number from 0 to {objects}, the outside option.")
    return whole
