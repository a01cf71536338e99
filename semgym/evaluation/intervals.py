"""95% intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

_Z = 1.959963984540054


class Interval(NamedTuple):
    """A mean and its 95% interval. NaN stands for what the data can't give."""

    mean: float
    low: float
    high: float

    def to_dict(self) -> dict[str, float | None]:
        return {name: None if np.isnan(value) else float(value) for name, value in zip(self._fields, self)}


def mean_interval(values: np.ndarray) -> Interval:
    """Student's interval for (episodes,) values, leaving out the episodes that are NaN.

    For (training seeds, episodes) values, the variance between seeds adds to that between episodes, with
    Satterthwaite's degrees of freedom.
    """
    table = np.atleast_2d(np.asarray(values, float))
    table = table[:, ~np.isnan(table).any(0)]
    if table.shape[1] < 2:
        return Interval(float(table.mean()) if table.size else np.nan, np.nan, np.nan)
    mean, sources = float(table.mean()), [means for means in (table.mean(0), table.mean(1)) if len(means) > 1]
    variances = np.array([means.var(ddof=1) / len(means) for means in sources])
    if variances.sum() < 1e-30:
        return Interval(mean, mean, mean)
    freedom = variances.sum() ** 2 / sum(variance**2 / (len(means) - 1) for variance, means in zip(variances, sources))
    half = float(stdtrit(freedom, 0.975) * np.sqrt(variances.sum()))
    return Interval(mean, mean - half, mean + half)


def share_interval(hits: np.ndarray) -> Interval:
    """Wilson's interval for the chance of an event, which stays honest at 0 and 1."""
    draws, share = len(hits), float(np.mean(hits))
    centre = (share + _Z**2 / (2 * draws)) / (1 + _Z**2 / draws)
    half = _Z * (share * (1 - share) / draws + _Z**2 / (4 * draws**2)) ** 0.5 / (1 + _Z**2 / draws)
    return Interval(share, max(min(centre - half, share), 0.0), min(max(centre + half, share), 1.0))
