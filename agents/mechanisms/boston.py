"""Immediate acceptance: the control in misreport experiments, because lying to it pays at every size."""

import numpy as np

from semgym._internal.compiler.jit import kernel
from semgym.market.graph import Graph
from semgym.policy.base import Guarantees, Policy

_ROUNDOFF = 1e-14  # relative; an object with this little left is sold out


class Boston(Policy):
    """The Boston mechanism: in round r the unplaced apply to their r-th choices, and acceptances are final.

    Applicants spread evenly over a class's objects in stock, and an oversubscribed object takes the same share of
    each, so the lotteries are exact. Classes that ran out in earlier periods cost no round. It is greedy.
    """

    guarantees = Guarantees(greedy=True)

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        return self.shares(_accept(self.market.graph, arrivals, supply), arrivals)


@kernel
def _in_stock(graph: Graph, stock: np.ndarray, c: int) -> int:
    """How many objects of class c are in stock."""
    count = 0
    for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
        count += stock[graph.edge_object[e]] > 0.0
    return count


@kernel
def _accept(graph: Graph, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """(E,) the expected number of arrivals who are accepted along each edge."""
    opening_stock = np.ones(graph.objects + 1)  # the outside option is always in stock
    for x in range(graph.objects):
        opening_stock[x] = supply[x]
    stock = opening_stock.copy()
    present = np.flatnonzero(arrivals)
    unplaced = arrivals.astype(np.float64)
    applying = graph.first_class[:-1] - 1  # the class that each type applied to last
    counts = np.zeros(len(graph.edge_type))

    while True:
        # A round starts: the unplaced turn to their next class that was in stock when the period opened.
        anyone_applies = False
        for k in present:
            if unplaced[k] > 0.0:
                anyone_applies = True
                applying[k] += 1
                while _in_stock(graph, opening_stock, applying[k]) == 0:
                    applying[k] += 1
                if applying[k] == graph.first_class[k + 1] - 1:
                    outside_edge = graph.first_edge[applying[k] + 1] - 1
                    counts[outside_edge] = unplaced[k]
                    unplaced[k] = 0.0
        if not anyone_applies:
            return counts

        # Within the round, the rejected try the rest of the same class.
        while anyone_applies:
            anyone_applies = _apply(graph, present, applying, unplaced, stock, counts)


@kernel
def _apply(
    graph: Graph, present: np.ndarray, applying: np.ndarray, unplaced: np.ndarray, stock: np.ndarray, counts: np.ndarray
) -> bool:
    """Let the unplaced apply once, and update ``unplaced``, ``stock`` and ``counts``. False if nobody could apply."""
    applicants = np.zeros(len(stock))
    per_object = np.zeros(len(unplaced))  # how many of each type apply to each object of their class
    anyone_applies = False
    for k in present:
        if unplaced[k] > 0.0 and _in_stock(graph, stock, applying[k]):
            anyone_applies = True
            per_object[k] = unplaced[k] / _in_stock(graph, stock, applying[k])
            for e in range(graph.first_edge[applying[k]], graph.first_edge[applying[k] + 1]):
                applicants[graph.edge_object[e]] += per_object[k]

    # An oversubscribed object accepts the same share of each type's applicants.
    for k in present:
        if per_object[k] > 0.0:
            unplaced[k] = 0.0
            for e in range(graph.first_edge[applying[k]], graph.first_edge[applying[k] + 1]):
                x = graph.edge_object[e]
                if stock[x] > 0.0:
                    accepted = per_object[k] * min(1.0, stock[x] / applicants[x])
                    counts[e] += accepted
                    unplaced[k] += per_object[k] - accepted

    for x in range(graph.objects):
        is_left = stock[x] > applicants[x] * (1.0 + _ROUNDOFF)
        stock[x] = stock[x] - applicants[x] if is_left else 0.0
    return anyone_applies
