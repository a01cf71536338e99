"""Families of markets, and Graph-v0's observation against its definition."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import awkward_market

import semgym
from semgym.market.families.family import FAMILIES
from semgym.market.rewards import edge_utility

GRAPH = "SemGym/Graph-v0"


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "gmission"])  # that one needs real data
def test_families_fit_their_padding_and_keep_their_splits_apart(name):
    family = semgym.Family(name)
    train, test = ([family.draw(seed, split).market for seed in range(40)] for split in ("train", "test"))
    assert len({*train, *test}) == 80
    assert family.draw(3).market == train[3] == semgym.Market.from_dict(train[3].to_dict())
    assert all(len(each.types) <= family.largest[0] and len(each.objects) <= family.largest[1] for each in train)


def tiny(rng):
    return semgym.random_market(int(rng.integers(1000)), objects=int(rng.integers(2, 5)))


@pytest.mark.parametrize("source", ["one-bed", "geometric", ["two-homes", "hospital"], tiny])
@pytest.mark.filterwarnings("ignore:.*markets of the family .* differ in size")
def test_a_family_gives_a_fresh_market_each_episode(source):
    env = gym.make(GRAPH, market=semgym.Family(source))
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    assert len({(env.reset(), env.unwrapped.market)[1] for _ in range(12)}) > 1


def test_a_family_survives_in_a_spec():
    table = np.ones((2, 2))
    for family in ("small", semgym.Family([("two-homes", table), "hospital"], test=["surge"])):
        env = gym.make(GRAPH, market=family)
        twin = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
        np.testing.assert_equal(*([each.reset(seed=seed)[0] for seed in range(4)] for each in (env, twin)))


def test_reset_plays_a_chosen_market_once():
    env = gym.make(GRAPH, market="ranked", split="test")
    seen, _ = env.reset(seed=0, options={"market": "hospital", "reward": "placement"})
    assert seen["supply"].tolist() == [4, 6, 5, 7, 9] + [0] * 7
    assert set(seen["rewards"].ravel()) == {0, 1}
    assert env.step(11)[4]["repaired"]  # an object that only the padding has
    env.reset()
    assert len(env.unwrapped.market.types) == 30
    with pytest.raises(semgym.InputError, match="max_types"):
        env.reset(options={"market": semgym.random_market(types=31)})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"market": "one-beds"}, "Did you mean 'one-bed'"), ({"market": ["surge"], "split": "test"}, "test="),
     ({"split": "dev"}, "unknown split"), ({"market": []}, "a family is")],
)  # fmt: skip
def test_bad_families(arguments, words):
    with pytest.raises(semgym.InputError, match=words):
        gym.make(GRAPH, **arguments)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_the_observation_follows_its_definition(seed, greedy):
    market = awkward_market(seed, inflow=seed % 2 == 0, process="poisson" if seed % 3 == 0 else "fixed")
    env, twin = (
        gym.make(GRAPH, market=market, greedy=greedy),
        gym.make("SemGym/Sequential-v0", market=market, greedy=greedy),
    )
    (seen, info), (_, other), over = env.reset(seed=seed), twin.reset(seed=seed), False
    assert (seen["ranks"] == np.where(market.ranks > market.ranks[:, -1:], -1, market.ranks)).all()
    np.testing.assert_allclose(seen["rewards"], market.graph.dense(edge_utility(market)), rtol=1e-6)
    while not over and info["type"] >= 0:
        state = twin.unwrapped.state
        later = slice(state.period[0] + 1, None)
        variance = market.mass * (1 if market.process == "poisson" else 1 - market.mix)
        assert (seen["arrival"].argmax(), seen["action_mask"].tolist()) == (
            other["type"],
            other["action_mask"].tolist(),
        )
        assert (seen["supply"].tolist(), seen["waiting"].tolist()) == (
            state.supply[0].tolist(),
            state.waiting[0].tolist(),
        )
        np.testing.assert_allclose(seen["forecast"][:, 0], state.waiting[0] + market.mass[later].sum(0), atol=1e-5)
        np.testing.assert_allclose(seen["forecast"][:, 2], variance[later].sum(0), atol=1e-5)
        np.testing.assert_allclose(seen["inflow"][:, 0], market.dynamics.inflow[later].sum(0), atol=1e-5)
        total, soon, _ = seen["forecast"][(seen["ranks"][:, :-1] >= 0).any(1)].sum(0)
        assert soon == pytest.approx(min(total, seen["supply"].sum()) / 2, abs=1e-4)
        action = env.action_space.sample()
        (seen, reward, over, _, info), (_, paid, _, _, other) = env.step(action), twin.step(action)
        assert (reward, info["cost"]) == (paid, other["cost"])


def test_the_forecast_learns_a_hidden_mix():
    mapping = {"periods": 2, "arrivals_per_period": 6, "mix_concentration": 2, "objects": {"a": 1}}
    seen, _ = gym.make(GRAPH, market=mapping | {"types": {"p": "a", "q": "a"}}).reset(seed=1)
    came = seen["arrival"] + seen["waiting"]
    assert came[0] != 3
    np.testing.assert_allclose(seen["forecast"][:, 0], seen["waiting"] + 6 * (1 + came) / (2 + 6))


def rarely_large(rng):
    types = 40 if rng.random() < 0.003 else rng.integers(2, 5)
    return semgym.Market.from_ranks(rng.integers(2, size=(types, 2)), supply=[1, 1], periods=1, arrivals_per_period=1)


def test_a_guessed_padding_warns_at_the_start_and_never_stops_a_run():
    guess = "is a guess. It has room for 4 types and 2 objects, which is the most among the family's first 200 markets"
    with pytest.warns(match=f"padding {guess}.*max_types"):
        env = gym.make("SemGym/Graph-v0", market=rarely_large)
    env.reset(seed=0)
    with pytest.warns(match="was skipped"):
        for _ in range(1000):
            env.reset()

    for env_id in ("SemGym/Graph-v0", "SemGym/Graph-v1"):
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", ".*Graph-v0 is out of date", DeprecationWarning)  # Gymnasium's own
            env = gym.make(env_id, market=semgym.Family(rarely_large, largest=(40, 2)))
        assert env.observation_space["arrival"].shape == (40,)


def test_a_vector_envs_family_can_change_and_its_markets_are_those_being_played():
    pytest.importorskip("stable_baselines3")
    from semgym_agents.vec_env import MarketVecEnv

    envs = MarketVecEnv("Graph-v0", 3, market="one-bed")
    envs.seed(0)
    envs.set_attr("family", "small", [1, 2])
    supply = envs.reset()["supply"]
    markets = envs.get_attr("market")

    assert [family.name for family in envs.get_attr("family")] == ["one-bed", "small", "small"]
    assert [len(market.objects) > 4 for market in markets] == [True, False, False]
    assert [market.supply.tolist() for market in markets] == [np.trim_zeros(row, "b").tolist() for row in supply]
    assert envs.envs.market is markets[0]
    with pytest.raises(semgym.InputError, match="has room for 30 and 24"):
        envs.set_attr("family", "geometric-60")
