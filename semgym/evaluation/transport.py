"""The utilitarian linear programme, behind the hindsight optimum, the efficiency gap and ``fluid-lp``."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from semgym.evaluation.linear import minimise
from semgym.market.graph import Graph, spans


class Groups(NamedTuple):
    """Agents who are alike: of one type, in one problem and stage, and willing to take the same edges."""

    problem: np.ndarray
    stage: np.ndarray
    worst_class: np.ndarray  # each may take this class of her type or a better one
    size: np.ndarray


class Transport(NamedTuple):
    """The constraints on each group's flow along each edge that it accepts."""

    group: np.ndarray
    edge: np.ndarray
    matrix: coo_array  # over the flows, and then what each stage leaves of each object
    needs: np.ndarray

    def solve(self, gain: np.ndarray, method: Callable[..., np.ndarray] = minimise) -> np.ndarray:
        """The flows of most total ``gain``, which has one entry for each."""
        cost = np.pad(-gain, (0, self.matrix.shape[1] - len(gain)))
        return method(cost, self.matrix, self.needs)[: len(gain)]


def transport_problem(graph: Graph, groups: Groups, units: np.ndarray) -> Transport:
    """``units`` (problems, stages, X) can serve their own stage and later ones.

    Problems are independent, and are solved as one programme only because that is quicker for small ones.
    """
    _, stages, objects = units.shape
    first = graph.type_edges[graph.edge_type[graph.first_edge[groups.worst_class]]]
    choices = graph.first_edge[groups.worst_class + 1] - first
    group = np.repeat(np.arange(len(first)), choices)
    edge = spans(first, choices)
    flows = np.arange(len(edge))
    real = graph.edge_object[edge] < objects
    stock_row = len(first) + (groups.problem * stages + groups.stage)[group] * objects + graph.edge_object[edge]
    left = np.arange(units.size)
    carried = left[left // objects % stages < stages - 1]  # the next stage inherits these
    rows = np.concatenate([group, stock_row[real], len(first) + left, len(first) + carried + objects])
    columns = np.concatenate([flows, flows[real], len(edge) + left, len(edge) + carried])
    entries = np.ones(len(rows))
    entries[len(rows) - len(carried) :] = -1
    return Transport(group, edge, coo_array((entries, (rows, columns))), np.concatenate([groups.size, units.ravel()]))


def best_transport(
    graph: Graph, groups: Groups, value: np.ndarray, units: np.ndarray, weight: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The flows of most ``value`` (E,), as arrays of group, edge and amount. ``weight`` scales each group's."""
    if len(groups.size) == 0:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    problem = transport_problem(graph, groups, units)
    gain = value[problem.edge] * (1 if weight is None else weight[problem.group])
    return problem.group, problem.edge, problem.solve(gain)
