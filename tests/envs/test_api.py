import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import semgym
from semgym import InputError
from semgym.envs.catalog import ENVS

IDS = list(ENVS)
PAIRS = [
    pytest.param(env_id, market, marks=[pytest.mark.slow] * (market == "hosting" and not ENVS[env_id].places))
    for env_id in IDS
    for market in ("two-homes", "surge", "shelter", "hosting")
]


def rollout(env, steps, seed=1):
    space = copy.deepcopy(env.action_space)
    space.seed(seed)
    results = []
    for _ in range(steps):
        results.append(env.step(space.sample()))
        if results[-1][2]:
            results.append(env.reset())
    return results


def same(first, second):
    return data_equivalence(tuple(first), tuple(second), exact=True)


@pytest.mark.parametrize(("env_id", "market"), PAIRS)
def test_gymnasium_checker(env_id, market):
    env = gym.make(f"semgym:{env_id}", market=market, n=2)
    check_env(env.unwrapped, skip_render_check=market != "two-homes")
    env.reset(seed=0)
    assert all(result[0] in env.observation_space for result in rollout(env, 200))


@pytest.mark.filterwarnings("ignore::UserWarning")  # Matching-v0's action is float64 in [0, 1] on purpose
@pytest.mark.parametrize("env_id", IDS)
def test_sb3_checker(env_id):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    env = gym.make(env_id, market="hospital")
    assert checker.check_env(env) is None
    if "Matching" in env_id:
        assert checker.check_env(semgym.TrainableMatching(env)) is None


@pytest.mark.parametrize(("env_id", "market"), PAIRS)
def test_a_clone_continues_identically(env_id, market):
    env = gym.make(env_id, market=market, n=2)
    env.reset(seed=3)
    rollout(env, 3)
    copied, unpickled = copy.deepcopy(env), pickle.loads(pickle.dumps(env))

    expected = rollout(env, 100)
    assert same(rollout(copied, 100), expected)
    assert same(rollout(unpickled, 100), expected)


@pytest.mark.parametrize("env_id", IDS)
def test_bad_actions_raise_and_change_nothing(env_id):
    env, twin = (gym.make(env_id, market="two-homes", n=3) for _ in "12")
    env.reset(seed=0), twin.reset(seed=0)
    shape = env.action_space.shape
    bad = [np.full(shape, np.nan), np.full(shape, np.inf), np.zeros((*shape, 2)), "a", None]
    for action in bad + ([-1, 3, 0.5] if isinstance(env.action_space, gym.spaces.Discrete) else []):
        with pytest.raises(InputError, match="action"):
            env.unwrapped.step(action)
    assert same(rollout(env, 20), rollout(twin, 20))


@pytest.mark.parametrize("env_id", IDS)
def test_stepping_a_finished_episode_is_refused(env_id):
    env = gym.make(env_id).unwrapped
    env.reset(seed=0)
    while not env.step(env.action_space.sample())[2]:
        pass
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())


@pytest.mark.parametrize("env_id", IDS)
def test_rendering(env_id):
    market = semgym.Market.from_dict({"periods": 2, "objects": {"$x^$\x1b": 7}, "types": {"t": [["$x^$\x1b"]]}})
    text, image = (gym.make(env_id, market=market, render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.reset(seed=0), image.reset(seed=0)
    assert "waiting: t 1\nsupply: $x^$\\x1b " in text.render()
    assert image.render().shape == (360, 640, 3)
    assert image.render().std() > 0


@pytest.mark.parametrize("env_id", IDS)
def test_reset_and_step_infos_have_the_same_keys_and_array_types(env_id):
    env = gym.make(env_id, market="hospital")
    infos = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    first, second = ({key: (type(value), value.dtype.kind, value.shape) for key, value in i.items()} for i in infos)
    assert first == second


@pytest.mark.parametrize("market", [semgym.load_market("shelter"), semgym.load_market("surge").to_dict()])
@pytest.mark.parametrize("env_id", IDS)
def test_specs_survive_json(env_id, market):
    shape = semgym.load_market(market).ranks.shape
    env = gym.make(env_id, market=market, reward=np.arange(np.prod(shape)).reshape(shape))
    twin = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    env.reset(seed=0), twin.reset(seed=0)
    assert same(rollout(env, 30), rollout(twin, 30))


@pytest.mark.parametrize("env_id", IDS)
def test_ignored_reset_options_warn(env_id):
    with pytest.warns(UserWarning, match="ignores the options .*'supply'"):
        gym.make(env_id).reset(options={"supply": 3})
