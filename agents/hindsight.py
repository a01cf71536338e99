"""A maximum-weight flow from groups of agents to objects, and what one unit less of each object would cost it.

It is the Hungarian method: each group is routed along shortest paths under prices that only rise. A group's edges are
a run of the graph's. The outside option, where a run includes it, has no limit.
"""

from typing import NamedTuple

import numpy as np

from semgym.equilibrium.rings import NEXT, add_flow, new_rings
from semgym.jit import Index, kernel, lean_kernel

DUST = 1e-9  # arrivals


class Runs(NamedTuple):
    """The edges that agents may take. Edge e is one of start[e]:stop[e], which are alternatives to each other."""

    target: np.ndarray  # (E,) the object, or X for the outside option
    worth: np.ndarray  # (E,)
    start: np.ndarray  # (E,)
    stop: np.ndarray  # (E,)


class _Search(NamedTuple):
    distance: np.ndarray  # (X+1,)
    settled: np.ndarray
    gains: np.ndarray  # the edge that gains flow on the way to each object
    loses: np.ndarray  # the one that loses it, or -1 at the path's start


@lean_kernel
def _offer(runs: Runs, price: np.ndarray, search: _Search, edge: Index, held: Index, base: float) -> None:
    for e in range(runs.start[edge], runs.stop[edge]):
        x = runs.target[e]
        length = base - runs.worth[e] + price[x]
        if length < search.distance[x] and not search.settled[x]:
            search.distance[x] = length
            search.gains[x] = e
            search.loses[x] = held


@lean_kernel
def _nearest_spare(
    runs: Runs, holders: np.ndarray, price: np.ndarray, spare: np.ndarray, search: _Search, edge: int
) -> int:
    """Dijkstra's search from a group to an object with spare units, or -1. It raises the prices on the way."""
    edges = len(runs.target)
    for x in range(len(price)):
        search.distance[x] = np.inf
        search.settled[x] = False
    _offer(runs, price, search, edge, np.int64(-1), 0.0)
    while True:
        nearest = -1
        least = np.inf
        for x in range(len(price)):
            distance = search.distance[x]
            if not search.settled[x] and (distance < least or (distance == least < np.inf and spare[x] > DUST)):
                nearest, least = x, distance
        if nearest < 0 or spare[nearest] > DUST:
            break
        search.settled[nearest] = True
        held = holders[edges + nearest, NEXT]
        while held < edges:
            _offer(runs, price, search, np.int64(held), np.int64(held), least + runs.worth[held] - price[nearest])
            held = holders[held, NEXT]
    for x in range(len(price) if nearest >= 0 else 0):
        if search.settled[x]:
            price[x] += least - search.distance[x]
    return nearest


@kernel
def best_flow(runs: Runs, groups: np.ndarray, sizes: np.ndarray, spare: np.ndarray) -> np.ndarray:
    """(E,) the best flow. Each group is named by one of its edges. ``spare`` (X+1,) is used up in place."""
    edges = len(runs.target)
    objects = len(spare)
    flow = np.zeros(edges)
    holders = new_rings(edges + objects)
    price = np.zeros(objects)
    pointers = np.zeros((2, objects), np.int64)
    search = _Search(np.zeros(objects), np.zeros(objects, np.bool_), pointers[0], pointers[1])
    for i in range(len(groups)):
        need = sizes[i]
        while need > DUST:
            end = _nearest_spare(runs, holders, price, spare, search, groups[i])
            if end < 0:  # only round-off is left
                break
            amount = min(need, spare[end])
            x = end
            while search.loses[x] >= 0:
                amount = min(amount, flow[search.loses[x]])
                x = runs.target[search.loses[x]]
            need -= amount
            spare[end] -= amount
            x = end
            while x >= 0:
                add_flow(flow, holders, search.gains[x], edges + x, amount)
                lost = search.loses[x]
                x = runs.target[lost] if lost >= 0 else -1
                if lost >= 0:
                    add_flow(flow, holders, lost, edges + x, -amount)
    return flow


@kernel
def mean_marginal_values(runs: Runs, groups: np.ndarray, sizes: np.ndarray, units: np.ndarray) -> np.ndarray:
    """(X+1,) what the best flow loses with a unit of each object, averaged over rows of ``sizes`` and ``units``."""
    total = np.zeros(units.shape[1])
    for row in range(len(sizes)):
        spare = units[row].copy()
        held = np.flatnonzero(best_flow(runs, groups, sizes[row], spare))
        loss = np.zeros(len(spare))
        for x in range(len(spare)):
            loss[x] = 0.0 if spare[x] > DUST else np.inf
        for _ in range(len(spare)):  # Bellman and Ford: whoever is put out moves on, and may put out another
            changed = False
            for edge in held:
                x = runs.target[edge]
                for e in range(runs.start[edge], runs.stop[edge] if loss[x] > 0.0 else 0):
                    moved = runs.worth[edge] - runs.worth[e] + loss[runs.target[e]]
                    if moved < loss[x] - 1e-12:
                        loss[x] = moved
                        changed = True
            if not changed:
                break
        for x in range(len(spare)):
            total[x] += loss[x] / len(sizes) if loss[x] < np.inf else 0.0
    return total
