"""Mechanisms as experts in the envs that place one arrival at a time."""

import gymnasium as gym
import numpy as np
import pytest

import semgym
from semgym.envs.catalog import PLACING_ENVS

ENVS = [record.id for record in PLACING_ENVS.values() if record.by_arrival]
TWO_STAYS = semgym.Family("two-stays").draw(0).market


def play(env, actor, seed):
    """An episode's total reward. The env must never have to repair an action."""
    (seen, _), total, over = env.reset(seed=seed), 0.0, False
    while not over:
        seen, reward, over, _, info = env.step(actor.predict(seen)[0])
        assert not info["repaired"]
        total += reward
    return total


@pytest.mark.parametrize("env_id", ENVS)
@pytest.mark.parametrize("name", ["optimal", "optimal-unconstrained", "generalist", "message-passing"])
@pytest.mark.parametrize("market", [semgym.load_market("random:3"), TWO_STAYS], ids=["no stays", "stays"])
def test_with_lone_arrivals_an_expert_earns_just_what_its_policy_does(env_id, name, market):
    env = gym.make(env_id, market=market, greedy="unconstrained" not in name)
    result = semgym.evaluate(name, market, 3)
    expert = semgym.expert(name, env)
    np.testing.assert_allclose([play(env, expert, seed) for seed in result.seeds.tolist()], result.totals("reward"))


class Watcher(semgym.Policy):
    """Notes what it is told, and gives everybody her first object while that lasts."""

    seen = []

    def lottery(self, period, arrivals, supply):
        self.seen.append([period, arrivals, supply, *self.history(period), *self.occupants(period)])
        graph = self.market.graph
        return 1.0 * (np.arange(len(graph.edge_type)) == graph.type_edges[graph.edge_type])


def test_an_expert_is_told_just_what_the_policy_is_and_is_asked_once_a_period():
    mapping = {"periods": 5, "arrivals_per_period": 3, "objects": {"a": 9, "b": 9}, "mix_concentration": 2}
    market = semgym.load_market(mapping | {"types": {"x": "a", "y": "b"}, "stays": {"x": 2, "y": {"mean": 3}}})
    Watcher.seen = scored = []
    seed = semgym.evaluate(Watcher, market, 1).seeds.item(0)

    Watcher.seen = shown = []
    env = gym.make(ENVS[0], market=market)
    play(env, semgym.expert(Watcher, env), seed)
    assert len(shown) == 5
    np.testing.assert_equal(shown, scored)


@pytest.mark.parametrize("name", ["sem", "lookahead"])
def test_a_batch_gets_the_mechanisms_own_chances(name):
    """The flexible one must leave a to the other, whichever of them is served first."""
    mapping = {"periods": 1, "arrivals_per_period": 2, "objects": {"a": 1, "b": 1}, "types": {"x": "a = b", "y": "a"}}
    env = gym.make(ENVS[0], market=mapping, greedy=False)
    result = semgym.evaluate(name, mapping, 30)
    expert = semgym.expert(name, env)
    np.testing.assert_allclose([play(env, expert, seed) for seed in result.seeds.tolist()], result.totals("reward"))


@pytest.mark.parametrize("name", ["sem", "optimal", "sd-rtb"])
def test_a_greedy_env_allows_every_action_though_the_plan_meant_the_object_for_another(name):
    env = gym.make(ENVS[1], market="contested")
    expert = semgym.expert(name, env)
    assert min(play(env, expert, seed) for seed in range(20)) > 0


def test_an_expert_labels_the_states_of_another_policy_and_repeats_its_answer():
    env = gym.make(ENVS[2], market="hospital", greedy=False)
    expert = semgym.expert("sem", env)
    env.action_space.seed(0)
    (seen, _), over = env.reset(seed=0), False
    while not over:
        label, _ = expert.predict(seen)
        assert seen["action_mask"][label] and expert.predict(seen)[0] == label
        seen, _, over, _, _ = env.step(env.action_space.sample(seen["action_mask"]))


def vector_env(kind, env_id, market):
    if kind == "native":
        return gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(env_id, 3, market=market))
    return gym.make_vec(env_id, 3, "sync", market=market)


@pytest.mark.parametrize("kind", ["native", "sync"])
@pytest.mark.parametrize(("env_id", "market"), [(ENVS[0], "random:3"), (ENVS[1], "small"), (ENVS[2], "two-stays")])
def test_each_copy_of_a_vector_plays_as_a_single_env_does(kind, env_id, market):
    single = gym.make(env_id, market=market)
    expected = [play(single, semgym.expert("message-passing", single), seed) for seed in range(3)]

    envs = vector_env(kind, env_id, market)
    expert = semgym.expert("message-passing", envs)
    seen, _ = envs.reset(seed=0)
    totals, over = np.zeros(3), np.zeros(3, bool)
    while not over.all():
        seen, rewards, terminated, _, _ = envs.step(expert.predict(seen)[0])
        totals += rewards * ~over
        over |= terminated
    np.testing.assert_allclose(totals, expected)

    for _ in range(3):  # through the autoreset, and on the family's next markets
        seen, _, _, _, info = envs.step(expert.predict(seen)[0])
        assert not info["repaired"].any()


