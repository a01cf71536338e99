"""What a policy can know when it decides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from semgym.episodes.state import State, returns_window
from semgym.episodes.supply import expect_returns
from semgym.market.market import Market

_SPARE_PERIODS = 64  # the room that a new table of period counts has to grow into


class History(NamedTuple):
    """The arrivals of an episode's earlier periods."""

    arrived: np.ndarray  # (K,) by type
    counts: np.ndarray  # (period,) by period


class Occupants(NamedTuple):
    """What may be known of those who hold a unit, which is never when they will leave."""

    in_use: np.ndarray  # (B, X)
    returns: np.ndarray  # (B, W, X) the units expected back in each of the next periods

    @classmethod
    def of(cls, believed: Market, period: int, in_use: np.ndarray, cohorts: Sequence[np.ndarray]) -> "Occupants":
        """From each episode's cohorts, by the laws of stay that the policy believes."""
        returns = np.zeros((len(in_use), returns_window(believed), in_use.shape[1]))
        for episode_cohorts, episode_returns in zip(cohorts, returns):
            expect_returns(believed.dynamics.hazards, episode_cohorts, period, episode_returns)
        return cls(in_use, returns)


@dataclass(frozen=True, eq=False)
class Situation:
    """One period of B episodes, before anybody is placed."""

    period: int
    arrivals: np.ndarray  # (B, K) in this period
    supply: np.ndarray  # (B, X) the units that are free
    arrived: np.ndarray  # (B, K) in earlier periods
    period_counts: np.ndarray  # (B, at least period), which an episode's situations share. Read it with ``counts``.
    previous: "Situation | None" = None
    occupants: Occupants | None = None  # where the market has stays

    @classmethod
    def after(
        cls,
        previous: "Situation | None",
        period: int,
        arrivals: np.ndarray,
        supply: np.ndarray,
        occupants: Occupants | None = None,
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
    def of(cls, state: State, previous: "Situation | None") -> "Situation":
        """A copy of what may be known of ``state``, whose episodes have all just opened the same period."""
        returns = state.occupancy.returns
        occupants = Occupants(state.units - state.supply, returns.copy()) if len(returns) else None
        return cls.after(previous, state.period.item(0), state.waiting.copy(), state.supply.copy(), occupants)

    def write_to(self, state: State) -> None:
        """Put ``state`` in this situation, as far as an env can see. A single episode fills all of the state's."""
        state.period[:] = self.period
        state.supply[:] = self.supply
        state.waiting[:] = self.arrivals
        state.placed[:] = 0

        state.arrived[:] = self.arrived + self.arrivals
        state.period_counts[:, : self.period] = self.period_counts[:, : self.period]
        state.period_counts[:, self.period] = self.arrivals.sum(1)

        if self.occupants is not None:
            state.units[:] = self.supply + self.occupants.in_use
            state.occupancy.returns[:] = self.occupants.returns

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
        return () if self.occupants is None else (self.occupants.in_use[i], self.occupants.returns[i])

    def repeat(self, times: int) -> "Situation":
        """The one episode, many times over. Its past stays single, and broadcasts."""
        return replace(
            self,
            arrivals=self.arrivals.repeat(times, 0),
            supply=self.supply.repeat(times, 0),
            arrived=self.arrived.repeat(times, 0),
            occupants=self.occupants and Occupants(*(part.repeat(times, 0) for part in self.occupants)),
        )

    @property
    def is_repeated(self) -> bool:
        """Whether it is several copies of one episode, from ``repeat``."""
        return len(self.arrivals) > len(self.period_counts)

    def with_supply(self, supply: np.ndarray) -> "Situation":
        return replace(self, supply=supply)

    def widened(self, types: int) -> "Situation":
        """The same period, in a market that has gained types."""
        arrivals, arrived = np.zeros((2, len(self.arrivals), types), np.int64)
        arrivals[:, : self.arrivals.shape[1]] = self.arrivals
        arrived[:, : self.arrivals.shape[1]] = self.arrived
        return replace(self, arrivals=arrivals, arrived=arrived)
