import numpy as np
import pytest
from scipy import stats

from semgym._internal import streams


@pytest.mark.parametrize(
    ("sampler", "arguments", "law"),
    [
        (streams.uniform, (), stats.uniform()),
        (streams.gamma, (0.3,), stats.gamma(0.3)),
        (streams.gamma, (7.5,), stats.gamma(7.5)),
        (streams.binomial, (20, 0.3), stats.binom(20, 0.3)),
        (streams.binomial, (101, 0.93), stats.binom(101, 0.93)),
        (streams.binomial, (10**9, 0.25), stats.binom(10**9, 0.25)),
        (streams.hypergeometric, (7, 5, 6), stats.hypergeom(12, 7, 6)),
        (streams.hypergeometric, (3000, 900, 500), stats.hypergeom(3900, 3000, 500)),
        (streams.poisson, (2.5,), stats.poisson(2.5)),
        (streams.poisson, (40.0,), stats.poisson(40)),
        (streams.poisson, (1e7,), stats.poisson(1e7)),
    ],
)
def test_samplers_follow_their_laws(sampler, arguments, law):
    stream = streams.new_streams(np.random.default_rng(0))
    draws = np.array([sampler(stream, 0, *arguments) for _ in range(40_000)])
    cuts = np.unique(law.ppf(np.linspace(0.01, 0.99, 20)))
    observed = np.bincount(np.searchsorted(cuts, draws), minlength=len(cuts) + 1)
    assert stats.chisquare(observed, len(draws) * np.diff([0, *law.cdf(cuts), 1])).pvalue > 1e-3


def test_bits_are_splitmix64():
    assert streams.bits(np.zeros(1, np.uint64), 0) == 0xE220A8397B1DCDAF
