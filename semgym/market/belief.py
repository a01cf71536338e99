"""What the arrivals so far say about the mix of those to come."""

import numpy as np

from semgym.market.market import Market

_CONCENTRATIONS = np.geomspace(0.5, 2048, 13)  # the ones weighed where a market states none
_TRUST = 0.5  # the prior chance that such a market's forecast is simply right
_VERSIONS = 7  # a prime, so that every stride visits every quantile
_UNFORESEEN = 1e-3  # the share given beforehand to types that came though the forecast lacks them


def expected_so_far(mix: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(K,) each type's expected part of the ``counts`` that came in the first periods."""
    return counts @ mix[: len(counts)]


def tilted(mix: np.ndarray, tilt: np.ndarray) -> np.ndarray:
    weights = mix * tilt
    return weights / np.maximum(weights.sum(1, keepdims=True), 1e-300)


def later_mix(market: Market, arrived: np.ndarray, counts: np.ndarray, estimate: bool = False) -> np.ndarray:
    """The mix of each planned period after those in ``counts``, once ``arrived`` (K,) have come in them.

    Each type is tilted by (prior + seen) / (prior + expected), with the hidden mix's Dirichlet prior. Without a hidden
    mix the forecast stands, unless ``estimate`` asks to weigh how far it seems to stray.
    """
    mix = market.mix
    prior = market.mix_prior
    later = market.dynamics.planned(len(counts) - 1)
    if len(prior):
        tilt = (prior + arrived) / np.maximum(prior + expected_so_far(mix, counts), 1e-300)
        return tilted(mix[later], np.where(prior > 0, tilt, 0))
    if not (estimate and arrived.any() and market.arrivals_per_period.any()):
        return mix[later]
    unforeseen = (arrived > 0) & (expected_so_far(mix, counts) == 0)
    mix = tilted(mix + _UNFORESEEN * unforeseen / max(unforeseen.sum(), 1), np.ones(1))
    overall = market.arrivals_per_period @ mix / market.arrivals_per_period.sum()
    return tilted(mix[later], _estimated_tilt(overall, arrived, expected_so_far(mix, counts)))


def plausible_mixes(market: Market, arrived: np.ndarray, mix: np.ndarray) -> list[np.ndarray]:
    """Equally likely versions of ``later_mix``'s ``mix``, under a hidden mix. Without one, there is just that.

    Each type's tilt takes each of a few quantiles of its posterior once, in the order of a lattice.
    """
    if not len(market.mix_prior):
        return [mix]
    from scipy.special import gammaincinv

    shape = np.maximum(market.mix_prior + arrived, 1e-9)
    offset, stride = np.divmod(np.arange(len(shape)), _VERSIONS - 1)
    levels = (np.arange(_VERSIONS)[:, None] * (stride + 1) + offset) % _VERSIONS
    tilts = gammaincinv(shape, (levels + 0.5) / _VERSIONS) / shape
    return [tilted(mix, tilt + 1e-12) for tilt in tilts]


def _estimated_tilt(overall: np.ndarray, arrived: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The tilt averaged over concentrations, each weighted by its Dirichlet-multinomial likelihood."""
    from scipy.special import gammaln

    seen = arrived > 0
    total = arrived.sum()
    shares = expected[seen] / expected.sum()
    parameters = _CONCENTRATIONS[:, None] * shares
    evidence = gammaln(_CONCENTRATIONS) - gammaln(_CONCENTRATIONS + total)
    evidence += (gammaln(parameters + arrived[seen]) - gammaln(parameters)).sum(1)
    evidence = np.append(
        evidence + np.log((1 - _TRUST) / len(evidence)), arrived[seen] @ np.log(shares) + np.log(_TRUST)
    )
    belief = np.exp(evidence - evidence.max())
    priors = _CONCENTRATIONS[:, None] * overall
    tilts = np.vstack([(priors + arrived) / np.maximum(priors + expected, 1e-300), np.ones(len(arrived))])
    return belief @ tilts / belief.sum()
