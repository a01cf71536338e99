"""How long a type keeps its unit. One placed in period t for a stay of d is free again as period t + d starts."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from semgym.errors import InputError, suggest
from semgym.limits import LIMITS

_FORMS = "Write a number of periods, { mean = 2.5 } or { chances = [0.5, 0.3, 0.2] }."
_KEYS = ("mean", "chances", "then_mean")


class Stay(NamedTuple):
    """The chances of 1, 2, ... periods. Whatever chance is left stays on for a geometric time of mean ``then_mean``."""

    chances: tuple[float, ...] = ()
    then_mean: float = math.inf

    def hazards(self, width: int) -> np.ndarray:
        """The chance of leaving after exactly 1, ..., ``width`` periods, for one who has stayed that long."""
        chances = np.array(self.chances[:width])
        rest = max(1 - sum(self.chances), 0.0) if self.then_mean < math.inf else 0.0
        remaining = (np.cumsum(self.chances[::-1])[::-1] + rest)[:width]
        listed = np.divide(chances, remaining, out=np.ones(len(chances)), where=remaining > 0)
        beyond = 1.0 if self.chances and self.then_mean == math.inf else 1 / self.then_mean
        return np.append(listed, np.full(width - len(listed), beyond))


FOR_GOOD = Stay()


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and abs(value) < 1e300  # type: ignore[operator]


def _mean(value: Any, key: str) -> float:
    if not (_is_number(value) and value >= 1):
        raise InputError(f"{key} must be a finite number of at least 1, as every stay lasts a period, not {value!r}.")
    return float(value)


def read_stay(written: Any) -> Stay:
    """A market file's entry for one type."""
    if not isinstance(written, Mapping):
        if not (_is_number(written) and 1 <= written <= LIMITS["periods"] and written == int(written)):
            raise InputError(
                f"a fixed stay is a whole number from 1 to {LIMITS['periods']:,}, not {written!r}. {_FORMS}"
            )
        return Stay((0.0,) * (int(written) - 1) + (1.0,))
    for key in written:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}. {suggest(key, _KEYS)}")
    if set(written) == {"mean"}:
        return Stay((), _mean(written["mean"], "mean"))
    if "mean" in written or "chances" not in written:
        raise InputError(f"give a mean or chances, and not both. {_FORMS}")
    chances = written["chances"].tolist() if isinstance(written["chances"], np.ndarray) else written["chances"]
    if not (isinstance(chances, list | tuple) and chances and all(_is_number(each) and each >= 0 for each in chances)):
        raise InputError("chances must be a list of numbers that are 0 or more, for stays of 1, 2, 3, ... periods.")
    total = sum(chances)
    then_mean = _mean(written["then_mean"], "then_mean") if "then_mean" in written else math.inf
    if total > 1 + 1e-6 or (total < 1 - 1e-6 and then_mean == math.inf):
        more = "" if total > 1 else ", or give the mean of the further stay of the rest as then_mean"
        raise InputError(f"the chances add up to {total:g}. Make that 1{more}.")
    return Stay(tuple(map(float, chances)), then_mean)


def write_stay(stay: Stay) -> Any:
    if not stay.chances:
        return {"mean": stay.then_mean}
    if stay.then_mean < math.inf:
        return {"chances": list(stay.chances), "then_mean": stay.then_mean}
    return (
        len(stay.chances) if stay.chances[-1] == 1 and not any(stay.chances[:-1]) else {"chances": list(stay.chances)}
    )


def hazard_table(stays: Sequence[Stay], periods: int) -> np.ndarray:
    """(K, D) each type's hazards. The last column holds for every later length too."""
    width = min(max(len(stay.chances) for stay in stays), periods) + 1
    rows = {stay: stay.hazards(width) for stay in set(stays)}
    return np.array([rows[stay] for stay in stays])
