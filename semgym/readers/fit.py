"""A forecast from a count of past arrivals."""

import numpy as np
from scipy.special import gammaln

_STRENGTHS = 2.0 ** np.arange(0, 21)  # the candidate numbers of imagined arrivals
_NEGLIGIBLE_GAIN = 1e-6  # in log-likelihood


def smoothed_mix(counts: np.ndarray) -> tuple[np.ndarray, float]:
    """(T, K) weights from (T, K) counts, and the strength of the smoothing, which may be infinite.

    A period's weights are its own arrivals plus ``strength`` imagined arrivals of the overall mix. The strength is the
    likeliest under a Dirichlet-multinomial model. It is large where periods differ by chance alone, and small where
    they really differ.
    """
    overall = counts.sum(0) / counts.sum()
    sizes = counts.sum(1)
    period, k = np.nonzero(counts)

    def log_likelihood(strength: float) -> float:
        prior = strength * overall[k]
        by_type = gammaln(counts[period, k] + prior) - gammaln(prior)
        return float((gammaln(strength) - gammaln(sizes + strength)).sum() + by_type.sum())

    strength = max(_STRENGTHS, key=log_likelihood)
    strongest = _STRENGTHS[-1]
    if strength == strongest or log_likelihood(strength) < log_likelihood(strongest) + _NEGLIGIBLE_GAIN:
        return np.tile(counts.sum(0), (len(counts), 1)), np.inf
    return counts + strength * overall, float(strength)


def smoothed_counts(sizes: np.ndarray) -> np.ndarray:
    """Each period keeps half its arrivals and gives a quarter to each neighbour, so the total is unchanged."""
    padded = np.pad(sizes.astype(float), 1, mode="edge")
    return padded[:-2] / 4 + padded[1:-1] / 2 + padded[2:] / 4
