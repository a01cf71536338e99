import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import semgym
from semgym.envs.catalog import ENVS, GRAPHS, SEQUENTIAL

IDS = [f"semgym:{record.id}" for record in ENVS.values() if record.vector_entry_point]


def assert_same_info(native, reference):
    for key in (key for key in reference if not key.startswith("_")):
        marked = reference[f"_{key}"]
        assert native[f"_{key}"].tolist() == marked.tolist(), key
        if key == "final_info":
            assert_same_info(native[key], reference[key])
        else:
            np.testing.assert_equal(list(native[key][marked]), list(reference[key][marked]))


def assert_same_play(native, reference, steps):
    native.action_space.seed(0)
    (seen, info), (expected, expected_info) = native.reset(seed=7), reference.reset(seed=7)
    np.testing.assert_equal(seen, expected)
    assert_same_info(info, expected_info)
    for _ in range(steps):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), reference.step(actions)
        for mine, other in zip(ours[:4], theirs[:4]):
            np.testing.assert_equal(mine, other)
        assert_same_info(ours[4], theirs[4])
        if native.metadata["autoreset_mode"] is AutoresetMode.DISABLED and (over := ours[2] | ours[3]).any():
            np.testing.assert_equal(*(envs.reset(options={"reset_mask": over})[0] for envs in (native, reference)))


@pytest.mark.parametrize("most", [None, 4])
@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("market", ["two-homes", "surge", "shelter", "hosting"])
@pytest.mark.parametrize("env_id", IDS)
def test_native_envs_equal_the_single_ones(env_id, market, mode, most):
    native = gym.make_vec(env_id, 4, market=market, autoreset_mode=mode, max_episode_steps=most)
    assert type(native).__module__ == "semgym.envs.vector"
    singles = gym.make_vec(env_id, 4, "sync", {"autoreset_mode": mode}, market=market, max_episode_steps=most)
    assert_same_play(native, singles, 120)


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("env_id", GRAPHS)
def test_native_envs_draw_the_same_markets_from_a_family(env_id, mode):
    native = gym.make_vec(env_id, 3, market="mixed", autoreset_mode=mode)
    assert_same_play(native, gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, market="mixed"), 120)


@pytest.mark.slow
def test_async_envs_under_spawn_with_masks():
    native = gym.make_vec(f"semgym:{SEQUENTIAL}", 2, market="hospital")
    spawned = gym.make_vec(f"semgym:{SEQUENTIAL}", 2, "async", {"context": "spawn"}, market="hospital")
    try:
        assert_same_play(native, spawned, 50)
        np.testing.assert_array_equal(spawned.call("action_masks"), native.action_masks())
    finally:
        spawned.close()


def test_bad_actions_are_refused():
    envs = gym.make_vec(SEQUENTIAL, 2)
    envs.reset(seed=0)
    for actions in (np.array([0, 3]), np.array([-1, 0]), np.zeros(3, int)):
        with pytest.raises(semgym.InputError):
            envs.step(actions)
