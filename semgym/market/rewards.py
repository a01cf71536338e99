"""What a placement is worth."""

from collections.abc import Sequence

import numpy as np

from semgym.errors import InputError, one_of
from semgym.market.market import Market

Reward = str | np.ndarray | Sequence[Sequence[float]]  # "rank", "placement", or a K × X or K × (X+1) table of utilities


def edge_utility(market: Market, reward: Reward = "rank") -> np.ndarray:
    """(E,) the reward for placing one arrival along each edge of the market's graph."""
    graph = market.graph
    if not isinstance(reward, str):
        table = _checked_utilities(reward, graph.types, graph.objects)
        padded = np.pad(table, ((0, 0), (0, 1)))  # the outside option is worth 0 if the table has no column for it
        return padded[graph.edge_type, graph.edge_object]

    if one_of(reward, ("rank", "placement"), "reward") == "placement":
        return (graph.edge_object < graph.objects).astype(float)

    # The reward by rank falls in equal steps from 1 for the best class to 0 for the outside option.
    outside_rank = np.diff(graph.first_class)[graph.edge_type] - 1
    return (outside_rank - graph.edge_rank) / np.maximum(outside_rank, 1)


def _checked_utilities(reward: Reward, types: int, objects: int) -> np.ndarray:
    try:
        table = np.array(reward, float)
    except (TypeError, ValueError):
        raise InputError("a reward is 'rank', 'placement' or a table of numbers.") from None

    shapes = (types, objects), (types, objects + 1)
    if table.shape not in shapes:
        raise InputError(f"the utility table has shape {table.shape}; this market needs {shapes[0]} or {shapes[1]}.")
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise InputError(f"the utility table holds {table[row, column]} in row {row}, column {column}.")
    return table


def extend_reward(reward: Reward, market: Market) -> Reward:
    """The same reward for a market that has gained types. In a utility table, the new types are rewarded by rank."""
    if isinstance(reward, str) or len(reward) == len(market.types):
        return reward
    given = np.asarray(reward, float)
    table = market.graph.dense(edge_utility(market, "rank"))
    table[: len(given), : given.shape[1]] = given
    return table
