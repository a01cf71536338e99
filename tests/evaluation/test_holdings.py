"""The exact optimum under several geometric stays, against a recursion over every occupant's fate."""

import math
from functools import cache
from itertools import product

import numpy as np
import pytest

import semgym
from semgym.evaluation.optima.luck import luck
from semgym.market.rewards import edge_utility


def small_market(seed, together):
    rng = np.random.default_rng(seed)
    ranks = rng.choice([0, 0, 1, -1], (3, 2))
    market = semgym.Market.from_ranks(ranks, [1, 2], periods=4, arrivals_per_period=together).to_dict()
    laws = [{"mean": 1.5}, {"mean": 6}, {"mean": 3}][: 3 if seed % 2 else 2]  # with two, the third stays for good
    return semgym.load_market(market | {"stays": dict(zip(market["types"], laws))})


def brute_force(market, greedy):
    """A state is the sorted (object, type) of each occupant."""
    utility = market.graph.dense(edge_utility(market))
    hazards = [1 / stay.then_mean for stay in market.stays]
    outside = len(market.objects)

    def best_placement(t, occupants, batch):
        best = -np.inf
        for objects in product(*(np.flatnonzero(market.ranks[k] <= market.ranks[k, -1]) for k in batch)):
            after = tuple(sorted([*occupants, *((x, k) for x, k in zip(objects, batch) if x < outside)]))
            left = market.supply - np.bincount([x for x, _ in after], minlength=outside)
            envies = any((market.ranks[k, :-1][left > 0] < market.ranks[k, x]).any() for x, k in zip(objects, batch))
            if left.min() >= 0 and not (greedy and envies):
                best = max(best, utility[batch, objects].sum() + value(t + 1, after))
        return best

    @cache
    def value(t, occupants):
        total = 0.0
        for leaves in product([False, True], repeat=len(occupants)) if t < market.periods else ():
            chance = math.prod(hazards[k] if goes else 1 - hazards[k] for (_, k), goes in zip(occupants, leaves))
            staying = [each for each, goes in zip(occupants, leaves) if not goes]
            for batch in product(range(3), repeat=int(market.arrivals_per_period[t])) if chance else ():
                total += chance * market.mix[t, list(batch)].prod() * best_placement(t, staying, batch)
        return total

    return value(0, ()) / market.arrivals_per_period.sum()


@pytest.mark.parametrize("greedy", [True, False])
@pytest.mark.parametrize(("seed", "together"), [(0, 1), (1, 1), (2, 1), (3, 1), (4, 2), (5, 2)])
def test_the_value_is_brute_forces_and_the_policy_attains_it(seed, together, greedy):
    market = small_market(seed, together)
    exact = brute_force(market, greedy)
    assert semgym.optimal_value(market, greedy=greedy) == pytest.approx(exact)

    # Less its luck, every episode of the optimal policy earns just the optimal value.
    result = semgym.evaluate(semgym.optimal_policy(market, greedy=greedy), market, 20)
    rewards = result.totals("reward") - luck(market, result.traces[0], edge_utility(market), greedy)
    np.testing.assert_allclose(rewards, exact * 4 * together)


def test_luck_has_mean_zero_under_another_policy():
    market = small_market(1, 1)
    result = semgym.evaluate("random", market, 2000)
    lucks = np.concatenate([luck(market, trace, edge_utility(market), False) for trace in result.traces])
    assert abs(lucks.mean()) < 3.5 * lucks.std() / 2000**0.5 < 0.1


def test_a_stay_with_a_memory_is_refused_with_the_reason():
    with pytest.raises(semgym.TooLargeError, match="some stays aren't geometric"):
        semgym.optimal_value({"periods": 6, "objects": {"a": 1}, "types": {"t": "a"}, "stays": {"t": 3}})
