"""The exact dynamic programme where at most one agent comes in a period, in loops that the processor vectorises.

A state is a vector of supply, numbered in C order. An object's *price* in a state is the value lost with one unit
of it, and the arrival takes the edge whose utility most exceeds its price.
"""

import numpy as np

from semgym._internal.compiler.jit import finite_kernel, kernel, lean_kernel
from semgym.market.graph import Graph

_BLOCK = 256  # states worked on together, so that their prices stay in the cache
_OUT_OF_STOCK = 1e300


@kernel
def period_value(
    graph: Graph, utility: np.ndarray, greedy: bool, levels: np.ndarray, after: np.ndarray, mass: np.ndarray
) -> np.ndarray:
    """The value of each state before the arrival is known. ``mass`` (K,) is her chance of being of each type."""
    value = after.copy()
    prices = np.zeros((graph.objects + 1, _BLOCK))
    scratch = np.zeros((3, _BLOCK))  # the working rows of _add_gain

    for first in range(0, len(after), _BLOCK):
        size = min(_BLOCK, len(after) - first)
        _price_block(levels, after, first, size, prices)
        block = value[first : first + size]
        for k in range(len(mass)):
            if mass[k] > 0.0:
                _add_gain(graph, utility, greedy, prices, k, mass[k], scratch, block)
    return value


@finite_kernel
def _add_gain(
    graph: Graph, utility: np.ndarray, greedy: bool, prices: np.ndarray, k: int, chance: float, scratch: np.ndarray,
    block: np.ndarray,
) -> None:  # fmt: skip
    """Add what type k gains in each state of the block, worked out from its worst class up to its best.

    Each pass writes to a second row, because a maximum taken in place compiles to slow masked stores.
    """
    best = scratch[0]  # the gain from the classes so far
    in_class = scratch[1]  # the gain from this class's objects so far
    written = scratch[2]
    for s in range(len(best)):
        best[s] = -_OUT_OF_STOCK

    for c in range(graph.first_class[k + 1] - 1, graph.first_class[k] - 1, -1):
        first = graph.first_edge[c]
        for e in range(first, graph.first_edge[c + 1]):
            price = prices[graph.edge_object[e]]
            worth = utility[e]
            if e == first:
                for s in range(len(best)):
                    written[s] = worth - price[s]
            else:
                for s in range(len(best)):
                    written[s] = max(in_class[s], worth - price[s])
            in_class, written = written, in_class

        # Under greediness a class in stock rules out the worse ones, by capping them far below it.
        slack = -0.5 * _OUT_OF_STOCK if greedy else _OUT_OF_STOCK
        for s in range(len(best)):
            written[s] = max(in_class[s], min(slack - in_class[s], best[s]))
        best, written = written, best

    for s in range(len(block)):
        block[s] += chance * best[s]


@lean_kernel
def _price_block(levels: np.ndarray, after: np.ndarray, first: int, size: int, prices: np.ndarray) -> None:
    """Fill ``prices`` (X+1, block) for the ``size`` states from number ``first`` on."""
    stride = 1  # between two states that differ by one unit of object x
    for x in range(len(levels) - 1, -1, -1):
        # The very first states have no state below them, and are among those out of stock.
        start = min(max(stride - first, 0), size)
        price = prices[x, start:size]
        here = after[first + start :]
        below = after[max(first + start - stride, 0) :]
        for s in range(len(price)):
            price[s] = here[s] - below[s]

        # Object x is out of stock in the first `stride` states of every cycle.
        cycle = stride * levels[x]
        for empty in range(first // cycle * cycle - first, size, cycle):
            for s in range(max(empty, 0), min(empty + stride, size)):
                prices[x, np.uint64(s)] = _OUT_OF_STOCK
        stride = cycle


@kernel
def add_inflow(levels: np.ndarray, value: np.ndarray, x: int, chances: np.ndarray) -> np.ndarray:
    """The value before object x gains j units with ``chances[j]``. Its supply stops at its top level."""
    stride = 1
    for y in range(x + 1, len(levels)):
        stride *= levels[y]

    before = np.zeros(len(value))
    for start in range(0, len(value), stride * levels[x]):
        for units in range(levels[x]):
            row = before[start + units * stride :]
            for j in range(len(chances)):
                grown = value[start + min(units + j, levels[x] - 1) * stride :]
                chance = chances[j]
                for s in range(stride):
                    row[s] += chance * grown[s]
    return before
