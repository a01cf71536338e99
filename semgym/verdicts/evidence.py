"""Confidence bounds on many figures at once, from samples that arrive in rounds."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from semgym.evaluation.intervals import Interval

ERROR = 0.002  # the chance that one bound on one figure is wrong, each time that it is looked at

# A sample's spread says nothing of what it never met. So each bound also allows for events that are just rare enough
# to have been missed: one agent's outcome changing, and an episode in which the figure is larger by this much.
_RARE_CHANGE = 0.1
_UNKNOWN_VARIANCE = 0.25  # of a figure that was seen in one episode only; it is the most that a probability can have


class Evidence(NamedTuple):
    """What some episodes show of each of many figures. The arrays have one shape, and independent samples add up."""

    episodes: np.ndarray  # in which the figure could be measured
    outcomes: np.ndarray  # the agents' drawn outcomes behind it; infinite if the policy gave exact chances
    weight: np.ndarray  # the episodes, each counted as often as the policy was asked about it
    total: np.ndarray  # the mean, times the weight
    variance: np.ndarray  # of that total

    @classmethod
    def of(cls, values: np.ndarray, outcomes: np.ndarray, repeats: int = 1) -> "Evidence":
        """From each episode's ``values`` along the first axis, with NaN where it couldn't be measured."""
        is_measured = ~np.isnan(values)
        episodes = is_measured.sum(0).astype(float)
        mean = np.nansum(values, 0) / np.maximum(episodes, 1)
        squares = np.nansum((values - mean) ** 2, 0)
        variance = np.where(episodes > 1, squares / np.maximum(episodes - 1, 1), _UNKNOWN_VARIANCE)

        weight = episodes * repeats
        outcomes = np.where(is_measured, outcomes, 0).sum(0, dtype=float)
        return cls(episodes, outcomes, weight, weight * mean, weight * repeats * variance)

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence(*map(np.add, self, other))

    def at(self, index: object) -> "Evidence":
        return Evidence(*(part[index] for part in self))  # type: ignore[call-overload]

    @property
    def mean(self) -> np.ndarray:
        return self.total / np.maximum(self.weight, 1)

    @property
    def standard_error(self) -> np.ndarray:
        return np.where(self.weight > 0, np.sqrt(self.variance) / np.maximum(self.weight, 1), np.inf)

    def margin(self, error: float = ERROR) -> np.ndarray:
        """How far the mean may be off in one direction, but for a chance of ``error``."""
        freedom, position = np.unique(np.maximum(self.episodes - 1, 1), return_inverse=True)
        spread = stdtrit(freedom, 1 - error)[position].reshape(np.shape(self.episodes)) * self.standard_error

        with np.errstate(divide="ignore"):
            rare_events = -np.log(error) * np.maximum(_RARE_CHANGE / self.episodes, 1 / self.outcomes)
        return np.hypot(spread, rare_events)

    def interval(self) -> Interval:
        """A single figure with its 95% interval, cut off at 0."""
        mean = float(self.mean)
        margin = float(self.margin(0.025))
        return Interval(max(mean, 0.0), max(mean - margin, 0.0), max(mean + margin, 0.0))
