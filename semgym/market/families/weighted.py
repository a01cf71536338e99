"""The weighted families of Hayderi, Saberi, Vitercik and Wikum, "MAGNOLIA" (ICML 2024).

Objects have one unit. Agent t comes in period t with a known chance, uniform on (0, 1), and prefers heavier edges.
The last type stands for an absent agent, and wants nothing.
"""

import numpy as np

from semgym.market.families.arrays import UNACCEPTABLE, Instance, from_arrays, positions


def from_weights(rng: np.random.Generator, weights: np.ndarray) -> Instance:
    """The market and the reward for (agents, objects) edge ``weights``, which are 0 where there is no edge."""
    agents, objects = weights.shape
    utilities = np.vstack([weights, np.zeros(objects)])
    ranks = np.where(utilities > 0, positions(-utilities), UNACCEPTABLE)

    arrival_chance = rng.random(agents)
    mass = np.column_stack([np.diag(arrival_chance), 1 - arrival_chance])
    return Instance(from_arrays(ranks, np.ones(objects), mass), utilities)


def erdos_renyi(rng: np.random.Generator, agents: int = 30, objects: int = 10, density: float = 0.5) -> Instance:
    """30 agents and 10 objects. Each edge is there with chance 0.5, and has a uniform weight."""
    weights = rng.random((agents, objects))
    is_edge = rng.random((agents, objects)) < density
    return from_weights(rng, np.where(is_edge, weights, 0))


def preferential(rng: np.random.Generator, agents: int = 30, objects: int = 10, picks: int = 4) -> Instance:
    """30 agents and 10 objects. Each agent picks 4, in proportion to 1 + their degree; weights are uniform."""
    is_edge = np.zeros((agents, objects), bool)
    noise = rng.gumbel(size=(agents, objects))  # the Gumbel trick for sampling without replacement
    degree = np.zeros(objects)
    for agent in range(agents):
        picked = np.argsort(-np.log1p(degree) - noise[agent])[:picks]
        is_edge[agent, picked] = True
        degree[picked] += 1

    weights = rng.random((agents, objects))
    return from_weights(rng, np.where(is_edge, weights, 0))


def geometric(rng: np.random.Generator, agents: int = 30, objects: int = 10, kept: float = 0.25) -> Instance:
    """30 agents and 10 objects in the unit square. Weights fall with distance, and the top quarter are kept."""
    agent_points = rng.random((agents, 1, 2))
    object_points = rng.random((objects, 2))
    distance = np.linalg.norm(agent_points - object_points, axis=2)
    weights = 1 - distance / distance.max()
    is_edge = weights >= np.quantile(weights, 1 - kept)
    return from_weights(rng, np.where(is_edge, weights, 0))


def erdos_renyi_60(rng: np.random.Generator) -> Instance:
    """`erdos-renyi` with 60 agents and 20 objects."""
    return erdos_renyi(rng, agents=60, objects=20)


def preferential_60(rng: np.random.Generator) -> Instance:
    """`preferential` with 60 agents and 20 objects."""
    return preferential(rng, agents=60, objects=20)


def geometric_60(rng: np.random.Generator) -> Instance:
    """`geometric` with 60 agents and 20 objects."""
    return geometric(rng, agents=60, objects=20)
