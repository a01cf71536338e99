"""Objects that arrive too: each (object, period of arrival) becomes an object of its own.

An agent ranks alike the copies of an object that have arrived by her period, so each (type, period) becomes a type.
There is no continuation: it would see every copy, and so order the free ones without regard to when they arrive.
"""

import numpy as np

from semgym._internal.limits import check_limit
from semgym.equilibrium.spot import clear, period_lottery
from semgym.market.graph import Graph, assemble, offsets, spans


class Copies:
    """The market of copies for ``arriving`` (T, X), which marks where units can arrive. Row 0 is always marked."""

    def __init__(self, graph: Graph, arriving: np.ndarray) -> None:
        periods = len(arriving)
        self._original = graph
        arriving = arriving.copy()
        arriving[0] = True
        self._object, self._period = np.nonzero(arriving.T)  # of each copy, so an object's copies are consecutive

        # (T, X+1) how many copies of each object have arrived by each period. The outside option has one.
        so_far = np.pad(np.cumsum(arriving, axis=0), ((0, 0), (0, 1)), constant_values=1)
        edges = so_far.sum(0) @ np.bincount(graph.edge_object, minlength=graph.objects + 1)
        check_limit("ranked (type, object) pairs", edges, "with inflow, each batch of units is an object")
        check_limit("cells in a table", periods**2 * graph.types, "with inflow, periods² × types")

        # In each period, each original edge becomes one edge for each copy so far.
        sizes = so_far[:, graph.edge_object]
        first_copy = offsets(arriving.sum(0))[graph.edge_object]
        self._first_edge = offsets(sizes.ravel())  # for each (period, original edge)
        self.graph = assemble(
            len(self._object),
            np.tile(np.diff(graph.first_class), periods),
            np.add.reduceat(sizes, graph.first_edge[:-1], axis=1).ravel(),
            spans(np.tile(first_copy, periods), sizes.ravel()),
        )

    def clear(self, mass: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, ...]:
        """Clear the market for ``mass`` (T, K) and ``units`` (T, X). The result is that of ``spot.clear``."""
        periods, types = mass.shape
        diagonal = np.zeros((periods, periods, types))  # each period's own types arrive only in that period
        diagonal[np.arange(periods), np.arange(periods)] = mass
        rows = diagonal.reshape(periods, -1)
        no_continuation = np.zeros(periods * types)
        return clear(self.graph, rows[0], rows[1:], no_continuation, self.units(units))

    def units(self, table: np.ndarray) -> np.ndarray:
        """Each copy's entry of a (..., T, X) table."""
        return table[..., self._period, self._object]

    def in_hand(self, values: np.ndarray) -> np.ndarray:
        """(X,) the entries of the first period's copies, from ``values`` for all the copies."""
        return values[np.flatnonzero(self._period == 0)]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The original edges' (E,) values on the copies' edges."""
        sizes = np.diff(self._first_edge)
        return np.repeat(np.resize(values, len(sizes)), sizes)

    def cutoffs(self, cutoff: np.ndarray, periods: int) -> np.ndarray:
        """(T, X) the latest cutoff among the copies of each object that have arrived by each period."""
        table = np.zeros((periods, self._original.objects))
        table[self._period, self._object] = cutoff
        return np.maximum.accumulate(table)

    def lottery(self, class_spans: np.ndarray, split: np.ndarray, period: int) -> np.ndarray:
        """(E,) one period's lotteries on the original edges."""
        edges = len(self._original.edge_object)
        bounds = self._first_edge[period * edges : (period + 1) * edges + 1]
        on_copies = period_lottery(self.graph, class_spans, split, period)
        return np.add.reduceat(on_copies[: bounds[-1]], bounds[:-1])
