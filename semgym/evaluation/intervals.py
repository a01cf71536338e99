"""95% intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

_Z = 1.959963984540054
_UNSEEN = 3.0  # imagined events, by the rule of three
_PLENTY = 30  # with this many real events, Student's interval needs no help


class Interval(NamedTuple):
    """An estimate and its 95% interval. NaN stands for what the data can't give."""

    mean: float
    low: float
    high: float

    def to_dict(self) -> dict[str, float | None]:
        """The three numbers by name, with None for NaN."""
        return {name: None if np.isnan(value) else float(value) for name, value in zip(self._fields, self)}

    def within(self, least: float, most: float) -> "Interval":
        """The same interval, cut to the values from ``least`` to ``most``."""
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
    episodes = len(sizes)
    if not sizes.any():
        return Interval(np.nan, np.nan, np.nan)
    mean = float(table.mean() / sizes.mean())
    if np.count_nonzero(sizes) < 2:
        return Interval(mean, np.nan, np.nan)
    errors = (table - mean * sizes) / sizes.mean()
    sources = [means for means in (errors.mean(0), errors.mean(1)) if len(means) > 1]
    variances = np.array([means.var(ddof=1) / len(means) for means in sources])
    if step is not None:
        variances[0] += _unseen_squares(table.mean(0), sizes, step) / (sizes.mean() ** 2 * episodes * (episodes - 1))
    if np.sqrt(variances.sum()) <= 1e-15 * abs(mean):
        return Interval(mean, mean, mean)
    shares = variances / variances.sum()
    freedom = 1 / sum(share**2 / (len(means) - 1) for share, means in zip(shares, sources))
    half = float(stdtrit(freedom, (1 + level) / 2) * np.sqrt(variances.sum()))
    return Interval(mean, mean - half, mean + half)


def _unseen_squares(totals: np.ndarray, sizes: np.ndarray, step: float) -> float:
    """What the imagined episodes add to the sum of squares. It is 0 if no value is common, or many differ from it."""
    totals, sizes = totals[sizes > 0], sizes[sizes > 0]
    scale = max(np.abs(totals).max(), step) or 1.0
    values, counts = np.unique((totals / sizes / scale).round(12), return_counts=True)
    events = len(totals) - counts.max()
    imagined = _UNSEEN * max(1 - events / _PLENTY, 0) * (counts.max() - 1) / (len(totals) - 1)
    seen = ((totals - values[counts.argmax()] * scale * sizes) ** 2).sum() / max(events, 1)
    return float(imagined * max(seen, step**2))


def share_interval(hits: np.ndarray) -> Interval:
    """Wilson's interval for the chance of an event, which stays honest at 0 and 1."""
    draws = len(hits)
    share = float(np.mean(hits))
    centre = (share + _Z**2 / (2 * draws)) / (1 + _Z**2 / draws)
    half = _Z * (share * (1 - share) / draws + _Z**2 / (4 * draws**2)) ** 0.5 / (1 + _Z**2 / draws)
    return Interval(share, max(min(centre - half, share), 0.0), min(max(centre + half, share), 1.0))
