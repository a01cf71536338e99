"""The planners, when they have only the arrivals so far."""

import gymnasium as gym
import numpy as np
import pytest
from own_loop import rewards_in_a_loop
from semgym_agents.mechanisms.sem import SEM

import semgym
from semgym.market.forecast import without_forecast
from semgym.policy.player import Player
from semgym.policy.spec import adapt

STEADY = {"periods": 8, "objects": {"a": 4, "b": 4}, "types": {"either": "a = b", "a": "a"}}


def graph(objects, seed=0):
    return semgym.Market.from_ranks(
        np.where(np.random.default_rng(seed).random((objects,) * 2) < 0.12, 0, -1), periods=objects
    )


@pytest.mark.parametrize("market", ["hospital", "shelter", "hosting"])
def test_sem_is_still_greedy_and_envy_free(market):
    result = semgym.evaluate("sem", market, 2, forecast="none")
    assert not result["greedy_violations"].any()
    assert result["envy"].max() < 1e-7


@pytest.mark.parametrize("name", ["sem", "message-passing", "lookahead", "generalist", "least-asked"])
def test_a_planner_learns_which_object_to_save(name):
    market = semgym.load_market(STEADY, 5)
    result = semgym.compare(market, [name, "sd-rtb"], 10, forecast="none", ceilings=False)
    assert result.difference(name, "reward", "sd-rtb").low > 0.05


@pytest.mark.slow
def test_sem_is_asymptotically_efficient_on_a_steady_market():
    result = semgym.audit(STEADY, ["sem", "sd-rtb"], forecast="none", seconds=3600)
    assert [result.verdict(name, "efficient") for name in ("sem", "sd-rtb")] == ["holds", "fails"]


@pytest.mark.parametrize("name", ["message-passing", "least-asked"])
def test_a_whole_episode_is_placed_as_it_is_period_by_period(name):
    market = graph(30)
    player = adapt(name, market, without_forecast(market)).player(market)
    seeds = np.arange(4)
    assert np.array_equal(player.play(seeds).placed, Player.play(player, seeds).placed)


def test_sems_growing_levels_give_her_objects_that_the_cleared_market_would():
    market = graph(40)
    checked = []

    class Checking(SEM):
        def lottery(self, period, arrivals, supply):
            lottery = super().lottery(period, arrivals, supply)
            hers = arrivals[market.graph.edge_type] > 0
            cleared = self._cleared_lottery(period, arrivals, supply)
            checked.append(
                np.count_nonzero(cleared[hers]) == 1 < len(market.graph.best_class_in_stock(arrivals.argmax(), supply))
            )
            assert (cleared[hers & (lottery > 1e-6)] > 0).all()
            return lottery

    semgym.evaluate(Checking, market, 3, forecast="none")
    assert sum(checked) > 10


@pytest.mark.parametrize("market", ["hospital", "shelter"])
def test_sem_earns_in_a_loop_what_it_is_scored(market):
    policy = semgym.make_policy("sem", market, forecast="none")
    result = semgym.evaluate("sem", market, 1, forecast="none")
    env = gym.make("SemGym/Matching-v0", market=market, forecast="none")
    assert rewards_in_a_loop(env, lambda seen, _: policy.predict(seen)[0], result.seeds) == pytest.approx(
        result.totals("reward")
    )


def test_a_planner_that_needs_a_forecast_isnt_made_without_one():
    with pytest.raises(semgym.InputError, match="make_policy"):
        SEM("hosting", forecast="none")


def test_a_graph_env_shows_the_estimate():
    env = gym.make("SemGym/Graph-v0", market=STEADY, forecast="none")
    observation, _ = env.reset(seed=0)
    assert observation["forecast"][:, 0].sum() == 7  # her one arrival stands for one in each later period
    assert (observation["ranks"] >= 0).any(1).sum() == 1


def test_a_model_that_trained_with_no_forecast_is_warned_of_the_true_one():
    sb3 = pytest.importorskip("sb3_contrib")
    model = sb3.MaskablePPO("MlpPolicy", gym.make("SemGym/Sequential-v0", market="hospital", forecast="none"))
    with pytest.warns(semgym.ResultWarning, match="trained with no forecast"):
        semgym.evaluate(model, "hospital", 1)
    assert semgym.evaluate(model, "hospital", 1, forecast="none").setting.forecast == "none"
