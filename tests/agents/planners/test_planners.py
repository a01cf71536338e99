"""sem-adaptive, the lookahead planner, and the placing of a period by prices."""

import subprocess
import sys
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from marks import slow_except
from oracles import awkward_market
from scipy.optimize import linprog
from semgym_agents.planners.priced import PricedPolicy

import semgym
from semgym.market.belief import later_mix
from semgym.market.rewards import edge_utility
from semgym.market.scenarios import SCENARIOS
from semgym.planning.flows import Runs, mean_marginal_values

SEEDS = st.integers(0, 10**6)


def gain(market, policy, episodes, **options):
    return semgym.compare(market, [policy], episodes, ceilings=False, **options).difference(policy, "reward")


def test_the_posterior_by_hand():
    mapping = {"periods": 2, "mix_concentration": 4, "objects": {"a": 1}, "types": {"p": "a", "q": "a"}}
    market = semgym.load_market(mapping | {"arrivals": {"p": [3, 1], "q": [1, 3]}})
    odds = np.array([0.25 * (2 + 0) / (2 + 3), 0.75 * (2 + 4) / (2 + 1)])
    np.testing.assert_allclose(later_mix(market, np.array([0, 4]), np.array([4])), [odds / odds.sum()])


@pytest.mark.slow
def test_sem_adaptive_gains_on_a_hidden_mix_stated_or_not():
    assert gain("surge", "sem-adaptive", 500).mean == pytest.approx(0.0202, abs=0.004)
    unstated = replace(semgym.load_market("surge"), mix_concentration=None)
    assert gain("surge", "sem-adaptive", 500, forecast=unstated).low > 0.005


@pytest.mark.slow
def test_doubting_a_true_forecast_costs_sem_adaptive_little():
    """The cost is about 0.001. With 500 episodes the interval is ±0.0016, and would often cross the bound by chance."""
    market = replace(semgym.load_market("surge"), mix_concentration=None)
    assert gain(market, "sem-adaptive", 2000).low > -0.003


def test_arrivals_from_a_true_forecast_barely_move_the_estimated_mix():
    market = replace(semgym.load_market("surge"), mix_concentration=None)
    counts = market.arrivals_per_period[:6]
    histories = np.random.default_rng(0).multinomial(counts.astype(int), market.mix[:6], (400, 6)).sum(1)
    estimates = np.array([later_mix(market, arrived, counts, estimate=True) for arrived in histories])
    total_variation = np.abs(estimates - market.mix[6:]).sum(-1) / 2
    assert total_variation.mean() < 0.04  # 0.031 ±0.005; with no trust in the forecast, 0.057


def test_sem_adaptive_learns_of_a_type_that_the_forecast_lacks():
    market = semgym.load_market("two-homes", 5)
    wrong = market.to_dict() | {"types": {"flexible": "a = b"}, "arrivals": {}}
    assert gain(market, "sem-adaptive", 100, forecast=wrong).low > 0.05


def test_predict_keeps_each_envs_history():
    import gymnasium as gym

    result, envs = semgym.evaluate("sem-adaptive", "surge", 3), gym.make_vec("SemGym/Matching-v0", 3, market="surge")
    (seen, _), policy, total = envs.reset(seed=result.seeds.tolist()), semgym.make_policy("sem-adaptive", "surge"), 0
    for _ in range(12):
        seen, rewards, *_ = envs.step(policy.predict(seen)[0])
        total += rewards
    np.testing.assert_allclose(total, result.totals("reward"))


