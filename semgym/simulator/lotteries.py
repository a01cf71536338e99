"""From whatever a policy asks for to feasible lotteries, and from those to whole placements."""

import numpy as np

from semgym._internal.compiler.jit import Index, inline_kernel, kernel
from semgym.equilibrium.rounding import round_counts
from semgym.market.graph import Graph

_NOISE = 1e-6  # in arrivals; a smaller repair is made but not counted


@inline_kernel
def edges_if_present(graph: Graph, arrivals: np.ndarray, k: int) -> range:
    """Type k's edges, or none if it has no arrivals. On a large graph few types come in any one period."""
    if arrivals[k] == 0:
        return range(0)
    return range(graph.first_edge[graph.first_class[k]], graph.first_edge[graph.first_class[k + 1]])


@kernel
def read_table(graph: Graph, table: np.ndarray, arrivals: np.ndarray) -> tuple[np.ndarray, float, float]:
    """(E,) lotteries for any finite (K, X+1) table.

    Also returns the arrivals whose row was no lottery, and the expected arrivals who were offered something
    unacceptable.
    """
    lottery = np.zeros(len(graph.edge_object))
    malformed = 0.0
    unacceptable = 0.0
    for k in range(len(arrivals)):
        first = graph.first_edge[graph.first_class[k]]
        outside = graph.first_edge[graph.first_class[k + 1]] - 1
        lottery[outside] = 1.0
        if arrivals[k] == 0:
            continue

        least = most = total = 0.0
        for weight in table[k]:
            least = min(least, weight)
            most = max(most, weight)

        if most > 0.0:
            for weight in table[k]:
                total += max(weight, 0.0) / most  # dividing first keeps huge weights finite
            for e in range(first, outside):
                lottery[e] = max(table[k, graph.edge_object[e]], 0.0) / most / total
                lottery[outside] -= lottery[e]
            lottery[outside] = max(lottery[outside], 0.0)
            unacceptable += arrivals[k] * (lottery[outside] - max(table[k, graph.objects], 0.0) / most / total)

        if least < -_NOISE or abs(total * most - 1.0) > _NOISE:
            malformed += arrivals[k]

    return lottery, malformed, unacceptable if unacceptable > _NOISE else 0.0


@kernel
def ration(graph: Graph, lottery: np.ndarray, arrivals: np.ndarray, supply: np.ndarray) -> float:
    """Scale each oversubscribed object's chances down to its supply, in place. Returns the arrivals turned away."""
    asked = np.zeros(graph.objects + 1)
    for k in range(len(arrivals)):
        for e in edges_if_present(graph, arrivals, k):
            asked[graph.edge_object[e]] += arrivals[k] * lottery[e]

    is_oversubscribed = False
    for x in range(graph.objects):
        is_oversubscribed |= asked[x] > supply[x]
    if not is_oversubscribed:
        return 0.0

    turned_away = 0.0
    for e in range(len(lottery)):
        x = graph.edge_object[e]
        k = graph.edge_type[e]
        if lottery[e] > 0.0 and x < graph.objects and asked[x] > supply[x]:
            kept = lottery[e] * supply[x] / asked[x]
            outside = graph.first_edge[graph.first_class[k + 1]] - 1
            lottery[outside] += lottery[e] - kept
            turned_away += arrivals[k] * (lottery[e] - kept)
            lottery[e] = kept

    return turned_away if turned_away > _NOISE else 0.0


@kernel
def draw(graph: Graph, lottery: np.ndarray, arrivals: np.ndarray, streams: np.ndarray, stream: Index) -> np.ndarray:
    """(E,) whole placements, from drawing everybody's feasible lottery together."""
    expected = np.zeros(len(lottery))
    for k in range(len(arrivals)):
        for e in edges_if_present(graph, arrivals, k):
            expected[e] = arrivals[k] * lottery[e]
    return round_counts(graph, expected, streams, stream)
