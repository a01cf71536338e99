"""Which equilibrium: among the flows that the cutoffs allow, the cheapest for the present arrivals."""

import numpy as np

from semgym._internal.compiler.jit import inline_kernel, kernel
from semgym.equilibrium.eating import class_cutoff, is_outside, mass_until
from semgym.equilibrium.routing import route_present
from semgym.market.graph import Graph

OPENS, CLOSES = range(2)  # the columns of ``spans``: the ends of a class's span on the clock
PRESENT, LATER = range(2)  # the rows of ``split``: the buyers of the present period, and those of later ones
_COST_STEPS = 2.0**44  # between the least cost and the greatest


@kernel
def pressure(graph: Graph, later: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """How much one unit less of each object would crowd later arrivals.

    A type's crowding is its later arrivals per unit of supply in an upper contour set, averaged over those sets.
    Pressure is the derivative of the sum of that over types.
    """
    pressures = np.zeros(graph.objects)
    slopes = np.zeros(graph.objects + 1)  # the derivative for the contour set that ends at each rank
    for k in range(len(later)):
        if later[k] <= 0.0:
            continue
        best = graph.first_class[k]
        classes = graph.first_class[k + 1] - best - 1  # without the outside option's

        units = 0.0
        for rank in range(classes):
            for e in range(graph.first_edge[best + rank], graph.first_edge[best + rank + 1]):
                units += supply[graph.edge_object[e]]
            slopes[rank] = later[k] / (classes * units * units) if units > 0.0 else 0.0

        # An object is in the contour set of its own class, and in those of all worse classes.
        slope = 0.0
        for rank in range(classes - 1, -1, -1):
            slope += slopes[rank]
            for e in range(graph.first_edge[best + rank], graph.first_edge[best + rank + 1]):
                pressures[graph.edge_object[e]] += slope
    return pressures


@kernel
def select(
    graph: Graph, mass: np.ndarray, arrived: np.ndarray, supply: np.ndarray, cutoff: np.ndarray, eaten: np.ndarray,
    cost: np.ndarray, end: float,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Each class's span on the clock, and (2, E) how present and later buyers split over its objects.

    Among flows of equal cost, the choice depends on the order of the graph's types and objects.
    """
    edges = len(eaten)
    spans = _class_spans(graph, cutoff)
    allowed = np.zeros(edges, np.bool_)  # a class's buyers take only its cheapest objects, which sell out last
    demand = np.zeros(len(spans))  # of the present buyers
    spare = supply.copy()
    flow = np.zeros(2 * edges)
    split = flow.reshape(2, edges)

    # Later buyers keep their share of the flow that eating found, and the present buyers' share is routed anew.
    has_choice = False
    for c in range(len(spans)):
        opens = spans[c, OPENS]
        if opens >= spans[c, CLOSES] or is_outside(graph, c):
            continue
        later = 0.0
        closes = min(spans[c, CLOSES], end)
        if opens < closes:
            k = graph.edge_type[graph.first_edge[c]]
            demand[c] = mass[0, k] * (min(closes, 1.0) - min(opens, 1.0))
            later = mass_until(mass, arrived, k, max(closes, 1.0)) - mass_until(mass, arrived, k, max(opens, 1.0))

        options = 0
        for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
            x = graph.edge_object[e]
            if cutoff[x] == spans[c, CLOSES]:
                allowed[e] = True
                options += 1
                if later > 0.0:
                    split[LATER, e] = eaten[e] * later / (later + demand[c])
                    spare[x] -= split[LATER, e]
        has_choice |= options > 1 and demand[c] > 0.0

    if has_choice:
        route_present(graph, allowed, demand, _whole_costs(cost), spare, flow)
    for c in range(len(spans)):
        if spans[c, OPENS] < spans[c, CLOSES]:
            _normalise(graph, allowed, cost, split, c)
    return spans, split


@kernel
def _class_spans(graph: Graph, cutoff: np.ndarray) -> np.ndarray:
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
        low = min(low, value)
        high = max(high, value)

    scaled = np.zeros(len(cost), np.int64)
    if high > low:
        for x in range(len(cost)):
            scaled[x] = int((cost[x] - low) / (high - low) * _COST_STEPS)
    return scaled


@inline_kernel
def _normalise(graph: Graph, allowed: np.ndarray, cost: np.ndarray, split: np.ndarray, c: int) -> None:
    """Turn a class's flows into shares. Buyers with no flow take the allowed object of least cost."""
    start = graph.first_edge[c]
    stop = graph.first_edge[c + 1]
    fallback = stop - 1  # in a type's last class, this is the outside option
    least = np.inf
    for e in range(start, stop):
        if allowed[e] and cost[graph.edge_object[e]] < least:
            fallback = e
            least = cost[graph.edge_object[e]]

    for buyers in range(len(split)):
        total = 0.0
        for e in range(start, stop):
            total += split[buyers, e]
        if total > 0.0:
            for e in range(start, stop):
                split[buyers, e] /= total
        else:
            split[buyers, fallback] = 1.0
