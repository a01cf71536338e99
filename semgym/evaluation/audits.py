"""Per-episode totals that judge any policy from what it did."""

import numpy as np

from semgym.equilibrium.solve import Equilibrium
from semgym.evaluation.packing import best_packing
from semgym.evaluation.trace import Trace
from semgym.evaluation.transport import Groups, best_transport
from semgym.jit import kernel
from semgym.market.graph import Graph
from semgym.market.market import Market

_VARIABLES = 5000  # in one linear programme; HiGHS slows down past this


def greedy_violations(market: Market, trace: Trace) -> np.ndarray:
    """Arrivals who prefer an object that still had supply when their period ended."""
    return _count_violations(market.graph, trace.counted(), trace.supply_after(market))


@kernel
def _count_violations(graph: Graph, placed: np.ndarray, left: np.ndarray) -> np.ndarray:
    violations = np.zeros(len(left))
    for row in range(len(placed)):
        episode, period, edge, count = placed[row]
        first = graph.first_edge[graph.first_class[graph.edge_type[edge]]]
        for e in range(first, graph.first_edge[graph.edge_class[edge]]):
            if left[episode, period, graph.edge_object[e]] > 0:
                violations[episode] += count
                break
    return violations


def hindsight_reward(market: Market, trace: Trace, utility: np.ndarray) -> np.ndarray:
    """The most reward that each episode's arrivals and units allow. With stays, a bound on it."""
    graph = market.graph
    if trace.lengths is not None:
        episode, period, k, length, count = trace.lengths.T
        rows = np.column_stack([episode, period, graph.first_class[k + 1] - 1, period + length, count])
        return _best_packings(market, trace, rows, utility, whole=False)
    return _best_value(market, trace, graph.first_class[graph.edge_type + 1] - 1, utility)


def classes_to_climb(market: Market, trace: Trace) -> np.ndarray:
    """The most classes that arrivals could climb in total, with nobody worse off."""
    rank = market.graph.edge_rank.astype(float)
    if trace.lengths is not None:
        return trace.total(rank) + _best_packings(market, trace, _held_classes(market, trace), -rank, whole=True)
    return trace.total(rank) + _best_value(market, trace, market.graph.edge_class, -rank)


def occupied(market: Market, trace: Trace) -> np.ndarray:
    """The units in use as each period ends, summed over the periods."""
    return units_existing(market, trace) - trace.supply_after(market)[:, trace.warm_up :].sum((1, 2))


def units_existing(market: Market, trace: Trace) -> np.ndarray:
    existing = trace.units(market).sum(2).cumsum(1)
    return 1.0 * existing[:, market.dynamics.stage(np.arange(trace.warm_up, market.periods))].sum(1)


def _held_classes(market: Market, trace: Trace) -> np.ndarray:
    """Rows of (episode, period, class held, period of leaving, count) for everybody, placed or not."""
    assert trace.cohorts is not None and trace.lengths is not None
    graph = market.graph
    episode, k, unit, since, until, count = trace.cohorts.T
    placed = np.column_stack([episode, since, graph.first_class[k] + market.ranks[k, unit], until, count])
    # The unplaced are everybody less the placed, so both go in under the outside option's class, with opposite signs.
    taken = np.column_stack([episode, since, graph.first_class[k + 1] - 1, until, -count])
    episode, period, k, length, count = trace.lengths.T
    everybody = np.column_stack([episode, period, graph.first_class[k + 1] - 1, period + length, count])
    rows = np.vstack([placed, taken, everybody])
    keys, inverse = np.unique(rows[:, :-1], axis=0, return_inverse=True)
    merged = np.column_stack([keys, np.bincount(inverse.ravel(), rows[:, -1], len(keys)).astype(np.int64)])
    return merged[merged[:, -1] > 0]


def _best_packings(market: Market, trace: Trace, rows: np.ndarray, value: np.ndarray, whole: bool) -> np.ndarray:
    units = trace.units(market)
    best = dict[bytes, float]()
    result = np.zeros(len(units))
    for j in range(len(units)):
        own = rows[rows[:, 0] == j, 1:]
        key = own.tobytes() + units[j].tobytes()  # a log's episodes are all alike
        if key not in best:
            period, worst_class, until, count = own.T
            groups = Groups(0 * period, period, worst_class, count)
            best[key] = best_packing(market.graph, groups, until, value, period >= trace.warm_up, units[j], whole)
        result[j] = best[key]
    return result


def equilibrium_gap(equilibrium: Equilibrium) -> float:
    """The efficiency gap of the large-market lotteries themselves, per expected arrival."""
    market = equilibrium.market
    graph = equilibrium.market.graph
    units = market.dynamics.expected_units()
    rank = graph.edge_rank.astype(float)
    flows = np.array([equilibrium.edge_lottery(t) * mass[graph.edge_type] for t, mass in enumerate(market.mass)])
    flows = flows if len(units) > 1 else flows.sum(0, keepdims=True)
    held = np.add.reduceat(flows, graph.first_edge[:-1], axis=1)
    stage, worst = np.nonzero(held > 0)
    # What the lotteries use may pass the supply by the clearing error, and the programme must stay feasible.
    units = units + 1e-7
    _, edge, amount = best_transport(graph, Groups(0 * stage, stage, worst, held[stage, worst]), -rank, units[None])
    return max(float((flows @ rank).sum() - amount @ rank[edge]), 0.0) / (float(market.mass.sum()) or 1)


def _best_value(market: Market, trace: Trace, worst_class: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Reassign each episode for the most value. An agent placed on edge e must get ``worst_class[e]`` or better."""
    graph = market.graph
    units = trace.units(market)
    episodes = len(trace.seeds)
    episode, period, edge, count = trace.placed.T
    shape = episodes, units.shape[1], len(graph.first_edge), 2
    keys = np.ravel_multi_index(
        (episode, market.dynamics.stage(period), worst_class[edge], period >= trace.warm_up), shape
    )
    keys, inverse = np.unique(keys, return_inverse=True)
    problem, stage, held, is_counted = np.unravel_index(keys, shape)
    groups = Groups(problem, stage, held, np.bincount(inverse, count))
    each = len(keys) / episodes * len(graph.edge_type) / graph.types + units[0].size
    best = np.zeros(episodes)
    batch = max(1, int(_VARIABLES / each))
    for first in range(0, episodes, batch):
        rows = slice(*np.searchsorted(groups.problem, [first, first + batch]))
        part = Groups(groups.problem[rows] - first, *(column[rows] for column in groups[1:]))
        group, taken, amount = best_transport(graph, part, value, units[first : first + batch], is_counted[rows])
        # The constraints are a network's, so the optimal vertex is whole.
        np.add.at(best, first + part.problem[group], np.round(amount) * value[taken] * is_counted[rows][group])
    return best
