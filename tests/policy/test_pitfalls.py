"""Ways of writing a policy or an env under which a score could silently differ from the author's own loop."""

import re

import gymnasium as gym
import numpy as np
import pytest
from own_loop import acting, rewards_in_a_loop, sensitive_policy

import semgym
from semgym.envs.graph import GraphEnv
from semgym.envs.sequential import SequentialEnv

pytest.importorskip("sb3_contrib")
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker

pytestmark = pytest.mark.filterwarnings("error::semgym.ResultWarning")
HOSPITAL = semgym.load_market("hospital")


def last_allowed(observation, action_masks):
    return np.flatnonzero(action_masks)[-1]


def never_refuse(env):
    mask = env.unwrapped.action_masks()
    mask[-1] = not mask[:-1].any()
    return mask


def assert_as_in_a_loop(policy, own_env, act, market=HOSPITAL, **options):
    result = semgym.evaluate(policy, market, 4, allow_pickle=True, **options)
    assert result.totals("reward") == pytest.approx(rewards_in_a_loop(own_env, act, result.seeds))
    return result


def model_on(env):
    return MaskablePPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0, device="cpu")


def test_a_model_that_went_on_training_without_greedy_masks_is_scored_without_them(tmp_path):
    model_on(SequentialEnv(HOSPITAL)).learn(8).save(path := tmp_path / "model.zip")
    model = MaskablePPO.load(path, SequentialEnv(HOSPITAL, greedy=False), device="cpu").learn(8)
    model.save(path)
    assert assert_as_in_a_loop(path, SequentialEnv(HOSPITAL, greedy=False), acting(model)).setting.greedy is False


def test_naming_an_env_never_drops_the_wrappers_that_a_model_holds():
    env = ActionMasker(SequentialEnv(HOSPITAL, greedy=False), never_refuse)
    model = model_on(env)
    assert_as_in_a_loop(model, env, acting(model), env="Sequential-v0")
    with pytest.raises(semgym.InputError, match="trained behind ActionMasker"):
        semgym.evaluate(model, HOSPITAL, 1, env=SequentialEnv)


def test_a_method_called_greedy_is_no_setting():
    class Mine:
        __call__ = greedy = staticmethod(last_allowed)

    assert semgym.evaluate(Mine(), HOSPITAL, 1, env=SequentialEnv(HOSPITAL, greedy=False)).setting.greedy is False


def test_masks_are_played_wherever_they_are_defined():
    class Masks(gym.RewardWrapper):
        action_masks = never_refuse

        def reward(self, reward):
            return reward

    env = Masks(SequentialEnv(HOSPITAL, greedy=False))
    assert assert_as_in_a_loop(last_allowed, env, last_allowed, env=env).totals("reward").all()

    patched = SequentialEnv(HOSPITAL)
    patched.action_masks = lambda: np.ones(6, bool)
    with pytest.raises(semgym.InputError, match="action_masks was assigned"):
        semgym.evaluate(last_allowed, HOSPITAL, 1, env=patched)


def test_a_graph_subclass_is_made_again_for_a_larger_market():
    class Shares(GraphEnv):
        def __init__(self, market):
            super().__init__(market, greedy=False)
            self.capacity = self.market.supply.astype(np.float32)

        def step(self, action):
            observation, *rest = super().step(action)
            return observation | {"supply": observation["supply"] / self.capacity}, *rest

    larger = HOSPITAL.replica(2)
    act = sensitive_policy(Shares(HOSPITAL).action_space)
    assert_as_in_a_loop(act, Shares(larger), act, larger, env=Shares(HOSPITAL))


def test_a_wrapper_that_reads_only_its_envs_space_gets_no_warning():
    env = gym.wrappers.FlattenObservation(GraphEnv(HOSPITAL))
    act = sensitive_policy(env.action_space)
    assert_as_in_a_loop(act, env, act, env=env)


class Counts:
    def reset(self):
        pass

    __call__ = staticmethod(last_allowed)


OWN_ENV = SequentialEnv(HOSPITAL)


@pytest.mark.parametrize(
    ("policy", "env", "words"),
    [
        (last_allowed, lambda: SequentialEnv(HOSPITAL, reward="placement"), "pays another reward.*reward="),
        (last_allowed, lambda: gym.wrappers.TimeLimit(SequentialEnv(HOSPITAL), 5), "stops after 5 steps"),
        (lambda seen: OWN_ENV.action_masks().argmax(), lambda: "Sequential-v0", "reads an env of its own"),
        (Counts(), lambda: "Sequential-v0", "reset method.*episode_start"),
        (torch.nn.Sequential(torch.nn.Dropout(), torch.nn.Linear(12, 5)), lambda: "PostedPrice-v0", "eval()"),
        (model_on(SequentialEnv(HOSPITAL)).policy, lambda: None, "VecNormalize.*normalize=False"),
    ],
)
def test_what_scoring_cant_reproduce_gets_a_warning(policy, env, words):
    with pytest.warns(semgym.ResultWarning) as caught:
        semgym.evaluate(policy, HOSPITAL, 1, env=env())
    assert any(re.search(words, str(each.message)) for each in caught)


def test_a_policy_or_an_env_that_cant_be_called_says_why():
    class Needs(SequentialEnv):
        def __init__(self, market, scale):
            super().__init__(market)

    with pytest.raises(semgym.InputError, match=r"action_masks.*env="):
        semgym.evaluate(last_allowed, HOSPITAL, 1)
    with pytest.raises(semgym.InputError, match=r"can't be made.*'scale'"):
        semgym.evaluate(last_allowed, HOSPITAL, 1, env=Needs)
