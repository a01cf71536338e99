"""Rates, intervals, ceilings and distances, against values that are known."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import one_period

import semgym
from semgym.evaluation.intervals import mean_interval, ratio_interval
from semgym.market.log import Log
from semgym.market.rewards import edge_utility

POISSON = replace(semgym.load_market("two-homes"), process="poisson")


@pytest.mark.slow
def test_rates_are_totals_over_totals_and_stay_under_the_exact_ceiling():
    result = semgym.compare(POISSON, ["sem", "sd-rtb", "optimal"], 4000)
    exact, run = result.ceilings["optimal_greedy"].mean, result.runs["optimal"][0]
    assert exact == pytest.approx(0.767, abs=0.001)
    assert run.interval("reward").low < exact < run.interval("reward").high < np.nanmean(run["reward"])
    rates = {
        name: np.nansum(runs[0]["reward"] * run.arrivals) / run.arrivals.sum() for name, runs in result.runs.items()
    }
    assert result.difference("sd-rtb", "reward").mean == pytest.approx(rates["sd-rtb"] - rates["sem"])
    assert result.ceilings["hindsight"].mean == pytest.approx(run.totals("hindsight").sum() / run.arrivals.sum())
    growing = semgym.converge(POISSON, ["sem"], [1], 4000)
    assert growing.interval("sem", 1, "placement_rate") == pytest.approx(result.interval("sem", "placement_rate"))


def test_foster_places_what_its_totals_say():
    assert semgym.evaluate("sem", "foster").interval("placement_rate").mean == pytest.approx(0.912, abs=0.0005)


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for _, low, high in intervals])


def test_ratio_intervals_cover_95_percent():
    rng = np.random.default_rng(0)
    sizes = rng.poisson(4, (2000, 100))
    truth = np.minimum(rng.poisson(4, 10**6), 4).mean() / 4
    assert coverage([ratio_interval(np.minimum(row, 4), row) for row in sizes], truth) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("episodes", [20, 200])
@pytest.mark.parametrize("events", [0.3, 1, 2, 3, 5, 10])
def test_intervals_of_rare_differences_cover(episodes, events):
    draws = np.random.default_rng(0).random((1000, episodes)) < events / episodes
    intervals = [ratio_interval(row, np.ones(episodes), step=1) for row in draws]
    assert coverage(intervals, events / episodes) > 0.92
    assert np.mean([high - low for _, low, high in intervals]) < 5 * (events + 3) ** 0.5 / episodes


def test_common_differences_keep_students_interval():
    values = np.random.default_rng(0).normal(size=20)
    assert ratio_interval(values, np.ones(20), step=1) == mean_interval(values)


def test_differences_are_paired_and_no_difference_seen_is_not_certainty():
    result = semgym.compare("foster", ["sem", "balance"], 200, ceilings=False)
    paired, alone = result.difference("balance", "reward"), result.interval("balance", "reward")
    assert paired.high - paired.low < 0.4 * (alone.high - alone.low)
    same = semgym.compare("two-homes", ["sem", "optimal"], 20, ceilings=False, metrics="regret")
    assert same.difference("optimal", "reward").high == pytest.approx(2.093 * (3 / 20 / 19) ** 0.5 / 4, rel=1e-3)
    assert same.difference("sem", "regret") == same.interval("sem", "greedy_violations") == (0, 0, 0)


@pytest.mark.parametrize("weight", [1e7, 1e11])
def test_one_heavy_type_hides_none_of_the_others(weight):
    market = semgym.load_market("hospital")
    tables = [market.graph.dense(edge_utility(market)) for _ in "12"]
    tables[0][0] *= 1000
    tables[1][0] *= weight
    light, heavy = (semgym.evaluate("sem", market, 100, reward=table) for table in tables)
    assert heavy["regret"].min() >= 0
    # Either weight puts the first type before all others, so the others' part of the optimum is the same.
    first = np.round(heavy.totals("hindsight") / weight * 2) / 2
    np.testing.assert_allclose(
        heavy.totals("hindsight") - weight * first, light.totals("hindsight") - 1000 * first, atol=0.01
    )


def test_the_optimum_doesnt_depend_on_the_rewards_unit():
    market = semgym.load_market("contested")
    table = market.graph.dense(edge_utility(market))
    assert semgym.optimal_value(market, 1e-15 * table) == pytest.approx(1e-15 * semgym.optimal_value(market), abs=1e-22)


def test_the_omniscient_dictatorship_serves_the_earlier_agent_first():
    market = replace(one_period(["a > b", "a"], "ab"), arrivals_per_period=np.ones(2), weights=np.eye(2))
    assert semgym.evaluate("sem", market, 3).ceiling("omniscient").tolist() == [0.5] * 3  # backwards, 0.75


def starve(seen):
    return np.eye(2)[[0, 1]]


def test_distances_from_the_equilibrium_by_hand():
    market = replace(one_period(["a", "a"], "a"), supply=np.array([8]), arrivals_per_period=np.array([4]))
    result = semgym.converge(market, {"it": starve}, [1], 30).policies["it"][1]
    assert result["equilibrium_distance"].tolist() == (1 - result["placement_rate"]).tolist()
    assert result["largest_distance"].tolist() == (result["placement_rate"] < 1).tolist()


def test_starving_a_rare_type_fails_definition_4():
    mapping = {"periods": 1, "objects": {"a": 2}, "types": {"common": "a", "rare": "a"}}
    market = mapping | {"arrivals": {"common": 1, "rare": 1e-4}}
    result = semgym.converge(market, {"sem": "sem", "starve": starve}, [100_000], 20)
    assert result.interval("starve", 100_000, "equilibrium_distance").mean < 0.001
    assert [result.interval(name, 100_000, "beyond_epsilon").mean for name in ("sem", "starve")] == [0, 1]


def test_sem_meets_definition_4_and_a_hidden_mix_is_outside_it():
    result = semgym.converge("hospital", ["sem"], [1, 100_000], 20)
    assert [result.interval("sem", n, "beyond_epsilon").mean > 0.2 for n in (1, 100_000)] == [True, False]
    with pytest.warns(semgym.ResultWarning, match="outside the paper's theorem"):
        assert semgym.converge("surge", ["sem"], [1], 2).to_dict()["notes"]


def test_a_log_fixes_the_arrivals():
    log = Log(POISSON.objects, ("p", "q"), POISSON.rankings, (0, 1))
    assert semgym.evaluate("sem", POISSON, 3, log=log).arrivals.tolist() == [2] * 3


def keen_first(seen):
    keen, picky = seen["arrivals"]
    a, b = seen["supply"]
    keen_a, keen_b, picky_a = min(keen, a), min(max(keen - a, 0), b), min(picky, max(a - keen, 0))
    counts = np.array([[keen_a, keen_b, keen - keen_a - keen_b], [picky_a, 0, picky - picky_a]])
    return counts / np.maximum(seen["arrivals"], 1)[:, None]


def test_definition_4_allows_an_efficient_allocation_that_isnt_sems():
    market = {"periods": 1, "arrivals_per_period": 4, "objects": {"a": 2, "b": 2}}
    market |= {"types": {"keen": "a > b", "picky": "a"}}
    result = semgym.converge(market, {"it": keen_first}, [1, 10_000], 20)
    assert result.interval("it", 10_000, "efficiency_gap").mean == 0
    assert result.interval("it", 10_000, "beyond_epsilon").mean == 0 < result.interval("it", 1, "beyond_epsilon").mean
    assert result.interval("it", 10_000, "largest_equilibrium_distance").mean == pytest.approx(0.5, abs=0.01)


def test_convergence_takes_training_seeds_as_one_entry():
    result = semgym.converge("two-homes", {"both": ["sem", "sd-rtb"], "sem": "sem", "sd-rtb": "sd-rtb"}, [50], 20)
    for measure in ("efficiency_gap", "beyond_epsilon", "largest_distance"):
        both, sem, random = (result.interval(name, 50, measure) for name in result.policies)
        assert both.mean == pytest.approx((sem.mean + random.mean) / 2)
        assert both.low <= sem.mean <= random.mean <= both.high
