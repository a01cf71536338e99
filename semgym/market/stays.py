"""How long a type keeps its unit. A unit given in period t for a stay of d is free again as period t + d starts."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from semgym._internal.limits import HUGE, LIMITS
from semgym.errors import InputError, suggest

_FORMS = "Write a number of periods, { mean = 2.5 } or { chances = [0.5, 0.3, 0.2] }."
_KEYS = ("mean", "chances", "then_mean")
_TOLERANCE = 1e-6  # by which the chances may miss a sum of 1


class Stay(NamedTuple):
    """The distribution of a stay's length, in periods."""

    chances: tuple[float, ...] = ()  # of staying exactly 1, 2, ... periods
    then_mean: float = math.inf  # with the chance that is left, the stay goes on for a geometric time of this mean

    @classmethod
    def fixed(cls, periods: int) -> "Stay":
        """A stay that always lasts ``periods``."""
        return cls(chances=(0.0,) * (periods - 1) + (1.0,))

    @classmethod
    def geometric(cls, mean: float) -> "Stay":
        """A stay that ends with the same chance in every period."""
        return cls(then_mean=mean)

    @property
    def mean(self) -> float:
        """The mean length, which is infinite for a stay that never ends."""
        listed = sum(length * chance for length, chance in enumerate(self.chances, 1))
        if self.chances and self.then_mean == math.inf:
            return listed
        return listed + max(1 - sum(self.chances), 0.0) * (len(self.chances) + self.then_mean)

    def describe(self) -> str:
        """The stay in words, such as "3 periods"."""
        if self.mean == math.inf:
            return "for good"
        length = f"{self.mean:.3g} period{'s' * (self.mean != 1)}"
        return length if isinstance(write_stay(self), int) else f"{length} on average"

    def hazards(self, width: int) -> np.ndarray:
        """The chance of leaving after exactly 1, ..., ``width`` periods, for an agent who has stayed that long."""
        has_tail = self.then_mean < math.inf
        tail_chance = max(1 - sum(self.chances), 0.0) if has_tail else 0.0

        chances = np.array(self.chances[:width])
        survival = (np.cumsum(self.chances[::-1])[::-1] + tail_chance)[:width]
        listed = np.divide(chances, survival, out=np.ones(len(chances)), where=survival > 0)

        # Nobody outlasts a list of chances that has no tail. With neither chances nor a tail, nobody ever leaves.
        later_hazard = 1.0 if self.chances and not has_tail else 1 / self.then_mean
        return np.append(listed, np.full(width - len(listed), later_hazard))


FOR_GOOD = Stay()  # a stay that never ends


def read_stay(written: Any) -> Stay:
    """Read one type's entry in a market file's ``[stays]`` table."""
    if not isinstance(written, Mapping):
        return _read_fixed(written)

    for key in written:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}. {suggest(key, _KEYS)}")
    if set(written) == {"mean"}:
        return Stay.geometric(_read_mean(written, "mean"))
    if "mean" in written or "chances" not in written:
        raise InputError(f"give a mean or chances, and not both. {_FORMS}")
    return _read_chances(written)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and abs(value) < HUGE  # type: ignore[operator]


def _read_fixed(periods: Any) -> Stay:
    if not (_is_number(periods) and 1 <= periods <= LIMITS["periods"] and periods == int(periods)):
        raise InputError(f"a fixed stay is a whole number from 1 to {LIMITS['periods']:,}, not {periods!r}. {_FORMS}")
    return Stay.fixed(int(periods))


def _read_mean(written: Mapping[str, Any], key: str) -> float:
    mean = written[key]
    if not (_is_number(mean) and mean >= 1):
        raise InputError(f"{key} must be a finite number of at least 1, as every stay lasts a period, not {mean!r}.")
    return float(mean)


def _read_chances(written: Mapping[str, Any]) -> Stay:
    chances = written["chances"]
    if isinstance(chances, np.ndarray):
        chances = chances.tolist()
    if not (isinstance(chances, list | tuple) and chances and all(_is_number(each) and each >= 0 for each in chances)):
        raise InputError("chances must be a list of numbers that are 0 or more, for stays of 1, 2, 3, ... periods.")

    has_tail = "then_mean" in written
    then_mean = _read_mean(written, "then_mean") if has_tail else math.inf
    total = sum(chances)
    if total > 1 + _TOLERANCE or (total < 1 - _TOLERANCE and not has_tail):
        other_remedy = "" if total > 1 else ", or give the mean of the further stay of the rest as then_mean"
        raise InputError(f"the chances add up to {total:g}. Make that 1{other_remedy}.")
    return Stay(tuple(map(float, chances)), then_mean)


def write_stay(stay: Stay) -> Any:
    """One type's entry in a market file's ``[stays]`` table, in its shortest form."""
    if not stay.chances:
        return {"mean": stay.then_mean}
    if stay.then_mean < math.inf:
        return {"chances": list(stay.chances), "then_mean": stay.then_mean}

    is_fixed = stay.chances[-1] == 1 and not any(stay.chances[:-1])
    return len(stay.chances) if is_fixed else {"chances": list(stay.chances)}


def hazard_table(stays: Sequence[Stay], periods: int) -> np.ndarray:
    """(K, D) each type's hazards, for stays of 1 to D periods. The last column holds for every longer stay too."""
    longest_list = max(len(stay.chances) for stay in stays)
    width = min(longest_list, periods) + 1
    rows = {stay: stay.hazards(width) for stay in set(stays)}
    return np.array([rows[stay] for stay in stays])
