"""What the generalists train on: markets of every kind, each just small enough for its exact optimum.

Nothing here is a scenario or real data. Arrivals come one by one, since the generalist places a batch by comparing
the same prices.
"""

import numpy as np

from semgym.market.families import weighted
from semgym.market.families.arrays import UNACCEPTABLE, Instance, drifting_mix, from_arrays, random_ranks, steady_mix
from semgym.market.families.ordinal import home_ranks
from semgym.market.rewards import Reward

_MOST_STATES = 40_000  # the possible supplies over which the exact optimum is computed
_OBJECT_COUNTS = (2, 3, 3, 4, 4, 4, 5, 5, 5, 6, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)  # repeated counts are likelier


def mixed(rng: np.random.Generator) -> Instance:
    """Any sizes, preferences, rewards and timing within reach of the exact optimum. `generalist` trains on it."""
    has_inflow = rng.random() < 0.12
    supply = _small_supply(rng) if has_inflow else _supply(rng)
    objects = len(supply)
    ranks = any_ranks(rng, objects)

    # Each period has one arrival, or with some chance nobody, which mimics Poisson counts.
    arrivals = rng.uniform(8, 40) if has_inflow else supply.sum() * np.exp(rng.normal(0.03, 0.25))
    idle_chance = rng.uniform(0, 0.7) if rng.random() < 0.3 else 0.0
    periods = int(np.clip(arrivals / (1 - idle_chance), 2, 200))
    mix = any_mix(rng, len(ranks), periods)

    ever_arrives = mix.any(0)
    if not ever_arrives.all():
        ranks = ranks[ever_arrives]
        mix = mix[:, ever_arrives]
    if idle_chance:
        ranks, mix = with_idle_periods(rng, ranks, mix, idle_chance)

    inflow = _inflow(rng, objects, periods, idle_chance) if has_inflow else None
    return Instance(from_arrays(ranks, supply, mix, inflow=inflow), any_reward(rng, ranks))


def mixed_weighted(rng: np.random.Generator) -> Instance:
    """Half `mixed`, and half weighted markets of many sizes. `generalist-unconstrained` trains on it."""
    if rng.random() < 0.5:
        return mixed(rng)

    objects = int(rng.integers(4, 14))
    agents = int(np.clip(objects * rng.uniform(1, 4), 4, 40))
    kind = rng.integers(3)
    if kind == 0:
        return weighted.erdos_renyi(rng, agents, objects, density=rng.uniform(0.2, 0.9))
    if kind == 1:
        return weighted.preferential(rng, agents, objects, picks=int(rng.integers(2, min(objects, 6) + 1)))
    return weighted.geometric(rng, agents, objects, kept=rng.uniform(0.15, 0.6))


def _supply(rng: np.random.Generator) -> np.ndarray:
    """Many objects with one unit each, a few objects with many units, or anything between."""
    objects = int(rng.choice(_OBJECT_COUNTS))
    most_units = min(_MOST_STATES ** (1 / objects) - 1, 80)
    typical_units = most_units ** rng.uniform(0.4, 1.0)
    supply = np.maximum(np.round(typical_units * np.exp(rng.normal(0, 0.45, objects))), 1)

    while np.prod(supply + 1) > _MOST_STATES:
        supply[rng.choice(np.flatnonzero(supply > 1))] -= 1
    return supply


def _small_supply(rng: np.random.Generator) -> np.ndarray:
    """Up to 3 units of each of 2 to 5 objects, which leaves room for inflow."""
    objects = rng.integers(2, 6)
    return rng.integers(0, 4, objects)


def any_ranks(rng: np.random.Generator, objects: int) -> np.ndarray:
    """Children's yes/no preferences over homes, or else random rankings."""
    if rng.random() < 0.15:
        return home_ranks(rng, objects, districts=int(rng.integers(1, 6)))

    fewest_types = max(2, objects / 2)
    types = int(np.exp(rng.uniform(np.log(fewest_types), np.log(32))))

    longest_list = rng.integers(2, objects + 1)
    shortest_list = 1 if rng.random() < 0.7 else longest_list // 2
    listed = rng.integers(shortest_list, longest_list + 1, types)

    ties = 1.0 if rng.random() < 0.2 else rng.uniform(0.3, 0.85)
    appeal_spread = rng.uniform(0, 1)
    appeal = rng.normal(0, appeal_spread, objects)
    return random_ranks(rng, appeal, listed, ties)


def any_mix(rng: np.random.Generator, types: int, periods: int) -> np.ndarray:
    """(T, K) a steady mix, a drifting mix, or a timetable in which each period's type is known."""
    kind = rng.random()
    evenness = np.exp(rng.uniform(-0.7, 1.5))
    if kind < 0.55:
        return steady_mix(rng, types, periods, evenness)
    if kind < 0.9:
        return drifting_mix(rng, types, periods, evenness / 2)
    return np.eye(types)[rng.integers(types, size=periods)]


def with_idle_periods(
    rng: np.random.Generator, ranks: np.ndarray, mix: np.ndarray, idle_chance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The ranks and the mix with one more type, which wants nothing and so stands for nobody arriving."""
    variation = rng.uniform(-0.3, 0.3, (len(mix), 1))
    varies_by_period = rng.integers(2)
    arrival_chance = np.clip(1 - idle_chance + varies_by_period * variation, 0.05, 1)

    ranks = np.vstack([ranks, np.full(ranks.shape[1], UNACCEPTABLE)])
    mix = np.hstack([mix * arrival_chance, 1 - arrival_chance])
    return ranks, mix


def _inflow(rng: np.random.Generator, objects: int, periods: int, idle_chance: float) -> np.ndarray:
    """(T, X) expected new units, which come steadily or in bursts at the same mean rate."""
    object_shares = rng.dirichlet(np.full(objects, 2.0))
    units_per_arrival = rng.uniform(0.3, 1.1)
    steady = np.tile(object_shares * units_per_arrival * (1 - idle_chance), (periods, 1))

    is_burst = rng.random((periods, objects)) < 0.2
    return np.where(is_burst, 5 * steady, 0) if rng.random() < 0.3 else steady


def any_reward(rng: np.random.Generator, ranks: np.ndarray) -> Reward:
    """A reward by rank, a reward by placement, or a random table of utilities."""
    kind = rng.random()
    if kind < 0.72:
        return "rank"
    if kind < 0.82:
        return "placement"

    priority_spread = rng.uniform(0, 1)
    priority = np.exp(rng.normal(0, priority_spread, (len(ranks), 1)))

    best_rank = np.where(ranks < 0, np.inf, ranks).min(1, keepdims=True)
    classes_below_best = (ranks - best_rank).clip(0)
    discount = rng.uniform(0.3, 1) ** classes_below_best

    noise_width = rng.choice([0, 0.3, 1])
    noise = rng.uniform(1 - noise_width, 1, ranks.shape)
    return priority * discount * noise
