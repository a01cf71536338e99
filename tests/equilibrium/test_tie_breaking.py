from dataclasses import replace

import numpy as np
import pytest
from oracles import awkward_market, best_improvement, clearing_error, cumulative_supply, one_period

import semgym
from semgym.equilibrium import tie_breaking
from semgym.evaluation.audits import equilibrium_gap


@pytest.mark.parametrize("size", [{}, {"types": 20, "objects": 20, "arrivals": 12}, {"inflow": True}])
def test_generated_markets_clear(size):
    for seed in range(80):
        equilibrium = semgym.solve(awkward_market(seed, **size), tie_breaking="random")
        assert clearing_error(equilibrium) < 1e-6, seed
        if seed < 10:
            assert semgym.certify(equilibrium).error < 1e-6


@pytest.mark.parametrize("ties", [0, 0.5, 0.9, 1])
@pytest.mark.parametrize("n", [1, 10**4])
def test_twenty_objects_clear(ties, n):
    for seed in range(3):
        market = semgym.random_market(seed, types=15, objects=20, periods=4, arrivals_per_period=8, ties=ties)
        assert clearing_error(semgym.solve(market.replica(n), tie_breaking="random")) < 1e-6


@pytest.mark.parametrize("market", ["two-homes", "hospital", "shelter", awkward_market(5), awkward_market(11)])
def test_demand_agrees_with_sampling(market):
    eq, rng = semgym.solve(market, tie_breaking="random"), np.random.default_rng(0)
    market, draws = eq.market, 40_000
    for t in range(market.periods):
        prices = np.append(eq.prices if eq.prices.ndim == 1 else eq.prices[t], 0)
        drawn = prices + rng.uniform(-eq.shock, eq.shock, (draws, 1))
        drawn += rng.uniform(-eq.jitter, eq.jitter, drawn.shape)
        for k, ranks in enumerate(market.ranks):
            choice = np.where(drawn <= eq.budgets[t], 1000 * ranks + drawn, np.inf).argmin(1)
            np.testing.assert_allclose(
                np.bincount(choice, minlength=len(prices)) / draws, eq.lotteries[t, k], atol=0.012
            )


def test_theorem_3_condition_and_the_measured_gap():
    apart = semgym.solve(one_period(["a>b>c", "a>c>b", "b>a>c"], "abc"), "random")
    assert apart.price_gap_condition
    assert equilibrium_gap(apart) < 1e-6
    tied = semgym.solve(one_period(["a>b>c>d"] * 2 + ["b>a>d>c"] * 2), "random")
    assert not tied.price_gap_condition
    assert best_improvement(tied.market, tied.market.mass, tied.lotteries, cumulative_supply(tied.market) + 1e-9) > 1e-3
    assert equilibrium_gap(tied) > 1e-4


def test_the_certificate_catches_moved_prices():
    right = semgym.solve("hospital", "random")
    assert semgym.certify(replace(right, prices=right.prices + np.linspace(0, 0.01, 5))).demand_error > 1e-3


def test_a_near_miss_is_an_error(monkeypatch):
    monkeypatch.setattr(tie_breaking, "MAX_STEPS", 3)
    with pytest.raises(semgym.ConvergenceError, match="didn't converge"):
        semgym.solve("two-homes", "random")
