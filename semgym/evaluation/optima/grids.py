"""The states of the exact dynamic programme. Each object is at one of a few *levels*, and a state has a level for each.

Where the supply only falls or flows in, an object's level is its supply. With geometric stays it is a *holding*: how
many of its units are held under each law of stay. How long they have been held doesn't matter, as such a stay has no
memory.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from semgym.market.market import Market


class Grid(NamedTuple):
    """S states, numbered in C order."""

    level: np.ndarray  # (S, X) each state's level of each object
    strides: np.ndarray  # (X,) the gap between the numbers of two states that differ by one level of an object
    free: np.ndarray  # (X, levels) the units that are free at each level
    law: np.ndarray  # (K,) each type's law of stay
    fall: np.ndarray  # (laws, X, levels) an object's level less its level once a unit is taken; 0 if none is free


def _grid(levels: np.ndarray, free: np.ndarray, law: np.ndarray, fall: np.ndarray) -> Grid:
    strides = np.append(np.cumprod(levels[:0:-1])[::-1], 1).astype(np.int64)
    states = np.arange(math.prod(levels.tolist()))
    return Grid(states[:, None] // strides % levels, strides, free, law, fall)


def supply_grid(least: np.ndarray, levels: np.ndarray, types: int) -> Grid:
    """The states in which object x has one of ``levels[x]`` amounts, from ``least[x]`` up."""
    extra = np.tile(np.arange(levels.max()), (len(levels), 1))
    return _grid(levels, least[:, None] + extra, np.zeros(types, np.int64), np.minimum(extra, 1)[None])


class Holdings:
    """The levels of a market whose stays are all geometric. An object's top level is that of no unit in use.

    Attributes:
        hazards: (laws,) the chance of leaving in each period under each law.
        law: (K,) each type's law.
        levels: How many levels each object has.
    """

    def __init__(self, market: Market) -> None:
        self.hazards, self.law = np.unique(market.dynamics.hazards[:, 0], return_inverse=True)
        self._units = market.supply.tolist()
        laws = len(self.hazards)
        self.levels = [math.comb(units + laws, laws) for units in self._units]

    def _table(self, x: int) -> np.ndarray:
        return _holdings(self._units[x], len(self.hazards))

    def grid(self) -> Grid:
        laws = len(self.hazards)
        free = np.zeros((len(self.levels), max(self.levels)), np.int64)
        fall = np.zeros((laws, *free.shape), np.int64)
        for x, units in enumerate(self._units):
            table = self._table(x)
            free[x, : len(table)] = units - table.sum(1)
            has_room = np.flatnonzero(free[x])
            for law, one_more in enumerate(np.eye(laws, dtype=np.int64)):
                fall[law, x, has_room] = has_room - self._levels_of(x, table[has_room] + one_more)
        return _grid(np.array(self.levels), free, self.law, fall)

    def _levels_of(self, x: int, held: np.ndarray) -> np.ndarray:
        """Object x's level for each of the (..., laws) holdings."""
        level_of = _level_of(self._units[x], len(self.hazards))
        rows = held.reshape(-1, held.shape[-1]).tolist()
        return np.array([level_of[tuple(row)] for row in rows], np.int64).reshape(held.shape[:-1])

    def states(self, held: np.ndarray) -> np.ndarray:
        """The number of the state for each of the (..., X, laws) tables of units held."""
        levels = [self._levels_of(x, held[..., x, :]) for x in range(len(self.levels))]
        return np.ravel_multi_index(levels, self.levels)

    def held_by(self, in_use: np.ndarray, returns: np.ndarray) -> np.ndarray:
        """(X, laws) the units held under each law, inferred from the (X,) ``in_use`` and the (W, X) expected back."""
        leaving = self.hazards[:, None] * (1 - self.hazards[:, None]) ** np.arange(len(returns))
        held = []
        for x, units in enumerate(in_use.tolist()):
            table = self._table(x)
            candidates = table[table.sum(1) == units]
            held.append(candidates[np.abs(candidates @ leaving - returns[:, x]).sum(1).argmin()])
        return np.array(held)

    def before_departures(self, value: np.ndarray) -> np.ndarray:
        """Each state's value before the period's occupants leave, from its ``value`` after."""
        value = value.reshape(self.levels)
        for x, units in enumerate(self._units):
            chances = _return_chances(units, tuple(self.hazards.tolist()))
            value = np.moveaxis(np.tensordot(chances, value, (1, x)), 0, x)
        return value.ravel()


@lru_cache(maxsize=256)
def _holdings(units: int, laws: int) -> np.ndarray:
    """(levels, laws) each way to hold at most so many units, the fullest first."""
    ways: list[tuple[int, ...]] = [()]
    for _ in range(laws):
        ways = [(*way, held) for way in ways for held in range(units - sum(way) + 1)]
    return np.array(sorted(ways, key=sum, reverse=True), np.int64)


@lru_cache(maxsize=256)
def _level_of(units: int, laws: int) -> dict[tuple[int, ...], int]:
    return {tuple(row): level for level, row in enumerate(_holdings(units, laws).tolist())}


@lru_cache(maxsize=64)
def _return_chances(units: int, hazards: tuple[float, ...]) -> np.ndarray:
    """The chance of going from each level of an object to each other, as its occupants leave."""
    from scipy.stats import binom

    table = _holdings(units, len(hazards))
    chances = np.ones((len(table), len(table)))
    for held, hazard in zip(table.T, hazards):
        chances *= binom.pmf(held[:, None] - held, held[:, None], hazard)
    return chances
