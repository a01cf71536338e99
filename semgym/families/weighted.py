"""The weighted families of Hayderi, Saberi, Vitercik and Wikum, "MAGNOLIA" (ICML 2024).

Objects have one unit. Agent t comes in period t with a known chance, uniform on (0, 1), and prefers heavier edges.
The last type stands for an absent agent, and wants nothing.
"""

import numpy as np

from semgym.families.arrays import Instance, from_arrays


def from_weights(rng: np.random.Generator, weights: np.ndarray) -> Instance:
    """``weights`` is (agents, objects), and 0 where there is no edge."""
    agents, objects = weights.shape
    table = np.vstack([weights, np.zeros(objects)])
    ranks = np.where(table > 0, np.argsort(np.argsort(-table, axis=1), axis=1), -1)
    comes = rng.random(agents)
    return Instance(from_arrays(ranks, np.ones(objects), np.column_stack([np.diag(comes), 1 - comes])), table)


def erdos_renyi(rng: np.random.Generator, agents: int = 30, objects: int = 10, density: float = 0.5) -> Instance:
    """30 agents and 10 objects. Each edge is there with chance 0.5, and has a uniform weight."""
    return from_weights(rng, rng.random((agents, objects)) * (rng.random((agents, objects)) < density))


def preferential(rng: np.random.Generator, agents: int = 30, objects: int = 10, picks: int = 4) -> Instance:
    """30 agents and 10 objects. Each agent picks 4, in proportion to 1 + their degree; weights are uniform."""
    edges = np.zeros((agents, objects))
    noise = rng.gumbel(size=(agents, objects))
    degree = np.zeros(objects)
    for agent in range(agents):
        edges[agent, np.argsort(-np.log1p(degree) - noise[agent])[:picks]] = 1
        degree += edges[agent]
    return from_weights(rng, edges * rng.random((agents, objects)))


def geometric(rng: np.random.Generator, agents: int = 30, objects: int = 10, kept: float = 0.25) -> Instance:
    """30 agents and 10 objects in the unit square. Weights fall with distance, and the top quarter are kept."""
    distance = np.linalg.norm(rng.random((agents, 1, 2)) - rng.random((objects, 2)), axis=2)
    weights = 1 - distance / distance.max()
    return from_weights(rng, weights * (weights >= np.quantile(weights, 1 - kept)))


def erdos_renyi_60(rng: np.random.Generator) -> Instance:
    """`erdos-renyi` with 60 agents and 20 objects."""
    return erdos_renyi(rng, 60, 20)


def preferential_60(rng: np.random.Generator) -> Instance:
    """`preferential` with 60 agents and 20 objects."""
    return preferential(rng, 60, 20)


def geometric_60(rng: np.random.Generator) -> Instance:
    """`geometric` with 60 agents and 20 objects."""
    return geometric(rng, 60, 20)
