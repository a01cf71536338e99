"""What a policy can know when it decides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from semgym.market.market import Market
from semgym.simulator.state import COHORT_COLUMNS, COUNT, KNOWN, OBJECT, State, returns_window
from semgym.simulator.supply import expect_returns

_SPARE_PERIODS = 64  # the room that a new table of period counts has to grow into


class EarlierArrivals(NamedTuple):
    """The arrivals of an episode's earlier periods."""

    arrived: np.ndarray  # (K,) by type
    counts: np.ndarray  # (period,) by period


class Occupants(NamedTuple):
    """What may be known of those who hold a unit, which is never when they will leave.

    An audit keeps all of an episode's situations, and a table of returns can be a thousand times the size of the
    cohorts that it comes from. So the returns are worked out each time that they are asked for.
    """

    believed: Market  # has the laws of stay that the policy believes
    period: int
    cohorts: Sequence[np.ndarray]  # each episode's, in the columns ``KNOWN``

    @classmethod
    def of(cls, believed: Market, period: int, cohorts: Sequence[np.ndarray]) -> "Occupants":
        """From each episode's cohorts, as the stepper has them."""
        return cls(believed, period, [each.take(KNOWN, 1).astype(_smallest_type(each)) for each in cohorts])

    def whole_cohorts(self, i: int) -> np.ndarray:
        """Episode i's cohorts in the stepper's columns, with 0 for ``UNTIL``."""
        cohorts = np.zeros((len(self.cohorts[i]), COHORT_COLUMNS), np.int64)
        cohorts[:, KNOWN] = self.cohorts[i]
        return cohorts

    def expected(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """Episode i's (X,) units in use, and the (W, X) units expected back in each of the next periods."""
        cohorts = self.whole_cohorts(i)
        objects = len(self.believed.objects)
        returns = np.zeros((returns_window(self.believed), objects))
        expect_returns(self.believed.dynamics.hazards, cohorts, self.period, returns)
        return np.bincount(cohorts[:, OBJECT], cohorts[:, COUNT], objects).astype(np.int64), returns

    def repeat(self, times: int) -> "Occupants":
        return self._replace(cohorts=list(self.cohorts) * times)


def _smallest_type(counts: np.ndarray) -> np.dtype:
    return np.min_scalar_type(counts.max(initial=0))


class ToldOccupants(NamedTuple):
    """One episode's occupants, where their returns are given: by ``Matching-v0``'s observation, or by a ledger."""

    in_use: np.ndarray  # (X,)
    returns: np.ndarray  # (W, X)

    def expected(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        return self.in_use, self.returns


@dataclass(frozen=True, eq=False)
class Situation:
    """One period of B episodes, before anybody is placed."""

    period: int
    arrivals: np.ndarray  # (B, K) in this period
    supply: np.ndarray  # (B, X) the units that are free
    arrived: np.ndarray  # (B, K) in earlier periods
    period_counts: np.ndarray  # (B, at least period), which an episode's situations share. Read it with ``counts``.
    previous: "Situation | None" = None
    occupants: Occupants | ToldOccupants | None = None  # where the market has stays

    @classmethod
    def after(
        cls,
        previous: "Situation | None",
        period: int,
        arrivals: np.ndarray,
        supply: np.ndarray,
        occupants: Occupants | ToldOccupants | None = None,
    ) -> "Situation":
        """The situation that follows ``previous``. With None, nobody came before."""
        if previous is None:
            period_counts = np.zeros((len(arrivals), period + _SPARE_PERIODS))
            return cls(period, arrivals, supply, np.zeros_like(arrivals), period_counts, None, occupants)

        period_counts = previous.period_counts
        if period > period_counts.shape[1]:
            period_counts = np.pad(period_counts, ((0, 0), (0, period)))
        period_counts[:, previous.period] = previous.arrivals.sum(1)

        return cls(period, arrivals, supply, previous.arrived + previous.arrivals, period_counts, previous, occupants)

    @classmethod
    def of(cls, state: State, believed: Market, previous: "Situation | None") -> "Situation":
        """A copy of what may be known of ``state``, whose episodes have all just opened the same period."""
        period = state.period.item(0)
        cohorts = [table[:size] for table, size in zip(state.occupancy.cohorts, state.occupancy.sizes)]
        occupants = Occupants.of(believed, period, cohorts) if cohorts else None
        return cls.after(previous, period, state.waiting.copy(), state.supply.copy(), occupants)

    @classmethod
    def stack(cls, situations: Sequence["Situation"]) -> "Situation":
        """One period of several single episodes, as a batch. It has only the totals of their earlier periods."""
        first = situations[0]
        parts = [(now.arrivals, now.supply, now.arrived, now.period_counts[:, : now.period]) for now in situations]
        arrivals, supply, arrived, period_counts = map(np.concatenate, zip(*parts))

        occupants = first.occupants
        if isinstance(occupants, Occupants):
            occupants = occupants._replace(cohorts=[each.occupants.cohorts[0] for each in situations])  # type: ignore[union-attr]
        return cls(first.period, arrivals, supply, arrived, period_counts, None, occupants)

    def write_to(self, state: State) -> None:
        """Put ``state`` in this situation, as far as an env can see. A single episode fills all of the state's."""
        state.period[:] = self.period
        state.supply[:] = self.supply
        state.waiting[:] = self.arrivals
        state.placed[:] = 0

        state.arrived[:] = self.arrived + self.arrivals
        state.period_counts[:, : self.period] = self.period_counts[:, : self.period]
        state.period_counts[:, self.period] = self.arrivals.sum(1)

        if len(self.period_counts) == 1:
            self.write_occupants(0, state, slice(None))
        else:
            for i in range(len(state.occupancy.sizes)):
                self.write_occupants(i, state, i)

    def write_occupants(self, i: int, state: State, rows: int | slice) -> None:
        """Give some episodes of ``state``, whose supply is set, the occupants of episode i."""
        if isinstance(self.occupants, Occupants):
            in_use, state.occupancy.returns[rows] = self.occupants.expected(i)
            state.units[rows] = state.supply[rows] + in_use

            cohorts = self.occupants.whole_cohorts(i)
            state.occupancy.cohorts[rows, : len(cohorts)] = cohorts
            state.occupancy.sizes[rows] = len(cohorts)

    def earlier(self) -> list["Situation"]:
        """The periods that led here, first to last."""
        found = []
        situation = self.previous
        while situation is not None:
            found.append(situation)
            situation = situation.previous
        return found[::-1]

    def counts(self) -> np.ndarray:
        """(B, period) how many came in each earlier period."""
        return np.broadcast_to(self.period_counts[:, : self.period], (len(self.arrivals), self.period))

    def occupants_of(self, i: int) -> tuple[np.ndarray, ...]:
        """Episode i's units in use and expected returns, or nothing without stays."""
        return () if self.occupants is None else self.occupants.expected(i)

    def repeat(self, times: int) -> "Situation":
        """The one episode, many times over. Its past stays single, and broadcasts."""
        return replace(
            self,
            arrivals=self.arrivals.repeat(times, 0),
            supply=self.supply.repeat(times, 0),
            arrived=self.arrived.repeat(times, 0),
            occupants=self.occupants.repeat(times) if isinstance(self.occupants, Occupants) else self.occupants,
        )

    @property
    def is_repeated(self) -> bool:
        """Whether it is several copies of one episode, from ``repeat``."""
        return len(self.arrivals) > len(self.period_counts)

    def widened(self, types: int) -> "Situation":
        """The same period, in a market that has gained types."""
        arrivals, arrived = np.zeros((2, len(self.arrivals), types), np.int64)
        arrivals[:, : self.arrivals.shape[1]] = self.arrivals
        arrived[:, : self.arrivals.shape[1]] = self.arrived
        return replace(self, arrivals=arrivals, arrived=arrived)
