"""Confidence intervals, at 95% unless a caller asks for another level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

_Z = 1.959963984540054  # the normal distribution's 97.5th percentile
_IMAGINED_EVENTS = 3.0  # by the rule of three
_ENOUGH_EVENTS = 30  # with this many real events, Student's interval needs no imagined ones
_ROUNDOFF = 1e-15  # relative to the mean


class Interval(NamedTuple):
    """An estimate and its 95% confidence interval. A number is NaN if there is too little data to estimate it."""

    mean: float  # the estimate
    low: float  # the interval's lower end
    high: float  # the interval's upper end

    def to_dict(self) -> dict[str, float | None]:
        """Return ``mean``, ``low`` and ``high`` in a dictionary, with None in place of NaN."""
        return {name: None if np.isnan(value) else float(value) for name, value in zip(self._fields, self)}

    def within(self, least: float, most: float) -> "Interval":
        """Return the same estimate, with the interval clipped to the range from ``least`` to ``most``."""
        return Interval(self.mean, float(np.maximum(self.low, least)), float(np.minimum(self.high, most)))

    def __str__(self) -> str:
        return f"{self.mean:.4f} (95% interval {self.low:.4f} to {self.high:.4f})"


def mean_interval(values: np.ndarray) -> Interval:
    """Student's interval for (episodes,) values, leaving out the episodes that are NaN.

    For (training seeds, episodes) values, the variance between seeds adds to that between episodes, with
    Satterthwaite's degrees of freedom.
    """
    table = np.atleast_2d(np.asarray(values, float))
    table = table[:, ~np.isnan(table).any(0)]
    return ratio_interval(table, np.ones(table.shape[1]))


def ratio_interval(totals: np.ndarray, sizes: np.ndarray, step: float | None = None, level: float = 0.95) -> Interval:
    """The sum of ``totals`` over the sum of ``sizes``, with Student's interval by the delta method.

    ``totals`` is (episodes,) or (training seeds, episodes). Where nearly all episodes give one value, their spread
    says little about the rare others. With ``step``, the least change that such an episode brings, up to three
    imagined ones widen the interval.
    """
    table = np.atleast_2d(np.asarray(totals, float))
    if not sizes.any():
        return Interval(np.nan, np.nan, np.nan)
    mean = float(table.mean() / sizes.mean())
    if np.count_nonzero(sizes) < 2:
        return Interval(mean, np.nan, np.nan)

    # The mean varies between episodes, and between training seeds if there are several.
    residuals = (table - mean * sizes) / sizes.mean()
    by_episode = residuals.mean(0)
    by_seed = residuals.mean(1)
    samples = [by_episode, by_seed] if len(by_seed) > 1 else [by_episode]
    variances = np.array([sample.var(ddof=1) / len(sample) for sample in samples])
    if step is not None:
        episodes = len(sizes)
        variances[0] += _imagined_squares(table.mean(0), sizes, step) / (sizes.mean() ** 2 * episodes * (episodes - 1))

    standard_error = np.sqrt(variances.sum())
    if standard_error <= _ROUNDOFF * abs(mean):
        return Interval(mean, mean, mean)

    # The degrees of freedom are Satterthwaite's.
    shares = variances / variances.sum()
    freedom = 1 / sum(share**2 / (len(sample) - 1) for share, sample in zip(shares, samples))
    half_width = float(stdtrit(freedom, (1 + level) / 2) * standard_error)
    return Interval(mean, mean - half_width, mean + half_width)


def _imagined_squares(totals: np.ndarray, sizes: np.ndarray, step: float) -> float:
    """What the imagined episodes add to the sum of squares. It is 0 if no value is common, or many differ from it."""
    totals = totals[sizes > 0]
    sizes = sizes[sizes > 0]

    # An event is an episode whose ratio isn't the commonest.
    scale = max(np.abs(totals).max(), step) or 1.0
    ratios, counts = np.unique((totals / sizes / scale).round(12), return_counts=True)
    commonest_ratio = ratios[counts.argmax()] * scale
    events = len(totals) - counts.max()

    # An imagined event is as large as the real ones, and at least one step.
    imagined = _IMAGINED_EVENTS * max(1 - events / _ENOUGH_EVENTS, 0) * (counts.max() - 1) / (len(totals) - 1)
    mean_square = ((totals - commonest_ratio * sizes) ** 2).sum() / max(events, 1)
    return float(imagined * max(mean_square, step**2))


def share_interval(hits: np.ndarray) -> Interval:
    """Wilson's interval for the chance of an event, which keeps its width where the share is 0 or 1."""
    draws = len(hits)
    share = float(np.mean(hits))
    centre = (share + _Z**2 / (2 * draws)) / (1 + _Z**2 / draws)
    half_width = _Z * (share * (1 - share) / draws + _Z**2 / (4 * draws**2)) ** 0.5 / (1 + _Z**2 / draws)

    # Roundoff mustn't leave the share outside its interval, or the interval outside 0 to 1.
    return Interval(share, min(centre - half_width, share), max(centre + half_width, share)).within(0.0, 1.0)


def across_seeds(intervals: Sequence[Interval]) -> Interval:
    """The mean over training seeds, from each seed's own interval on the same episodes and the spread between seeds."""
    means, lows, highs = np.array(intervals).T
    mean = float(means.mean())
    between = stdtrit(len(means) - 1, 0.975) * means.std(ddof=1) / len(means) ** 0.5
    below, above = np.hypot([mean - lows.mean(), highs.mean() - mean], between).tolist()
    return Interval(mean, mean - below, mean + above)
