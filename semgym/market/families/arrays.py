"""Builds the families' markets straight from arrays, since a market file's checks would take longer than an episode."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semgym.market.market import Market
from semgym.market.rewards import Reward

UNACCEPTABLE = -1  # in a table of ranks


class Instance(NamedTuple):
    """A market together with its reward, as drawn from a family."""

    market: Market  # the market that was drawn
    reward: Reward = "rank"  # "rank", "placement" or a table of utilities


def from_arrays(
    ranks: np.ndarray,
    supply: np.ndarray,
    mass: np.ndarray,
    process: str = "fixed",
    inflow: np.ndarray | None = None,
    mix_concentration: float | None = None,
) -> Market:
    """A market from (K, X) ``ranks`` as ``Market.from_ranks`` takes them, and (T, K) expected arrivals, ``mass``."""
    counts = mass.sum(1)
    if process != "poisson":
        counts = counts.round()
    market = Market.from_ranks(
        ranks, supply, periods=len(mass), arrivals_per_period=counts, weights=mass, process=process
    )
    if inflow is None and mix_concentration is None:
        return market
    return replace(market, inflow=inflow, mix_concentration=mix_concentration)


def positions(keys: np.ndarray) -> np.ndarray:
    """The position that each entry would have if its row were sorted, lowest key first."""
    return np.argsort(np.argsort(keys, axis=1), axis=1)


def random_ranks(rng: np.random.Generator, appeal: np.ndarray, listed: np.ndarray, ties: float) -> np.ndarray:
    """(K, X) ranks in which type k lists ``listed[k]`` objects.

    Objects are drawn in turn, with the (X,) log-odds ``appeal``. Each is tied with the object before it with the
    chance ``ties``.
    """
    shape = len(listed), len(appeal)
    position = positions(-appeal - rng.gumbel(size=shape))  # the Gumbel trick for sampling without replacement
    class_at_position = np.cumsum(rng.random(shape) >= ties, axis=1)
    ranks = np.take_along_axis(class_at_position, position, axis=1)
    return np.where(position < listed[:, None], ranks, UNACCEPTABLE)


def steady_mix(rng: np.random.Generator, types: int, periods: int, evenness: float = 1.0) -> np.ndarray:
    """(T, K) a mix that is the same in every period, from a Dirichlet distribution whose parameter is ``evenness``."""
    return np.tile(rng.dirichlet(np.full(types, evenness)), (periods, 1))


def drifting_mix(rng: np.random.Generator, types: int, periods: int, evenness: float = 1.0) -> np.ndarray:
    """(T, K) a mix that moves in a straight line from one Dirichlet draw to another."""
    first, last = rng.dirichlet(np.full(types, evenness), 2)
    return np.linspace(first, last, periods)
