"""Invented families in which beds come back."""

from dataclasses import replace

import numpy as np

from semgym.families import curriculum
from semgym.families.arrays import Instance, from_arrays
from semgym.families.ordinal import AGE_BANDS, home_ranks
from semgym.market.market import Market
from semgym.market.stays import Stay


def hosting_homes(rng: np.random.Generator) -> Instance:
    """20 to 30 homes of one or two beds, with age limits. Half a year of weekly arrivals, who stay briefly or long."""
    weeks = 26
    districts = 3
    homes = int(rng.integers(20, 31))
    beds = np.where(rng.random(homes) < 0.3, 2, 1)
    group_ranks = home_ranks(rng, homes, districts)  # a group is an age band in a district
    groups = len(group_ranks)

    # Each group is two types. The types with a brief stay come first, and then those with a long stay.
    brief_stay = int(rng.integers(1, 3))
    long_stay = rng.uniform(4, 9)
    long_share = rng.uniform(0.3, 0.6)
    group_shares = rng.dirichlet(np.tile(np.linspace(4, 2, AGE_BANDS), districts))
    ranks = np.tile(group_ranks, (2, 1))
    mix = np.append(group_shares * (1 - long_share), group_shares * long_share)
    stays = (Stay.fixed(brief_stay),) * groups + (Stay.geometric(long_stay),) * groups

    # By Little's law, this rate would keep the share ``load`` of the beds in use.
    load = rng.uniform(0.7, 1.0)
    mean_stay = brief_stay * (1 - long_share) + long_stay * long_share
    rate = load * beds.sum() / mean_stay
    phase = rng.random()
    season = 1 + 0.25 * np.sin(2 * np.pi * (np.arange(weeks) / weeks + phase))

    market = from_arrays(ranks, beds, rate * np.outer(season, mix), "poisson")
    return Instance(replace(market, stays=stays))


def mixed_stays(rng: np.random.Generator) -> Instance:
    """`mixed`, but in three markets of ten the beds come back. `generalist` finishes its training on it."""
    return _with_stays(rng) if rng.random() < 0.3 else curriculum.mixed(rng)


def mixed_weighted_stays(rng: np.random.Generator) -> Instance:
    """The same for `mixed-weighted` and `generalist-unconstrained`."""
    return _with_stays(rng) if rng.random() < 0.2 else curriculum.mixed_weighted(rng)


def _with_stays(rng: np.random.Generator) -> Instance:
    """A small `mixed` market in which all types share one geometric stay, so that its exact optimum is in reach."""
    market, reward = curriculum.mixed(rng)
    while not _is_small_enough(market):
        market, reward = curriculum.mixed(rng)

    # By Little's law, this mean stay would keep about the share ``load`` of the units in use.
    rate = market.mass[:, market.graph.wants].sum() / market.periods
    load = np.exp(rng.normal(-0.1, 0.3))
    mean_stay = float(np.clip(market.supply.sum() * load / max(rate, 0.1), 1.5, 40))
    stays = (Stay.geometric(mean_stay),) * len(market.types)

    # Stretch the mix over an episode that lasts about four stays.
    periods = int(np.clip(4 * mean_stay, 12, 120))
    weights = market.weights[np.arange(periods) * market.periods // periods]
    return Instance(replace(market, arrivals_per_period=np.ones(periods), weights=weights, stays=stays), reward)


def _is_small_enough(market: Market) -> bool:
    states = float(np.prod(market.supply + 1.0))
    return not market.dynamics.has_inflow and market.supply.sum() <= 30 and states <= 10_000
