from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import awkward_market, one_period

import semgym
from semgym.market.rewards import edge_utility

FREE = ["lookahead-unconstrained", "generalist-unconstrained"]
EXACT = {1: (0.906250, 0.824219), 5: (0.955951, 0.833164), 10: (0.968657, 0.833329), 25: (0.980103, 0.833333)}


def observation(period, arrivals, supply):
    return {"period": period, "arrivals": np.array(arrivals), "supply": np.array(supply)}


@pytest.mark.parametrize("n", EXACT)
def test_two_homes_matches_the_exact_values(n):
    for name, exact in zip(("sem", "sd-rtb"), EXACT[n]):
        result = semgym.evaluate(name, semgym.load_market("two-homes", n), 3000)
        assert abs(result["placement_rate"].mean() - exact) < 3.5 * result["placement_rate"].std() / 3000**0.5
        assert result["regret"].any() == (name != "sem")


@pytest.mark.parametrize("name", ["sem", "sem-rtb", "sem-adaptive", "lookahead", "generalist"])
@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([1, 7, 1000, 200_000]), st.booleans())
def test_sem_is_greedy_and_envy_free_at_any_size_and_forecast(name, seed, n, wrong):
    market = awkward_market(seed, inflow=seed % 3 == 0, process="poisson" if seed % 5 == 0 else "fixed").replica(n)
    forecast = semgym.random_market(seed, objects=len(market.objects), periods=market.periods, arrivals_per_period=9)
    result = semgym.evaluate(name, market, 3, forecast=forecast if wrong else None)
    assert not result["greedy_violations"].any()
    assert not result["envy"].any()
    assert not result.repaired.any()


def exact_value(policy, market):
    """A policy's expected reward per arrival, on a market of single arrivals."""
    graph, utility, units = market.graph, edge_utility(market), np.eye(len(market.objects) + 1, dtype=int)[:, :-1]

    @cache
    def value(t, supply):
        total = 0.0
        for k in range(graph.types if t < market.periods else 0):
            lottery = policy.lottery(t, np.eye(graph.types, dtype=int)[k], np.array(supply))
            for e in np.flatnonzero((lottery > 1e-12) & (graph.edge_type == k)):
                total += (
                    market.mix[t, k]
                    * lottery[e]
                    * (utility[e] + value(t + 1, tuple(supply - units[graph.edge_object[e]])))
                )
        return total

    return value(0, tuple(market.supply)) / market.periods


@pytest.mark.parametrize("ties", [0.6, 1])
def test_sem_is_near_the_greedy_optimum(ties):
    markets = [semgym.random_market(seed, ties=ties) for seed in range(100, 115)]
    shares = [
        exact_value(semgym.make_policy("sem", market), market) / semgym.optimal_value(market) for market in markets
    ]
    assert np.mean(shares) >= 0.995
    assert max(shares) <= 1 + 1e-9


@pytest.mark.parametrize("greedy", [True, False])
def test_the_optimal_policy_attains_the_optimal_value(greedy):
    market = semgym.random_market(5)
    expected = semgym.optimal_value(market, greedy=greedy)
    assert exact_value(semgym.optimal_policy(market, greedy=greedy), market) == pytest.approx(expected)


def test_sd_rtb_gives_the_known_lotteries():
    market = one_period(["a>b>c>d"] * 2 + ["b>a>d>c"] * 2)
    lottery = semgym.make_policy("sd-rtb", market).mean_lottery(0, np.ones(4, int), np.ones(4, int), 200_000)
    np.testing.assert_allclose(market.graph.dense(lottery)[0], [5 / 12, 1 / 12, 5 / 12, 1 / 12, 0], atol=0.004)


def test_boston_accepts_first_choices_for_good():
    action, _ = semgym.make_policy("boston", one_period(["a>b>c", "a>b>c", "b>a>c"], "abc")).predict(
        observation(0, [1] * 3, [1] * 3)
    )
    assert action.tolist() == [[0.5, 0, 0.5, 0], [0.5, 0, 0.5, 0], [0, 1, 0, 0]]


