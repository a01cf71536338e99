"""Which equilibrium: among the flows that the cutoffs allow, the cheapest for the present arrivals."""

import numpy as np

from semgym.equilibrium.eating import CLOSES, OPENS, class_cutoff, is_outside, mass_until
from semgym.equilibrium.routing import route_present
from semgym.jit import inline_kernel, kernel
from semgym.market.graph import Graph


@kernel
def pressure(graph: Graph, later: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """How much one unit less of each object would crowd later arrivals.

    A type's crowding is its later arrivals per unit of supply in an upper contour set, averaged over those sets.
    Pressure is the derivative of the sum of that over types.
    """
    result = np.zeros(graph.objects)
    slopes = np.zeros(graph.objects + 1)
    for k in range(len(later)):
        if later[k] > 0.0:
            best = graph.first_class[k]
            classes = graph.first_class[k + 1] - graph.first_class[k] - 1
            units = slope = 0.0
            for r in range(classes):
                for e in range(graph.first_edge[best + r], graph.first_edge[best + r + 1]):
                    units += supply[graph.edge_object[e]]
                slopes[r] = later[k] / (classes * units * units) if units > 0.0 else 0.0
            for r in range(classes - 1, -1, -1):
                slope += slopes[r]
                for e in range(graph.first_edge[best + r], graph.first_edge[best + r + 1]):
                    result[graph.edge_object[e]] += slope
    return result


@kernel
def class_spans(graph: Graph, cutoff: np.ndarray) -> np.ndarray:
    """(C, 2) the clocks between which each class is its type's best on sale."""
    spans = np.zeros((len(graph.first_edge) - 1, 2))
    for k in range(len(graph.first_class) - 1):
        clock = 0.0
        for c in range(graph.first_class[k], graph.first_class[k + 1]):
            spans[c, OPENS] = clock
            if clock < np.inf:
                clock = max(clock, class_cutoff(graph, cutoff, c))
            spans[c, CLOSES] = clock
    return spans


@kernel
def _whole_costs(cost: np.ndarray) -> np.ndarray:
    """Costs on an integer scale, so that shortest paths compare exactly."""
    low = np.inf
    high = -np.inf
    for value in cost:
        low, high = min(low, value), max(high, value)
    scaled = np.zeros(len(cost), np.int64)
    if high > low:
        for x in range(len(cost)):
            scaled[x] = int((cost[x] - low) / (high - low) * 2.0**44)
    return scaled


@kernel
def select(
    graph: Graph, mass: np.ndarray, arrived: np.ndarray, supply: np.ndarray, cutoff: np.ndarray, eaten: np.ndarray,
    cost: np.ndarray, end: float,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Each class's span on the clock, and (2, E) how present and later buyers split over its objects."""
    edges = len(eaten)
    has_choice = False
    spans = class_spans(graph, cutoff)
    demand = np.zeros(len(spans))
    flow = np.zeros(2 * edges)
    spare = supply.copy()
    for c in range(len(spans)):
        opens = spans[c, OPENS]
        closes = min(spans[c, CLOSES], end)
        if opens < closes and not is_outside(graph, c):
            k = graph.edge_type[graph.first_edge[c]]
            demand[c] = mass[0, k] * (min(closes, 1.0) - min(opens, 1.0))
            later = mass_until(mass, arrived, k, max(closes, 1.0)) - mass_until(mass, arrived, k, max(opens, 1.0))
            options = 0
            for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
                if cutoff[graph.edge_object[e]] == spans[c, CLOSES]:
                    options += 1
                    has_choice |= options > 1 and demand[c] > 0.0
                    if later > 0.0:
                        flow[edges + e] = eaten[e] * later / (later + demand[c])
                        spare[graph.edge_object[e]] -= flow[edges + e]
    if has_choice:
        route_present(graph, cutoff, spans, demand, _whole_costs(cost), spare, flow)
    split = flow.reshape(2, edges)
    for c in range(len(spans)):
        if spans[c, OPENS] < spans[c, CLOSES]:
            _normalise(graph, cutoff, cost, spans, split, c)
    return spans, split


@inline_kernel
def _normalise(
    graph: Graph, cutoff: np.ndarray, cost: np.ndarray, spans: np.ndarray, split: np.ndarray, c: int
) -> None:
    """Turn a class's flows into shares. Buyers of no mass take the cheapest object that the cutoffs allow."""
    start = graph.first_edge[c]
    stop = graph.first_edge[c + 1]
    fallback = stop - 1
    least = np.inf
    if not is_outside(graph, c):
        for e in range(start, stop):
            if cutoff[graph.edge_object[e]] == spans[c, CLOSES] and cost[graph.edge_object[e]] < least:
                fallback = e
                least = cost[graph.edge_object[e]]
    for side in range(2):
        total = 0.0
        for e in range(start, stop):
            total += split[side, e]
        if total > 0.0:
            for e in range(start, stop):
                split[side, e] /= total
        else:
            split[side, fallback] = 1.0
