from functools import cache
from itertools import product

import numpy as np
import pytest
from oracles import awkward_market
from scipy import stats

import semgym
from semgym.evaluation.paper import exact_sd_rtb, perturbation_study
from semgym.market.rewards import edge_utility


@pytest.mark.parametrize(
    ("n", "optimum", "sd_rtb"),
    [(1, 0.906250, 0.824219), (5, 0.955951, 0.833164), (10, 0.968657, 0.833329), (25, 0.980103, 0.833333)],
)
def test_two_homes(n, optimum, sd_rtb):
    assert semgym.optimal_value(semgym.load_market("two-homes", n), "placement") == pytest.approx(optimum, abs=1e-6)
    assert exact_sd_rtb(n) == pytest.approx(sd_rtb, abs=1e-6)


def test_no_greedy_policy_is_always_efficient_on_example_1():
    assert semgym.optimal_value("impossibility") == 0.875
    assert semgym.evaluate("optimal", "impossibility", 400)["efficiency_gap"].mean() == pytest.approx(0.25, abs=0.04)


def brute_force(market, greedy):
    utility, columns = market.graph.dense(edge_utility(market)), len(market.objects) + 1

    @cache
    def value(t, supply):
        if t == market.periods:
            return 0.0
        total = 0.0
        for types in product(range(len(market.types)), repeat=int(market.arrivals_per_period[t])):
            types, options = np.array(types, int), []
            for outcome in product(*(np.flatnonzero(market.ranks[k] <= market.ranks[k, -1]) for k in types)):
                outcome = np.array(outcome, int)
                left = supply - np.bincount(outcome, minlength=columns)[:-1]
                wronged = (market.ranks[types, :-1] < market.ranks[types, outcome][:, None]) & (left > 0)
                if left.min() >= 0 and not (greedy and wronged.any()):
                    options.append(utility[types, outcome].sum() + value(t + 1, tuple(left)))
            total += market.mix[t, types].prod() * max(options)
        return total

    return value(0, tuple(market.supply)) / market.arrivals_per_period.sum()


@pytest.mark.parametrize("greedy", [True, False])
def test_against_brute_force(greedy):
    markets = [awkward_market(seed, types=3, objects=3, periods=3, arrivals=3) for seed in range(25)]
    markets += [semgym.random_market(seed, types=3, objects=3, periods=2, arrivals_per_period=2) for seed in range(25)]
    for market in (market for market in markets if market.mass.any()):
        assert semgym.optimal_value(market, greedy=greedy) == pytest.approx(brute_force(market, greedy))


def test_poisson_arrivals_and_inflow_against_a_closed_form():
    mapping = {"periods": 1, "process": "poisson", "arrivals_per_period": 3, "objects": {"a": 1}, "types": {"t": "a"}}
    counts = np.arange(60)
    expected = stats.poisson(3).pmf(counts) @ np.minimum.outer(counts, 1 + counts) @ stats.poisson(1.5).pmf(counts)
    assert semgym.optimal_value(semgym.Market.from_dict(mapping | {"inflow": {"a": 1.5}})) == pytest.approx(
        expected / 3
    )


def test_the_policy_attains_the_value_with_batches_and_inflow():
    market = semgym.Market.from_dict(semgym.load_market("contested").to_dict() | {"inflow": {"a": [0, 1]}})
    result = semgym.evaluate("optimal", market, 3000)
    assert not result["greedy_violations"].any()
    assert result["reward"].mean() == pytest.approx(semgym.optimal_value(market), abs=0.007)


@pytest.mark.parametrize(
    ("name", "n", "words"), [("two-homes", 10**6, "states"), ("hospital", 2, "updates"), ("surge", 1, "hidden")]
)
def test_refusals(name, n, words):
    with pytest.raises(semgym.TooLargeError, match=words):
        semgym.optimal_value(semgym.load_market(name, n))


def test_the_perturbation_study():
    study = perturbation_study(0, markets=10, perturbations=10)
    assert 0 < study["cutoff_distance"].mean < 0.025
    assert study["clearing_error"].mean < 1e-12
    assert study["preserved_ties"].mean > 0.9
