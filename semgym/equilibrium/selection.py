"""Which equilibrium: among the flows that the cutoffs allow, the cheapest for the present arrivals.

Each object has two nodes, one for the present period's buyers and one for the later ones. Only the arc between them
has a cost. Starting from the later buyers' flow, present demand is routed along shortest paths with node
potentials, as in the Hungarian method, and may push later buyers to other objects of their class.
"""

import heapq

import numpy as np

from semgym.equilibrium.eating import ROUNDOFF, class_cutoff, mass_until
from semgym.equilibrium.rings import add_flow, new_rings
from semgym.jit import inline_kernel, kernel
from semgym.market.graph import Graph

_START, _CROSS = -1, -2  # how a path enters a node, other than by moving a holder


@kernel
def pressure(graph: Graph, later: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """How much one unit less of each object would crowd later arrivals.

    A type's crowding is its later arrivals per unit of supply in an upper contour set, averaged over those sets.
    Pressure is the derivative of the sum of that over types.
    """
    result, slopes = np.zeros(graph.objects), np.zeros(graph.objects + 1)
    for k in range(len(later)):
        if later[k] > 0.0:
            best, classes = graph.first_class[k], graph.first_class[k + 1] - graph.first_class[k] - 1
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
            spans[c, 0] = clock
            if clock < np.inf:
                clock = max(clock, class_cutoff(graph, cutoff, c))
            spans[c, 1] = clock
    return spans


@inline_kernel
def _is_outside(graph: Graph, c: int) -> bool:
    return graph.edge_object[graph.first_edge[c + 1] - 1] == graph.objects


@kernel
def _route_present(
    graph: Graph, cutoff: np.ndarray, spans: np.ndarray, demand: np.ndarray, cost: np.ndarray,
    spare: np.ndarray, flow: np.ndarray,
) -> None:  # fmt: skip
    """Fill the present half of ``flow`` (2E,). Node x is an object's present side and X + x its later side."""
    objects, edges = graph.objects, len(graph.edge_object)
    holders = new_rings(2 * edges + 2 * objects)
    for e in range(edges):
        if flow[edges + e] > 0.0:
            amount, flow[edges + e] = flow[edges + e], 0.0
            add_flow(flow, holders, edges + e, 2 * edges + objects + graph.edge_object[e], amount)
    work = np.zeros((7, 2 * objects), np.int64)
    potential, distance, reached, settled, gains, loses, order = (
        work[0], work[1], work[2], work[3], work[4], work[5], work[6],
    )  # fmt: skip
    for x in range(objects):
        potential[x] = -cost[x]
    taken = np.zeros(objects)  # the flow across each object's costly arc
    heap = [(0, 0, 0)]
    search = 0
    for source in range(len(demand)):
        need = demand[source]
        while need > ROUNDOFF * demand[source]:
            search += 1
            heap.clear()
            count, pushes, end, level = 0, 0, -1, -(1 << 62)
            node, held = -1, _START
            while end < 0:
                # Offer the arcs of one holder of the node, or of the source, or the node's crossing.
                side = 1 if node >= objects else 0
                base = 0 if node < 0 else distance[node] + potential[node]
                if held == _CROSS:
                    first, last = 0, 1 if side == 0 or taken[node - objects] > 0.0 else 0
                    base += cost[node] if side == 0 else -cost[node - objects]
                    c = source
                else:
                    c = source if held == _START else graph.edge_class[held - side * edges]
                    first, last = graph.first_edge[c], graph.first_edge[c + 1]
                for e in range(first, last):
                    if held == _CROSS:
                        target = node + objects if side == 0 else node - objects
                    elif cutoff[graph.edge_object[e]] == spans[c, 1]:
                        target = side * objects + graph.edge_object[e]
                    else:
                        continue
                    length = base - potential[target]
                    if reached[target] != search or length < distance[target]:
                        reached[target], distance[target] = search, length
                        gains[target], loses[target] = side * edges + e, held
                        if length == level and target >= objects and spare[target - objects] > 0.0:
                            end = target
                            break
                        pushes += 1
                        heapq.heappush(heap, (length, pushes, target))
                if end >= 0:
                    break
                if node >= 0:
                    held = holders[2 * edges + node if held == _CROSS else held, 0]
                    if held < 2 * edges:
                        continue
                node = -1
                while heap and node < 0:
                    level, _, candidate = heapq.heappop(heap)
                    if settled[candidate] != search:
                        node = candidate
                if node < 0:
                    break
                if node >= objects and spare[node - objects] > 0.0:
                    end = node
                settled[node], order[count], held = search, node, _CROSS
                count += 1
            if end < 0:  # only round-off is left
                break
            for i in range(count):
                potential[order[i]] += distance[order[i]] - level
            amount = min(need, spare[end - objects])
            for commit in range(2):  # walk the path back twice: to find its capacity, then to use it
                node = end
                while True:
                    held = loses[node]
                    if held == _CROSS:
                        x = node % objects
                        if commit:
                            taken[x] += amount if node >= objects else -amount
                        elif node < objects:
                            amount = min(amount, taken[x])
                        node = x if node >= objects else x + objects
                        continue
                    if commit:
                        add_flow(flow, holders, gains[node], 2 * edges + node, amount)
                    if held == _START:
                        break
                    node = (held // edges) * objects + graph.edge_object[held % edges]
                    if commit:
                        add_flow(flow, holders, held, 2 * edges + node, -amount)
                    else:
                        amount = min(amount, flow[held])
            spare[end - objects] -= amount
            need -= amount


@kernel
def _whole_costs(cost: np.ndarray) -> np.ndarray:
    """Costs on an integer scale, so that shortest paths compare exactly."""
    low, high = np.inf, -np.inf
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
    spans = class_spans(graph, cutoff)
    demand, flow, spare = np.zeros(len(spans)), np.zeros(2 * edges), supply.copy()
    for c in range(len(spans)):
        opens, closes = spans[c, 0], min(spans[c, 1], end)
        if opens < closes and not _is_outside(graph, c):
            k = graph.edge_type[graph.first_edge[c]]
            demand[c] = mass[0, k] * (min(closes, 1.0) - min(opens, 1.0))
            later = mass_until(mass, arrived, k, max(closes, 1.0)) - mass_until(mass, arrived, k, max(opens, 1.0))
            if later > 0.0:
                for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
                    if cutoff[graph.edge_object[e]] == spans[c, 1]:
                        flow[edges + e] = eaten[e] * later / (later + demand[c])
                        spare[graph.edge_object[e]] -= flow[edges + e]
    _route_present(graph, cutoff, spans, demand, _whole_costs(cost), spare, flow)
    split = flow.reshape(2, edges)
    for c in range(len(spans)):
        if spans[c, 0] < spans[c, 1]:
            _normalise(graph, cutoff, cost, spans, split, c)
    return spans, split


@inline_kernel
def _normalise(
    graph: Graph, cutoff: np.ndarray, cost: np.ndarray, spans: np.ndarray, split: np.ndarray, c: int
) -> None:
    """Turn a class's flows into shares. Buyers of no mass take the cheapest object that the cutoffs allow."""
    start, stop = graph.first_edge[c], graph.first_edge[c + 1]
    fallback, least = stop - 1, np.inf
    if not _is_outside(graph, c):
        for e in range(start, stop):
            if cutoff[graph.edge_object[e]] == spans[c, 1] and cost[graph.edge_object[e]] < least:
                fallback, least = e, cost[graph.edge_object[e]]
    for side in range(2):
        total = 0.0
        for e in range(start, stop):
            total += split[side, e]
        if total > 0.0:
            for e in range(start, stop):
                split[side, e] /= total
        else:
            split[side, fallback] = 1.0
