"""Invented families whose agents rank objects and are paid by rank. The benchmark freezes draws from them."""

import numpy as np

from semgym.market.families.arrays import UNACCEPTABLE, Instance, drifting_mix, from_arrays, random_ranks, steady_mix
from semgym.market.generator import spread_units

AGE_BANDS = 6


def small(rng: np.random.Generator) -> Instance:
    """6 types, 4 objects and 10 single arrivals, ranked with ties: small enough for the exact optimum."""
    listed = rng.integers(1, 5, size=6)
    ranks = random_ranks(rng, appeal=np.zeros(4), listed=listed, ties=0.6)
    supply = spread_units(rng, units=10, objects=4)
    mass = steady_mix(rng, types=6, periods=10)
    return Instance(from_arrays(ranks, supply, mass))


def small_batches(rng: np.random.Generator) -> Instance:
    """5 types and 3 objects. 3 arrive together in each of 3 periods, so who goes first matters, and lies can pay."""
    listed = rng.integers(1, 4, size=5)
    ranks = random_ranks(rng, appeal=np.array([1.0, 0, 0]), listed=listed, ties=0.4)
    supply = spread_units(rng, units=8, objects=3)
    mass = 3 * steady_mix(rng, types=5, periods=3)
    return Instance(from_arrays(ranks, supply, mass))


def one_bed(rng: np.random.Generator) -> Instance:
    """12 to 24 homes of one bed, with age limits and districts, and as many children, who come one by one."""
    districts = 5
    homes = int(rng.integers(12, 25))
    ranks = home_ranks(rng, homes, districts)
    concentrations = np.tile(np.linspace(2, 1, AGE_BANDS), districts)  # younger children are commoner
    mass = np.tile(rng.dirichlet(concentrations), (homes, 1))
    return Instance(from_arrays(ranks, np.ones(homes), mass))


def ranked(rng: np.random.Generator) -> Instance:
    """30 types rank up to 6 of 8 to 12 objects, with ties. 3 to 6 arrive in each of 12 periods, one for each unit."""
    arrivals_per_period = int(rng.integers(3, 7))
    objects = int(rng.integers(8, 13))
    ranks = _short_lists(rng, types=30, objects=objects)
    supply = spread_units(rng, units=12 * arrivals_per_period, objects=objects)
    mass = arrivals_per_period * steady_mix(rng, types=30, periods=12)
    return Instance(from_arrays(ranks, supply, mass))


def drifting(rng: np.random.Generator) -> Instance:
    """12 types and 8 objects. A Poisson 3 arrive in each of 12 periods, and their mix drifts as forecast."""
    ranks = _short_lists(rng, types=12, objects=8)
    supply = spread_units(rng, units=36, objects=8)
    mass = 3 * drifting_mix(rng, types=12, periods=12, evenness=0.5)
    return Instance(from_arrays(ranks, supply, mass, "poisson"))


def hidden_mix(rng: np.random.Generator) -> Instance:
    """12 types and 6 objects. 3 arrive in each of 12 periods, from a mix that strays from the forecast."""
    ranks = _short_lists(rng, types=12, objects=6)
    supply = spread_units(rng, units=36, objects=6)
    mass = 3 * drifting_mix(rng, types=12, periods=12)
    return Instance(from_arrays(ranks, supply, mass, mix_concentration=float(rng.uniform(2, 10))))


def _short_lists(rng: np.random.Generator, types: int, objects: int) -> np.ndarray:
    """(K, X) ranks in which each type lists up to 6 objects, and some objects are more popular than others."""
    listed = rng.integers(1, min(objects, 6) + 1, types)
    appeal = rng.normal(0, 0.5, objects)
    return random_ranks(rng, appeal, listed, ties=0.6)


def home_ranks(rng: np.random.Generator, homes: int, districts: int) -> np.ndarray:
    """(districts × age bands, homes) yes/no preferences of children, youngest band first in each district.

    As in the paper's Section 6.1, each home takes children up to some age. One home in three has a lower limit too.
    Each home serves its own district, and each other district with chance 0.3.
    """
    oldest = np.maximum(rng.integers(AGE_BANDS, size=homes), rng.integers(AGE_BANDS, size=homes))
    lower_limit = rng.integers(oldest + 1)
    youngest = np.where(rng.random(homes) < 1 / 3, lower_limit, 0)
    band = np.arange(AGE_BANDS)[:, None]
    takes_band = (youngest <= band) & (band <= oldest)

    serves_district = rng.random((districts, homes)) < 0.3
    own_district = rng.integers(districts, size=homes)
    serves_district[own_district, np.arange(homes)] = True

    is_acceptable = serves_district[:, None] & takes_band
    return np.where(is_acceptable, 0, UNACCEPTABLE).reshape(-1, homes)
