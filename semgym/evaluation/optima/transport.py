"""The utilitarian linear programme, behind the hindsight optimum, the efficiency gap and ``fluid-lp``."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from semgym.errors import TooLargeError
from semgym.evaluation.optima.linear import minimise
from semgym.market.graph import Graph, spans

_SECONDS = 30  # for one integer programme
_ROUNDOFF = 1e-6  # an amount this close to a whole number is whole


class Groups(NamedTuple):
    """Agents who are alike: of one type, in one problem and stage, and willing to take the same edges."""

    problem: np.ndarray  # which of the independent problems each group belongs to
    stage: np.ndarray  # when the group arrives
    worst_class: np.ndarray  # its agents may take this class of their type or a better one
    size: np.ndarray  # how many agents it has


def expected_groups(graph: Graph, mass: np.ndarray, stages: np.ndarray) -> Groups:
    """One problem's groups for the (rows, K) expected arrivals, each row in its stage, who accept all their edges."""
    row, types = np.nonzero(mass)
    return Groups(np.zeros_like(row), stages[row], graph.first_class[types + 1] - 1, mass[row, types])


class Transport(NamedTuple):
    """The constraints on each group's flow along each edge that it accepts."""

    group: np.ndarray  # each flow's group
    edge: np.ndarray  # each flow's edge
    matrix: coo_array  # its columns are the flows, and then what each stage leaves of each object
    needs: np.ndarray  # the right-hand side: each group's size, and then each stage's new units of each object

    def with_returns(self, graph: Graph, flow: np.ndarray, stage: np.ndarray, share: np.ndarray) -> "Transport":
        """A single problem in which each listed ``flow`` gives this ``share`` of its units back in this ``stage``."""
        flow_object = graph.edge_object[self.edge[flow]]
        takes_unit = flow_object < graph.objects
        stock_rows = self.group[-1] + 1 + stage * graph.objects + flow_object
        returns = coo_array((share[takes_unit], (stock_rows[takes_unit], flow[takes_unit])), self.matrix.shape)
        return self._replace(matrix=coo_array(self.matrix - returns))

    def solve(self, gain: np.ndarray, method: Callable[..., np.ndarray] = minimise) -> np.ndarray:
        """The flows of most total ``gain``, which has one entry for each flow."""
        cost = np.pad(-gain, (0, self.matrix.shape[1] - len(gain)))
        return method(cost, self.matrix, self.needs)[: len(gain)]


def transport_problem(graph: Graph, groups: Groups, units: np.ndarray) -> Transport:
    """The constraints for these groups, where ``units`` (problems, stages, X) serve their own stage and later ones.

    Problems are independent, and are solved as one programme only because that is quicker for small ones.
    """
    _, stages, objects = units.shape
    group_type = graph.edge_type[graph.first_edge[groups.worst_class]]
    first_edge = graph.type_edges[group_type]
    choices = graph.first_edge[groups.worst_class + 1] - first_edge
    group = np.repeat(np.arange(len(choices)), choices)
    edge = spans(first_edge, choices)

    # A stock is one object in one stage of one problem. Each has a row, and a column for what is left of it.
    stocks = np.arange(units.size)
    stock_row = len(choices) + stocks
    left_column = len(edge) + stocks
    is_carried = stocks // objects % stages < stages - 1
    flow_column = np.arange(len(edge))
    takes_unit = graph.edge_object[edge] < objects
    flow_stock = (groups.problem * stages + groups.stage)[group] * objects + graph.edge_object[edge]

    blocks = [  # of rows, columns and their entry
        (group, flow_column, 1.0),  # a group's flows add up to its size
        (stock_row[flow_stock[takes_unit]], flow_column[takes_unit], 1.0),  # a stock is either taken
        (stock_row, left_column, 1.0),  # or left
        (stock_row[is_carried] + objects, left_column[is_carried], -1.0),  # and what is left joins the next stage
    ]
    rows, columns, signs = zip(*blocks)
    entries = np.repeat(signs, [len(block) for block in rows])
    matrix = coo_array((entries, (np.concatenate(rows), np.concatenate(columns))))
    return Transport(group, edge, matrix, needs=np.concatenate([groups.size, units.ravel()]))


def best_transport(
    graph: Graph, groups: Groups, value: np.ndarray, units: np.ndarray, weight: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The flows of most ``value`` (E,), as arrays of group, edge and amount. ``weight`` scales a group's value."""
    if len(groups.size) == 0:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    problem = transport_problem(graph, groups, units)
    gain = value[problem.edge] * (1 if weight is None else weight[problem.group])
    return problem.group, problem.edge, problem.solve(gain)


def packing_problem(graph: Graph, groups: Groups, until: np.ndarray, units: np.ndarray) -> Transport:
    """One episode's constraints, for (stages, X) ``units``. Each group frees its units as stage ``until`` starts."""
    problem = transport_problem(graph, groups, units[None])
    flow_until = until[problem.group]
    leaving = np.flatnonzero(flow_until < len(units))
    return problem.with_returns(graph, leaving, flow_until[leaving], np.ones(len(leaving)))


def best_packing(
    graph: Graph, groups: Groups, until: np.ndarray, value: np.ndarray, weight: np.ndarray, units: np.ndarray,
    whole: bool,
) -> float:  # fmt: skip
    """The most ``value`` (E,) for one episode's groups, each of which frees its unit as period ``until`` starts.

    ``units`` is (T, X), and ``weight`` scales each group's value. The programme's optimum may split agents, which
    gives an upper bound. With ``whole``, such an optimum is replaced by the integer programme's.
    """
    if len(groups.size) == 0:
        return 0.0
    problem = packing_problem(graph, groups, until, units)
    matrix = problem.matrix

    cost = np.pad(-value[problem.edge] * weight[problem.group], (0, units.size))
    amounts = minimise(cost, matrix, problem.needs, "highs-ipm")  # ties stall the simplex method on long episodes
    if whole and np.abs(amounts - amounts.round()).max() > _ROUNDOFF:
        amounts = _whole_optimum(cost, matrix, problem.needs)

    is_whole = np.abs(amounts - amounts.round()) < _ROUNDOFF
    return float(-cost @ np.where(is_whole, amounts.round(), amounts))


def _whole_optimum(cost: np.ndarray, matrix: coo_array, needs: np.ndarray) -> np.ndarray:
    from scipy.optimize import LinearConstraint, milp

    options = {"time_limit": _SECONDS, "mip_rel_gap": 0}
    result = milp(
        cost, integrality=np.ones(len(cost)), constraints=LinearConstraint(matrix, needs, needs), options=options
    )

    if result.status != 0:
        raise TooLargeError(
            f"with stays the efficiency gap is an integer programme, and this one wasn't solved in {_SECONDS} seconds."
        )
    return result.x
