"""A policy is scored in the env that it trained on, or refused, and the result says which env that was."""

import sys
import types
from contextlib import nullcontext

import gymnasium as gym
import numpy as np
import pytest
from marks import slow_except
from own_loop import acting, rewards_in_a_loop

import semgym
from semgym.envs.sequential import SequentialEnv

pytest.importorskip("sb3_contrib")
import torch
from sb3_contrib import CrossQ, MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize
from stable_baselines3.dqn.policies import DQNPolicy

pytestmark = pytest.mark.filterwarnings("error::semgym.ResultWarning")
torch.set_num_threads(1)
EPISODES = 8


class ReversedEnv(SequentialEnv):
    def reset(self, **arguments):
        observation, info = super().reset(**arguments)
        return observation[::-1].copy(), info

    def step(self, action):
        observation, *rest = super().step(action)
        return observation[::-1].copy(), *rest


class Scaled(gym.ObservationWrapper):
    def observation(self, observation):
        return observation | {"rewards": observation["rewards"] * 30}


def graph_env():
    return gym.make("semgym:SemGym/Graph-v0", market="hospital")


def trained(env, policy="MultiInputPolicy"):
    model = MaskablePPO(policy, env, n_steps=32, batch_size=32, n_epochs=1, seed=0, device="cpu").learn(64)
    model.policy.action_net.weight.data *= 100  # so that what it sees matters
    return model


def totals(policy, market="hospital", **options):
    return semgym.evaluate(policy, market, EPISODES, allow_pickle=True, **options).totals("reward").tolist()


def in_a_loop(model, env):
    return pytest.approx(rewards_in_a_loop(env, acting(model), semgym.evaluate("sem", "hospital", EPISODES).seeds))


def test_a_policy_that_is_perfect_in_a_subclass_scores_as_perfect():
    market = semgym.load_market("upper-triangular")
    objects = len(market.objects)
    acceptors = (market.ranks[:, :-1] < market.ranks[:, -1:]).sum(0)

    def least_wanted(observation):
        mask = observation[::-1][-objects - 1 : -1]
        return int(np.argmin(np.where(mask > 0, acceptors, np.inf)))

    result = semgym.evaluate(least_wanted, market, 20, env=ReversedEnv)
    assert result.interval("reward").mean == 1
    assert result.setting == semgym.Setting("ReversedEnv", greedy=True)


def test_a_model_is_scored_in_its_subclass_even_from_its_zip(tmp_path, monkeypatch):
    model = trained(ReversedEnv("hospital"), "MlpPolicy")
    model.save(path := tmp_path / "model.zip")
    expected = in_a_loop(model, ReversedEnv("hospital"))
    assert expected != in_a_loop(model, SequentialEnv("hospital")).expected
    assert totals(model) == expected

    module = sys.modules[ReversedEnv.__module__]
    assert totals(path) == expected
    kind = ReversedEnv
    monkeypatch.delattr(module, "ReversedEnv")
    with pytest.raises(semgym.InputError, match=r"trained on .*ReversedEnv.*env="):
        totals(path)
    assert totals(path, env=kind) == expected


def test_statistics_of_some_keys_are_required_and_used(tmp_path):
    envs = VecNormalize(DummyVecEnv([graph_env]), norm_obs_keys=["forecast", "inflow", "waiting"])
    model = trained(envs)
    model.save(path := tmp_path / "model.zip")
    envs.save(tmp_path / "statistics.pkl")

    def act(observation, mask):
        return acting(model)(envs.normalize_obs(observation), mask)

    result = semgym.evaluate(path, "hospital", EPISODES, normalize=tmp_path / "statistics.pkl", allow_pickle=True)
    assert result.totals("reward") == pytest.approx(rewards_in_a_loop(graph_env(), act, result.seeds))
    assert result.totals("reward") != in_a_loop(model, graph_env())
    assert result.setting == semgym.Setting("Graph-v0", True, (6, 5), normalised=True)
    with pytest.raises(semgym.InputError, match=r"VecNormalize.*normalize="):
        totals(path)


@pytest.mark.parametrize("vector", slow_except([DummyVecEnv, SubprocVecEnv], DummyVecEnv))
def test_an_observation_wrapper_is_used_or_the_model_is_refused(vector, tmp_path):
    def make():
        import gymnasium as gym  # in a worker, which can't import this module

        class Scaled(gym.ObservationWrapper):
            def observation(self, observation):
                return observation | {"rewards": observation["rewards"] * 30}

        return Scaled(gym.make("semgym:SemGym/Graph-v0", market="hospital"))

    envs = vector([make])
    model = trained(envs)
    envs.close()
    model.save(path := tmp_path / "model.zip")
    expected = in_a_loop(model, make())
    assert expected != in_a_loop(model, graph_env()).expected

    for lacks_it in [path, model] if vector is SubprocVecEnv else [path]:
        with pytest.raises(semgym.InputError, match=r"trained behind Scaled.*wrappers="):
            totals(lacks_it)
        assert totals(lacks_it, wrappers=[Scaled]) == expected
    assert totals(path, wrappers=[]) == in_a_loop(model, graph_env())


