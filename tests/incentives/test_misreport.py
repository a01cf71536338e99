import sys
from dataclasses import replace
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from oracles import one_period

import semgym
from semgym.incentives import measurement
from semgym.incentives.judge import contours, judge
from semgym.incentives.lies import nearby_lies

CASE_F = one_period(["a=b>c", "a>b>c", "a>c>b"], "abc")


def study(market, policy, n=1, draws=100, **options):
    return semgym.misreport(market, {"it": policy}, [n], draws, **options).policies["it"][n]


def test_the_laboratory_finds_the_lie_from_f_to_g():
    result = study(CASE_F, "sem", draws=200)
    (witness,) = [each for each in result.informed_witnesses if (each.type, each.others) == ("t0", {"t1": 1, "t2": 1})]
    assert (witness.lie, witness.contour) == ("a > b > c", ["a", "b"])
    assert (witness.truthful_chance, witness.lying_chance) == pytest.approx((3 / 4, 5 / 6))
    assert witness == semgym.best_lie("sem", CASE_F, "t0", {"t1": 1, "t2": 1})
    assert result.dominance_rate.low > 0
    assert not result.partial


@pytest.mark.parametrize("market", ["two-homes", "impossibility", semgym.random_market(1, objects=3, periods=4)])
def test_single_arrivals_gain_nothing_against_sem(market):
    result = study(market, "sem")
    assert (result.sp1_probability.mean, result.max_gain.high, result.informed_gain.high) == (1, 0, 0)
    assert (result.witness, result.informed_witnesses, result.dominance_rate.mean) == (None, [], 0)


def test_sems_gain_vanishes_and_bostons_stays():
    small, large, control = study("contested", "sem"), study("contested", "sem", 200), study("contested", "boston", 200)
    assert small.sp1_probability.high < 1 == large.sp1_probability.mean
    assert large.max_gain.high < 0.002
    assert large.sp1_literal.high < 0.1  # a lie's vanishing gain on one set still breaks exact dominance
    assert control.max_gain.low > 0.1
    assert control.sp1_probability.high < 0.1


def test_bostons_gain_against_a_value_worked_by_hand():
    # Two others want a > b. The truth gives {a, b} with chance 2/3; asking for b first gives it surely.
    market = replace(one_period(["a > b"], "ab"), arrivals_per_period=np.array([3]))
    result = study(market, "boston", draws=5)
    assert result.max_gain.mean == pytest.approx(1 / 3)
    assert result.witness.lie in ("b > a", "a = b")  # a ranking outside the market's types
    assert study(market, "boston", draws=5, coalition=1).max_gain.mean == 0


def test_a_coalition_keeps_its_gain_against_sem():
    alone, together = (study(CASE_F, "sem", 100, draws=20, coalition=share) for share in (0, 1))
    assert alone.max_gain.mean < 0.005
    assert together.max_gain.mean == pytest.approx(5 / 6 - 3 / 4, abs=0.02)


def test_estimated_lotteries_show_no_gain_against_a_strategyproof_policy():
    result = study("contested", "sd-rtb", draws=10, lottery_draws=20)
    assert (result.sp1_probability.mean, result.informed_gain.mean, result.lottery_draws) == (1, 0, 20)


def test_the_best_of_many_noisy_lies_is_measured_afresh(monkeypatch):
    class Noise(semgym.Policy):
        """No report is better on average: each wins in its own random half of the situations."""

        def lottery(self, period, arrivals, supply):
            graph, key = self.market.graph, [*arrivals, hash(self.market.rankings[-1]) % 2**32]
            lucky = np.random.default_rng(key).random() < 0.5
            return 1.0 * np.where(
                lucky, np.isin(np.arange(len(graph.edge_type)), graph.type_edges[:-1]), graph.edge_object == 3
            )

    monkeypatch.setitem(sys.modules, "noise", SimpleNamespace(Noise=Noise))
    mapping = {"periods": 1, "arrivals_per_period": 999, "objects": dict.fromkeys("abc", 999)}
    market = semgym.Market.from_dict(mapping | {"types": dict.fromkeys("pqrs", "a = b = c")})
    assert study(market, "noise:Noise", types=["p"]).max_gain.low == 0


