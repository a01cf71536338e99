"""Real data as markets with rewards, and as a family."""

from typing import Literal, overload

import numpy as np

from semgym.market.bipartite import BipartiteGraph
from semgym.market.datasets import dataset_market, read_dataset
from semgym.market.families.arrays import Instance
from semgym.market.families.weighted import from_weights
from semgym.market.history import History

_WORKERS = 10
_TASKS = 30


@overload
def load_dataset(name: Literal["resort", "dataset:resort"]) -> History: ...  # type: ignore[overload-overlap]
@overload
def load_dataset(name: str) -> Instance: ...
def load_dataset(name: str) -> Instance | History:
    """Load a real dataset as a market and a reward. The dataset's files are downloaded on first use.

    Args:
        name: A name that the command ``semgym datasets`` lists, such as ``"gmission"`` or ``"dataset:gmission"``.

    Returns:
        The same market that ``load_market`` returns, and its reward.
        The reward is a table of the edge weights if the dataset is a weighted graph, and otherwise ``"rank"``.
        The dataset ``resort`` is a ``History`` instead.
    """
    content = read_dataset(name)
    if isinstance(content, History):
        return content
    is_weighted = isinstance(content, BipartiteGraph) and content.weight is not None
    return Instance(dataset_market(name), content.rewards() if is_weighted else "rank")  # type: ignore[union-attr]


def gmission(rng: np.random.Generator) -> Instance:
    """10 workers of the real gMission graph and 30 of their tasks, each of which comes with an invented chance."""
    graph = read_dataset("gmission")
    assert isinstance(graph, BipartiteGraph)
    weights = graph.rewards()

    # Sorting uniform numbers samples without replacement, and depends on less of NumPy than rng.choice does.
    workers = np.argsort(rng.random(len(graph.objects)))[:_WORKERS]
    in_reach = np.flatnonzero(weights[:, workers].any(1))
    tasks = in_reach[np.argsort(rng.random(len(in_reach)))[:_TASKS]]
    return from_weights(rng, weights[np.ix_(tasks, workers)] / weights.max())
