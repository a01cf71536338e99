"""Invented families in which beds come back."""

import math
from dataclasses import replace

import numpy as np

from semgym.market.families import curriculum
from semgym.market.families.arrays import Instance, from_arrays, random_ranks, steady_mix
from semgym.market.families.ordinal import AGE_BANDS, home_ranks
from semgym.market.market import Market
from semgym.market.stays import FOR_GOOD, Stay

_MOST_STATES = 2500  # of the exact optimum, in a market with stays of mixed lengths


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


def two_stays(rng: np.random.Generator) -> Instance:
    """7 single beds, 10 types and 60 single arrivals. Half the types stay 4 to 10 times as long as the others do."""
    beds = 7
    types = 10
    listed = rng.integers(1, 5, size=types)
    ranks = random_ranks(rng, appeal=np.zeros(beds), listed=listed, ties=0.8)
    mass = steady_mix(rng, types, periods=60, evenness=4)

    short_stay = rng.uniform(1.5, 3)
    long_stay = short_stay * rng.uniform(4, 10)
    stays = (Stay.geometric(short_stay), Stay.geometric(long_stay)) * (types // 2)
    return Instance(replace(from_arrays(ranks, np.ones(beds), mass), stays=stays))


def mixed_stays(rng: np.random.Generator) -> Instance:
    """`mixed`, but in three markets of ten the beds come back, after one law of stay."""
    return _with_stays(rng) if rng.random() < 0.3 else curriculum.mixed(rng)


def mixed_weighted_stays(rng: np.random.Generator) -> Instance:
    """The same for `mixed-weighted`."""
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


def mixed_lengths(rng: np.random.Generator) -> Instance:
    """`mixed`, but four markets of ten have stays of mixed lengths. `generalist` finishes its training on it."""
    return _with_lengths(rng) if rng.random() < 0.4 else curriculum.mixed(rng)


def mixed_weighted_lengths(rng: np.random.Generator) -> Instance:
    """The same for `mixed-weighted` and `generalist-unconstrained`."""
    return _with_lengths(rng) if rng.random() < 0.4 else curriculum.mixed_weighted(rng)


def _with_lengths(rng: np.random.Generator) -> Instance:
    """Single arrivals under one to three geometric laws of stay, with few enough units for the exact optimum."""
    laws = int(rng.choice([1, 2, 2, 2, 2, 3]))
    supply = _units_within_reach(rng, laws)
    ranks = curriculum.any_ranks(rng, len(supply))[:12]
    idle_chance = rng.uniform(0, 0.6) if rng.random() < 0.4 else 0.0

    # By Little's law, these stays would keep about the share ``load`` of the units in use.
    load = np.exp(rng.normal(0, 0.35))
    mean_stay = supply.sum() * load / (1 - idle_chance)
    lengths = np.exp(rng.uniform(0, np.log(rng.uniform(2, 16)) * 2, laws))
    lengths = np.maximum(lengths * mean_stay / lengths.mean(), 1.0)
    choices = [Stay.geometric(float(length)) for length in lengths]
    if laws > 1 and rng.random() < 0.1:
        choices[lengths.argmax()] = FOR_GOOD

    mix = curriculum.any_mix(rng, len(ranks), periods=int(np.clip(rng.uniform(2, 6) * mean_stay, 12, 80)))
    if idle_chance:
        ranks, mix = curriculum.with_idle_periods(rng, ranks, mix, idle_chance)
    stays = tuple(choices[law] for law in rng.permutation(len(ranks)) % laws)
    return Instance(replace(from_arrays(ranks, supply, mix), stays=stays), curriculum.any_reward(rng, ranks))


def _units_within_reach(rng: np.random.Generator, laws: int) -> np.ndarray:
    """Up to 8 objects, from single beds to a few wards."""

    def states(supply: np.ndarray) -> int:
        return math.prod(math.comb(units + laws, laws) for units in supply.tolist())

    supply = rng.integers(1, rng.choice([2, 3, 5, 12]), size=rng.integers(2, 9))
    while states(supply) > _MOST_STATES:
        supply = supply[:-1] if len(supply) > 2 else np.maximum(supply - 1, 1)
    return supply
