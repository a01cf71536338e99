"""Immediate acceptance: the control in misreport experiments, because lying to it pays at every size."""

import numpy as np

from semgym.jit import kernel
from semgym.market.graph import Graph
from semgym.policy.base import Contract, Policy


class Boston(Policy):
    """The Boston mechanism: in round r the unplaced apply to their r-th choices, and acceptances are final.

    Applicants spread evenly over a class's objects in stock, and an oversubscribed object takes the same share of
    each, so the lotteries are exact. Classes that ran out in earlier periods cost no round. It is greedy.
    """

    draws_inside = False
    contract = Contract(greedy=True)

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        return self.shares(_accept(self.market.graph, arrivals, supply), arrivals)


@kernel
def _in_stock(graph: Graph, stock: np.ndarray, c: int) -> int:
    count = 0
    for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
        count += stock[graph.edge_object[e]] > 0.0
    return count


@kernel
def _accept(graph: Graph, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
    opening = np.ones(graph.objects + 1)
    for x in range(graph.objects):
        opening[x] = supply[x]
    stock = opening.copy()
    unplaced = arrivals.astype(np.float64)
    counts = np.zeros(len(graph.edge_type))
    applying = graph.first_class[:-1] - 1
    present = np.flatnonzero(arrivals)
    while True:
        active = False
        for k in present:
            if unplaced[k] > 0.0:
                applying[k] += 1
                while _in_stock(graph, opening, applying[k]) == 0:
                    applying[k] += 1
                if applying[k] == graph.first_class[k + 1] - 1:
                    counts[graph.first_edge[applying[k] + 1] - 1] = unplaced[k]
                    unplaced[k] = 0.0
                active = True
        if not active:
            return counts
        while active:  # the rejected try the rest of the same class
            asked = np.zeros(len(stock))
            each = np.zeros(len(unplaced))
            active = False
            for k in present:
                if unplaced[k] > 0.0 and _in_stock(graph, stock, applying[k]):
                    each[k] = unplaced[k] / _in_stock(graph, stock, applying[k])
                    active = True
                    for e in range(graph.first_edge[applying[k]], graph.first_edge[applying[k] + 1]):
                        asked[graph.edge_object[e]] += each[k]
            for k in present:
                if each[k] > 0.0:
                    unplaced[k] = 0.0
                    for e in range(graph.first_edge[applying[k]], graph.first_edge[applying[k] + 1]):
                        x = graph.edge_object[e]
                        if stock[x] > 0.0:
                            taken = each[k] * min(1.0, stock[x] / asked[x])
                            counts[e] += taken
                            unplaced[k] += each[k] - taken
            for x in range(graph.objects):
                stock[x] = stock[x] - asked[x] if stock[x] > asked[x] * (1.0 + 1e-14) else 0.0
