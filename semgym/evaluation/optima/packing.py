"""Reassigning an episode with stays: agents are intervals of time, to be packed into each object's units."""

import numpy as np
from scipy.sparse import coo_array

from semgym.errors import TooLargeError
from semgym.evaluation.optima.linear import minimise
from semgym.evaluation.optima.transport import Groups, transport_problem
from semgym.market.graph import Graph

_SECONDS = 30  # for one integer programme
_ROUNDOFF = 1e-6  # an amount this close to a whole number is whole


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
    problem = transport_problem(graph, groups, units[None])
    flow_until = until[problem.group]
    leaving = np.flatnonzero(flow_until < len(units))
    matrix = problem.with_returns(graph, leaving, flow_until[leaving], np.ones(len(leaving))).matrix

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