def test_balance_takes_the_least_used_object():
    action, _ = semgym.make_policy("balance", semgym.load_market("two-homes", 5)).predict(
        observation(1, [0, 4], [9, 7])
    )
    assert action[1].tolist() == [0.75, 0.25, 0]


def test_ranking_keeps_its_order_for_an_episode():
    policy, favourites = semgym.make_policy("ranking", "two-homes"), set()
    for _ in range(20):
        (choice,) = {policy.predict(observation(t, [0, 1], [2, 2]))[0][1].argmax() for t in range(4)}
        favourites.add(choice)
    assert favourites == {0, 1}


def test_the_fluid_programme_downgrades_an_arrival_for_a_later_one():
    mapping = {"periods": 2, "objects": {"a": 1, "b": 1}, "types": {"early": "a > b", "late": "a"}}
    market = semgym.Market.from_dict(mapping | {"arrivals": {"early": [1, 0], "late": [0, 1]}})
    result = semgym.evaluate("fluid-lp", market, 2)
    assert (result["reward"][0], result["greedy_violations"][0]) == (0.75, 1)


@pytest.mark.parametrize("name", ["sem", "fluid-lp", "optimal", "lookahead", "generalist"])
def test_planners_count_on_units_only_from_when_they_arrive(name):
    def first_placement(inflow):
        mapping = {"periods": 3, "objects": {"a": 1, "b": 1}, "types": {"f": "a = b", "sa": "a", "sb": "b"}}
        arrivals = {"f": [1, 0, 0], "sa": [0, 3, 0], "sb": [0, 2, 1]}
        market = semgym.Market.from_dict(mapping | {"arrivals": arrivals, "inflow": inflow})
        return semgym.make_policy(name, market).predict(observation(0, [1, 0, 0], [1, 1]))[0][0]

    assert first_placement({"a": [0, 9, 0]})[0] == pytest.approx(1)
    assert first_placement({"a": [0, 0, 9], "b": [0, 9, 0]})[1] == pytest.approx(1)


@pytest.mark.parametrize("name", ["sd-rtb", "balance", "ranking", "boston", "random", "fluid-lp", *FREE])
def test_baselines_need_no_repair_and_are_greedy_as_documented(name):
    results = [semgym.evaluate(name, awkward_market(seed, inflow=seed % 3 == 0), 3) for seed in range(40)]
    assert not any(result.repaired.any() for result in results)
    assert any(result["greedy_violations"].any() for result in results) == (name in ("random", "fluid-lp", *FREE))


@pytest.mark.parametrize("name", ["sem", "sd-rtb"])
def test_sb3_evaluates_the_fixed_policies(name):
    pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    market = semgym.load_market("two-homes", 5)
    envs = make_vec_env(lambda: gym.make("SemGym/Matching-v0", market=market), 3, seed=0)
    mean, _ = evaluate_policy(semgym.make_policy(name, market), envs, 600)
    assert mean / 20 == pytest.approx(EXACT[5][name != "sem"], abs=0.015)


def test_an_observation_of_another_market_is_refused():
    with pytest.raises(semgym.InputError, match="2 types and 2 objects"):
        semgym.make_policy("sem", "two-homes").predict(observation(0, [1, 0, 0], [2, 2]))


@given(st.integers(0, 10**6))
def test_the_fluid_programme_ignores_the_order_of_the_objects(seed):
    market, rng = awkward_market(seed, inflow=seed % 3 == 0), np.random.default_rng(seed)
    order, mapping = rng.permutation(len(market.objects)), market.to_dict()
    shuffled = mapping | {"objects": {market.objects[x]: int(market.supply[x]) for x in order}}
    arrivals = rng.integers(3, size=len(market.types))
    first, _ = semgym.make_policy("fluid-lp", market).predict(observation(0, arrivals, market.supply))
    second, _ = semgym.make_policy("fluid-lp", shuffled).predict(observation(0, arrivals, market.supply[order]))
    np.testing.assert_allclose(first[:, order], second[:, :-1], atol=1e-6)


def test_the_fluid_programme_spares_what_others_need():
    market = semgym.load_market("two-homes").to_dict() | {"objects": {"b": 2, "a": 2}}
    assert semgym.compare(market, ["fluid-lp"], 50, ceilings=False).difference("fluid-lp", "reward").mean == 0