@settings(max_examples=40)
@given(SEEDS)
def test_marginal_values_against_a_linear_programme(seed):
    market, rng = awkward_market(seed), np.random.default_rng(seed)
    graph, edges = market.graph, market.graph.type_edges
    worth, sizes = rng.random(edges[-1]) * (graph.edge_object < graph.objects), rng.integers(3, size=graph.types)

    def best(supply):
        stock, rows = (
            np.equal.outer(range(graph.objects), graph.edge_object),
            np.equal.outer(range(graph.types), graph.edge_type),
        )
        return -linprog(-worth, 1 * stock, supply, 1 * rows, sizes).fun

    runs = Runs(graph.edge_object, worth, edges[graph.edge_type], edges[graph.edge_type + 1])
    values = mean_marginal_values(runs, edges[:-1].copy(), 1.0 * sizes[None], np.append(market.supply, np.inf)[None])
    for x in np.flatnonzero(market.supply):
        assert values[x] == pytest.approx(
            best(market.supply) - best(market.supply - np.eye(graph.objects)[x]), abs=1e-7
        )


@pytest.mark.parametrize("greedy", [True, False])
@settings(max_examples=60)
@given(SEEDS)
def test_exchanges_find_the_best_placement_under_rising_prices(greedy, seed):
    rng = np.random.default_rng(seed)
    market = semgym.random_market(seed, types=3, objects=3, periods=1, arrivals_per_period=12, ties=0.8)
    table, levels = np.sort(rng.random((3, 13)))[:, ::-1], np.arange(3)  # each object's price, by its supply left

    class Known(PricedPolicy):
        def pricer(self, period, arrivals):
            return lambda stock: table[self.order.of_objects(levels), stock.astype(int)]

    Known.greedy = greedy
    graph, arrivals, utility = market.graph, rng.integers(3, size=3), edge_utility(market)
    supply = np.maximum(market.supply, arrivals.sum() * greedy)  # so that each class's demand is whole

    def value(counts):
        left = np.round(supply - graph.by_object(counts)).astype(int)
        return counts @ utility + sum(table[x, 1 : left[x] + 1].sum() for x in levels) if left.min() >= 0 else -np.inf

    allowed = [np.flatnonzero((graph.edge_type == k) & ((graph.edge_rank == 0) | (not greedy))) for k in levels]
    outcomes = product(*(allowed[k] for k in np.repeat(levels, arrivals)))
    best = max(value(np.bincount(each, minlength=len(utility)).astype(float)) for each in outcomes)
    assert value(Known(market).lottery(0, arrivals, supply) * arrivals[graph.edge_type]) == pytest.approx(
        best, abs=1e-4
    )


@pytest.mark.parametrize("name", slow_except(SCENARIOS, "two-homes", "contested"))
def test_the_generalist_never_loses_to_sem(name):
    """The whole interval must clear the bound, so too few episodes would fail the test rather than pass it."""
    result = semgym.compare(name, ["generalist", "sd-rtb"], 24 if name == "hosting" else 250, ceilings=False)
    difference = result.difference("generalist", "reward")
    assert difference.high >= 0
    if name != "impossibility":  # where every greedy policy has the same expected reward
        assert difference.low > -0.004 > result.difference("sd-rtb", "reward").low


@pytest.mark.slow
def test_the_generalist_beats_sem_on_hospital():
    assert gain("hospital", "generalist", 600).low > 0.002


@pytest.mark.slow
def test_the_generalist_follows_any_reward_and_needs_no_torch():
    code = """
import sys
sys.modules.update(torch=None, stable_baselines3=None, sb3_contrib=None)
import semgym
market = {"periods": 2, "objects": {"a": 1}, "types": {"early": "a", "late": "a"}}
market["arrivals"] = {"early": [1, 0], "late": [0, 1]}
for name in ("generalist", "generalist-unconstrained"):
    for table in ([[500], [100]], [[100], [500]]):
        print(semgym.evaluate(name, market, 1, reward=table).totals("reward")[0])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        "500.0",
        "100.0",
        "500.0",
        "500.0",
    ]


def test_lookahead_plays_a_market_in_which_nobody_is_expected():
    nobody = {"periods": 2, "arrivals_per_period": 0, "objects": {"a": 1}, "types": {"t": "a"}, "arrivals": {"t": 0}}
    somebody = nobody | {"arrivals_per_period": 1, "arrivals": {}}
    assert semgym.evaluate("lookahead", somebody, 2, forecast=nobody)["placement_rate"].tolist() == [0.5, 0.5]
