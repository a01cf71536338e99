"""Invented families whose agents rank objects and are paid by rank. The benchmark freezes draws from them."""

import numpy as np

from semgym.families.arrays import Instance, drifting_mix, from_arrays, random_ranks, spread_units, steady_mix


def small(rng: np.random.Generator) -> Instance:
    """6 types, 4 objects and 10 single arrivals, ranked with ties: small enough for the exact optimum."""
    ranks = random_ranks(rng, np.zeros(4), rng.integers(1, 5, 6), ties=0.6)
    return Instance(from_arrays(ranks, spread_units(rng, 10, 4), steady_mix(rng, 6, 10)))


def small_batches(rng: np.random.Generator) -> Instance:
    """5 types and 3 objects. 3 arrive together in each of 3 periods, so who goes first matters, and lies can pay."""
    ranks = random_ranks(rng, np.array([1.0, 0, 0]), rng.integers(1, 4, 5), ties=0.4)
    return Instance(from_arrays(ranks, spread_units(rng, 8, 3), 3 * steady_mix(rng, 5, 3)))


def home_ranks(rng: np.random.Generator, homes: int, districts: int = 5, bands: int = 6) -> np.ndarray:
    """(districts × bands, homes) yes/no preferences of children, youngest band first in each district.

    As in the paper's Section 6.1, each home takes children up to some age. One home in three has a lower limit too.
    Each serves its own district, and each other district with chance 0.3.
    """
    oldest = np.maximum(rng.integers(bands, size=homes), rng.integers(bands, size=homes))
    youngest = rng.integers(oldest + 1) * (rng.random(homes) < 1 / 3)
    band = np.arange(bands)[:, None]
    serves = rng.random((districts, homes)) < 0.3
    serves[rng.integers(districts, size=homes), np.arange(homes)] = True
    takes = serves[:, None] & (youngest <= band) & (band <= oldest)
    return np.where(takes, 0, -1).reshape(-1, homes)


def one_bed(rng: np.random.Generator) -> Instance:
    """12 to 24 homes of one bed, with age limits and districts, and as many children, who come one by one."""
    homes = int(rng.integers(12, 25))
    ranks = home_ranks(rng, homes)
    younger_first = np.tile(np.linspace(2, 1, 6), 5)
    mix = np.tile(rng.dirichlet(younger_first), (homes, 1))
    return Instance(from_arrays(ranks, np.ones(homes), mix))


def _with_capacities(rng: np.random.Generator, types: int, objects: int, units: int) -> tuple[np.ndarray, np.ndarray]:
    listed = rng.integers(1, min(objects, 6) + 1, types)
    return random_ranks(rng, rng.normal(0, 0.5, objects), listed, ties=0.6), spread_units(rng, units, objects)


def ranked(rng: np.random.Generator) -> Instance:
    """30 types rank up to 6 of 8 to 12 objects, with ties. 3 to 6 arrive in each of 12 periods, one for each unit."""
    batch = int(rng.integers(3, 7))
    ranks, supply = _with_capacities(rng, 30, int(rng.integers(8, 13)), 12 * batch)
    return Instance(from_arrays(ranks, supply, batch * steady_mix(rng, 30, 12)))


def drifting(rng: np.random.Generator) -> Instance:
    """12 types and 8 objects. A Poisson 3 arrive in each of 12 periods, and their mix drifts as forecast."""
    ranks, supply = _with_capacities(rng, 12, 8, 36)
    return Instance(from_arrays(ranks, supply, 3 * drifting_mix(rng, 12, 12, evenness=0.5), "poisson"))


def hidden_mix(rng: np.random.Generator) -> Instance:
    """12 types and 6 objects. 3 arrive in each of 12 periods, from a mix that strays from the forecast."""
    ranks, supply = _with_capacities(rng, 12, 6, 36)
    mass = 3 * drifting_mix(rng, 12, 12)
    return Instance(from_arrays(ranks, supply, mass, mix_concentration=float(rng.uniform(2, 10))))
