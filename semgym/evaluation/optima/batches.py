"""One period of the exact dynamic programme, where several agents may come together.

Arrivals are placed one at a time, but greediness is judged by the supply left when their period ends. So the programme
tries each *promise*: a set of objects that will be gone by then, written as the bits of a number.
"""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import Index, inline_kernel, kernel, lean_kernel
from semgym.evaluation.optima.grids import Grid
from semgym.market.graph import Graph

_ROUNDOFF = 1e-14  # relative; an edge that gains less than this over an earlier one is tied with it


class Rules(NamedTuple):
    """What placements are worth."""

    graph: Graph  # the preferences
    utility: np.ndarray  # (E,) the reward along each edge
    penalty: float  # for each greedy violation; infinite forbids them


@kernel
def _new_stack(grid: Grid, after: np.ndarray, promises: int, arrivals: int) -> np.ndarray:
    """A (promises, S) table of values for each number of arrivals who are still to be placed.

    Only the first table is filled. It is the period's end, where a broken promise is worth -inf.
    """
    stack = np.zeros((arrivals + 1, promises, len(after)))
    for s in range(len(after)):
        in_stock = 0
        for x in range(len(grid.strides)):
            in_stock |= (grid.free[x, grid.level[s, x]] > 0) << x
        for promise in range(promises):
            stack[0, promise, s] = -np.inf if promise & in_stock else after[s]
    return stack


@inline_kernel
def _after_taking(grid: Grid, k: int, x: int, s: int) -> int:
    """The state once type k has taken a unit of object x. It is s itself where the grid has none for her to take."""
    return s - grid.fall[grid.law[k], x, grid.level[s, x]] * grid.strides[x]


@inline_kernel
def _best_edge(rules: Rules, grid: Grid, after: np.ndarray, k: int, promise: Index, s: int) -> tuple[float, int]:
    """The value of placing one arrival of type k in state s, and the edge that attains it."""
    graph = rules.graph
    best = -np.inf
    choice = -1
    charge = 0.0
    for c in range(graph.first_class[k], graph.first_class[k + 1]):
        may_be_left = False
        for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
            x = graph.edge_object[e]
            value = -np.inf
            if x == graph.objects:
                value = rules.utility[e] - charge + after[promise, s]
            else:
                may_be_left |= grid.free[x, grid.level[s, x]] > 0 and not (promise >> x) & 1
                taken = _after_taking(grid, k, x, s)
                if taken != s:
                    value = rules.utility[e] - charge + after[promise, taken]
            if value > -np.inf and value - best > _ROUNDOFF * abs(value):
                best = value
                choice = e

        # If an object of this class may be left at the period's end, any worse class is a violation.
        if may_be_left:
            charge = rules.penalty
            if charge == np.inf:
                break
    return best, choice


@lean_kernel
def _add_arrival(rules: Rules, grid: Grid, after: np.ndarray, k: int, before: np.ndarray) -> None:
    """Fill the table ``before`` an arrival of type k is placed, from the table ``after``."""
    for promise in range(len(before)):
        for s in range(len(grid.level)):
            value, _ = _best_edge(rules, grid, after, k, promise, s)
            before[promise, s] = value


@kernel
def batch_value(
    rules: Rules, grid: Grid, after: np.ndarray, promises: int, types: np.ndarray, mix: np.ndarray,
    count_chances: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The value of each state before the period's arrivals are known. ``types`` lists those that can come.

    A depth-first walk visits each multiset of types once, as a sorted sequence whose length is the depth.
    """
    most = len(count_chances) - 1
    stack = _new_stack(grid, after, promises, most)
    value = after * count_chances[0]
    chosen = np.zeros(most + 2, np.int64)  # at each depth, a position in `types`
    repeats = np.zeros(most + 2)  # how often that type is in the sequence so far
    chance = np.ones(most + 2)  # the multinomial chance of the sequence's multiset, given its size

    depth = 1 if most else 0
    while depth:
        if chosen[depth] == len(types):
            depth -= 1
            chosen[depth] += 1
            continue

        k = types[chosen[depth]]
        repeats[depth] = repeats[depth - 1] + 1 if chosen[depth] == chosen[depth - 1] else 1
        chance[depth] = chance[depth - 1] * mix[k] * depth / repeats[depth]
        _add_arrival(rules, grid, stack[depth - 1], k, stack[depth])

        # This multiset may be the whole batch, which is then placed under its best promise.
        if count_chances[depth] > 0.0:
            for s in range(len(value)):
                best = -np.inf
                for promise in range(promises):
                    best = max(best, stack[depth, promise, s])
                value[s] += count_chances[depth] * chance[depth] * best

        if depth < most:
            depth += 1
            chosen[depth] = chosen[depth - 1]
        else:
            chosen[depth] += 1
    return value


@kernel
def batch_stack(rules: Rules, grid: Grid, after: np.ndarray, promises: int, types: np.ndarray) -> np.ndarray:
    """(len(types) + 1, promises, S) the values with none of these arrivals still to be placed, with one, and so on."""
    stack = _new_stack(grid, after, promises, len(types))
    for i in range(len(types)):
        _add_arrival(rules, grid, stack[i], types[i], stack[i + 1])
    return stack


@kernel
def best_counts(rules: Rules, grid: Grid, after: np.ndarray, promises: int, types: np.ndarray, s: int) -> np.ndarray:
    """(E,) the best placement of one arrival of each of ``types``, from state s."""
    stack = batch_stack(rules, grid, after, promises, types)
    promise = np.argmax(stack[len(types), :, s])
    counts = np.zeros(len(rules.utility))
    for i in range(len(types) - 1, -1, -1):
        _, e = _best_edge(rules, grid, stack[i], types[i], promise, s)
        counts[e] += 1.0
        x = rules.graph.edge_object[e]
        if x < rules.graph.objects:
            s = _after_taking(grid, types[i], x, s)
    return counts
