"""A forecast from a count of past arrivals."""

import numpy as np
from scipy.special import gammaln

_STRENGTHS = 2.0 ** np.arange(0, 21)


def spread_evenly(rows: int, periods: int) -> np.ndarray:
    return rows // periods + (np.arange(periods) < rows % periods)


def smoothed_mix(counts: np.ndarray) -> tuple[np.ndarray, float]:
    """(T, K) weights: each period's own arrivals plus some number of imagined ones in the overall mix.

    That number is the likeliest under a Dirichlet-multinomial model. It is large where periods differ by chance
    alone, and small where they really differ.
    """
    overall = counts.sum(0) / counts.sum()
    sizes = counts.sum(1)
    period, kind = np.nonzero(counts)

    def likelihood(strength: float) -> float:
        prior = strength * overall[kind]
        by_type = gammaln(counts[period, kind] + prior) - gammaln(prior)
        return float((gammaln(strength) - gammaln(sizes + strength)).sum() + by_type.sum())

    strength = max(_STRENGTHS, key=likelihood)
    if strength == _STRENGTHS[-1] or likelihood(strength) < likelihood(_STRENGTHS[-1]) + 1e-6:
        return np.tile(counts.sum(0), (len(counts), 1)), np.inf
    return counts + strength * overall, float(strength)


def smoothed_counts(sizes: np.ndarray) -> np.ndarray:
    """Each period keeps half its arrivals and gives a quarter to each neighbour; the total stays."""
    padded = np.pad(sizes.astype(float), 1, mode="edge")
    return padded[:-2] / 4 + padded[1:-1] / 2 + padded[2:] / 4
