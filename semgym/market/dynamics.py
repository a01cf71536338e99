"""How supply changes over time, apart from placements. Planners and audits all read it from here.

A *stage* is a run of periods that share one stock, and a unit can serve its own stage or any later stage. If no unit
appears after the start, the whole episode is a single stage, which keeps linear programmes small. With inflow, each
period is a stage. With stays, the envs show a rolling *window* of later periods, grouped into a few stages. Planners
look further than that, through ``semgym.planning.horizon``.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_WINDOW_IN_MEAN_STAYS = 1.5
_MOST_STAGES = 8  # in a window; a plan's size grows with the square of this number


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The units that a market starts with, those that flow in, and those that come back when a stay ends."""

    periods: int  # T
    start: np.ndarray  # (X,) units at the start
    inflow: np.ndarray  # (T, X) expected new units; no rows without inflow
    hazards: np.ndarray  # (K, D) as ``stays.hazard_table`` gives them; no rows without stays
    shares: np.ndarray  # (K,) each type's share of the arrivals who want something; empty without stays
    fixed_window: int | None = None  # in place of one that follows the mean stay

    @property
    def has_inflow(self) -> bool:
        return len(self.inflow) > 0

    @property
    def has_stays(self) -> bool:
        return len(self.hazards) > 0

    @property
    def replenished(self) -> bool:
        """Whether units can appear after the start, through inflow or because a stay ends."""
        return self.has_inflow or self.has_stays

    @property
    def stages(self) -> int:
        """The number of stages in a whole episode."""
        return self.periods if self.replenished else 1

    def stage(self, period: np.ndarray) -> np.ndarray:
        """The stage in which each ``period`` falls."""
        return np.minimum(period, self.stages - 1)

    @cached_property
    def window(self) -> int:
        """The most later periods that a forecast covers. With stays, the released envs' spaces depend on it."""
        later_periods = self.periods - 1
        if not self.has_stays:
            return later_periods

        columns = np.minimum(np.arange(later_periods), self.hazards.shape[1] - 1)
        survival = np.cumprod(1 - self.hazards[:, columns], axis=1)
        mean_stay = 1 + (self.shares @ survival).sum()
        window = self.fixed_window or math.ceil(
            _WINDOW_IN_MEAN_STAYS * mean_stay - 1e-9
        )  # roundoff must not add a period
        return max(min(window, later_periods), 1)

    @cached_property
    def turnover(self) -> float:
        """The share of arrivals whose stay ends."""
        return min(float(self.shares @ self.hazards.any(1)), 1.0)

    @property
    def has_geometric_stays(self) -> bool:
        """Whether each type has the same chance of leaving in every period. Staying for good is a chance of 0."""
        return self.has_stays and not np.ptp(self.hazards, axis=1).any()

    def planned(self, period: int) -> slice:
        """The later periods that a plan made in ``period`` covers."""
        return slice(period + 1, min(period + 1 + self.window, self.periods))

    def arriving(self, period: int, returns: np.ndarray | None = None) -> np.ndarray:
        """The units expected in each planned period: the inflow, plus the (later periods, X) ``returns`` from stays."""
        later = self.planned(period)
        if not self.has_stays:
            return self.inflow[later]

        shape = later.stop - later.start, len(self.start)
        units = self.inflow[later].copy() if self.has_inflow else np.zeros(shape)
        if returns is not None:
            units[: len(returns)] += returns[: len(units)]
        return units

    def later_stages(self, count: int) -> np.ndarray:
        """The stage of each of ``count`` planned periods, where the present period is in stage 0."""
        if not self.replenished:
            return np.zeros(count, np.int64)
        stages = min(count, _MOST_STAGES) if self.has_stays else count
        return 1 + np.arange(count) * stages // max(count, 1)

    def by_stage(self, rows: np.ndarray) -> np.ndarray:
        """Sum ``rows``, one for each planned period, within each later stage. The market must be replenished."""
        if not self.has_stays or len(rows) <= _MOST_STAGES:
            return rows  # each period is a stage
        stage_starts = np.flatnonzero(np.diff(self.later_stages(len(rows)), prepend=0))
        return np.add.reduceat(rows, stage_starts)

    def units_from(self, period: int, supply: np.ndarray, returns: np.ndarray | None = None) -> np.ndarray:
        """(stages planned, X) the supply in hand, then what each later stage is expected to add."""
        return np.vstack([supply, self.by_stage(self.arriving(period, returns))])

    def expected_units(self) -> np.ndarray:
        """(T or 1, X) the new units expected in each period. Period 0 includes the starting supply."""
        first_period = self.start + self.inflow[:1].sum(0)
        return np.vstack([first_period, self.inflow[1:]])

    def realised_units(self, inflow: np.ndarray) -> np.ndarray:
        """(N, stages, X) the new units of N episodes, starting supply included, given their (N, T or 0, X) inflow."""
        shape = len(inflow), self.stages, len(self.start)
        units = inflow.copy() if self.has_inflow else np.zeros(shape, np.int64)
        units[:, 0] += self.start
        return units

    def capacity(self) -> np.ndarray:
        """(T, X) all the units expected to exist in each period."""
        units = self.expected_units().cumsum(0)
        return units[np.minimum(np.arange(self.periods), len(units) - 1)]

    def most_inflow(self) -> np.ndarray:
        """(X,) the most new units expected in one period."""
        return self.inflow.max(0, initial=0)
