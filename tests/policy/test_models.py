"""Other people's stable-baselines3 models, against the same model playing its own wrapped env."""

from collections import OrderedDict

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import semgym
from semgym._internal.seeds import episode_seeds

pytest.importorskip("sb3_contrib")
import torch
import yaml
from sb3_contrib import MaskablePPO, RecurrentPPO
from semgym_agents.vec_env import MarketVecEnv
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

MARKET = semgym.load_market("hospital")
SEEDS = episode_seeds(0, 6).tolist()
pytestmark = pytest.mark.filterwarnings("error::semgym.ResultWarning")
torch.set_num_threads(1)


def make(name="PostedPrice", **arguments):
    return gym.make(f"SemGym/{name}-v0", market=MARKET, **arguments)


def trained(envs, kind=PPO, policy="MlpPolicy"):
    model = kind(policy, envs, n_steps=32, batch_size=32, n_epochs=1, seed=0, device="cpu").learn(96)
    model.policy.action_net.weight.data *= 30  # so that what it sees matters
    return model


def by_hand(model):
    envs, rewards = model.get_env(), []
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = normaliser.norm_reward = False
    if envs.env_is_wrapped(wrappers.NormalizeObservation)[0]:
        envs.env_method("set_wrapper_attr", "update_running_mean", False)
    for seed in SEEDS:
        envs.seed(seed)
        seen, total, over, state = envs.reset(), 0, [False], None
        while not over[0]:
            action, state = model.predict(seen, state, deterministic=True)
            seen, reward, over, _ = envs.step(action)
            total += reward[0]
        rewards.append(total / 32)
    return pytest.approx(rewards, abs=1e-5)


def scored(policy, **options):
    return semgym.evaluate(policy, MARKET, len(SEEDS), allow_pickle=True, **options)["reward"].tolist()


def rescale(env):
    return wrappers.RescaleAction(env, np.float32(-2), np.float32(3))


STACKS = {
    "VecNormalize": lambda: VecNormalize(DummyVecEnv([make])),
    "VecFrameStack": lambda: VecFrameStack(DummyVecEnv([make]), 3),
    "both": lambda: VecFrameStack(VecNormalize(DummyVecEnv([make])), 2),
    "both, stacked first": lambda: VecNormalize(VecFrameStack(DummyVecEnv([make]), 2)),
    "NormalizeObservation": lambda: wrappers.NormalizeObservation(make()),
    "FrameStackObservation": lambda: wrappers.FrameStackObservation(make(), 3),
    "TimeAwareObservation": lambda: wrappers.TimeAwareObservation(make(max_episode_steps=99)),
    "TransformObservation": lambda: wrappers.TransformObservation(make(), lambda seen: seen - 0.3, None),
    "RescaleAction": lambda: rescale(make()),
}


@pytest.mark.parametrize("name", STACKS)
def test_a_model_plays_through_its_wrappers_and_is_refused_without_them(name, tmp_path):
    model = trained(STACKS[name]())
    model.save(path := tmp_path / "model.zip")
    expected = by_hand(model)
    assert scored(model) == expected
    assert scored(path, wrappers=model.get_env()) == expected
    with pytest.raises(semgym.InputError, match=r"normalize=|frame_stack="):
        scored(path)


@pytest.mark.parametrize("name", ["both", "both, stacked first"])
def test_commands_take_saved_statistics_and_frames(name, cli):
    model = trained(STACKS[name]())
    model.save("model.zip"), model.get_vec_normalize_env().save("stats.pkl")
    options = ["--policy", "model.zip", "--normalize", "stats.pkl", "--frame-stack", 2, "--allow-pickle", "--json"]
    document = cli("compare", "hospital", "--episodes", 6, *options)
    assert document["policies"]["model.zip"]["reward"]["mean"] == pytest.approx(np.mean(by_hand(model).expected))
    assert cli("converge", "hospital", "--sizes", "1,2", "--episodes", 2, *options)["policies"]["model.zip"]


def test_wrappers_as_functions_take_their_statistics(tmp_path):
    env = rescale(wrappers.NormalizeObservation(make()))
    model = trained(env)
    model.save(path := tmp_path / "model.zip")
    layers = ["gymnasium.wrappers:NormalizeObservation", rescale]
    assert scored(path, wrappers=layers, normalize=env.get_wrapper_attr("obs_rms")) == by_hand(model)
    with pytest.raises(semgym.InputError, match="no statistics"):
        scored(path, wrappers=layers)


def test_scaled_rewards_alone_need_no_statistics(tmp_path):
    model = trained(VecNormalize(DummyVecEnv([make]), norm_obs=False))
    model.save(tmp_path / "model.zip")
    assert scored(tmp_path / "model.zip") == by_hand(model)


