from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import awkward_market, best_improvement, cumulative_supply, definition_error, one_period
from scipy.optimize import linprog

import semgym
from semgym.equilibrium.eating import cumulate, eat
from semgym.equilibrium.selection import select
from semgym.equilibrium.spot import period_lottery

CASES = {
    "A": (["a>b>c>d"] * 2 + ["b>a>d>c"] * 2, [[1 / 2, 0, 1 / 2, 0]] * 2 + [[0, 1 / 2, 0, 1 / 2]] * 2),
    "B": (["a>b>c", "a>c>b", "b>a>c"], [[1 / 2, 1 / 4, 1 / 4], [1 / 2, 0, 1 / 2], [0, 3 / 4, 1 / 4]]),
    "C": (["a>b>c", "a>c>b", "a>b>c"], [[1 / 3, 1 / 2, 1 / 6], [1 / 3, 0, 2 / 3], [1 / 3, 1 / 2, 1 / 6]]),
    "E": (["a>b", "a", "b", "b"], [[1 / 2, 0]] * 2 + [[0, 1 / 2]] * 2),
    "F": (["a=b>c", "a>b>c", "a>c>b"], [[0, 3 / 4, 1 / 4], [1 / 2, 1 / 4, 1 / 4], [1 / 2, 0, 1 / 2]]),
    "G": (["a>b>c", "a>b>c", "a>c>b"], [[1 / 3, 1 / 2, 1 / 6]] * 2 + [[1 / 3, 0, 2 / 3]]),
}


@pytest.mark.parametrize("case", CASES)
def test_known_cases(case):
    rankings, expected = CASES[case]
    lotteries = semgym.solve(one_period(rankings, "abcd"[: len(expected[0])])).lotteries
    np.testing.assert_allclose(lotteries[0, :, :-1], expected, rtol=0, atol=1e-15)


@pytest.mark.parametrize("inflow", [False, True])
def test_generated_markets_meet_the_definition_and_nothing_dominates(inflow):
    for seed in range(300):
        market = awkward_market(seed, inflow=inflow)
        equilibrium = semgym.solve(market)
        assert equilibrium.prices.ndim == 1 + inflow
        assert max(definition_error(equilibrium), semgym.certify(equilibrium).error) < 1e-9, seed
        assert best_improvement(market, market.mass, equilibrium.lotteries, cumulative_supply(market)) < 1e-7, seed


@given(st.integers(0, 10**6), st.sampled_from([1, 1000, 10**6]))
def test_larger_markets_and_replicas(seed, n):
    market = awkward_market(seed, types=40, objects=15, periods=8, arrivals=12)
    equilibrium, scaled = semgym.solve(market), semgym.solve(market.replica(n))
    assert definition_error(equilibrium) < 1e-9
    assert semgym.certify(scaled).error < 1e-12 * n
    np.testing.assert_allclose(scaled.cutoffs, equilibrium.cutoffs, atol=1e-9)


@pytest.mark.parametrize("ties", [0, 0.3, 0.5, 0.8, 1])
@pytest.mark.parametrize("objects", [8, 150])
def test_markets_with_many_holders_and_long_paths(ties, objects):
    market = semgym.random_market(
        2, types=2000, objects=objects, periods=6, arrivals_per_period=100, ties=ties, listed=5
    )
    assert semgym.certify(semgym.solve(market)).error < 1e-9


def test_extreme_scales():
    market = semgym.Market.from_dict(
        {
            "periods": 3,
            "process": "poisson",
            "arrivals_per_period": [1e-3, 5, 1e3],
            "objects": {"ample": 10**12, "a": 1, "b": 700},
            "types": {"rare": "a = ample", "most": "a > b", "some": "a = b"},
            "arrivals": {"rare": 1e-12, "most": 1, "some": 1e-4},
        }
    )
    assert definition_error(semgym.solve(market)) < 1e-9


def test_the_certificate_catches_each_fault():
    right = semgym.solve(one_period(CASES["F"][0], "abc"))
    assert semgym.certify(replace(right, prices=right.prices + np.array([0.05, 0, 0]))).demand_error > 0.01
    assert semgym.certify(replace(right, market=replace(right.market, supply=np.array([0, 1, 1])))).oversold > 0.9
    assert semgym.certify(replace(right, market=replace(right.market, supply=np.array([2, 1, 1])))).unsold > 0.9
    dearer = right.edge_lottery(0)[[1, 0, *range(2, 12)]]  # the first type takes a, not the cheaper b
    assert semgym.certify(replace(right, edge_lottery=lambda _: dearer)).demand_error > 0.7


def test_the_lindahl_certificate_catches_units_sold_before_they_arrive():
    mapping = {"periods": 2, "objects": {"a": 0}, "types": {"t": "a"}, "inflow": {"a": [2, 0]}}
    early = semgym.solve(semgym.Market.from_dict(mapping))
    assert (
        semgym.certify(replace(early, market=semgym.Market.from_dict(mapping | {"inflow": {"a": [0, 2]}}))).oversold
        == 1
    )


def test_selection_has_the_least_cost_among_equilibrium_flows():
    for seed in range(120):
        rng = np.random.default_rng(seed)
        market = semgym.random_market(
            seed, types=60 if seed % 2 else 8, objects=6, periods=3, arrivals_per_period=4, ties=0.8
        )
        graph, mass, cost = market.graph, np.vstack([market.mass, 0 * market.mass[0]]), rng.random(6)
        arrived, supply = cumulate(mass), market.supply.astype(float)
        cutoff, eaten = eat(graph, mass, arrived, supply, 3.0)
        spans, split = select(graph, mass, arrived, supply, cutoff, eaten, cost, 3.0)
        flows = [period_lottery(graph, spans, split, t) * mass[t, graph.edge_type] for t in range(3)]
        allowed = np.append(cutoff, np.inf)[graph.edge_object] == spans[graph.edge_class, 1]
        by_class, by_object = np.eye(len(spans))[graph.edge_class].T, np.eye(7)[graph.edge_object].T[:-1]
        edge_cost = np.append(cost, 0)[graph.edge_object]
        best = linprog(
            np.concatenate([edge_cost, 0 * edge_cost]),
            A_ub=np.hstack([by_object, by_object]),
            b_ub=supply + 1e-10,
            A_eq=np.kron(np.eye(2), by_class),
            b_eq=np.concatenate([by_class @ flows[0], by_class @ (flows[1] + flows[2])]),
            bounds=[(0, None if ok else 0) for ok in [*allowed, *allowed]],
        )
        assert flows[0] @ edge_cost == pytest.approx(best.fun, abs=1e-6), seed


def test_continuation_orders_objects_that_are_free():
    market = semgym.Market.from_dict({"periods": 2, "objects": {"a": 9, "b": 9}, "types": {"s": "a", "f": "a = b"}})
    equilibrium = semgym.solve(market)
    assert equilibrium.prices.tolist() == [0, 0]
    assert equilibrium.lottery(0)[1].tolist() == [0, 1, 0]


@pytest.mark.parametrize("seed", range(4))
def test_hundreds_of_objects_that_ties_only_just_link(seed):
    """Searches here grow long enough to be guided by distances."""
    market = semgym.random_market(
        seed, types=1500, objects=250, periods=6, arrivals_per_period=300, ties=0.55, listed=12
    )
    assert max(vars(semgym.certify(semgym.solve(market))).values()) < 1e-8
