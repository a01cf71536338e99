"""Real data as markets with rewards, and as a family."""

import numpy as np

from semgym.market.bipartite import BipartiteGraph
from semgym.market.datasets import dataset_market, read_dataset
from semgym.market.families.arrays import Instance
from semgym.market.families.weighted import from_weights

_WORKERS = 10
_TASKS = 30


def load_dataset(name: str) -> Instance:
    """Load a real dataset as a market and a reward. The dataset's files are downloaded on first use.

    Args:
        name: A name that the command ``semgym datasets`` lists, such as ``"gmission"`` or ``"dataset:gmission"``.

    Returns:
        The same market that ``load_market`` returns, and its reward.
        The reward is a table of the edge weights if the dataset is a weighted graph, and otherwise ``"rank"``.
    """
    content = read_dataset(name)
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
