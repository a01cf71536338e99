"""What a placement is worth."""

from collections.abc import Sequence

import numpy as np

from semgym.errors import InputError, one_of
from semgym.market.market import Market

Reward = str | np.ndarray | Sequence[Sequence[float]]  # "rank", "placement", or a K × X or K × (X+1) table of utilities


def edge_utility(market: Market, reward: Reward = "rank") -> np.ndarray:
    """(E,) the reward for placing one arrival along each edge of the market's graph."""
    graph = market.graph
    if isinstance(reward, str):
        if one_of(reward, ("rank", "placement"), "reward") == "placement":
            return (graph.edge_object < graph.objects).astype(float)
        classes = np.diff(graph.first_class)[graph.edge_type] - 1
        return (classes - graph.edge_rank) / np.maximum(classes, 1)
    shapes = (graph.types, graph.objects), (graph.types, graph.objects + 1)
    try:
        table = np.array(reward, float)
    except (TypeError, ValueError):
        raise InputError("a reward is 'rank', 'placement' or a table of numbers.") from None
    if table.shape not in shapes:
        raise InputError(f"the utility table has shape {table.shape}; this market needs {shapes[0]} or {shapes[1]}.")
    if not np.isfinite(table).all():
        k, x = np.argwhere(~np.isfinite(table))[0]
        raise InputError(f"the utility table holds {table[k, x]} in row {k}, column {x}.")
    return np.pad(table, ((0, 0), (0, 1)))[graph.edge_type, graph.edge_object]


def extend_reward(reward: Reward, market: Market) -> Reward:
    """The same reward for a market that has gained types, which a utility table values by rank."""
    if isinstance(reward, str) or len(reward) == len(market.types):
        return reward
    given = np.asarray(reward, float)
    table = market.graph.dense(edge_utility(market))
    table[: len(given), : given.shape[1]] = given
    return table
