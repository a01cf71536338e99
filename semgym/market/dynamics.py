"""How supply changes over time, apart from placements. Everything that plans or audits asks here.

A *stage* is a stretch of periods that share one stock. Without inflow the whole episode is one stage, which keeps
programmes small. With it each period is a stage, and a unit serves its own stage and the later ones.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Dynamics:
    periods: int
    start: np.ndarray  # (X,) units at the start
    inflow: np.ndarray  # (T, X) expected new units, or no rows

    @property
    def replenished(self) -> bool:
        """Whether units can appear after the start."""
        return len(self.inflow) > 0

    @property
    def stages(self) -> int:
        return self.periods if self.replenished else 1

    def stage(self, period: np.ndarray) -> np.ndarray:
        return np.minimum(period, self.stages - 1)

    def expected_units(self) -> np.ndarray:
        """(stages, X) the units that become available in each stage."""
        return self.units_from(0, self.start + self.inflow[:1].sum(0))

    def units_from(self, period: int, supply: np.ndarray) -> np.ndarray:
        """(stages left, X) the supply in hand, then what each later stage is expected to add."""
        return np.vstack([supply, self.inflow[period + 1 :]])

    def realised_units(self, inflow: np.ndarray) -> np.ndarray:
        """(N, stages, X) the same for N episodes, from the (N, T or 0, X) new units that came."""
        units = inflow.copy() if self.replenished else np.zeros((len(inflow), 1, len(self.start)), np.int64)
        units[:, 0] += self.start
        return units

    def capacity(self) -> np.ndarray:
        """(T, X) all the units expected up to each period."""
        return self.expected_units().cumsum(0)[self.stage(np.arange(self.periods))]

    def most_inflow(self) -> np.ndarray:
        """(X,) the most new units expected in one period."""
        return self.inflow.max(0, initial=0)
