"""What a policy can know when it decides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from semgym.envs.occupancy import expect_returns
from semgym.market.market import Market


class History(NamedTuple):
    """The arrivals of an episode's earlier periods."""

    arrived: np.ndarray  # (K,) by type
    counts: np.ndarray  # (period,) by period


class Occupants(NamedTuple):
    """What may be known of those who hold a unit: never when they will leave."""

    in_use: np.ndarray  # (B, X)
    returns: np.ndarray  # (B, W, X) expected back in each of the next periods

    @classmethod
    def of(cls, believed: Market, period: int, in_use: np.ndarray, cohorts: Sequence[np.ndarray]) -> "Occupants":
        """From each episode's cohorts, by the laws of stay that the policy believes."""
        dynamics = believed.dynamics
        returns = np.zeros((len(in_use), dynamics.window if dynamics.has_stays else 1, in_use.shape[1]))
        for rows, out in zip(cohorts, returns):
            expect_returns(dynamics.hazards, rows, period, out)
        return cls(in_use, returns)


@dataclass(frozen=True, eq=False)
class Situation:
    """One period of B episodes, before anybody is placed."""

    period: int
    arrivals: np.ndarray  # (B, K)
    supply: np.ndarray  # (B, X)
    arrived: np.ndarray  # (B, K) in earlier periods
    tallies: np.ndarray  # (B, at least period) how many came in each period; an episode's situations share it
    previous: "Situation | None" = None
    occupants: Occupants | None = None  # where the market has stays

    @classmethod
    def after(
        cls, previous: "Situation | None", period: int, arrivals: np.ndarray, supply: np.ndarray,
        occupants: Occupants | None = None,
    ) -> "Situation":  # fmt: skip
        if previous is None:
            return cls(
                period,
                arrivals,
                supply,
                np.zeros_like(arrivals),
                np.zeros((len(arrivals), period + 64)),
                None,
                occupants,
            )
        tallies = previous.tallies
        if period > tallies.shape[1]:
            tallies = np.pad(tallies, ((0, 0), (0, period)))
        tallies[:, previous.period] = previous.arrivals.sum(1)
        return cls(period, arrivals, supply, previous.arrived + previous.arrivals, tallies, previous, occupants)

    def earlier(self) -> list["Situation"]:
        """The periods that led here, first to last."""
        found = []
        each = self.previous
        while each is not None:
            found.append(each)
            each = each.previous
        return found[::-1]

    def counts(self) -> np.ndarray:
        """(B, period) how many came in each earlier period."""
        return np.broadcast_to(self.tallies[:, : self.period], (len(self.arrivals), self.period))

    def occupants_of(self, i: int) -> tuple[np.ndarray, ...]:
        """Episode i's units in use and expected returns, or nothing without stays."""
        return () if self.occupants is None else (self.occupants.in_use[i], self.occupants.returns[i])

    def repeat(self, times: int) -> "Situation":
        """The one episode, many times over. Its past stays single, and broadcasts."""
        arrivals, supply, arrived = (part.repeat(times, 0) for part in (self.arrivals, self.supply, self.arrived))
        occupants = self.occupants and Occupants(*(part.repeat(times, 0) for part in self.occupants))
        return replace(self, arrivals=arrivals, supply=supply, arrived=arrived, occupants=occupants)

    def with_supply(self, supply: np.ndarray) -> "Situation":
        return replace(self, supply=supply)

    def widened(self, types: int) -> "Situation":
        """The same period, in a market that has gained types."""
        arrivals, arrived = np.zeros((2, len(self.arrivals), types), np.int64)
        arrivals[:, : self.arrivals.shape[1]] = self.arrivals
        arrived[:, : self.arrivals.shape[1]] = self.arrived
        return replace(self, arrivals=arrivals, arrived=arrived)
