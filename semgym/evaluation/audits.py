"""Per-episode totals that judge any policy from what it did."""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import inline_kernel, kernel
from semgym.equilibrium.solve import Equilibrium
from semgym.evaluation.optima.matchings import is_plain_matching, largest_matchings
from semgym.evaluation.optima.transport import Groups, best_packing, best_transport
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.simulator.trace import Trace

_MOST_VARIABLES = 5000  # in one linear programme; HiGHS slows down past this
_CLEARING_ERROR = 1e-7  # how far an equilibrium's lotteries may pass the supply


class _Cohorts(NamedTuple):
    """With stays, the arrivals to reassign. The agents of one cohort are interchangeable."""

    episode: np.ndarray  # the episode's number in the trace
    period: np.ndarray  # in which they arrive
    worst_class: np.ndarray  # each must get this class of her type or a better one
    until: np.ndarray  # the period at whose start they leave
    size: np.ndarray  # how many they are


def greedy_violations(market: Market, trace: Trace) -> np.ndarray:
    """Arrivals who prefer an object that still had supply when their period ended."""
    added = trace.units_added(market)
    return _count_violations(market.graph, trace.placed, market.supply.copy(), added, len(trace.seeds), trace.warm_up)


@kernel
def _count_violations(
    graph: Graph, placed: np.ndarray, start: np.ndarray, added: np.ndarray, episodes: int, warm_up: int
) -> np.ndarray:
    """Follows the supply through the rows of ``placed``, since a table of it for every period can take gigabytes."""
    violations = np.zeros(episodes)
    row = 0
    added_row = 0
    for episode in range(episodes):
        supply = np.zeros(len(start) + 1, np.int64)
        for x in range(len(start)):
            supply[x] = start[x]

        while row < len(placed) and placed[row, 0] == episode:
            period = placed[row, 1]
            while added_row < len(added) and (added[added_row, 0], added[added_row, 1]) <= (episode, period):
                if added[added_row, 0] == episode:  # an earlier episode's last units may have met nobody
                    supply[added[added_row, 2]] += added[added_row, 3]
                added_row += 1

            first_row = row
            while row < len(placed) and placed[row, 0] == episode and placed[row, 1] == period:
                supply[graph.edge_object[placed[row, 2]]] -= placed[row, 3]
                row += 1

            for each in range(first_row, row):
                if period >= warm_up and _has_better(graph, placed[each, 2], supply):
                    violations[episode] += placed[each, 3]
    return violations


@inline_kernel
def _has_better(graph: Graph, edge: int, supply: np.ndarray) -> bool:
    """Whether the edge's type prefers any object that is in stock."""
    best_edge = graph.first_edge[graph.first_class[graph.edge_type[edge]]]
    for better_edge in range(best_edge, graph.first_edge[graph.edge_class[edge]]):
        if supply[graph.edge_object[better_edge]] > 0:
            return True
    return False


def hindsight_reward(market: Market, trace: Trace, utility: np.ndarray) -> np.ndarray:
    """The most reward that each episode's arrivals and units allow. With stays, an upper bound on that reward."""
    graph = market.graph
    if trace.lengths is not None:
        return _best_value_with_stays(market, trace, _all_arrivals(graph, trace), utility, whole=False)
    if is_plain_matching(market, trace, utility):
        return largest_matchings(market, trace)
    return _best_value(market, trace, _outside_class(graph, graph.edge_type), utility)


def classes_to_climb(market: Market, trace: Trace, whole: bool = True) -> np.ndarray:
    """The most classes that arrivals could climb in total, with nobody worse off.

    With stays that is an integer programme. Unless ``whole``, agents may be split, which gives an upper bound.
    """
    graph = market.graph
    rank = graph.edge_rank.astype(float)
    if trace.lengths is not None:
        least_rank = -_best_value_with_stays(market, trace, holdings(market, trace, graph.edge_class), -rank, whole)
    else:
        least_rank = -_best_value(market, trace, graph.edge_class, -rank)
    return trace.total(rank) - least_rank


def occupied(market: Market, trace: Trace) -> np.ndarray:
    """The units in use as each period ends, summed over the periods."""
    if trace.cohorts is None:
        episode, since, edge, count = trace.placed.T
        count = count * (market.graph.edge_object[edge] < market.graph.objects)
        until = market.periods
    else:
        episode, _, _, since, until, count = trace.cohorts.T
    periods = np.minimum(until, market.periods) - np.maximum(since, trace.warm_up)
    return np.bincount(episode, count * np.maximum(periods, 0.0), len(trace.seeds)).astype(float)


def units_existing(market: Market, trace: Trace) -> np.ndarray:
    """The units that exist in each period, free or in use, summed over the periods."""
    periods_counted = market.periods - np.maximum(np.arange(trace.inflow.shape[1]), trace.warm_up)
    return float(market.supply.sum()) * (market.periods - trace.warm_up) + trace.inflow.sum(2) @ periods_counted


def equilibrium_gap(equilibrium: Equilibrium) -> float:
    """The efficiency gap of the large-market lotteries themselves, per expected arrival."""
    market = equilibrium.market
    graph = market.graph
    units = market.dynamics.expected_units()
    flows = np.array([equilibrium.edge_lottery(t) * mass[graph.edge_type] for t, mass in enumerate(market.mass)])
    if len(units) == 1:  # then it doesn't matter who comes when
        flows = flows.sum(0, keepdims=True)

    gap = float(((flows - improved(graph, flows, units)) @ graph.edge_rank).sum())
    return max(gap, 0.0) / (float(market.mass.sum()) or 1)


