"""A batched callable scores as it does one observation at a time."""

import gymnasium as gym
import numpy as np
import pytest

import semgym
from semgym.policy import player


def most_left(observation, action_masks):
    """Written for any number of leading axes."""
    supply = observation["supply"]
    units = np.concatenate([supply, np.zeros_like(supply[..., :1])], axis=-1)
    tilt = observation["waiting"].sum(-1, keepdims=True) % 2 * np.arange(6)
    return np.where(action_masks, units + tilt, -1).argmax(-1)


def recording(sizes):
    def act(observation, action_masks):
        sizes.append(action_masks.shape)
        return most_left(observation, action_masks)

    return act


@pytest.mark.parametrize("wrapped", [False, True])
def test_batches_change_no_score_and_no_audit(wrapped):
    env = gym.Wrapper(gym.make("SemGym/Graph-v0", market="hospital")) if wrapped else "Graph-v0"
    metrics = ["reward"] if wrapped else ["reward", "envy", "mean_envy"]
    shapes = []
    batched = semgym.evaluate(semgym.Model(recording(shapes), env=env, batched=True), "hospital", 6, envy_draws=100)
    single = semgym.evaluate(semgym.Model(most_left, env=env), "hospital", 6, envy_draws=100)

    assert set(shapes) == {(1 if wrapped else 6, 6)}
    np.testing.assert_equal([batched[each] for each in metrics], [single[each] for each in metrics])


def test_an_env_whose_step_is_a_period_takes_batches_too():
    def prices(observation):
        return -observation[..., :5].clip(0, 1)

    models = [semgym.Model(prices, env="PostedPrice-v0", batched=each) for each in (True, False)]
    np.testing.assert_equal(*(semgym.evaluate(model, "hospital", 8)["reward"] for model in models))


def test_a_function_that_breaks_the_contract_is_refused():
    rng = np.random.default_rng(0)

    def draws(observation, action_masks):
        return (action_masks * rng.random(action_masks.shape)).argmax(1)

    with pytest.raises(semgym.InputError, match="two answers to the same observations"):
        semgym.evaluate(semgym.Model(draws, env="Graph-v0", batched=True), "hospital", 20)
    with pytest.raises(semgym.InputError, match=r"a batch of 20, and returned the shape \(\)"):
        semgym.evaluate(semgym.Model(lambda seen: 0, env="Graph-v0", batched=True), "hospital", 20)


@pytest.mark.parametrize("market", ["contested", "surge"])
def test_keeping_a_policys_answers_changes_no_audit(market, monkeypatch):
    def by_forecast(observation, action_masks):
        tilt = np.sin(observation["forecast"][..., 0] @ np.arange(observation["forecast"].shape[1]) * 99)
        return np.where(action_masks, np.outer(tilt, np.arange(action_masks.shape[1])), -np.inf).argmax(1)

    def audits():
        model = semgym.Model(by_forecast, env="Graph-v0", greedy=False, batched=True)
        return semgym.evaluate(model, market, 3, envy_draws=40)["mean_envy"]

    kept = audits()
    monkeypatch.setattr(player, "_MOST_ANSWERS", -1)
    assert kept.any()
    np.testing.assert_equal(audits(), kept)
