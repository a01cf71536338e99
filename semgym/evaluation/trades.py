"""The smallest trade that shows an outcome to be inefficient."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, milp

from semgym.evaluation.audits import holdings
from semgym.evaluation.optima.transport import Groups, packing_problem
from semgym.market.market import Market
from semgym.simulator.trace import Trace

_SECONDS = 10  # after which the smallest trade that has been found will do


class Move(NamedTuple):
    """One agent's part in a trade."""

    period: int  # in which she arrived
    held: int  # the edge that she was given
    gets: int  # the edge that she gets instead


def smallest_trade(market: Market, trace: Trace, episode: int) -> list[Move]:
    """The fewest moves that help somebody and hurt nobody, or none if the episode's outcome is efficient."""
    graph = market.graph
    cohorts = holdings(market, trace, np.arange(len(graph.edge_type)))
    _, period, held, until, size = (column[cohorts.episode == episode] for column in cohorts)
    if len(size) == 0:
        return []

    groups = Groups(np.zeros_like(period), market.dynamics.stage(period), graph.edge_class[held], size)
    problem = packing_problem(graph, groups, until, trace.units(market)[episode])
    spare_columns = problem.matrix.shape[1] - len(problem.edge)
    moves = np.pad(problem.edge != held[problem.group], (0, spare_columns))
    climbs = np.pad(graph.edge_rank[held[problem.group]] - graph.edge_rank[problem.edge], (0, spare_columns))

    constraints = LinearConstraint(problem.matrix, problem.needs, problem.needs), LinearConstraint(climbs, lb=1)
    result = milp(
        1.0 * moves, integrality=np.ones(len(moves)), constraints=constraints, options={"time_limit": _SECONDS}
    )
    if result.x is None:
        return []

    flows = np.repeat(np.arange(len(moves)), np.round(result.x * moves).astype(int))
    return [Move(period.item(g), held.item(g), e) for g, e in zip(problem.group[flows], problem.edge[flows].tolist())]
