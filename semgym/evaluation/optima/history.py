"""The hindsight optimum of a history."""

from functools import lru_cache, partial

import numpy as np

from semgym.evaluation.optima.linear import minimise
from semgym.evaluation.optima.transport import Groups, packing_problem
from semgym.market.history import History
from semgym.simulator.history import table_of


@lru_cache(maxsize=4)
def hindsight_rewards(history: History, reward: str) -> np.ndarray:
    """(N,) each arrival's reward in the best plan. The plan may split an arrival, so the sum is an upper bound."""
    table = table_of(history, None, reward)
    arrivals = table.arrivals
    graph = table.kinds.graph

    # Only the periods in which somebody comes can be short of units.
    busy, stage = np.unique(arrivals.period if history.stays else 0 * arrivals.period, return_inverse=True)
    until = np.where(arrivals.stay > 0, np.searchsorted(busy, arrivals.period + arrivals.stay), len(busy))
    units = np.zeros((len(busy), graph.objects))
    units[0] = history.supply

    everybody = Groups(np.zeros_like(stage), stage, graph.first_class[arrivals.kind + 1] - 1, np.ones(len(stage)))
    problem = packing_problem(graph, everybody, until, units)
    gain = table.of_rows("reward", slice(None))[problem.group, graph.edge_object[problem.edge]]
    flows = problem.solve(gain / (gain.max() or 1), partial(minimise, method="highs-ipm"))
    return np.bincount(problem.group, flows * gain, len(history))
