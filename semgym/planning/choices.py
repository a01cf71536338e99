"""What a period's arrivals may choose among, for the policies that choose by prices.

A greedy policy gives everybody the chance of each class that SEM would, so it is exactly greedy and envy-free, and
prices choose only among the objects of a class. A policy that may refuse chooses among all that each arrival accepts.
"""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import direct, kernel
from semgym.equilibrium.spot import posted_lottery
from semgym.market.graph import Graph
from semgym.planning.flows import NEGLIGIBLE, Runs

_posted_lottery = direct(posted_lottery)


class Choosers(NamedTuple):
    """A period's arrivals, in groups that each choose within one run of edges."""

    flow: np.ndarray  # (E,) a first flow, which is the only possible one unless somebody has a choice
    groups: np.ndarray  # each group's first edge
    sizes: np.ndarray  # each group's arrivals
    has_choice: bool  # whether any group has two objects in stock


class Choices:
    """The choices in one market. ``gains`` is over the graph's edges."""

    def __init__(self, graph: Graph, gains: np.ndarray, greedy: bool) -> None:
        self.graph = graph
        self.gains = gains
        self.greedy = greedy

        # A greedy policy moves an arrival only within her class, and any other within her whole ranking.
        bounds = graph.first_edge if greedy else graph.type_edges
        run = graph.edge_class if greedy else graph.edge_type
        self.runs = Runs(target=graph.edge_object, worth=gains, start=bounds[run], stop=bounds[run + 1])

    def choosers(self, present: np.ndarray, stock: np.ndarray) -> Choosers:
        """The groups of the (K,) ``present`` arrivals, with this (X,) ``stock``. Both are floats."""
        graph = self.graph
        chances = self._greedy_chances(present, stock) if self.greedy else graph.edge_object == graph.objects
        flow = chances * present[graph.edge_type]
        return Choosers(flow, *_groups(self.runs, flow, np.append(stock, np.inf)))

    def _greedy_chances(self, present: np.ndarray, stock: np.ndarray) -> np.ndarray:
        """(E,) a lottery with SEM's chance of each class. How it splits a class among objects means nothing."""
        return _posted_lottery(self.graph, present, stock, np.zeros(len(stock)))

    def penalised_runs(self, present: np.ndarray, stock: np.ndarray, penalty: float) -> Runs:
        """Charges each class below the worst that SEM might give the type, and pays for using up the better objects."""
        graph = self.graph
        is_possible = self._greedy_chances(present, stock) > NEGLIGIBLE
        worst_class = np.zeros(graph.types, np.int64)
        np.maximum.at(worst_class, graph.edge_type[is_possible], graph.edge_class[is_possible])

        is_worse = graph.edge_class > worst_class[graph.edge_type]
        is_passed_over = (graph.edge_class < worst_class[graph.edge_type]) & (present[graph.edge_type] > 0)
        is_envied = np.isin(graph.edge_object, graph.edge_object[is_passed_over])
        change = 0.5 * is_envied - is_worse
        return self.runs._replace(worth=self.gains + penalty * change)


@kernel
def _groups(runs: Runs, flow: np.ndarray, stock: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The first edge and the size of each run that has flow, and whether any of them has two objects in stock."""
    sizes = np.zeros(len(flow))
    for edge in np.flatnonzero(flow):
        sizes[runs.start[edge]] += flow[edge]
    groups = np.flatnonzero(sizes)

    has_choice = False
    for first in groups:
        options = 0
        for e in range(first, runs.stop[first]):
            options += stock[runs.target[e]] > 0.0
        has_choice |= options > 1
    return groups, sizes[groups], has_choice