def improved(graph: Graph, flows: np.ndarray, units: np.ndarray) -> np.ndarray:
    """An efficient allocation that leaves nobody worse off, from the (T, E) ``flows`` and (stages, X) new ``units``."""
    class_mass = np.add.reduceat(flows, graph.first_edge[:-1], axis=1)
    period, held_class = np.nonzero(class_mass > 0)
    groups = Groups(
        np.zeros_like(period), np.minimum(period, len(units) - 1), held_class, class_mass[period, held_class]
    )

    spare_units = units + _CLEARING_ERROR  # keeps the programme feasible
    group, edge, amount = best_transport(graph, groups, -graph.edge_rank.astype(float), spare_units[None])
    result = np.zeros(flows.shape)
    np.add.at(result, (period[group], edge), amount)
    return result


def _outside_class(graph: Graph, types: np.ndarray) -> np.ndarray:
    """The last class of each of ``types``, which holds the outside option."""
    return graph.first_class[types + 1] - 1


def _best_value(market: Market, trace: Trace, worst_class: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Reassign each episode for the most value. An agent placed on edge e must get ``worst_class[e]`` or better."""
    graph = market.graph
    units = trace.units(market)
    episodes = len(trace.seeds)
    groups, is_counted = _group_placements(market, trace, worst_class, stages=units.shape[1])

    # Several episodes share one linear programme, which is quicker than solving many small ones.
    variables_per_episode = len(groups.size) / episodes * len(graph.edge_type) / graph.types + units[0].size
    batch = max(1, int(_MOST_VARIABLES / variables_per_episode))

    best = np.zeros(episodes)
    for first in range(0, episodes, batch):
        rows = slice(*np.searchsorted(groups.problem, [first, first + batch]))
        part = Groups(groups.problem[rows] - first, groups.stage[rows], groups.worst_class[rows], groups.size[rows])
        group, edge, amount = best_transport(graph, part, value, units[first : first + batch], is_counted[rows])
        # The constraints are a network's, so the optimal vertex is whole.
        np.add.at(best, first + part.problem[group], np.round(amount) * value[edge] * is_counted[rows][group])
    return best


def _group_placements(market: Market, trace: Trace, worst_class: np.ndarray, stages: int) -> tuple[Groups, np.ndarray]:
    """The trace's arrivals in groups, sorted by episode, and whether each group came after the warm-up."""
    episode, period, edge, count = trace.placed.T
    columns = episode, market.dynamics.stage(period), worst_class[edge], period >= trace.warm_up
    shape = len(trace.seeds), stages, len(market.graph.first_edge), 2

    keys, group_of_row = np.unique(np.ravel_multi_index(columns, shape), return_inverse=True)
    group_episode, group_stage, group_class, is_counted = np.unravel_index(keys, shape)
    return Groups(group_episode, group_stage, group_class, np.bincount(group_of_row, count)), is_counted


def _all_arrivals(graph: Graph, trace: Trace) -> _Cohorts:
    """Every arrival of a trace with stays, each of whom may be left unplaced."""
    assert trace.lengths is not None
    episode, period, k, length, count = trace.lengths.T
    return _Cohorts(episode, period, _outside_class(graph, k), period + length, count)


def holdings(market: Market, trace: Trace, label: np.ndarray) -> _Cohorts:
    """Every arrival of a trace, grouped by the (E,) ``label`` of the edge that she got, such as its class."""
    graph = market.graph
    if trace.cohorts is None or trace.lengths is None:
        episode, period, edge, count = trace.placed.T
        return _Cohorts(episode, period, label[edge], np.full_like(period, market.periods), count)

    label_of = graph.dense(label)
    episode, k, x, since, until, count = trace.cohorts.T
    placed = _Cohorts(episode, since, label_of[k, x], until, count)

    # The unplaced are everybody less the placed, so both go in under the outside option, with opposite signs.
    less_placed = _Cohorts(episode, since, label_of[k, -1], until, -count)
    everybody = _all_arrivals(graph, trace)._replace(worst_class=label_of[trace.lengths[:, 2], -1])
    *columns, sizes = np.hstack([placed, less_placed, everybody])

    keys, cohort_of_row = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    totals = np.bincount(cohort_of_row.ravel(), sizes, len(keys)).astype(np.int64)
    return _Cohorts._make([*keys[totals > 0].T, totals[totals > 0]])


def _best_value_with_stays(
    market: Market, trace: Trace, cohorts: _Cohorts, value: np.ndarray, whole: bool
) -> np.ndarray:
    """Reassign each episode's cohorts for the most value. Unless ``whole``, agents may be split between objects."""
    units = trace.units(market)
    table = np.array([cohorts.period, cohorts.worst_class, cohorts.until, cohorts.size])
    solved: dict[bytes, float] = {}  # a log's episodes are all alike, and need solving only once

    best = np.zeros(len(units))
    for episode in range(len(units)):
        columns = table[:, cohorts.episode == episode]
        key = columns.tobytes() + units[episode].tobytes()
        if key not in solved:
            period, worst_class, until, size = columns
            groups = Groups(np.zeros_like(period), period, worst_class, size)
            is_counted = period >= trace.warm_up
            solved[key] = best_packing(market.graph, groups, until, value, is_counted, units[episode], whole)
        best[episode] = solved[key]
    return best