def test_partial_searches_say_so():
    assert "truncations" in study("hospital", "sem", draws=2, periods=[7]).partial
    assert "1 of 8 periods" in study("hospital", "sem", draws=2, periods=[7]).partial
    assert "own types" in study("contested", lambda seen: np.eye(4)[[3] * 4], draws=4).partial


def test_nearby_lies():
    lies = nearby_lies(((0, 1), (2,), ()))
    for lie in [((0, 1), ()), ((2,), (0, 1), ()), ((1,), (0,), (2,), ()), ((0, 1, 2), ())]:
        assert lie in lies


def test_the_sp1_event():
    truthful = np.array([[0.5, 0.3, 0.2]] * 2)
    lying = np.array([[0.4, 0.3, 0.3], [0.505, 0.3, 0.195], [0.4, 0.6, 0], [0.6, 0.3, 0.1], [0.505, 0, 0.495]])[
        :, None
    ].repeat(2, 1)
    judgement = judge(contours(((0,), (1,), ()), 2), truthful, lying, 0.01)
    assert judgement.fails_sp1.tolist() == [0, 0, 1, 1, 0]
    assert judgement.fails_literal_sp1.tolist() == [0, 0, 1, 1, 1]
    assert judgement.dominates.tolist() == [0, 1, 0, 1, 0]
    assert (judgement.best_lie, judgement.best_contour, judgement.best_gain) == (2, 1, pytest.approx(0.2))


def test_the_env_pays_true_utility():
    market = replace(one_period(["a > b"], "abc"), arrivals_per_period=np.array([3]))
    env = gym.make("SemGym/Misreport-v0", market=market, mechanism="boston", reward=[[1, 0.9, 5]])
    for action, report, reward in [(None, "a > b", 1.9 / 3), ([1, 0, 3], "b > a", 0.9), ([3, 3, 0], "c", 0)]:
        env.reset(seed=0)
        _, paid, over, _, info = env.step(env.unwrapped.truthful_action() if action is None else np.array(action))
        assert (info["report"], over) == (report, True)
        assert (paid, info["gain"]) == pytest.approx((reward, reward - 1.9 / 3))


def test_the_informed_gain_against_a_value_worked_by_hand():
    # Against Boston, one who wants a > b gains 1/3 beside two of her own kind, by asking for b first.
    market = replace(one_period(["a > b", "c"], "abc"), arrivals_per_period=np.array([3]))
    result = study(market, "boston", draws=400, types=["t0"])
    assert set(result.draws["informed_gain"].round(9)) == {0, round(1 / 3, 9)}
    assert result.informed_gain.mean == pytest.approx(1 / 4 * 1 / 3, abs=0.02)


def test_lies_are_measured_on_draws_that_the_search_never_saw(monkeypatch):
    seeds, real = [], measurement.run_trial
    monkeypatch.setattr(measurement, "run_trial", lambda trial: (seeds.append(set(trial.seeds)), real(trial))[1])
    study("contested", "boston", draws=6)
    searched, measured = seeds
    assert len(searched) == len(measured) == 6
    assert not searched & measured


@pytest.mark.parametrize(("process", "others"), [("poisson", 3), ("fixed", 2)])
def test_she_is_one_of_a_fixed_count_and_extra_to_a_poisson_one(process, others):
    market = replace(one_period(["a"], "a"), arrivals_per_period=np.array([3]), process=process)
    env = gym.make("SemGym/Misreport-v0", market=market)
    chances = [(env.reset(seed=seed), env.step(np.array([0]))[1])[1] for seed in range(1500)]
    assert np.mean(1 / np.array(chances) - 1) == pytest.approx(others, abs=0.12)


def test_noise_makes_no_lie_dominate_but_a_large_gain_does():
    sets, truthful = contours(((0,), ()), 1), np.array([[0.5, 0.5]] * 2)
    lying = np.array([[[0.69, 0.31]] * 2, [[0.7, 0.3]] * 2, [[0.3, 0.7]] * 2])
    assert judge(sets, truthful, lying, 0.01).dominates.tolist() == [1, 1, 0]
    assert judge(sets, truthful, lying, 0.01, noisy_draws=200).dominates.tolist() == [0, 1, 0]
