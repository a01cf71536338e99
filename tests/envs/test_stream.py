"""Stream-v0 on a history, against a plain replay of its rows."""

from itertools import chain

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from histories import invented
from hypothesis import given, settings
from hypothesis import strategies as st
from own_loop import acting, rewards_in_a_loop, sensitive_policy

import semgym
from semgym.envs.stream_features import unpack
from semgym.simulator.history import ROW

ID = "SemGym/Stream-v0"


def rank_reward(ranking, x):
    return next(((len(ranking) - 1 - rank) / (len(ranking) - 1) for rank, tied in enumerate(ranking) if x in tied), 0)


@given(st.integers(0, 1000), st.booleans(), st.booleans())
@settings(max_examples=15)
def test_every_step_agrees_with_a_list_of_the_occupants(seed, greedy, by_object):
    history = invented(60, seed, by_object=by_object)
    env = gym.make(ID, market=history, greedy=greedy)
    rng = np.random.default_rng(seed)
    observation, _ = env.reset(seed=seed)
    occupants = []  # each one's object, and the period in which she leaves
    rows = []

    def held(period):
        return np.bincount([x for x, until in occupants if until > period], minlength=3)

    for step in range(len(history)):
        row = env.unwrapped._driver.stepper.cursor.places[0, ROW]
        rows.append(row)
        now, ranking, stay = history.periods[row], history.rankings[row], history.stays[row]

        free = 2 - held(now)
        classes = [[x for x in tied if free[x]] for tied in ranking]
        allowed = next((tied for tied in classes if tied), [3]) if greedy else [*chain(*classes), 3]
        rewards = [rank_reward(ranking, x) * history.values[row, x * by_object] for x in range(3)]

        seen = unpack(observation)
        assert np.flatnonzero(seen["mask"]).tolist() == sorted(allowed)
        assert seen["free"] == pytest.approx(free / 2)
        assert seen["rate"] * 10 ** (seen["log_stay"] + seen["log_mean_rate"]) == pytest.approx(rewards, rel=1e-4)
        assert seen["stay_is_known"] == (stay is not None)
        if stay:
            assert 10 ** seen["log_stay"] == pytest.approx(stay, rel=1e-5)
            assert seen["taken"] == pytest.approx(np.mean([held(now + h) for h in range(stay)], axis=0) / 2, abs=1e-5)

        x = int(rng.choice(allowed))
        observation, reward, terminated, _, _ = env.step(x)
        occupants += [(x, now + (stay or np.inf))] * (x < 3)
        assert reward == pytest.approx([*rewards, 0][x])
        assert terminated == (step == len(history) - 1)

    assert sorted(rows) == list(range(len(history))) != rows
    assert [history.periods[row] for row in rows] == list(history.periods)


@pytest.mark.parametrize("market", ["dataset:resort", invented(), invented(stays_known=False), "small"])
def test_both_env_checkers_pass(market):
    check_env(gym.make(ID, market=market).unwrapped, skip_render_check=True)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(gym.make(ID, market=market).unwrapped)


def test_a_history_renders():
    env = gym.make(ID, market=invented(), render_mode="ansi")
    env.reset(seed=0)
    env.step(0)
    assert "this arrival" in env.render()


def test_each_copy_of_a_vector_plays_as_a_single_env_does():
    past, future = invented(200).split(0.5)
    options = {"market": future, "past": past, "window": 30, "capacities": (0.5, 2), "greedy": False}
    vector = gym.make_vec(ID, 3, **options)
    singles = gym.make_vec(ID, 3, vectorization_mode="sync", **options)
    np.testing.assert_array_equal(vector.reset(seed=5)[0], singles.reset(seed=5)[0])

    ends = 0
    for actions in np.random.default_rng(0).integers(4, size=(70, 3)):
        ours, theirs = vector.step(actions), singles.step(actions)
        np.testing.assert_equal(ours[:4], theirs[:4])
        ends += ours[2].sum()
    assert ends == 6


def test_windows_and_capacities_vary_between_episodes():
    env = gym.make(ID, market=invented(units=20), window=10, capacities=(0.5, 1.5))
    starts = {
        (env.reset(seed=seed) and env.unwrapped.state.period[0], env.unwrapped.state.units[0, 0]) for seed in range(20)
    }
    periods, units = zip(*starts)
    assert len(set(periods)) > 5
    assert 10 <= min(units) < 17 < 23 < max(units) <= 30


class Reversed(gym.ObservationWrapper):
    def observation(self, observation):
        return observation[::-1].copy()


@pytest.mark.parametrize("is_wrapped", [False, True])
@pytest.mark.parametrize("greedy", [False, True])
def test_a_policy_earns_what_it_does_in_a_loop(greedy, is_wrapped):
    past, future = invented(by_object=True).split(0.5)

    def make(history, **options):
        env = gym.make(ID, market=history, greedy=greedy, **options)
        return Reversed(env) if is_wrapped else env

    trained_on = make(past, window=20, capacities=(0.5, 2))
    act = sensitive_policy(trained_on.action_space)
    result = semgym.evaluate(act, future, 3, env=trained_on, past=past)
    assert result.totals("reward") == pytest.approx(rewards_in_a_loop(make(future, past=past), act, result.seeds))

    model = pytest.importorskip("sb3_contrib").MaskablePPO("MlpPolicy", trained_on, seed=0, n_steps=64)
    model.learn(64).policy.action_net.weight.data *= 100  # so that what it sees matters
    result = semgym.evaluate(model, future, 3, past=past)
    assert result.totals("reward") == pytest.approx(
        rewards_in_a_loop(make(future, past=past), acting(model), result.seeds)
    )
    assert (result.setting.env, result.setting.greedy, result.setting.forecast) == ("Stream-v0", greedy, "past")


@pytest.mark.parametrize("name", ["threshold", "learned-prices", "least-asked", "sem", "bid-price"])
def test_an_expert_plays_a_history_and_beats_a_random_policy(name):
    past, future = invented(600).split(0.5)
    env = gym.make(ID, market=future, past=past, greedy=False)
    expert = semgym.expert(name, env)
    earned = rewards_in_a_loop(env, lambda seen, _: expert.predict(seen)[0], [0, 0])
    assert min(earned) > semgym.evaluate("random", future, 2).totals("reward").mean()


def test_an_expert_with_a_memory_must_see_every_arrival():
    env = gym.make(ID, market=invented())
    expert = semgym.expert("bid-price", env)
    env.reset(seed=0)
    with pytest.raises(semgym.InputError, match="each one in turn"):
        expert.predict(env.step(0)[0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"market": "hospital", "window": 5}, "for a history"),
        ({"market": invented(), "n": 2}, "capacities"),
        ({"market": invented(), "capacities": 2}, "two factors"),
        ({"market": invented(), "past": invented()}, "what they are scored on"),
        ({"market": invented(), "past": "hospital"}, "must be a History"),
        ({"market": invented(), "reward": np.ones((1, 3))}, "values"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(semgym.InputError, match=words):
        gym.make(ID, **options)
