"""How supply changes over time, apart from placements. Everything that plans or audits asks here.

A *stage* is a stretch of periods that share one stock, and a unit serves its own stage and the later ones. If no unit
appears after the start, the whole episode is one stage, which keeps programmes small. With inflow each period is one.
With stays, plans cover a rolling *window* of later periods, in a few stages.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_WINDOW = 1.5  # in mean stays
_MOST_STAGES = 8  # in a window; a plan's size grows with their square


@dataclass(frozen=True, eq=False)
class Dynamics:
    periods: int
    start: np.ndarray  # (X,) units at the start
    inflow: np.ndarray  # (T, X) expected new units, or no rows
    hazards: np.ndarray  # (K, D) as ``stays.hazard_table`` gives them, or no rows
    shares: np.ndarray  # (K,) each type's share of the arrivals who want something; empty without stays

    @property
    def has_inflow(self) -> bool:
        return len(self.inflow) > 0

    @property
    def has_stays(self) -> bool:
        return len(self.hazards) > 0

    @property
    def replenished(self) -> bool:
        """Whether units can appear after the start, new or come back."""
        return self.has_inflow or self.has_stays

    @property
    def stages(self) -> int:
        """How many a whole episode has."""
        return self.periods if self.replenished else 1

    def stage(self, period: np.ndarray) -> np.ndarray:
        return np.minimum(period, self.stages - 1)

    @cached_property
    def window(self) -> int:
        """The most later periods that a plan covers. With stays, about as long as a placement made now matters."""
        if not self.has_stays:
            return self.periods - 1
        lengths = np.minimum(np.arange(self.periods - 1), self.hazards.shape[1] - 1)
        mean_stay = 1 + (self.shares @ np.cumprod(1 - self.hazards[:, lengths], axis=1)).sum()
        return max(min(math.ceil(_WINDOW * mean_stay - 1e-9), self.periods - 1), 1)

    @cached_property
    def turnover(self) -> float:
        """The share of arrivals whose stay ends."""
        return min(float(self.shares @ self.hazards.any(1)), 1.0)

    @property
    def share_away(self) -> float:
        """Roughly the share of a plan's periods for which a unit given now is in use. Without stays, all."""
        return 1 - self.turnover * (1 - 1 / _WINDOW) if self.has_stays else 1.0

    @property
    def shared_hazard(self) -> float | None:
        """The chance of leaving each period, if it is the same for everybody at all times."""
        return float(self.hazards[0, 0]) if self.has_stays and not np.ptp(self.hazards) else None

    def planned(self, period: int) -> slice:
        """The later periods that a plan made in ``period`` covers."""
        return slice(period + 1, min(period + 1 + self.window, self.periods))

    def arriving(self, period: int, returns: np.ndarray | None = None) -> np.ndarray:
        """The units expected in each planned period: new ones, and the occupants' ``returns`` (later periods, X)."""
        later = self.planned(period)
        if not self.has_stays:
            return self.inflow[later]
        units = self.inflow[later].copy() if self.has_inflow else np.zeros((later.stop - later.start, len(self.start)))
        if returns is not None:
            units[: len(returns)] += returns[: len(units)]
        return units

    def later_stages(self, count: int) -> np.ndarray:
        """The stage of each of ``count`` planned periods. The present one's is 0."""
        if not self.replenished:
            return np.zeros(count, np.int64)
        return 1 + np.arange(count) * (min(count, _MOST_STAGES) if self.has_stays else count) // max(count, 1)

    def by_stage(self, rows: np.ndarray) -> np.ndarray:
        """The planned periods' rows, summed for each later stage, where units are replenished."""
        if not self.has_stays or len(rows) <= _MOST_STAGES:
            return rows
        return np.add.reduceat(rows, np.flatnonzero(np.diff(self.later_stages(len(rows)), prepend=0)))

    def units_from(self, period: int, supply: np.ndarray, returns: np.ndarray | None = None) -> np.ndarray:
        """(stages planned, X) the supply in hand, then what each later stage is expected to add."""
        return np.vstack([supply, self.by_stage(self.arriving(period, returns))])

    def expected_units(self) -> np.ndarray:
        """(T or 1, X) the new units of each period, the starting ones included."""
        return np.vstack([self.start + self.inflow[:1].sum(0), self.inflow[1:]])

    def realised_units(self, inflow: np.ndarray) -> np.ndarray:
        """(N, stages, X) the same for N episodes, from the (N, T or 0, X) new units that came."""
        units = inflow.copy() if self.has_inflow else np.zeros((len(inflow), self.stages, len(self.start)), np.int64)
        units[:, 0] += self.start
        return units

    def capacity(self) -> np.ndarray:
        """(T, X) all the units expected to exist in each period."""
        units = self.expected_units().cumsum(0)
        return units[np.minimum(np.arange(self.periods), len(units) - 1)]

    def most_inflow(self) -> np.ndarray:
        """(X,) the most new units expected in one period."""
        return self.inflow.max(0, initial=0)
