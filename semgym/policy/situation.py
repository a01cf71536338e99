"""What a policy can know when it decides."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np


class History(NamedTuple):
    """The arrivals of an episode's earlier periods."""

    arrived: np.ndarray  # (K,) by type
    counts: np.ndarray  # (period,) by period


@dataclass(frozen=True, eq=False)
class Situation:
    """One period of B episodes, before anybody is placed."""

    period: int
    arrivals: np.ndarray  # (B, K)
    supply: np.ndarray  # (B, X)
    arrived: np.ndarray  # (B, K) in earlier periods
    previous: "Situation | None" = None

    @classmethod
    def after(cls, previous: "Situation | None", period: int, arrivals: np.ndarray, supply: np.ndarray) -> "Situation":
        arrived = np.zeros_like(arrivals) if previous is None else previous.arrived + previous.arrivals
        return cls(period, arrivals, supply, arrived, previous)

    def earlier(self) -> list["Situation"]:
        """The periods that led here, first to last."""
        found, each = [], self.previous
        while each is not None:
            found.append(each)
            each = each.previous
        return found[::-1]

    def counts(self) -> np.ndarray:
        """(B, period) how many came in each earlier period."""
        counts = np.zeros((len(self.arrivals), self.period))
        for each in self.earlier():
            counts[:, each.period] = each.arrivals.sum(1)
        return counts

    def repeat(self, times: int) -> "Situation":
        """The one episode, many times over. Its past stays single, and broadcasts."""
        arrivals, supply, arrived = (part.repeat(times, 0) for part in (self.arrivals, self.supply, self.arrived))
        return replace(self, arrivals=arrivals, supply=supply, arrived=arrived)

    def with_supply(self, supply: np.ndarray) -> "Situation":
        return replace(self, supply=supply)

    def widened(self, types: int) -> "Situation":
        """The same period, in a market that has gained types."""
        arrivals, arrived = np.zeros((2, len(self.arrivals), types), np.int64)
        arrivals[:, : self.arrivals.shape[1]] = self.arrivals
        arrived[:, : self.arrivals.shape[1]] = self.arrived
        return Situation(self.period, arrivals, self.supply, arrived, self.previous)
