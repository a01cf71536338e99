from itertools import product

import numpy as np
import pytest
from oracles import awkward_market, one_period

import semgym
from semgym._internal.plugins import registered
from semgym.evaluation.intervals import mean_interval, share_interval
from semgym.evaluation.omniscient import dictate
from semgym.market.log import Log
from semgym.market.rewards import edge_utility

RIVALS = one_period(["a", "a > b"], "ab")


def replayed(policy, market, periods=None, episodes=1):
    """One agent of each type."""
    log = Log(market.objects, market.types, market.rankings, periods or (0,) * len(market.types))
    return semgym.evaluate(policy, market, episodes, log=log)


def test_each_audit_catches_an_outcome_that_breaks_it():
    market = one_period(["a > b", "b > a", "c"], "abc")
    result = replayed(lambda _: np.eye(4)[[1, 0, 3]], market)  # two hold each other's favourite; c is wasted
    expected = {"placement_rate": 2 / 3, "first_choice_rate": 0, "reward": 1 / 3, "greedy_violations": 1,
                "regret": 2 / 3, "efficiency_gap": 1, "envy": 1, "mean_envy": 2 / 3}  # fmt: skip
    assert {metric: values[0] for metric, values in result.items()} == pytest.approx(expected)


def test_envy_is_measured_on_lotteries():
    assert replayed(lambda _: np.array([[0.7, 0, 0.3], [0.3, 0, 0.7]]), RIVALS)["envy"] == pytest.approx(0.4)


@pytest.mark.parametrize(("served", "inflow", "envy"), [(0, False, 0), (1, False, 1), (1, True, 0)])
def test_envy_looks_at_later_periods_only_and_not_with_inflow(served, inflow, envy):
    mapping = {"periods": 2, "objects": {"a": 1}, "types": {"t": "a"}, "inflow": {"a": 0} if inflow else {}}
    policy = lambda seen: np.eye(2)[[int(seen["period"] != served)]]  # noqa: E731
    assert semgym.evaluate(policy, semgym.Market.from_dict(mapping), 1)["envy"] == envy


def test_hidden_draws_are_estimated():
    rng, market = np.random.default_rng(0), RIVALS
    for chance, envy in ((0.5, 0), (0.8, 0.6)):
        result = replayed(
            lambda _, chance=chance: np.eye(3)[[0, 2]][:: 1 if rng.random() < chance else -1], market, episodes=20
        )
        assert result["envy"].mean() == pytest.approx(envy, abs=0.03)


def test_sd_rtb_envy_against_known_values():
    # The first agent gets {a, b} with chance 2/3, and the third with chance 5/6.
    known = replayed("sd-rtb", one_period(["a>b>c", "a>c>b", "b>a>c"], "abc"), episodes=100)
    assert known["envy"].mean() == pytest.approx(1 / 6, abs=0.015)
    assert semgym.evaluate("sd-rtb", "two-homes", 100)["envy"].mean() < 0.002


def feasible_outcomes(market, types, periods, units):
    for outcome in product(*(np.flatnonzero(market.ranks[k] <= market.ranks[k, -1]) for k in types)):
        used = np.zeros((market.periods, len(market.objects) + 1))
        np.add.at(used, (periods, np.array(outcome, int)), 1)
        if (used.cumsum(0)[:, :-1] <= units.cumsum(0)).all():
            yield np.array(outcome, int)