def test_stable_baselines3s_vector_envs_and_its_evaluation_take_an_expert():
    pytest.importorskip("sb3_contrib")
    from semgym_agents.vec_env import MarketVecEnv
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import VecNormalize

    arguments = {"market": "upper-triangular"}
    serial = make_vec_env(lambda: gym.make(ENVS[1], **arguments), 2)
    for envs in (serial, VecNormalize(MarketVecEnv(ENVS[0], 2, **arguments))):
        assert evaluate_policy(semgym.expert("sem", envs), envs, 6) == (8, 0)


@pytest.mark.parametrize("greedy", [True, False])
def test_action_values_satisfy_bellmans_equation(greedy):
    """With the types' timetable known and stays of one period or for good, nothing is left to chance."""
    rng = np.random.default_rng(1)
    market = semgym.Market.from_ranks(rng.choice([0, 0, 1], (5, 3)), periods=5, weights=np.eye(5)).to_dict()
    market = semgym.load_market(market | {"stays": {"t0": 1, "t2": 1}})
    reward = rng.random((5, 3))
    env = gym.make(ENVS[2], market=market, reward=reward, greedy=greedy, max_objects=5)
    expert = semgym.expert("optimal" if greedy else "optimal-unconstrained", env)
    env.action_space.seed(0)

    for seed in range(5):
        (seen, _), over = env.reset(seed=seed), False
        to_come = 5 * semgym.optimal_value(market, reward, greedy)
        while not over:
            values = expert.action_values(seen)
            assert np.isfinite(values).tolist() == (seen["action_mask"] > 0).tolist()
            assert values.max() == pytest.approx(to_come) == values[expert.predict(seen)[0]]

            action = env.action_space.sample(seen["action_mask"])
            seen, earned, over, _, _ = env.step(action)
            to_come = values[action] - earned
        assert to_come == pytest.approx(0)


def test_action_values_count_those_who_wait():
    mapping = {"periods": 1, "arrivals_per_period": 2, "objects": {"a": 1, "b": 1}, "types": {"x": "a = b", "y": "a"}}
    envs = gym.make_vec(ENVS[1], 16, market=mapping)
    seen, _ = envs.reset(seed=0)
    values = semgym.expert("optimal", envs).action_values(seen)
    flexible_goes_first = (seen["arrival"][:, 0] == 1) & (seen["waiting"][:, 1] == 1)
    assert {tuple(row) for row in values[flexible_goes_first].tolist()} == {(1, 2, -np.inf)}


@pytest.mark.parametrize("env_id", ENVS)
def test_an_observation_from_another_moment_is_refused(env_id):
    env = gym.make(env_id, market={"periods": 3, "objects": {"a": 1}, "types": {"x": "a"}, "stays": {"x": 1}})
    expert = semgym.expert("sem", env)
    with pytest.raises(gym.error.ResetNeeded):
        expert.predict(env.observation_space.sample())

    first, _ = env.reset(seed=0)
    env.step(expert.predict(first)[0])
    for stale in (first, None, np.zeros(3)):
        with pytest.raises(semgym.InputError, match="latest observation"):
            expert.predict(stale)


def test_what_cant_be_an_expert_is_refused_with_the_reason():
    env = gym.make(ENVS[0], market="two-homes")
    with pytest.raises(semgym.InputError, match="make_policy"):
        semgym.expert("sem", gym.make("SemGym/Matching-v0"))
    for policy in ("pretrained", semgym.load_agent("generalist"), lambda seen: 0):
        with pytest.raises(semgym.InputError, match="its own predict"):
            semgym.expert(policy, env)
    for scored in (semgym.expert("sem", env), semgym.expert("sem", env).predict):
        with pytest.raises(semgym.InputError, match="policy's name"):
            semgym.evaluate(scored, "two-homes", 2, env=gym.wrappers.FlattenObservation(env))
    with pytest.raises(semgym.InputError, match="other types"):
        semgym.expert(semgym.make_policy("sem", "hospital"), env)
    with pytest.raises(semgym.InputError, match="no action values"):
        semgym.expert("sem", env).action_values(env.reset(seed=0)[0])
    with pytest.warns(semgym.ResultWarning, match="greedy=False"):
        semgym.expert("fluid-lp", env)
