"""A lone arrival's lottery by mending the last equilibrium, against clearing the whole market."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import awkward_market
from semgym_agents.mechanisms import sem

import semgym
from semgym.equilibrium.levels import steady_levels
from semgym.equilibrium.selection import pressure


def yes_no_market(rng, most):
    types, objects = rng.integers(2, most, 2)
    accepts = rng.random((types, objects)) < rng.uniform(1, 5) / objects
    weights = np.ones(types) if rng.random() < 0.5 else rng.uniform(0.1, 1, types) * (rng.random(types) < 0.9)
    weights[0] = 1
    supply = rng.choice([0, 1, 1, 1, 2, 5, 1000], objects) if rng.random() < 0.5 else 1
    return semgym.Market.from_ranks(np.where(accepts, 0, -1), supply, periods=types, weights=weights)


def both_ways(market):
    """SEM as it plays a large graph, and as it plays a small one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sem, "_LARGE_GRAPH", 0)
        mending = sem.SEM(market)
        patch.setattr(sem, "_LARGE_GRAPH", np.inf)
        return mending, sem.SEM(market)


def check(market, policies, period, k, supply):
    """The lotteries must agree, except in how they split between objects under exactly equal pressure."""
    graph = market.graph
    hers = graph.edge_type == k
    arrivals = np.eye(graph.types, dtype=np.int64)[k]
    mended, cleared = (policy.lottery(period, arrivals, supply)[hers] for policy in policies)

    pressures = np.append(pressure(graph, market.mix[0].copy(), supply.astype(float)), -1)[graph.edge_object[hers]]
    is_tied = np.isclose(pressures[:, None], pressures, rtol=1e-10, atol=0)
    np.testing.assert_allclose(is_tied @ mended, is_tied @ cleared, atol=1e-7)
    return graph.edge_object[hers], mended


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_the_lotteries_are_sems_throughout_an_episode(seed):
    rng = np.random.default_rng(seed)
    market = yes_no_market(rng, 40)
    policies = both_ways(market)
    assert policies[0]._levels is not None

    for _ in range(2):  # the second episode starts from the first one's flow
        supply = np.append(market.supply, 0)
        for period in range(market.periods):
            objects, chances = check(market, policies, period, rng.integers(len(market.types)), supply[:-1].copy())
            supply[rng.choice(objects, p=chances)] -= 1


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_the_lotteries_dont_depend_on_what_was_asked_before(seed):
    rng = np.random.default_rng(seed)
    market = yes_no_market(rng, 15)
    policies = both_ways(market)
    for _ in range(15):
        supply = rng.integers(market.supply + 1)
        check(market, policies, int(rng.integers(market.periods)), rng.integers(len(market.types)), supply)


def test_a_lottery_is_split_where_later_arrivals_cant_spare_all_of_the_cheaper_object():
    """With her, all types share the level 4/7. That leaves her 3/7 of the first object, and 6/7 of the second."""
    market = semgym.Market.from_ranks([[0, -1], [0, 0], [-1, 0]], [1, 2], periods=9, weights=[1, 0.5, 2])
    _, chances = check(market, both_ways(market), 0, 1, market.supply.copy())
    assert chances == pytest.approx([1 / 7, 6 / 7, 0])


def test_markets_with_rankings_or_a_changing_mix_are_cleared_whole():
    steady = semgym.Market.from_ranks([[0, 0], [0, -1]], periods=2)
    assert steady_levels(steady) is not None
    assert steady_levels(replace(steady, weights=np.array([[1, 2], [2, 1]]))) is None
    assert steady_levels(semgym.Market.from_ranks([[0, 1], [0, -1]], periods=2)) is None
    assert steady_levels(semgym.load_market({"periods": 2, "objects": {"a": 1}, "types": {"t": "a = none"}})) is None


@given(st.integers(0, 10**6))
def test_a_lone_arrival_on_any_market_gets_the_same_lottery_either_way(seed):
    market = awkward_market(seed)
    mending, clearing = both_ways(market)
    for k, arrivals in enumerate(np.eye(len(market.types), dtype=np.int64)):
        hers = market.graph.edge_type == k
        if mending._levels is None:  # with levels, the tests above allow for ties
            lotteries = (policy.lottery(0, arrivals, market.supply.copy())[hers] for policy in (mending, clearing))
            np.testing.assert_allclose(*lotteries, atol=1e-9)