@pytest.mark.parametrize("inflow", [False, True])
def test_ceilings_and_the_efficiency_gap_against_brute_force(inflow):
    for seed in range(60):
        market = awkward_market(seed, objects=3, periods=3, arrivals=2, inflow=inflow)
        graph, result = market.graph, semgym.evaluate("random", market, 1, seed)
        _, period, edge, count = result.traces[0].placed.T
        edges, periods, units = np.repeat(edge, count), np.repeat(period, count), result.traces[0].units(market)[0]
        if len(edges) == 0:
            assert np.isnan(result["reward"][0])
            continue
        types, held = graph.edge_type[edges], graph.edge_rank[edges]
        outcomes = list(feasible_outcomes(market, types, periods, units))
        ranks, utility = [market.ranks[types, outcome] for outcome in outcomes], graph.dense(edge_utility(market))
        assert result.ceiling("hindsight") == pytest.approx(max(utility[types, each].mean() for each in outcomes))
        assert result["efficiency_gap"] == pytest.approx(max((held - r).mean() for r in ranks if (r <= held).all()))
        dictated = dictate(graph, types, np.minimum(periods, len(units) - 1), units)
        assert tuple(graph.edge_rank[dictated]) == min(map(tuple, ranks))
        assert any((graph.edge_object[dictated] == outcome).all() for outcome in outcomes)


def test_costly_metrics_wait_until_they_are_read(monkeypatch):
    monkeypatch.setattr("semgym.evaluation.audits.best_transport", None)
    result = semgym.evaluate("sem", "two-homes", 5)
    assert len(result["reward"]) == 5
    with pytest.raises(TypeError):
        result["regret"]


def test_episodes_are_common_and_extend():
    short, long = semgym.evaluate("sem", "shelter", 20, seed=4), semgym.evaluate("random", "shelter", 300, seed=4)
    assert short.arrivals.tolist() == long.arrivals[:20].tolist()
    np.testing.assert_allclose(short.ceiling("hindsight"), long.ceiling("hindsight")[:20])


def test_replay_serves_rankings_that_the_forecast_never_saw():
    market = semgym.load_market("two-homes")
    log = Log(market.objects, ("p", "q", "r"), (((1,), ()),) * 3, (0, 0, 3))
    for policy in ("sem", "fluid-lp", "pretrained", semgym.make_policy("sem", market)):
        assert semgym.evaluate(policy, market, 2, log=log)["placement_rate"].tolist() == [2 / 3] * 2


def test_a_wrong_forecast_has_a_cost():
    market = semgym.load_market("two-homes", 5)
    wrong = semgym.Market.from_dict(market.to_dict() | {"types": {"selective": "b", "flexible": "a = b"}})
    result = semgym.compare(market, ["sem"], 100, forecast=wrong)
    assert result.forecast_cost("sem", "reward").low > 0.1
    assert result.interval("sem", "greedy_violations").mean == 0


@pytest.mark.parametrize("name", sorted(set(registered("semgym.policies")) - {"pretrained"}))
def test_just_the_policies_that_heed_a_forecast_also_run_with_the_true_one(name):
    market = semgym.load_market("two-homes", 2)
    wrong = semgym.Market.from_dict(market.to_dict() | {"types": {"selective": "b", "flexible": "a = b"}})
    result = semgym.compare(market, [name], 20, forecast=wrong, ceilings=False)
    informed = semgym.evaluate(name, market, 20)["reward"]

    heeds_the_forecast = (result.values(name, "reward") != informed).any()
    assert (name in result.misled) == heeds_the_forecast


def test_intervals_cover_95_percent():
    rng = np.random.default_rng(0)
    plain = [mean_interval(rng.normal(size=8)) for _ in range(2000)]
    seeded = [mean_interval(rng.normal(size=(3, 1)) / 3 + rng.normal(size=30)) for _ in range(2000)]
    shares = [share_interval(rng.random(100) < 0.9) for _ in range(2000)]
    for intervals, truth in ((plain, 0), (seeded, 0), (shares, 0.9)):
        assert np.mean([low <= truth <= high for _, low, high in intervals]) == pytest.approx(0.95, abs=0.025)


def test_sem_converges_and_sd_rtb_does_not():
    result = semgym.converge("hospital", sizes=[1, 100, 10_000], episodes=20)
    for measure in ("efficiency_gap", "equilibrium_distance"):
        sem, sd = ([result.interval(name, n, measure).mean for n in (1, 100, 10_000)] for name in ("sem", "sd-rtb"))
        assert sem[0] > sem[1] > sem[2]
        assert sem[2] < 0.003 < 0.05 < sd[2]
