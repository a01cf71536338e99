"""Prices that depend on the length of a stay: against exact programmes, Erlang's formula and cases worked by hand."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import awkward_market

import semgym
from semgym.evaluation.audits import greedy_violations
from semgym.market.rewards import edge_utility
from semgym.planning.choices import Choices
from semgym.planning.flows import NEGLIGIBLE, best_flow
from semgym.planning.horizon import STAGES, Horizons, by_stage, stage_lags
from semgym.planning.rents import edge_prices, new_plan, open_chance, settle, stays_of
from semgym.simulator.situation import Occupants
from semgym.simulator.supply import expect_returns

GREEDY_PLANNERS = ["sem", "sem-adaptive", "message-passing", "lookahead", "generalist"]
FREE_PLANNERS = ["fluid-lp", "lookahead-unconstrained", "generalist-unconstrained"]


@given(st.integers(0, 10_000), st.integers(2, STAGES))
def test_stages_cover_the_reach_and_begin_with_single_periods(reach, stages):
    lags = stage_lags(reach, stages)
    assert len(lags) == min(reach, stages)
    assert (np.diff(lags, prepend=0) > 0).all()
    assert lags[-1:] == (reach,)[:reach]
    assert lags[:1] == (1,)[:reach]


@given(st.integers(0, 10**6))
def test_the_price_of_a_single_bed_is_exact(seed):
    """One bed has no neighbours to approximate, and each of these few periods is a stage."""
    rng = np.random.default_rng(seed)
    periods = 9
    laws = rng.dirichlet(np.ones(6), 3)
    mapping = {"periods": periods, "objects": {"a": 1}, "types": dict.fromkeys("xyz", "a")}
    market = semgym.load_market(mapping | {"stays": {k: {"chances": law.tolist()} for k, law in zip("xyz", laws)}})
    market = replace(market, weights=rng.random((periods, 3)))
    rewards = rng.random(3)

    free = np.zeros(periods + 7)  # the value of the bed, if it is free as each period opens
    for t in reversed(range(periods)):
        exact = free[t + 1] - laws @ free[t + 1 : t + 7]
        free[t] = free[t + 1] + market.mix[t] @ np.maximum(rewards - exact, 0)

    horizon = Horizons(market).after(0)
    stays = stays_of(horizon)
    plan = new_plan(market.graph, horizon, stays, np.ones(1))
    settle(market.graph, edge_utility(market, rewards[:, None]), False, stays, plan, 400)
    np.testing.assert_allclose(edge_prices(market.graph, stays, plan)[::2], exact, atol=2e-3)


@pytest.mark.parametrize(("units", "load"), [(1, 0.5), (2, 1), (10, 8), (10, 20), (100, 90), (100, 110)])
def test_the_chance_of_a_free_unit_follows_erlangs_formula(units, load):
    lost = 1.0
    for servers in range(1, units + 1):
        lost = load * lost / (servers + load * lost)
    free = units - load * (1 - lost)

    chance, slope = open_chance(free, float(units))
    assert 1 - chance == pytest.approx(lost, rel=0.2)
    assert slope == pytest.approx((open_chance(free + 1e-6, float(units))[0] - chance) / 1e-6, rel=1e-4)


def test_returns_past_the_observed_window_are_exact_for_geometric_stays():
    mapping = {"periods": 200, "objects": {"a": 1, "b": 1, "c": 1}, "types": dict.fromkeys("xyz", "a = b = c")}
    market = semgym.load_market(
        mapping | {"arrivals": {"x": 999, "y": 9, "z": 1}, "stays": {"x": 2, "y": {"mean": 30}}}
    )
    cohorts = np.array([[0, 0, 4, 0, 1], [1, 1, 2, 0, 1], [2, 2, 3, 0, 1]])
    horizons = Horizons(market)
    horizon = horizons.with_occupants(horizons.after(5), *Occupants.of(market, 5, [cohorts]).expected(0))

    exact = np.zeros((194, 3))
    expect_returns(market.dynamics.hazards, cohorts, 5, exact)
    assert market.dynamics.window < 10
    np.testing.assert_allclose(horizon.returns, by_stage(exact, horizon.lags), atol=1e-9)


def late_need(periods, objects="abc"):
    """The first arrival keeps a or b for good, brief visitors use c, and the very last arrival needs a."""
    idle = [0] * (periods - 2)
    return {
        "periods": periods,
        "objects": dict.fromkeys(objects, 1),
        "types": {"flexible": "a = b", "visitor": "c", "last": "a"},
        "arrivals": {"flexible": [1, *idle, 0], "visitor": [0, *[1] * len(idle), 0], "last": [0, *idle, 1]},
        "stays": {"visitor": 1},
    }


@pytest.mark.parametrize("name", GREEDY_PLANNERS + FREE_PLANNERS)
@pytest.mark.parametrize(("periods", "n"), [(8, 1), (8, 1000), (40, 1)])
def test_a_plan_looks_as_far_as_the_stay_that_it_places(name, periods, n):
    for objects in ("abc", "bac"):
        market = semgym.load_market(late_need(periods, objects), n)
        assert semgym.evaluate(name, market, 1)["placement_rate"][0] >= 0.999


@pytest.mark.parametrize("name", [*GREEDY_PLANNERS, *FREE_PLANNERS, "short-stays-first"])
@pytest.mark.parametrize("n", [1, 1000])
def test_the_long_stay_gets_the_bed_that_nobody_will_need(name, n):
    types = {"short": "a = b", "long": "a = b", "needs a": "a"}
    mapping = {"periods": 4, "arrivals_per_period": [2, 0, 1, 1], "objects": {"a": 1, "b": 1}, "types": types}
    mapping |= {"arrivals": {"short": [1, 0, 0, 0], "long": [1, 0, 0, 0], "needs a": [0, 0, 1, 1]}}
    policy = semgym.make_policy(name, semgym.load_market(mapping | {"stays": {"short": 2, "needs a": 1}}, n))
    action, _ = policy.predict({"period": 0, "arrivals": [n, n, 0], "supply": [n, n]})
    np.testing.assert_allclose(action[:2], [[1, 0, 0], [0, 1, 0]], atol=1e-3)


@pytest.mark.parametrize("name", FREE_PLANNERS)
def test_a_policy_that_may_refuse_turns_away_just_the_stay_that_costs_too_much(name):
    mapping = {"periods": 12, "objects": {"a": 1}, "types": {"short": "a", "long": "a"}}
    mapping |= {"arrivals": {"short": 1, "long": [1] + [0] * 11}}
    policy = semgym.make_policy(name, mapping | {"stays": {"short": 1, "long": 8}})
    placed = [policy.predict({"period": 0, "arrivals": np.eye(2)[k], "supply": [1]})[0][k, 0] for k in range(2)]
    assert placed == pytest.approx([1, 0])


@pytest.mark.parametrize("seed", range(8))
def test_the_fluid_programme_attains_hindsight_where_nothing_is_left_to_chance(seed):
    rng = np.random.default_rng(seed)
    market = semgym.Market.from_ranks(rng.choice([0, 1, -1], (5, 2)), periods=5, weights=np.eye(5)).to_dict()
    market["stays"] = {name: int(rng.integers(2, 5)) for name in market["types"]}
    result = semgym.evaluate("fluid-lp", semgym.load_market(market, 120), 1)
    assert result["regret"][0] == pytest.approx(0, abs=1e-6)


def test_short_stays_first_is_greedy_and_is_envied():
    mapping = {"periods": 9, "arrivals_per_period": 4, "objects": {"a": 1, "b": 1}}
    mapping |= {"types": {"short": "a > b", "long": "a > b"}, "stays": {"short": 1, "long": 5}}
    action, _ = semgym.make_policy("short-stays-first", mapping).predict(
        {"period": 0, "arrivals": [1, 3], "supply": [1, 1]}
    )
    np.testing.assert_allclose(action, [[1, 0, 0], [0, 1 / 3, 2 / 3]])
    assert semgym.evaluate("short-stays-first", mapping, 3)["envy"].max() > 0.5


@given(st.integers(0, 10**6))
def test_short_stays_first_never_leaves_what_somebody_prefers(seed):
    market = awkward_market(seed, stays=True).replica(3)
    trace = replace(semgym.evaluate("short-stays-first", market, 2, seed).traces[0], greedy=False)
    assert not greedy_violations(market, trace).any()


def test_a_best_flow_leaves_no_crumb_to_pass_back_and_forth():
    rng = np.random.default_rng(0)
    graph = semgym.Market.from_ranks(np.zeros((9, 5))).graph
    for _ in range(300):
        runs = Choices(graph, rng.random(len(graph.edge_type)) * (graph.edge_object < 5), greedy=False).runs
        flow = best_flow(runs, graph.type_edges[:-1], rng.integers(1, 5, 9) / 3, np.append(np.ones(5), np.inf))
        assert flow[flow > 0].min() > NEGLIGIBLE


def test_memory_under_stays_hardly_grows_with_the_horizon():
    def peak(periods):
        objects = {f"o{x}": 1 for x in range(100)}
        market = {"periods": periods, "objects": objects, "types": {"t": [list(objects)[:4]]}}
        market = semgym.load_market(market | {"stays": {"t": {"mean": 100}}})
        tracemalloc.start()
        semgym.compare(market, episodes=2, ceilings=False).to_dict()
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(5)  # loads the kernels
    one_table_of_returns = 150 * 100 * 8
    assert (peak(300) - peak(200)) / 100 < one_table_of_returns / 40
