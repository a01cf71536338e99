"""From lotteries to one period's placements. The envs and the evaluation all place arrivals through here."""

import numpy as np

from semgym.equilibrium.rounding import round_counts
from semgym.errors import InputError
from semgym.jit import Index, kernel
from semgym.market.graph import Graph

_NOISE = 1e-6  # arrivals; a smaller repair is made but not counted


def checked_action(action: object, shape: tuple[int, ...]) -> np.ndarray:
    """The action as a float array, or a clear error."""
    try:
        array = np.asarray(action)
        if array.dtype.kind not in "fiub":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"the action must be an array of real numbers with shape {shape}.") from None
    if array.shape != shape:
        raise InputError(f"the action has shape {array.shape}, and this env needs {shape}.")
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"the action holds {array[where]} at {where}: NaN and infinity aren't playable.")
    return np.array(array, float, order="C")


@kernel
def read_table(graph: Graph, table: np.ndarray, arrivals: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Lotteries on the edges for any finite (K, X+1) table.

    Also the arrivals whose row was no lottery, and the expected arrivals who were offered something unacceptable.
    """
    lottery = np.zeros(len(graph.edge_object))
    malformed = 0.0
    unacceptable = 0.0
    for k in range(len(arrivals)):
        start = graph.first_edge[graph.first_class[k]]
        outside = graph.first_edge[graph.first_class[k + 1]] - 1
        lottery[outside] = 1.0
        if arrivals[k] == 0:
            continue
        least = most = total = 0.0
        for weight in table[k]:
            least, most = min(least, weight), max(most, weight)
        if most > 0.0:
            for weight in table[k]:
                total += max(weight, 0.0) / most  # dividing first keeps huge weights finite
            for e in range(start, outside):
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
    turned_away = 0.0
    for e in range(len(lottery)):
        asked[graph.edge_object[e]] += arrivals[graph.edge_type[e]] * lottery[e]
    for e in range(len(lottery)):
        x, k = graph.edge_object[e], graph.edge_type[e]
        if lottery[e] > 0.0 and x < graph.objects and asked[x] > supply[x]:
            kept = lottery[e] * supply[x] / asked[x]
            lottery[graph.first_edge[graph.first_class[k + 1]] - 1] += lottery[e] - kept
            turned_away += arrivals[k] * (lottery[e] - kept)
            lottery[e] = kept
    return turned_away if turned_away > _NOISE else 0.0


@kernel
def place(
    graph: Graph, lottery: np.ndarray, arrivals: np.ndarray, supply: np.ndarray, streams: np.ndarray, stream: Index
) -> np.ndarray:
    """Draw feasible lotteries together, take the units out of ``supply``, and return (E,) counts."""
    expected = np.zeros(len(lottery))
    for e in range(len(lottery)):
        expected[e] = arrivals[graph.edge_type[e]] * lottery[e]
    counts = round_counts(graph, expected, streams, stream)
    for e in range(len(counts)):
        if graph.edge_object[e] < graph.objects:
            supply[graph.edge_object[e]] -= counts[e]
    return counts


@kernel
def tabulate(graph: Graph, counts: np.ndarray, utility: np.ndarray, table: np.ndarray) -> float:
    """Write counts into a zeroed (K, X+1) table, and return their reward."""
    reward = 0.0
    for e in range(len(counts)):
        if counts[e]:
            table[graph.edge_type[e], graph.edge_object[e]] = counts[e]
            reward += counts[e] * utility[e]
    return reward
