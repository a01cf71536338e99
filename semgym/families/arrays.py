"""Builds the families' markets straight from arrays, since a market file's checks would take longer than an episode."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semgym.market.market import Market
from semgym.market.rewards import Reward


class Instance(NamedTuple):
    """One draw from a family: a market, and what its placements are worth."""

    market: Market
    reward: Reward = "rank"


def from_arrays(
    ranks: np.ndarray,
    supply: np.ndarray,
    mass: np.ndarray,
    process: str = "fixed",
    inflow: np.ndarray | None = None,
    mix_concentration: float | None = None,
) -> Market:
    """``ranks`` is (K, X), lower for better and negative for unacceptable. ``mass`` is (T, K) expected arrivals."""
    counts = mass.sum(1)
    counts = counts if process == "poisson" else counts.round()
    market = Market.from_ranks(
        ranks, supply, periods=len(mass), arrivals_per_period=counts, weights=mass, process=process
    )
    if inflow is None and mix_concentration is None:
        return market
    return replace(market, inflow=inflow, mix_concentration=mix_concentration)


def random_ranks(rng: np.random.Generator, appeal: np.ndarray, listed: np.ndarray, ties: float) -> np.ndarray:
    """Type k lists ``listed[k]`` objects, drawn with log-odds ``appeal`` (X,). Each ties with the last by ``ties``."""
    shape = len(listed), len(appeal)
    place = np.argsort(np.argsort(-appeal - rng.gumbel(size=shape), axis=1), axis=1)
    classes = np.cumsum(rng.random(shape) >= ties, axis=1)
    return np.where(place < listed[:, None], np.take_along_axis(classes, place, axis=1), -1)


def spread_units(rng: np.random.Generator, units: int, objects: int) -> np.ndarray:
    """One unit of each object, and the rest at random."""
    return 1 + rng.multinomial(max(units - objects, 0), np.full(objects, 1 / objects))


def steady_mix(rng: np.random.Generator, types: int, periods: int, evenness: float = 1.0) -> np.ndarray:
    """(T, K) one Dirichlet draw, for every period."""
    return np.tile(rng.dirichlet(np.full(types, evenness)), (periods, 1))


def drifting_mix(rng: np.random.Generator, types: int, periods: int, evenness: float = 1.0) -> np.ndarray:
    """(T, K) a straight line from one Dirichlet draw to another."""
    first, last = rng.dirichlet(np.full(types, evenness), 2)
    return np.linspace(first, last, periods)
