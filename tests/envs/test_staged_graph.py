"""Graph-v1's observation, against its definitions."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import semgym
from semgym.policy.spec import adapt
from semgym.simulator.situation import Occupants, Situation

V0, V1 = "SemGym/Graph-v0", "SemGym/Graph-v1"
CHANCES = {"fixed": {3: 1}, "listed": {1: 0.5, 2: 0.2, 20: 0.3}, "for good": {}}
MARKET = {
    "periods": 30,
    "arrivals_per_period": 2,
    "objects": {"a": 3, "b": 8},
    "inflow": {"a": 0.1},
    "types": {"fixed": "a = b", "listed": "b > a", "for good": "a"},
    "stays": {"fixed": 3, "listed": {"chances": [0.5, 0.2, *[0] * 17, 0.3]}},
}


def lasts_beyond(name, periods):
    return 1 - sum(chance for length, chance in CHANCES[name].items() if length <= periods)


@pytest.mark.parametrize("seed", range(3))
def test_the_horizon_is_what_the_laws_and_the_placements_imply(seed):
    env = gym.make(V1, market=MARKET).unwrapped
    names = list(CHANCES)
    (seen, info), over = env.reset(seed=seed), False
    given_now = []
    while not over:
        period = env.state.period[0]
        lags = seen["lags"][seen["lags"] > 0].astype(int)
        stages = len(lags)
        assert lags[-1:].sum() == 29 - period
        np.testing.assert_allclose(seen["staying"][:, :stages], [[lasts_beyond(k, j) for j in lags] for k in names])
        np.testing.assert_allclose(seen["later_arrivals"][:, :stages].cumsum(1), [lags * 2 / 3] * 3, rtol=1e-5)
        np.testing.assert_allclose(seen["new_units"][:, :stages].cumsum(1), [lags * 0.1, lags * 0], rtol=1e-5)
        assert seen["crowding"].tolist() == [0.5] * stages + [0] * (12 - stages)

        back = np.zeros((2, stages))
        earlier = env.state.occupancy.cohorts[0, : env.state.occupancy.sizes[0]][:, [0, 1, 2, 4]].tolist()
        for k, x, since, count in earlier + [each for each in given_now if each[2] == period]:
            still = np.array([lasts_beyond(names[k], period - since + j) for j in lags])
            back[x] += count * (1 - still / lasts_beyond(names[k], period - since))
        np.testing.assert_allclose(seen["returns"][:, :stages].cumsum(1), back, atol=1e-5)

        action = info["action_mask"].argmax()
        given_now += [[info["type"], action, period, 1]] * int(action < 2)
        seen, _, over, _, info = env.step(action)
        assert seen in env.observation_space


@pytest.mark.parametrize("family", ["hosting-homes", "hidden-mix", "mixed-lengths"])
def test_it_is_graph_v0_with_more_to_see_alone_and_in_a_vector(family):
    old, new = gym.make(V0, market=family), gym.make(V1, market=family)
    vector = gym.make_vec(V1, 2, market=family)
    before, after, batch = old.reset(seed=5)[0], new.reset(seed=5)[0], vector.reset(seed=4)[0]
    assert len(after) == len(before) + 6

    for _ in range(2):
        np.testing.assert_equal({key: after[key] for key in before}, before)
        np.testing.assert_equal({key: table[1] for key, table in batch.items()}, after)
        actions = batch["action_mask"].argmax(1)
        before, after, batch = old.step(actions[1])[0], new.step(actions[1])[0], vector.step(actions)[0]


def test_gymnasiums_checker_passes():
    check_env(gym.make(V1, market=MARKET).unwrapped, skip_render_check=True)


def test_a_learner_can_tell_two_stays_apart_only_in_graph_v1():
    def first_observation(env_id, stays):
        mapping = {"periods": 9, "objects": {"a": 2}, "types": {"x": "a", "y": "a"}, "stays": stays}
        return gym.make(env_id, market=mapping).reset(seed=0)[0]

    one_way, other_way = {"x": 1, "y": 5}, {"x": 5, "y": 1}
    np.testing.assert_equal(first_observation(V0, one_way), first_observation(V0, other_way))
    assert first_observation(V1, one_way)["staying"][:, :5].tolist() == [[0] * 5, [1, 1, 1, 1, 0]]
    assert first_observation(V1, other_way)["staying"][:, :5].tolist() == [[1, 1, 1, 1, 0], [0] * 5]


@pytest.mark.parametrize("batched", [False, True])
def test_an_audits_repeated_draws_each_see_their_own_placements(batched):
    """Whoever comes first of two takes a. The third takes b only if a will be back at once."""

    def policy(seen):
        takes_b = (seen["arrival"][..., 2] == 1) & (seen["returns"][..., 0, 0] == 1)
        takes_a = (seen["arrival"][..., 2] == 0) & (seen["supply"][..., 0] == 1)
        return np.where(takes_a, 0, np.where(takes_b, 1, 2))

    mapping = {"periods": 3, "objects": {"a": 1, "b": 1}, "types": {"short": "a", "long": "a", "third": "b"}}
    market = semgym.load_market(mapping | {"stays": {"short": 1}})
    player = adapt(semgym.Model(policy, env=V1, greedy=False, batched=batched), market).player(market, 0)
    player.remembers = False

    nobody = Occupants.of(market, 0, [np.zeros((0, 5), np.int64)])
    now = Situation.after(None, 0, np.ones((1, 3), np.int64), np.ones((1, 2), np.int64), nobody)
    lottery, _ = player.mean_lottery(now, np.random.default_rng(0), 2000)
    assert market.graph.dense(lottery)[2, 1] == pytest.approx(1 / 3, abs=0.04)  # the chance that short is first of all
