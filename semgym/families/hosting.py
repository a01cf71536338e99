"""Invented families in which beds come back."""

from dataclasses import replace

import numpy as np

from semgym.families import curriculum
from semgym.families.arrays import Instance, from_arrays
from semgym.families.ordinal import home_ranks
from semgym.market.stays import Stay


def hosting_homes(rng: np.random.Generator) -> Instance:
    """20 to 30 homes of one or two beds, with age limits. Half a year of weekly arrivals, who stay briefly or long."""
    homes = int(rng.integers(20, 31))
    weeks = 26
    beds = 1 + (rng.random(homes) < 0.3)
    ranks = np.tile(home_ranks(rng, homes, districts=3), (2, 1))
    brief = int(rng.integers(1, 3))
    long = rng.uniform(4, 9)
    long_share = rng.uniform(0.3, 0.6)
    children = rng.dirichlet(np.tile(np.linspace(4, 2, 6), 3))
    rate = rng.uniform(0.7, 1.0) * beds.sum() / (brief * (1 - long_share) + long * long_share)
    season = 1 + 0.25 * np.sin(2 * np.pi * (np.arange(weeks) / weeks + rng.random()))
    mass = rate * np.outer(season, np.append(children * (1 - long_share), children * long_share))
    stays = (Stay((0.0,) * (brief - 1) + (1.0,)),) * len(children) + (Stay((), long),) * len(children)
    return Instance(replace(from_arrays(ranks, beds, mass, "poisson"), stays=stays))


def mixed_stays(rng: np.random.Generator) -> Instance:
    """`mixed`, but in three markets of ten the beds come back. `generalist` finishes its training on it."""
    return _with_stays(rng) if rng.random() < 0.3 else curriculum.mixed(rng)


def mixed_weighted_stays(rng: np.random.Generator) -> Instance:
    """The same for `mixed-weighted` and `generalist-unconstrained`."""
    return _with_stays(rng) if rng.random() < 0.2 else curriculum.mixed_weighted(rng)


def _with_stays(rng: np.random.Generator) -> Instance:
    """One geometric law for everybody, which keeps the exact optimum within reach."""
    market, reward = curriculum.mixed(rng)
    while market.dynamics.has_inflow or market.supply.sum() > 30 or np.prod(market.supply + 1.0) > 10_000:
        market, reward = curriculum.mixed(rng)
    rate = market.mass[:, market.graph.wants].sum() / market.periods
    mean = float(np.clip(market.supply.sum() * np.exp(rng.normal(-0.1, 0.3)) / max(rate, 0.1), 1.5, 40))
    periods = int(np.clip(4 * mean, 12, 120))
    weights = market.weights[np.arange(periods) * market.periods // periods]
    stays = (Stay((), mean),) * len(market.types)
    return Instance(replace(market, arrivals_per_period=np.ones(periods), weights=weights, stays=stays), reward)
