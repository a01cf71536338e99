"""Message passing against its definition, and the built-in policies' whole episodes against their periods."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import awkward_market
from semgym_agents.planners.message_passing import availability, contour_sets_of

import semgym
from semgym._internal.seeds import episode_seeds
from semgym.policy.player import Player
from semgym.policy.spec import adapt
from semgym.simulator.recording import RecordingStepper

SEEDS = st.integers(0, 10**6)


def sweep(accepts, mass, supply, available):
    """One sweep by the definition, for a (sets, X) table of the objects in each contour set."""
    others = 0.001 + (accepts @ (supply * available))[:, None] - available
    demand = np.where(accepts, mass[:, None] / np.where(accepts, others, 1), 0).sum(0)
    swept = np.where(demand > 0, -np.expm1(-demand) / np.where(demand > 0, demand, 1), 1)
    return np.where(supply > 0, swept, available)


def random_graph(seed, size):
    accepts = np.random.default_rng(seed).random((size, size)) < 3 / size
    return accepts, semgym.Market.from_ranks(np.where(accepts, 0, -1), periods=size)


@given(SEEDS)
def test_a_sweep_treats_each_upper_contour_set_as_a_type(seed):
    rng = np.random.default_rng(seed)
    market = awkward_market(seed)
    later = rng.uniform(0, 3, len(market.types))
    supply = market.supply.astype(float)

    classes = market.ranks[:, -1]
    owners, worst = np.nonzero(np.arange(classes.max()) < classes[:, None])
    accepts = (market.ranks[owners, :-1] <= worst[:, None]) & (supply > 0)
    expected = start = rng.uniform(0.1, 1, len(supply))
    for _ in range(3):
        expected = sweep(accepts, later[owners] / classes[owners], supply, expected)
    np.testing.assert_allclose(
        availability(contour_sets_of(market.graph), later, supply, start, 3), expected, rtol=1e-7
    )


def test_a_long_ranking_keeps_sixteen_evenly_spaced_contour_sets():
    sets = contour_sets_of(semgym.Market.from_ranks([np.arange(64)]).graph)
    assert np.bincount(sets.of_object).tolist() == list(range(4, 65, 4))
    assert sets.share.sum() == 1


@settings(max_examples=20)
@given(SEEDS)
def test_each_arrival_takes_the_most_available_object_by_messages_kept_from_the_last(seed):
    accepts, market = random_graph(seed, 20)
    env = gym.make("SemGym/Matching-v0", market=market)
    policy = semgym.make_policy("message-passing", market)

    for episode in range(2):
        available = np.full(20, 0.5)
        for _ in range(30):
            available = sweep(accepts, np.ones(20), np.ones(20), available)

        observation, _ = env.reset(seed=episode)
        for period in range(20):
            supply = observation["supply"].astype(float)
            k = observation["arrivals"].argmax()
            options = np.flatnonzero(accepts[k] * supply)
            for _ in range(2 if len(options) > 1 else 0):
                available = sweep(accepts & (supply > 0), np.full(20, (19 - period) / 20), supply, available)

            action, _ = policy.predict(observation)
            if len(options):
                assert available[action[k].argmax()] == pytest.approx(available[options].max(), rel=1e-7)
            observation, *_ = env.step(action)


@pytest.mark.parametrize("name", ["message-passing", "sd-rtb", "balance", "ranking", "random"])
@settings(max_examples=30)
@given(seed=SEEDS)
def test_an_episode_in_one_call_is_the_episode_period_by_period(name, seed):
    market = awkward_market(seed, periods=9, arrivals=1)
    reward = (
        np.random.default_rng(seed).integers(1, 3, (len(market.types), len(market.objects))) if seed % 2 else "rank"
    )
    spec = adapt(name, market, reward=reward)
    seeds = episode_seeds(seed, 4)

    by_period = Player.play(spec.player(market), seeds)
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(RecordingStepper, "advance")  # so that playing by periods would leave no trace
        at_once = spec.player(market).play(seeds)
    np.testing.assert_equal(at_once.to_arrays(), by_period.to_arrays())


@settings(max_examples=30)
@given(SEEDS, st.booleans(), st.booleans())
def test_it_is_greedy_and_envy_free_on_any_market(seed, inflow, stays):
    result = semgym.evaluate("message-passing", awkward_market(seed, inflow=inflow, stays=stays), 3)
    assert not result["greedy_violations"].any()
    assert not result.repaired.any()
    assert result["envy"].max() < 1e-7


@pytest.mark.slow
def test_it_is_near_the_online_optimum_on_small_graphs_where_ranking_is_not():
    shares = []
    for seed in range(4):
        _, market = random_graph(seed, 12)
        result = semgym.compare(market, ["message-passing", "ranking", "optimal"], 300, ceilings=False)
        rewards = [result.interval(name, "reward").mean for name in result.runs]
        shares.append(np.divide(rewards[:2], rewards[2]))
    message_passing, ranking = np.mean(shares, axis=0)
    assert message_passing > 0.996
    assert ranking < 0.98


@pytest.mark.parametrize("name", ["lookahead-256", "lookahead-256-unconstrained"])
def test_256_futures_give_steadier_prices_than_16(name):
    def spread(name):
        arrivals = np.eye(6, dtype=np.int64)[0]
        policies = [semgym.make_policy(name, "hospital", seed=seed) for seed in range(30)]
        return np.std([each.pricer(0, arrivals)(each.order.market.supply * 1.0) for each in policies], axis=0).mean()

    assert spread(name) / spread(name.replace("-256", "")) == pytest.approx(1 / 4, abs=0.1)