def test_rl_zoo3s_files_are_found(tmp_path):
    model = trained(VecFrameStack(VecNormalize(DummyVecEnv([lambda: wrappers.DelayObservation(make(), 1)])), 2))
    (run := tmp_path / "SemGym-PostedPrice-v0").mkdir()
    model.save(tmp_path / "best_model.zip"), model.get_vec_normalize_env().save(run / "vecnormalize.pkl")
    delay = {"gymnasium.wrappers.DelayObservation": {"delay": 1}}
    (run / "config.yml").write_text(yaml.dump(OrderedDict(normalize=True, frame_stack=2, env_wrapper=[delay])))
    assert scored(tmp_path / "best_model.zip") == by_hand(model)


def test_a_recurrent_model_keeps_its_state():
    model = trained(make(), RecurrentPPO, "MlpLstmPolicy")
    assert scored(model) == by_hand(model)


@pytest.mark.parametrize("shown", ["reward", "action"])
def test_a_wrapper_with_a_step_of_its_own_is_played(shown):
    class Odd(gym.Wrapper):
        def step(self, action):
            seen, reward, *rest = self.env.step(-action if shown == "action" else action)
            return seen + np.float32(-3 * reward if shown == "reward" else 0), reward, *rest

    model = trained(Odd(make()))
    assert scored(model) == by_hand(model) != scored(model, wrappers=[])


def test_a_reloaded_model_that_may_refuse_shows_its_violations(cli):
    model = trained(make("Sequential", greedy=False), MaskablePPO)
    model.save("model.zip")
    violations = semgym.evaluate(model, MARKET, 20).interval("greedy_violations").mean
    command = "compare", "hospital", "--policy", "model.zip", "--allow-pickle", "--episodes", 20, "--json"
    found = [cli(*command, *flags)["policies"]["model.zip"] for flags in ([], ["--no-greedy"], ["--greedy"])]
    assert [each["greedy_violations"]["mean"] for each in found] == [violations, violations, 0]
    assert violations > 1


def test_doubt_and_repairs_warn(tmp_path):
    model = PPO("MlpPolicy", make("Sequential"), seed=0, device="cpu")
    for space in (model.observation_space, model.action_space):
        del space.semgym_label  # as in a model from a release before spaces had labels
    model.save(tmp_path / "model.zip")
    policy = semgym.Model(tmp_path / "model.zip", greedy=True)
    with pytest.warns(semgym.ResultWarning) as caught:
        scored(tmp_path / "model.zip")
    assert ["greedy=False" in str(each.message) for each in caught] == [True, True]
    for study, arguments in ((semgym.compare, [2]), (semgym.converge, [[1], 2]), (semgym.misreport, [[1], 2])):
        with pytest.warns(semgym.ResultWarning, match="rests on repaired actions"):
            study(MARKET, [policy], *arguments, allow_pickle=True)


@pytest.mark.slow
def test_a_model_can_be_checkpointed_and_outlives_its_subprocesses(tmp_path):
    envs = make_vec_env("semgym:SemGym/PostedPrice-v0", 1, env_kwargs={"market": "hospital"}, vec_env_cls=SubprocVecEnv)
    model, workers = trained(envs), semgym.Workers(checkpoint=tmp_path)
    expected = by_hand(model)
    envs.close()
    assert scored(model, workers=workers) == scored(model, workers=workers) == expected
    assert len(list(tmp_path.iterdir())) == 1
    model.policy.action_net.weight.data *= -1
    assert scored(model, workers=workers) == scored(model) != expected


@pytest.mark.parametrize("most", [None, 5])
def test_the_native_vec_env_keeps_stable_baselines3s_contract(most):
    native = MarketVecEnv("Sequential-v0", 2, market="contested", max_episode_steps=most)
    usual = make_vec_env(lambda: gym.make("SemGym/Sequential-v0", market="contested", max_episode_steps=most), 2)
    native.seed(3), usual.seed(3), native.reset(), usual.reset()
    for actions in np.random.default_rng(0).integers(4, size=(20, 2)):
        ours, theirs = (envs.step(actions)[3] + envs.reset_infos for envs in (native, usual))
        for info in ours + theirs:
            info.get("episode", {}).pop("t", None)
        np.testing.assert_equal(ours, theirs)
    native.set_attr("label", 7, 1), native.set_attr("label", 8, [0])
    assert native.get_attr("label") == [8, 7]
    with pytest.raises(semgym.InputError, match="fixed"):
        native.set_attr("greedy", False)
