"""Small cases whose answers are worked out here, for the arithmetic that larger tests can't pin down."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

import semgym
from semgym.evaluation.audits import equilibrium_gap
from semgym.evaluation.budget import within_budget
from semgym.evaluation.intervals import ratio_interval
from semgym.evaluation.optima.transport import Groups, best_packing


def test_an_interval_over_training_seeds_adds_both_variances():
    table = np.array([[1.0, 4, 2, 7], [3, 5, 9, 8], [0, 6, 1, 3]])
    parts = np.array([stats.sem(table.mean(0)), stats.sem(table.mean(1))]) ** 2
    freedom = parts.sum() ** 2 / (parts**2 / [3, 2]).sum()
    expected = stats.t.interval(0.95, freedom, table.mean(), parts.sum() ** 0.5)
    assert ratio_interval(table, np.ones(4))[1:] == pytest.approx(expected)


def test_imagined_episodes_are_of_the_typical_size_and_fade():
    values = np.array([0.0] * 17 + [2, 4, 6])
    imagined = 3 * (1 - 3 / 30) * 16 / 19 * np.mean([4, 16, 36])
    half = stats.t.ppf(0.975, 19) * ((values.var(ddof=1) + imagined / 19) / 20) ** 0.5
    assert ratio_interval(values, np.ones(20), step=1).high == pytest.approx(values.mean() + half)


def test_a_greedy_policy_is_certain_only_of_its_violations():
    sure = {"periods": 2, "objects": {"a": 9}, "types": {"t": "a"}}
    result = semgym.evaluate("sem", sure, 10)
    assert result.interval("greedy_violations") == (0, 0, 0)
    assert result.interval("placement_rate").low < 1
    assert semgym.evaluate("fluid-lp", sure, 10).interval("greedy_violations").high > 0


@pytest.mark.parametrize("order", [1, -1])
def test_an_idle_period_doesnt_hide_the_batches_from_the_optimum(order):
    """She may get b while a is free, so long as a rival of her own period then takes a."""
    types = dict([("either", "a > b"), ("only", "a")][::order])
    batch = {"periods": 1, "arrivals_per_period": 2, "objects": {"a": 1, "b": 1}, "types": types}
    idle_after = batch | {"periods": 2, "arrivals_per_period": [2, 0]}
    assert semgym.optimal_value(idle_after) == semgym.optimal_value(batch) == pytest.approx((1.5 * 3 + 1) / 8)


def test_packing_splits_agents_only_when_it_may():
    """Three homes of one bed, and type k accepts all but home k. Every whole way to house these stays is tried."""
    graph = semgym.Market.from_ranks(-np.eye(3)).graph
    kinds = np.array([0, 2, 2, 1, 2, 2, 2, 1, 0])
    start = np.array([1, 3, 0, 2, 2, 1, 3, 4, 1])
    until = np.array([2, 5, 1, 3, 4, 3, 5, 6, 4])
    homes = np.array(list(product(*([x for x in range(-1, 3) if x != k] for k in kinds))))
    overlap = np.triu((start[:, None] < until) & (start < until[:, None]), 1)
    clash = ((homes[:, :, None] == homes[:, None]) & (homes[:, None] >= 0) & overlap).any((1, 2))
    groups = Groups(0 * start, start, graph.first_class[kinds + 1] - 1, np.ones(9))
    units, value = np.array([[1, 1, 1], *[[0, 0, 0]] * 5]), 1.0 * (graph.edge_object < 3)
    whole, split = (best_packing(graph, groups, until, value, np.ones(9), units, each) for each in (True, False))
    assert (whole, split) == ((homes[~clash] >= 0).sum(1).max(), pytest.approx(whole + 0.5))


def test_the_exact_equilibrium_has_no_efficiency_gap():
    assert equilibrium_gap(semgym.solve("shelter")) == pytest.approx(0, abs=1e-7)
    assert equilibrium_gap(semgym.solve("hospital")) == pytest.approx(0, abs=1e-7)


def test_a_logs_missing_stays_are_drawn_apart_for_each_episode():
    market = {"periods": 6, "objects": {"a": 1}, "types": {"t": "a"}, "stays": {"t": {"mean": 2}}}
    log = semgym.Log(("a",), tuple("pqrstu"), (((0,), ()),) * 6, tuple(range(6)))
    rates = semgym.evaluate("sem", market, 400, log=log)["placement_rate"]
    assert rates.mean() == pytest.approx((1 + 5 / 2) / 6, abs=0.03)


def test_occupancy_is_listed_only_with_stays():
    assert "occupancy" not in semgym.compare("two-homes", episodes=2, ceilings=False).metrics


@pytest.mark.slow
def test_a_budget_is_kept_and_mostly_used():
    market = semgym.load_market("random")
    free = semgym.make_policy("generalist-unconstrained", market)
    held = within_budget(free, [semgym.Instance(market)], 0.04, 2400, seed=1)
    rate = semgym.evaluate(held, market, 500)["greedy_violations"].mean() / 10
    assert 0.01 < rate < 0.05 < semgym.evaluate(free, market, 200)["greedy_violations"].mean() / 10
