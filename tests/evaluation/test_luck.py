"""The reward less the luck, against exact expectations; and the largest matching, against the assignment problem."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import awkward_market
from scipy.optimize import linear_sum_assignment

import semgym
from semgym.evaluation.optima.luck import luck
from semgym.evaluation.optima.matchings import is_plain_matching
from semgym.market.log import Log
from semgym.market.rewards import edge_utility

SEEDS = st.integers(0, 10**6)


def less_luck(result, greedy):
    (trace,) = result.traces
    return result.totals("reward") - luck(result.market, trace, edge_utility(result.market), greedy)


@settings(max_examples=30)
@given(SEEDS, st.booleans())
def test_the_optimum_gets_its_exact_value_in_every_episode_and_no_policy_gets_more(seed, greedy):
    market = awkward_market(seed, types=4, objects=3, arrivals=3)
    if market.arrivals_per_period.any():
        exact = semgym.optimal_value(market, greedy=greedy) * market.arrivals_per_period.sum()
        best = semgym.evaluate("optimal" if greedy else "optimal-unconstrained", market, 10)
        np.testing.assert_allclose(less_luck(best, greedy), exact, atol=1e-9)
        assert less_luck(semgym.evaluate("sd-rtb", market, 10), greedy).max() <= exact + 1e-9


@pytest.mark.parametrize("ranks", [[[0, 1], [0, -1]], [[0, -1], [0, 1]]])
def test_a_batch_is_valued_by_the_best_greedy_placement_whoever_is_listed_first(ranks):
    """When both types come, the one with a fallback does best to leave the first object to the other."""
    market = semgym.Market.from_ranks(ranks)
    result = semgym.evaluate("optimal", market, 20)
    assert result.totals("reward").min() == 1
    np.testing.assert_allclose(less_luck(result, greedy=True), 0.75 * 1.5 + 0.25 * 1)


@pytest.mark.parametrize("greedy", [True, False])
def test_the_luck_of_a_poor_policy_averages_zero_over_every_sequence_of_arrivals(greedy):
    market = semgym.Market.from_ranks([[0, 0], [0, -1], [1, 0]], [1, 2], periods=3, weights=[3, 2, 1])
    first_allowed = semgym.Model(lambda seen, action_masks: action_masks.argmax(), env="Sequential-v0")

    chances, lucks = [], []
    for types in product(range(3), repeat=3):
        log = Log(market.objects, tuple("xyz"), tuple(market.rankings[k] for k in types), (0, 1, 2))
        result = semgym.evaluate(first_allowed, market, 1, log=log)
        chances.append(market.mix[0, list(types)].prod())
        lucks.append((result.totals("reward") - less_luck(result, greedy)).item())
    assert np.ptp(lucks) > 0.5
    assert np.dot(chances, lucks) == pytest.approx(0, abs=1e-12)


@settings(max_examples=10)
@given(SEEDS)
def test_the_hindsight_optimum_of_a_large_graph_is_the_assignment_problems(seed):
    rng = np.random.default_rng(seed)
    accepts = rng.random((80, 50)) < 0.04
    supply = rng.integers(3, size=50)
    market = semgym.Market.from_ranks(np.where(accepts, 0, -1), supply, periods=20)
    result = semgym.evaluate("sd-rtb", market, 3)
    (trace,) = result.traces
    assert is_plain_matching(market, trace, edge_utility(market))
    assert not is_plain_matching(market, trace, 2 * edge_utility(market))

    for episode, best in enumerate(result.totals("hindsight")):
        _, _, edges, counts = trace.placed[trace.placed[:, 0] == episode].T
        table = accepts[np.repeat(market.graph.edge_type[edges], counts)].repeat(supply, axis=1)
        assert best == table[linear_sum_assignment(table, maximize=True)].sum()
