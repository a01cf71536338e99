"""A maximum-weight flow from groups of agents to objects, and what one unit less of each object would cost it.

This is the Hungarian method: each group is routed along shortest paths under prices that only rise. A group chooses
among a *run* of consecutive edges of the graph. The outside option, where a run includes it, has no limit.
"""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import Index, inline_kernel, kernel, lean_kernel
from semgym.equilibrium.rings import NEXT, add_flow, new_rings

NEGLIGIBLE = 1e-9  # an amount of arrivals or units this small is round-off
_SAME_LOSS = 1e-12
_NONE = -1  # in place of an edge or an object


class Runs(NamedTuple):
    """The edges that agents may take. Edge e is one of start[e]:stop[e], which are alternatives to each other."""

    target: np.ndarray  # (E,) the object, or X for the outside option
    worth: np.ndarray  # (E,) what one agent gains by taking the edge
    start: np.ndarray  # (E,) the first edge of the run
    stop: np.ndarray  # (E,) one past the last edge of the run


class _Search(NamedTuple):
    """The shortest paths from one group to the objects."""

    distance: np.ndarray  # (X+1,) the length of the shortest path found so far
    settled: np.ndarray  # (X+1,) whether that length is final
    gaining: np.ndarray  # (X+1,) the edge that gains flow in the path's last move
    losing: np.ndarray  # (X+1,) the edge that loses that flow, or _NONE at the path's start


@lean_kernel
def _relax(runs: Runs, price: np.ndarray, search: _Search, edge: Index, losing: Index, base: float) -> None:
    """Extend a path of length ``base`` along each edge in ``edge``'s run, where that is a shorter way."""
    for e in range(runs.start[edge], runs.stop[edge]):
        x = runs.target[e]
        length = base - runs.worth[e] + price[x]
        if length < search.distance[x] and not search.settled[x]:
            search.distance[x] = length
            search.gaining[x] = e
            search.losing[x] = losing


@inline_kernel
def _nearest_unsettled(search: _Search, spare: np.ndarray) -> int:
    """The next object to settle, or _NONE. Among equally near objects, one with spare units ends the search soonest."""
    nearest = _NONE
    least = np.inf
    for x in range(len(spare)):
        distance = search.distance[x]
        if not search.settled[x] and (distance < least or (distance == least < np.inf and spare[x] > NEGLIGIBLE)):
            nearest = x
            least = distance
    return nearest


@lean_kernel
def _nearest_spare(
    runs: Runs, holders: np.ndarray, price: np.ndarray, spare: np.ndarray, search: _Search, edge: int
) -> int:
    """Dijkstra's search from a group to an object with spare units, or _NONE. It raises the prices on the way."""
    edges = len(runs.target)
    for x in range(len(price)):
        search.distance[x] = np.inf
        search.settled[x] = False
    _relax(runs, price, search, edge, np.int64(_NONE), 0.0)

    while True:
        nearest = _nearest_unsettled(search, spare)
        if nearest == _NONE:
            return _NONE
        least = search.distance[nearest]
        if spare[nearest] > NEGLIGIBLE:
            break

        # The object is full, so the path goes on through each group that holds some of it.
        search.settled[nearest] = True
        held = holders[edges + nearest, NEXT]
        while held < edges:
            _relax(runs, price, search, np.int64(held), np.int64(held), least + runs.worth[held] - price[nearest])
            held = holders[held, NEXT]

    for x in range(len(price)):
        if search.settled[x]:
            price[x] += least - search.distance[x]
    return nearest


@inline_kernel
def _augment(
    runs: Runs, flow: np.ndarray, holders: np.ndarray, spare: np.ndarray, search: _Search, end: int, need: float
) -> float:
    """Send as much of ``need`` as fits along the path to ``end``, and return how much that is."""
    amount = min(need, spare[end])
    x = end
    while search.losing[x] != _NONE:
        amount = min(amount, flow[search.losing[x]])
        x = runs.target[search.losing[x]]

    spare[end] -= amount
    x = end
    while True:
        add_flow(flow, holders, search.gaining[x], len(flow) + x, amount)
        losing = search.losing[x]
        if losing == _NONE:
            return amount

        # A crumb of round-off that stayed on an edge could be passed back and forth for ever.
        x = runs.target[losing]
        lost = amount if flow[losing] - amount > NEGLIGIBLE else flow[losing]
        add_flow(flow, holders, losing, len(flow) + x, -lost)


@kernel
def best_flow(runs: Runs, groups: np.ndarray, sizes: np.ndarray, spare: np.ndarray) -> np.ndarray:
    """(E,) the best flow. Each group is named by one of its edges. ``spare`` (X+1,) is used up in place."""
    edges = len(runs.target)
    objects = len(spare)
    flow = np.zeros(edges)
    holders = new_rings(edges + objects)  # the edges with flow into object x, headed by E + x
    price = np.zeros(objects)
    search = _Search(
        distance=np.zeros(objects),
        settled=np.zeros(objects, np.bool_),
        gaining=np.zeros(objects, np.int64),
        losing=np.zeros(objects, np.int64),
    )

    for i in range(len(groups)):
        need = sizes[i]
        while need > NEGLIGIBLE:
            end = _nearest_spare(runs, holders, price, spare, search, groups[i])
            if end == _NONE:  # only round-off is left
                break
            need -= _augment(runs, flow, holders, spare, search, end, need)
    return flow


@kernel
def mean_marginal_values(runs: Runs, groups: np.ndarray, sizes: np.ndarray, units: np.ndarray) -> np.ndarray:
    """(X+1,) what the best flow loses with a unit of each object, averaged over rows of ``sizes`` and ``units``."""
    mean = np.zeros(units.shape[1])
    for row in range(len(sizes)):
        spare = units[row].copy()
        flow = best_flow(runs, groups, sizes[row], spare)
        loss = _marginal_values(runs, flow, spare)
        for x in range(len(spare)):
            if loss[x] < np.inf:
                mean[x] += loss[x] / len(sizes)
    return mean


@kernel
def _marginal_values(runs: Runs, flow: np.ndarray, spare: np.ndarray) -> np.ndarray:
    """(X+1,) what a best flow loses with a unit of each object. The loss is infinite for an object with no units."""
    loss = np.zeros(len(spare))
    for x in range(len(spare)):
        loss[x] = 0.0 if spare[x] > NEGLIGIBLE else np.inf

    # Bellman and Ford's passes: the agent who loses the unit moves on, and may displace another.
    used_edges = np.flatnonzero(flow)
    for _ in range(len(spare)):
        changed = False
        for held in used_edges:
            x = runs.target[held]
            if loss[x] <= 0.0:
                continue
            for e in range(runs.start[held], runs.stop[held]):
                after_moving = runs.worth[held] - runs.worth[e] + loss[runs.target[e]]
                if after_moving < loss[x] - _SAME_LOSS:
                    loss[x] = after_moving
                    changed = True
        if not changed:
            break
    return loss
