"""The transition of Sequential-v0, for a batch of B episodes."""

from typing import Any, NamedTuple

import numpy as np

from semgym.envs.features import Scales, Tally, count_in, observe_period
from semgym.envs.transition import checked_action
from semgym.envs.world import State, World, next_period, start_episode
from semgym.errors import InputError
from semgym.jit import lean_kernel
from semgym.market.graph import Graph
from semgym.streams import pick

RESET = -1  # in place of an action


class Outcome(NamedTuple):
    """Zeroed arrays for a step to fill."""

    observation: np.ndarray  # (B, size) float32
    mask: np.ndarray  # (B, X+1) int8
    numbers: np.ndarray  # (2, B) reward and cost
    flags: np.ndarray  # (3, B) terminated, truncated and repaired


@lean_kernel
def _call_next(graph: Graph, scales: Scales, state: State, tally: Tally, i: int) -> None:
    """Take a random one of those waiting."""
    tally.current[i] = -1
    if tally.waiting[i]:
        k = tally.current[i] = pick(state.streams, 3 * i + 2, state.waiting[i], tally.waiting[i])
        state.waiting[i, k] -= 1
        tally.waiting[i] -= 1
        for e in range(graph.first_edge[graph.first_class[k]], graph.first_edge[graph.first_class[k + 1] - 1]):
            tally.claims[i, 0, graph.edge_object[e]] -= scales.claim[e]


@lean_kernel
def _best_edge(graph: Graph, state: State, i: int, k: int) -> int:
    e = graph.first_edge[graph.first_class[k]]
    while graph.edge_object[e] < graph.objects and state.supply[i, graph.edge_object[e]] == 0:
        e += 1
    return e


@lean_kernel
def _last_allowed(graph: Graph, k: int, best: int, greedy: bool) -> int:
    return graph.first_edge[graph.edge_class[best] + 1 if greedy else graph.first_class[k + 1]]


@lean_kernel
def _assign(graph: Graph, state: State, i: int, k: int, action: int, greedy: bool) -> tuple[int, int]:
    """Give her the object asked for if it is allowed, else her best. Returns that edge, and her best edge."""
    chosen = best = _best_edge(graph, state, i, k)
    if action == graph.objects or state.supply[i, action] > 0:
        for e in range(best, _last_allowed(graph, k, best, greedy)):
            chosen = e if graph.edge_object[e] == action else chosen
    if graph.edge_object[chosen] < graph.objects:
        state.supply[i, graph.edge_object[chosen]] -= 1
    return chosen, best


@lean_kernel
def _observe(graph: Graph, scales: Scales, state: State, tally: Tally, i: int, greedy: bool, out: Outcome) -> None:
    at = observe_period(scales, tally, i, state.period[i], state.supply, out.observation)
    k, objects = tally.current[i], graph.objects
    if k < 0:
        out.mask[i, objects] = 1
        out.observation[i, at + 2 * objects] = 1.0
        return
    for e in range(graph.first_edge[graph.first_class[k]], graph.first_edge[graph.first_class[k + 1]] - 1):
        out.observation[i, at + graph.edge_object[e]] = scales.worth[e]
    best = _best_edge(graph, state, i, k)
    for e in range(best, _last_allowed(graph, k, best, greedy)):
        x = graph.edge_object[e]
        if x == objects or state.supply[i, x] > 0:
            out.mask[i, x] = 1
            out.observation[i, at + objects + x] = 1.0


@lean_kernel
def step(
    world: World, graph: Graph, scales: Scales, utility: np.ndarray, greedy: bool, state: State, tally: Tally,
    actions: np.ndarray, skip: np.ndarray, out: Outcome,
) -> None:  # fmt: skip
    """Step or reset each copy, except that those marked in ``skip`` are only observed."""
    for i in range(len(actions)):
        if not (len(skip) and skip[i]):
            opened = actions[i] == RESET
            if opened:
                start_episode(world, state, i)
            elif tally.current[i] >= 0:
                chosen, best = _assign(graph, state, i, tally.current[i], actions[i], greedy)
                out.numbers[0, i] = utility[chosen]
                out.numbers[1, i] = graph.edge_class[chosen] != graph.edge_class[best]
                out.flags[2, i] = graph.edge_object[chosen] != actions[i]
            while True:
                if opened:
                    count_in(graph, scales, tally, i, state.period[i], state.waiting[i])
                if tally.waiting[i] or state.period[i] == len(world.counts):
                    break
                next_period(world, state, i)
                opened = True
            _call_next(graph, scales, state, tally, i)
            out.flags[0, i] = tally.current[i] < 0 and actions[i] != RESET
        _observe(graph, scales, state, tally, i, greedy, out)


@lean_kernel
def step_within_period(
    graph: Graph, scales: Scales, greedy: bool, state: State, tally: Tally, actions: np.ndarray, counts: np.ndarray,
    out: Outcome,
) -> None:  # fmt: skip
    """The same step for callers who supply each period's arrivals themselves. Adds to ``counts`` (B, E)."""
    for i in range(len(actions)):
        if tally.current[i] >= 0:
            chosen, _ = _assign(graph, state, i, tally.current[i], actions[i], greedy)
            counts[i, chosen] += 1
            out.flags[2, i] = graph.edge_object[chosen] != actions[i]
        _call_next(graph, scales, state, tally, i)
        _observe(graph, scales, state, tally, i, greedy, out)


def new_outcome(copies: int, size: int, objects: int) -> Outcome:
    return Outcome(
        np.zeros((copies, size), np.float32), np.zeros((copies, objects + 1), np.int8),
        np.zeros((2, copies)), np.zeros((3, copies), np.bool_),
    )  # fmt: skip


def checked_choices(actions: Any, copies: int, objects: int) -> np.ndarray:
    """A private int64 copy of a batch's actions, or a clear error."""
    if not (isinstance(actions, np.ndarray) and actions.dtype.kind == "i" and actions.shape == (copies,)):
        actions = checked_action(actions, (copies,))
        actions = np.where(actions == np.floor(actions), np.clip(actions, -1, objects + 1), -1)
    whole = actions.astype(np.int64)
    if whole.view(np.uint64).max() > objects:
        raise InputError(f"an action must be a whole number from 0 to {objects}, the outside option.")
    return whole
