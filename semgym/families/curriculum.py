"""What the generalists train on: markets of every kind, each just small enough for its exact optimum.

Nothing here is a scenario or real data. Arrivals come one by one, since the generalist places a batch by comparing
the same prices.
"""

import numpy as np

from semgym.families import weighted
from semgym.families.arrays import Instance, drifting_mix, from_arrays, random_ranks, steady_mix
from semgym.families.ordinal import home_ranks
from semgym.market.rewards import Reward

_MOST_STATES = 40_000


def mixed(rng: np.random.Generator) -> Instance:
    """Any sizes, preferences, rewards and timing within reach of the exact optimum. `generalist` trains on it."""
    has_inflow = rng.random() < 0.12
    supply = rng.integers(0, 4, rng.integers(2, 6)) if has_inflow else _supply(rng)
    ranks = _ranks(rng, len(supply))
    arrivals = rng.uniform(8, 40) if has_inflow else supply.sum() * np.exp(rng.normal(0.03, 0.25))
    idle = rng.uniform(0, 0.7) if rng.random() < 0.3 else 0.0  # periods that bring nobody mimic Poisson counts
    periods = int(np.clip(arrivals / (1 - idle), 2, 200))
    mix = _mix(rng, len(ranks), periods)
    if not mix.any(0).all():
        ranks = ranks[mix.any(0)]
        mix = mix[:, mix.any(0)]
    if idle:
        comes = np.clip(1 - idle + rng.uniform(-0.3, 0.3, (periods, 1)) * rng.integers(2), 0.05, 1)
        ranks = np.vstack([ranks, np.full(len(supply), -1)])
        mix = np.hstack([mix * comes, 1 - comes])
    inflow = None
    if has_inflow:
        rates = rng.dirichlet(np.full(len(supply), 2.0)) * rng.uniform(0.3, 1.1) * (1 - idle)
        bursts = rng.random((periods, len(supply))) < 0.2
        inflow = np.tile(rates, (periods, 1)) * (5 * bursts if rng.random() < 0.3 else 1)
    return Instance(from_arrays(ranks, supply, mix, inflow=inflow), _reward(rng, ranks))


def mixed_weighted(rng: np.random.Generator) -> Instance:
    """Half `mixed`, and half weighted markets of many sizes. `generalist-unconstrained` trains on it."""
    if rng.random() < 0.5:
        return mixed(rng)
    objects = int(rng.integers(4, 14))
    agents = int(np.clip(objects * rng.uniform(1, 4), 4, 40))
    kind = rng.integers(3)
    if kind == 0:
        return weighted.erdos_renyi(rng, agents, objects, rng.uniform(0.2, 0.9))
    if kind == 1:
        return weighted.preferential(rng, agents, objects, int(rng.integers(2, min(objects, 6) + 1)))
    return weighted.geometric(rng, agents, objects, rng.uniform(0.15, 0.6))


def _supply(rng: np.random.Generator) -> np.ndarray:
    """Many objects of one unit, a few of many, or anything between."""
    objects = int(rng.choice([2, 3, 3, 4, 4, 4, 5, 5, 5, 6, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]))
    most = min(_MOST_STATES ** (1 / objects) - 1, 80)
    typical = most ** rng.uniform(0.4, 1.0)
    supply = np.maximum(np.round(typical * np.exp(rng.normal(0, 0.45, objects))), 1)
    while np.prod(supply + 1) > _MOST_STATES:
        supply[rng.choice(np.flatnonzero(supply > 1))] -= 1
    return supply


def _ranks(rng: np.random.Generator, objects: int) -> np.ndarray:
    if rng.random() < 0.15:
        return home_ranks(rng, objects, districts=int(rng.integers(1, 6)))
    types = int(np.exp(rng.uniform(np.log(max(2, objects / 2)), np.log(32))))
    longest = rng.integers(2, objects + 1)
    listed = rng.integers(1 if rng.random() < 0.7 else longest // 2, longest + 1, types)
    ties = 1.0 if rng.random() < 0.2 else rng.uniform(0.3, 0.85)
    return random_ranks(rng, rng.normal(0, rng.uniform(0, 1), objects), listed, ties)


def _mix(rng: np.random.Generator, types: int, periods: int) -> np.ndarray:
    kind = rng.random()
    evenness = np.exp(rng.uniform(-0.7, 1.5))
    if kind < 0.55:
        return steady_mix(rng, types, periods, evenness)
    if kind < 0.9:
        return drifting_mix(rng, types, periods, evenness / 2)
    return np.eye(types)[rng.integers(types, size=periods)]  # a timetable


def _reward(rng: np.random.Generator, ranks: np.ndarray) -> Reward:
    kind = rng.random()
    if kind < 0.72:
        return "rank"
    if kind < 0.82:
        return "placement"
    priority = np.exp(rng.normal(0, rng.uniform(0, 1), (len(ranks), 1)))
    by_class = rng.uniform(0.3, 1) ** (ranks - np.where(ranks < 0, np.inf, ranks).min(1, keepdims=True)).clip(0)
    return priority * by_class * rng.uniform(1 - rng.choice([0, 0.3, 1]), 1, ranks.shape)