def test_an_episode_that_a_wrapper_ends_early_leaves_the_rest_unplaced():
    class GivesUp(gym.Wrapper):
        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            return observation, reward, True, truncated, info

    result = semgym.evaluate(lambda seen: seen["action_mask"].argmax(), "hospital", 3, env=GivesUp(graph_env()))
    assert result["placement_rate"].tolist() == [1 / 32] * 3
    assert result["greedy_violations"].all()


def test_an_env_that_changes_its_own_supply_is_refused():
    class Generous(SequentialEnv):
        def step(self, action):
            self.state.supply[0] += 1
            return super().step(action)

    with pytest.raises(semgym.InputError, match="changed the supply"):
        semgym.evaluate(lambda seen, action_masks: action_masks.argmax(), "hospital", 1, env=Generous)
    with pytest.raises(semgym.InputError, match="CartPoleEnv can't be scored"):
        semgym.evaluate(lambda seen: 0, "hospital", 1, env=gym.make("CartPole-v1"))


def test_every_result_records_and_prints_its_setting():
    def first_allowed(observation):
        return observation["action_mask"].argmax()

    env = Scaled(gym.make("SemGym/Graph-v0", market="two-homes", greedy=False, max_types=9, max_objects=4))
    policies = {"mine": semgym.Model(first_allowed, env=env)}
    setting = semgym.Setting("Graph-v0", False, (9, 4), ("Scaled",))
    phrase = "Graph-v0 with greedy=False, padded to 9 types and 4 objects, wrapped in Scaled, no normalisation"
    assert phrase in repr(semgym.evaluate(policies["mine"], "two-homes", 2))

    for result in (
        semgym.compare("two-homes", policies, 2),
        semgym.converge("two-homes", policies, [1], 2),
        semgym.misreport("two-homes", policies, [1], 2, lottery_draws=2),
        semgym.frontier("two-homes", policies, [], 2, lying_draws=0),
    ):
        assert result.settings["mine"] == setting
        assert result.to_dict()["settings"]["mine"] == setting.to_dict()
        assert f"Setting for mine: {phrase}, the true forecast." in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("algorithm", "base", "name"),
    [(PPO, ActorCriticPolicy, "PostedPrice"), (DQN, DQNPolicy, "Sequential"), (CrossQ, None, "PostedPrice")],
)
def test_a_zips_algorithm_is_found_from_its_policys_class(algorithm, base, name, tmp_path, monkeypatch):
    policy = "MlpPolicy"
    if base:
        monkeypatch.setitem(sys.modules, "graph", module := types.ModuleType("graph"))
        policy = module.Mine = type("Mine", (base,), {"__module__": "graph"})

    env = gym.make(f"SemGym/{name}-v0", market="hospital")
    model = algorithm(policy, env, seed=0, device="cpu", **{} if algorithm is PPO else {"buffer_size": 10})
    model.save(path := tmp_path / "model.zip")
    assert type(semgym.make_policy(path, "hospital", allow_pickle=True)) is algorithm
    with pytest.warns(match="repaired actions") if algorithm is DQN else nullcontext():  # DQN takes no mask
        assert totals(path) == in_a_loop(model, env)


def test_a_bare_torch_module_is_a_callable_and_can_be_checkpointed(tmp_path):
    env = gym.make("SemGym/PostedPrice-v0", market="hospital")
    torch.manual_seed(0)
    prices = torch.nn.Sequential(torch.nn.Linear(*env.observation_space.shape, 5), torch.nn.Tanh())

    class Chooser(torch.nn.Module):
        def forward(self, observation):
            return observation[-6:].argmax()

    def act(observation, _):
        return prices(torch.as_tensor(observation)).detach().numpy()

    workers = semgym.Workers(checkpoint=tmp_path)
    result = semgym.evaluate(prices, "hospital", EPISODES, env="PostedPrice-v0", workers=workers)
    assert result.totals("reward") == pytest.approx(rewards_in_a_loop(env, act, result.seeds))
    prices[0].weight.data *= -1
    assert totals(prices, env="PostedPrice-v0", workers=workers) != result.totals("reward").tolist()

    first_allowed = totals(lambda seen, action_masks: action_masks.argmax(), env="Sequential-v0")
    assert totals(Chooser(), env="Sequential-v0") == first_allowed


@pytest.mark.parametrize(("policy", "name"), [("sem", "Matching"), ("pretrained", "Sequential")])
def test_a_built_in_policy_plays_the_env_that_it_is_given_and_warns_of_what_it_leaves_out(policy, name):
    class Blind(gym.ObservationWrapper):
        def observation(self, observation):
            if isinstance(observation, dict):
                return observation | {"supply": 0 * observation["supply"]}
            return 0 * observation

    blind = totals(policy, env=Blind(gym.make(f"SemGym/{name}-v0", market="hospital")))
    assert sum(blind) < sum(totals(policy))
    with pytest.warns(semgym.ResultWarning, match="left out.*env="):
        assert totals(policy, wrappers=[Blind]) == totals(policy, wrappers=[])
