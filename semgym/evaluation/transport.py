"""The utilitarian linear programme, behind the hindsight optimum, the efficiency gap and ``fluid-lp``."""

from typing import NamedTuple

import numpy as np

from semgym.market.graph import Graph, spans


class Groups(NamedTuple):
    """Agents who are alike: of one type, in one problem and stage, and willing to take the same edges."""

    problem: np.ndarray
    stage: np.ndarray
    worst_class: np.ndarray  # each may take this class of her type or a better one
    size: np.ndarray


def best_transport(
    graph: Graph, groups: Groups, value: np.ndarray, units: np.ndarray, weight: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The flows of most ``value`` (E,), as arrays of group, edge and amount. ``weight`` scales each group's.

    ``units`` (problems, stages, X) can serve their own stage and later ones. Problems are independent, and are solved
    as one programme only because that is quicker for small ones.
    """
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    _, stages, objects = units.shape
    if len(groups.size) == 0:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    first = graph.type_edges[graph.edge_type[graph.first_edge[groups.worst_class]]]
    choices = graph.first_edge[groups.worst_class + 1] - first
    group, edge = np.repeat(np.arange(len(first)), choices), spans(first, choices)
    flows, real = np.arange(len(edge)), graph.edge_object[edge] < objects
    stock_row = len(first) + (groups.problem * stages + groups.stage)[group] * objects + graph.edge_object[edge]
    # One more variable for what each stage leaves of each object, which the next stage inherits.
    left = np.arange(units.size)
    carried = left[left // objects % stages < stages - 1]
    rows = np.concatenate([group, stock_row[real], len(first) + left, len(first) + carried + objects])
    columns = np.concatenate([flows, flows[real], len(edge) + left, len(edge) + carried])
    entries = np.ones(len(rows))
    entries[len(rows) - len(carried) :] = -1
    gain = value[edge] / (np.abs(value).max() or 1) * (1 if weight is None else weight[group])
    result = linprog(
        np.concatenate([-gain, np.zeros(units.size)]),
        A_eq=coo_array((entries, (rows, columns))),
        b_eq=np.concatenate([groups.size, units.ravel()]),
        method="highs",
    )
    if result.status != 0:
        raise RuntimeError(f"HiGHS couldn't solve a transport problem: {result.message}")
    return group, edge, np.maximum(result.x[: len(edge)], 0)
