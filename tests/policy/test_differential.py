"""``evaluate`` against a user's own loop over ``reset`` and ``step``, episode by episode."""

from dataclasses import replace
from pkgutil import resolve_name

import gymnasium as gym
import numpy as np
import pytest
from own_loop import acting, rewards_in_a_loop, sensitive_policy

import semgym
from semgym.envs.catalog import PLACING_ENVS

pytestmark = pytest.mark.filterwarnings("error::semgym.ResultWarning", "ignore:.*rests on repaired actions")

EPISODES = 5
PLAIN = semgym.Market.from_dict(
    {
        "periods": 6,
        "arrivals_per_period": 2,
        "process": "poisson",
        "objects": {"a": 2, "b": 3, "c": 1, "d": 2},
        "types": {"any": "a = b = c = d", "low": "a = b > c", "high": "c = d > a", "only": "a"},
    }
)
STAYS = semgym.Market.from_dict(PLAIN.to_dict() | {"stays": {"any": 1, "low": {"mean": 3}, "high": 2}}).stays
INFLOW = np.full((6, 4), 0.2)
UTILITY = np.random.default_rng(0).uniform(0.1, 1, (4, 4))  # all different, so a total tells who got what
MARKETS = {
    "plain": PLAIN,
    "stays": replace(PLAIN, stays=STAYS),
    "inflow": replace(PLAIN, inflow=INFLOW),
    "hidden mix": replace(PLAIN, mix_concentration=2.0),
    "all three": replace(PLAIN, stays=STAYS, inflow=INFLOW, mix_concentration=2.0),
}
ENVS = {
    f"{record.name} {arguments or ''}".strip(): (record, arguments)
    for record in PLACING_ENVS.values()
    for arguments in ([{}, {"greedy": False}] if record.by_arrival else [{}])
}


def reversed_entries(observation):
    if isinstance(observation, dict):
        return observation | {"supply": observation["supply"][::-1].copy()}
    return observation[::-1].copy()


class Reversed(gym.ObservationWrapper):
    def observation(self, observation):
        return reversed_entries(observation)


class ShowsTheLastReward(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        if isinstance(observation, dict):
            return observation | {"supply": observation["supply"] * (reward > 0.5)}, reward, *rest
        return observation * np.float32(reward > 0.5), reward, *rest


def subclass_of(kind):
    class Mine(kind):
        def reset(self, **arguments):
            observation, info = super().reset(**arguments)
            return reversed_entries(observation), info

        def step(self, action):
            observation, *rest = super().step(action)
            return reversed_entries(observation), *rest

    return Mine


def make(name, variant, market, reward=UTILITY):
    record, arguments = ENVS[name]
    arguments = {"reward": reward, **arguments}
    if variant == "subclass":
        return subclass_of(resolve_name(record.entry_point))(market, **arguments)

    env = gym.make(record.id, market=market, **arguments, disable_env_checker=True)
    return ShowsTheLastReward(Reversed(env)) if variant == "wrapped" else env


VARIANTS = ["built in", "wrapped", "subclass"]


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", ENVS)
def test_a_callable_earns_what_it_does_in_a_loop(name, variant, market):
    env = make(name, variant, MARKETS[market])
    act = sensitive_policy(env.action_space)
    result = semgym.evaluate(act, MARKETS[market], EPISODES, reward=UTILITY, env=env)
    assert result.totals("reward") == pytest.approx(rewards_in_a_loop(env, act, result.seeds))


@pytest.mark.parametrize("market", ["plain", "all three"])
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", ENVS)
def test_a_model_earns_what_it_does_in_a_loop_over_the_env_that_it_holds(name, variant, market):
    contrib = pytest.importorskip("sb3_contrib")
    from stable_baselines3 import PPO

    env = make(name, variant, MARKETS[market])
    if name == "Matching-v0":
        env = semgym.TrainableMatching(env)
    algorithm = contrib.MaskablePPO if isinstance(env.action_space, gym.spaces.Discrete) else PPO
    policy = "MultiInputPolicy" if isinstance(env.observation_space, gym.spaces.Dict) else "MlpPolicy"
    model = algorithm(policy, env, seed=0, device="cpu")
    model.policy.action_net.weight.data *= 100  # so that what it sees matters

    result = semgym.evaluate(model, MARKETS[market], EPISODES, reward=UTILITY)
    assert result.totals("reward") == pytest.approx(rewards_in_a_loop(env, acting(model), result.seeds))


@pytest.mark.parametrize("family", ["one-bed", "hidden-mix", "hosting-homes", "erdos-renyi"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_policy_for_a_family_earns_what_it_does_on_each_test_market(family, variant):
    env = make("Graph-v0 {'greedy': False}", variant, family, reward=None)
    act = sensitive_policy(env.action_space)
    for number in range(2):
        market, reward = semgym.Family(family).draw(number, "test")
        result = semgym.evaluate(act, market, 2, reward=reward, env=env)
        expected = rewards_in_a_loop(env, act, result.seeds, {"market": market, "reward": reward})
        assert result.totals("reward") == pytest.approx(expected)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", ["PostedPrice-v0", "Sequential-v0", "Graph-v0"])
def test_an_env_is_made_again_for_another_size_of_its_market(name, variant):
    larger = MARKETS["all three"].replica(3)
    trained_on = make(name, variant, MARKETS["all three"])
    act = sensitive_policy(trained_on.action_space)
    result = semgym.evaluate(act, larger, EPISODES, reward=UTILITY, env=trained_on)
    assert result.totals("reward") == pytest.approx(rewards_in_a_loop(make(name, variant, larger), act, result.seeds))


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("name", ["sem", "sem-adaptive", "generalist", "fluid-lp"])
def test_a_mechanism_earns_what_it_does_in_a_loop(name, market):
    policy = semgym.make_policy(name, MARKETS[market], reward=UTILITY)
    env = gym.make("SemGym/Matching-v0", market=MARKETS[market], reward=UTILITY)
    result = semgym.evaluate(name, MARKETS[market], EPISODES, reward=UTILITY)
    expected = rewards_in_a_loop(env, lambda observation, _: policy.predict(observation)[0], result.seeds)
    assert result.totals("reward") == pytest.approx(expected)


@pytest.mark.parametrize("name", ENVS)
def test_the_variants_really_differ(name):
    totals = set()
    for variant in VARIANTS:
        env = make(name, variant, PLAIN)
        totals.add(tuple(rewards_in_a_loop(env, sensitive_policy(env.action_space), range(30))))
    assert len(totals) == len(VARIANTS)


@pytest.mark.parametrize("name", ["PostedPrice-v0", "Sequential-v0 {'greedy': False}"])
def test_audits_of_a_stepped_env_agree_with_those_of_the_built_in_one(name):
    class Same(gym.Wrapper):
        pass

    market = semgym.load_market("contested")
    env = make(name, "built in", market, "rank")
    act = sensitive_policy(env.action_space)
    fast, stepped = (semgym.evaluate(act, market, 3, env=each, envy_draws=20) for each in (env, Same(env)))

    assert (fast.setting.wrappers, stepped.setting.wrappers) == ((), ("Same",))
    for metric in fast:
        assert stepped[metric] == pytest.approx(fast[metric], nan_ok=True), metric
