"""What the arrivals so far say about the mix of those to come."""

import numpy as np

from semgym.market.estimate import recent_rate
from semgym.market.forecast import has_no_forecast
from semgym.market.market import Market

_CONCENTRATIONS = np.geomspace(0.5, 2048, 13)  # those that are weighed where a market states none
_TRUST = 0.5  # the prior chance that such a market's forecast is simply right
_VERSIONS = 7  # of a hidden mix; a prime, so that every stride visits every quantile
_UNFORESEEN = 1e-3  # the share given beforehand to types that came though the forecast lacks them
_TINY = 1e-300  # stands in for a divisor of 0


def expected_so_far(mix: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(K,) each type's expected part of the ``counts`` that came in the first periods."""
    return counts @ mix[: len(counts)]


def later_mix(
    market: Market, arrived: np.ndarray, counts: np.ndarray, estimate: bool = False, later: slice | None = None
) -> np.ndarray:
    """The mix of each ``later`` period, once ``arrived`` (K,) have come in those of ``counts``.

    By default the later periods are those that the market's dynamics plan for.

    Each type is tilted by (prior + seen) / (prior + expected), with the hidden mix's Dirichlet prior. Without a hidden
    mix the forecast stands, unless ``estimate`` asks to weigh how far the arrivals seem to stray from it. With no
    forecast, it is the mix of the arrivals so far.
    """
    mix = market.mix
    prior = market.mix_prior
    later = later or market.dynamics.planned(len(counts) - 1)
    if has_no_forecast(market):
        return _normalised(np.tile(arrived.astype(float), (later.stop - later.start, 1)))
    if len(prior):
        tilt = _posterior_tilt(prior, arrived, expected_so_far(mix, counts))
        return _normalised(mix[later] * np.where(prior > 0, tilt, 0))
    if not (estimate and arrived.any() and market.arrivals_per_period.any()):
        return mix[later]

    # No tilt can raise a share of 0, so types that came against the forecast get a small one.
    unforeseen = (arrived > 0) & (expected_so_far(mix, counts) == 0)
    mix = _normalised(mix + _UNFORESEEN * unforeseen / max(unforeseen.sum(), 1))

    overall = market.arrivals_per_period @ mix / market.arrivals_per_period.sum()
    return _normalised(mix[later] * _estimated_tilt(overall, arrived, expected_so_far(mix, counts)))


def later_counts(market: Market, counts: np.ndarray, later: slice) -> np.ndarray:
    """The arrivals to expect in each ``later`` period, after the ``counts`` of the periods so far."""
    if has_no_forecast(market):
        return np.full(later.stop - later.start, recent_rate(counts))
    return market.arrivals_per_period[later].copy()


def plausible_mixes(market: Market, arrived: np.ndarray, mix: np.ndarray) -> list[np.ndarray]:
    """Equally likely versions of ``later_mix``'s ``mix`` under a hidden mix, and otherwise ``mix`` alone.

    Each type's tilt takes each of a few quantiles of its posterior once. A lattice over the types' numbers says which
    quantiles go together, so a policy should pass its market in canonical order.
    """
    if not len(market.mix_prior):
        return [mix]
    from scipy.special import gammaincinv

    shape = np.maximum(market.mix_prior + arrived, 1e-9)  # of each tilt's gamma posterior
    offset, stride = np.divmod(np.arange(len(shape)), _VERSIONS - 1)
    quantiles = (np.arange(_VERSIONS)[:, None] * (stride + 1) + offset) % _VERSIONS
    tilts = gammaincinv(shape, (quantiles + 0.5) / _VERSIONS) / shape
    return [_normalised(mix * (tilt + 1e-12)) for tilt in tilts]  # a rare type's tilt may underflow to 0


def _normalised(weights: np.ndarray) -> np.ndarray:
    """Each period's weights as shares. A row of zeros stays so."""
    return weights / np.maximum(weights.sum(1, keepdims=True), _TINY)


def _posterior_tilt(prior: np.ndarray, arrived: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return (prior + arrived) / np.maximum(prior + expected, _TINY)


def _estimated_tilt(overall: np.ndarray, arrived: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The tilt averaged over concentrations, each weighted by its Dirichlet-multinomial likelihood."""
    from scipy.special import gammaln

    seen = arrived > 0
    shares = expected[seen] / expected.sum()
    parameters = _CONCENTRATIONS[:, None] * shares
    log_likelihoods = gammaln(_CONCENTRATIONS) - gammaln(_CONCENTRATIONS + arrived.sum())
    log_likelihoods += (gammaln(parameters + arrived[seen]) - gammaln(parameters)).sum(1)

    # The hypotheses are that the mix strays with each concentration, and last that the forecast is right.
    log_strays = log_likelihoods + np.log((1 - _TRUST) / len(_CONCENTRATIONS))
    log_right = arrived[seen] @ np.log(shares) + np.log(_TRUST)
    log_belief = np.append(log_strays, log_right)
    belief = np.exp(log_belief - log_belief.max())

    tilts = _posterior_tilt(_CONCENTRATIONS[:, None] * overall, arrived, expected)
    return belief @ np.vstack([tilts, np.ones(len(arrived))]) / belief.sum()
