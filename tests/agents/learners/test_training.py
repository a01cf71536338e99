import random

import gymnasium as gym
import numpy as np
import pytest

import semgym

pytest.importorskip("sb3_contrib")
from sb3_contrib import MaskablePPO
from semgym_agents.learners import sb3 as training
from semgym_agents.learners.export import export
from semgym_agents.vec_env import MarketVecEnv
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from semgym.policy.training import TrainingRun

MARKET = semgym.load_market("two-homes", 5)


@pytest.mark.parametrize(
    ("algo", "env", "steps"),
    [
        ("ppo", None, 15_000),
        ("maskable-ppo", None, 40_000),
        ("a2c", None, 15_000),
        ("sac", None, 4000),
        ("ppo", "matching", 30_000),
    ],
)
@pytest.mark.filterwarnings("ignore:.*score rests on repaired actions")  # some learners have no masks
@pytest.mark.slow
def test_learners_close_the_gap_to_sem(algo, env, steps):
    agent = semgym.train(MARKET, algo, env=env, steps=steps)
    learned, sem, sd = (semgym.evaluate(policy, MARKET, 500)["reward"].mean() for policy in (agent, "sem", "sd-rtb"))
    assert learned - sd >= 0.8 * (sem - sd)
    assert len(agent.curve) > 5


@pytest.mark.slow
def test_a_seed_repeats_training_and_leaves_global_generators_alone():
    before = random.getstate()
    first, again, other = (semgym.train("hospital", steps=1500, seed=seed).curve for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    assert random.getstate() == before


def test_ctrl_c_keeps_the_best_agent(tmp_path):
    def interrupt(share):
        if share > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        training.train(TrainingRun(MARKET, "ppo", None, 6000, 0, "rank", True, tmp_path / "agent.npz"), interrupt)
    assert 0.3 * 6000 < semgym.load_agent(tmp_path / "agent.npz").curve[-1, 0] < 6000


def test_an_algorithm_that_does_not_fit_is_refused():
    with pytest.raises(semgym.InputError, match="doesn't fit"):
        semgym.train(MARKET, "sac", env="Sequential-v0")


@pytest.mark.parametrize(
    ("algo", "kind", "env_id"),
    [("maskable-ppo", MaskablePPO, "Sequential"), ("ppo", PPO, "Sequential"), ("ppo", PPO, "PostedPrice"),
     ("sac", SAC, "PostedPrice"), ("ppo", PPO, "Matching")],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:.*score rests on repaired actions")  # some learners have no masks
def test_a_model_its_export_and_the_real_env_all_play_alike(algo, kind, env_id, tmp_path):
    market, env_id = semgym.load_market("surge"), f"SemGym/{env_id}-v0"
    env = gym.make(env_id, market=market)
    env = semgym.TrainableMatching(env) if "Matching" in env_id else env
    model = kind("MlpPolicy", env, seed=0, device="cpu", **({"buffer_size": 10} if kind is SAC else {}))
    agent = export(model, TrainingRun(market, algo, env_id, 1, 0, "rank", True, None), env_id)
    model.save(tmp_path / "model.zip")
    with pytest.raises(semgym.InputError, match="allow-pickle"):
        semgym.evaluate(tmp_path / "model.zip", market)
    results = [semgym.evaluate(each, market, 10, allow_pickle=True) for each in (model, agent, tmp_path / "model.zip")]
    by_hand = []
    for seed in results[0].seeds.tolist():
        (seen, _), total, over = env.reset(seed=seed), 0, False
        while not over:
            seen, reward, over, _, _ = env.step(agent.predict(seen)[0])
            total += reward
        by_hand.append(total / 36)
    for result in results:
        np.testing.assert_allclose(result["reward"], by_hand)
    with pytest.raises(semgym.InputError, match="doesn't fit"):
        semgym.evaluate(model, "hospital")


def test_a_model_keeps_its_envs_greediness_and_normalisation():
    envs = VecNormalize(MarketVecEnv("Sequential-v0", 2, market=MARKET, greedy=False))
    model = MaskablePPO("MlpPolicy", envs, n_steps=32, seed=0, device="cpu").learn(64)
    model.policy.action_net.bias.data[-1] += 0.01

    def by_hand(observation, action_masks):
        return model.predict(envs.normalize_obs(observation), deterministic=True, action_masks=action_masks)[0]

    result, expected = (
        semgym.evaluate(model, MARKET, 10),
        semgym.evaluate(by_hand, MARKET, 10, env="sequential", greedy=False),
    )
    assert result["reward"].tolist() == expected["reward"].tolist()
    assert result["greedy_violations"].any()
    model.learn(64, reset_num_timesteps=False)
    with pytest.raises(semgym.InputError, match="has trained since"):
        result["envy"]


@pytest.mark.slow
def test_the_native_vec_env_equals_subprocesses_under_spawn():
    native = MarketVecEnv("Sequential-v0", 2, market="impossibility")
    spawned = make_vec_env(
        lambda: gym.make("semgym:SemGym/Sequential-v0", market="impossibility"),
        2, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "spawn"},
    )  # fmt: skip
    try:
        native.seed(5), spawned.seed(5)
        np.testing.assert_array_equal(native.reset(), spawned.reset())
        for actions in np.random.default_rng(0).integers(3, size=(20, 2)):
            np.testing.assert_array_equal(native.env_method("action_masks"), spawned.env_method("action_masks"))
            ours, theirs = native.step(actions), spawned.step(actions)
            for mine, other in zip(ours[:3], theirs[:3]):
                np.testing.assert_array_equal(mine, other)
            np.testing.assert_array_equal(*(step[3][0].get("terminal_observation", 0) for step in (ours, theirs)))
        assert MaskablePPO("MlpPolicy", spawned, n_steps=32, device="cpu").learn(64).num_timesteps == 64
    finally:
        spawned.close()
