import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import awkward_market

import semgym

SEEDS = st.integers(0, 10**6)


def lone_type(ranking, arrivals, **supply):
    mapping = {"periods": 1, "arrivals_per_period": arrivals, "objects": supply, "types": {"t": ranking}}
    return semgym.Market.from_dict(mapping)


@given(SEEDS, st.sampled_from([1.0, 1e-300, 1e307]), st.sampled_from([1, 10**6]))
def test_any_finite_action_gives_a_feasible_assignment(seed, scale, n):
    market, rng = awkward_market(seed, inflow=seed % 3 == 0).replica(n), np.random.default_rng(seed)
    env = gym.make("SemGym/Matching-v0", market=market)
    seen, _ = env.reset(seed=seed)
    for period in range(market.periods):
        after, _, over, _, info = env.step(scale * rng.normal(size=env.action_space.shape))
        placed = info["assignment"]
        assert (placed.sum(1) == seen["arrivals"]).all()
        assert (placed[:, :-1].sum(0) <= seen["supply"]).all()
        assert not placed[market.ranks > market.ranks[:, -1:]].any()
        assert market.inflow is not None or (after["supply"] == seen["supply"] - placed[:, :-1].sum(0)).all()
        assert over == (period == market.periods - 1)
        seen = after


@pytest.mark.parametrize(
    ("row", "placed", "counts"),
    [
        ([0.25, 0, 0.75], [1, 0, 3], (0, 0, 0)),
        ([1, -5, 3], [1, 0, 3], (4, 0, 0)),
        ([0, 0, 0], [0, 0, 4], (4, 0, 0)),
        ([0.5, 0.5, 0], [2, 0, 2], (0, 2, 0)),
        ([1, 0, 0], [2, 0, 2], (0, 0, 2)),
    ],
)
def test_each_repair_is_made_and_counted(row, placed, counts):
    env = gym.make("SemGym/Matching-v0", market=lone_type("a", 4, a=2, b=9), reward=[[10, 0, -1]])
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.array([row], float))
    assert info["assignment"].tolist() == [placed]
    assert (info["malformed"], info["unacceptable"], info["oversubscribed"]) == counts
    assert info["repaired"] == sum(counts)
    assert reward == 10 * placed[0] - placed[2]


@pytest.mark.filterwarnings("ignore:.*score rests on repaired actions")  # prices outside the box are clipped
@given(SEEDS)
def test_every_posted_price_is_greedy_and_envy_free(seed):
    market = awkward_market(seed, inflow=seed % 3 == 0)

    def prices(observation):
        return 2 * np.sin(seed + 9 * observation.sum() * np.arange(len(market.objects)))

    result = semgym.evaluate(prices, market, 3, env="PostedPrice-v0")
    assert not result["greedy_violations"].any()
    assert not result["envy"].any()


def test_low_prices_win_ties():
    env = gym.make("SemGym/PostedPrice-v0", market=lone_type("a = b = c", 3, a=2, b=2, c=2))
    env.reset(seed=0)
    info = env.step(np.array([0.5, -7, 0.1]))[4]
    assert info["assignment"].tolist() == [[0, 2, 1, 0]]
    assert info["repaired"] == 1


@given(SEEDS, st.booleans())
def test_sequential_masks_costs_and_repairs_follow_their_definitions(seed, greedy):
    market, rng = awkward_market(seed), np.random.default_rng(seed)
    env = gym.make("SemGym/Sequential-v0", market=market, greedy=greedy, reward="placement")
    (seen, info), stock, over = env.reset(seed=seed), np.append(market.supply, 10**6), False
    while not over and info["type"] >= 0:
        ranks = market.ranks[info["type"]]
        best = ranks[stock > 0].min()
        mask = (stock > 0) & (ranks <= (best if greedy else ranks[-1]))
        assert info["action_mask"].dtype == np.int8
        assert info["action_mask"].tolist() == env.unwrapped.action_masks().tolist() == mask.tolist()
        assert seen[-len(mask) :].tolist() == mask.tolist()
        action = rng.integers(len(mask))
        got = action if mask[action] else np.flatnonzero((stock > 0) & (ranks == best))[0]
        seen, reward, over, _, info = env.step(action)
        assert (reward, info["cost"], info["repaired"]) == (got < len(mask) - 1, ranks[got] > best, not mask[action])
        stock[got] -= 1


def test_an_episode_with_no_arrivals_has_one_step():
    env = gym.make("SemGym/Sequential-v0", market=lone_type("a", 0, a=1))
    assert env.reset(seed=0)[1]["action_mask"].tolist() == [0, 1]
    assert env.step(1)[1:3] == (0, True)


@pytest.mark.parametrize("name", ["surge", "shelter"])
def test_a_seed_gives_the_same_arrivals_in_every_env_and_in_evaluate(name):
    market, result = semgym.load_market(name), semgym.evaluate("sd-rtb", name, 1)
    totals = []
    for env_id in ("Matching", "PostedPrice", "Sequential", "Graph"):
        env, total, over = gym.make(f"SemGym/{env_id}-v0", market=name), np.zeros(len(market.types)), False
        _, info = env.reset(seed=int(result.seeds[0]))
        while not over:
            arrival = info.get("type")
            _, _, over, _, info = env.step(env.action_space.sample())
            total += info["assignment"].sum(1) if arrival is None else np.arange(len(total)) == arrival
        totals.append(total.tolist())
    assert totals == [result.unplaced_by_type()[0].tolist()] * 4


def first_observations(market, count=4000):
    env = gym.make("SemGym/Matching-v0", market=market)
    env.reset(seed=0)
    seen = [env.reset()[0] for _ in range(count)]
    return np.array([each["arrivals"] for each in seen]), np.array([each["supply"] for each in seen])


@pytest.mark.parametrize("count", [10, 10**6])
@pytest.mark.parametrize("process", ["fixed", "poisson"])
@pytest.mark.parametrize("types", [3, 6])
def test_arrivals_and_inflow_have_the_right_moments(count, process, types):
    names, mix = "pqrstu"[:types], np.arange(types) / np.arange(types).sum()
    mapping = {
        "periods": 1,
        "arrivals_per_period": count,
        "process": process,
        "objects": {"a": 1},
        "inflow": {"a": 2.5},
    }
    market = semgym.Market.from_dict(mapping | {"types": dict.fromkeys(names, "a"), "arrivals": dict(zip(names, mix))})
    arrivals, supply = first_observations(market)
    np.testing.assert_allclose(arrivals.mean(0), count * mix, atol=0.06 * count**0.5)
    np.testing.assert_allclose(arrivals.var(0), count * mix * (1 - mix * (process == "fixed")), rtol=0.12)
    assert (supply.mean(), supply.var()) == pytest.approx((3.5, 2.5), rel=0.08)


def test_a_hidden_mix_is_dirichlet_around_the_forecast():
    mapping = semgym.load_market("two-homes", 10**6).to_dict()
    mapping |= {"mix_concentration": 3, "arrivals": {"selective": 1, "flexible": 3}}
    share = first_observations(semgym.Market.from_dict(mapping))[0][:, 0] / 10**6
    assert (share.mean(), share.var()) == pytest.approx((0.25, 0.25 * 0.75 / 4), rel=0.07)


def test_rare_types_alone_in_a_period_keep_their_hidden_odds():
    # Their tilts are gamma draws of shape 1e-4, so one nearly always dwarfs the other, though both underflow.
    mapping = {"periods": 2, "arrivals_per_period": [100, 49_900], "mix_concentration": 0.1, "objects": {"a": 1}}
    mapping |= {"types": dict.fromkeys("pqr", "a"), "arrivals": {"p": [1, 0], "q": [1, 0], "r": [0, 1]}}
    first = first_observations(semgym.Market.from_dict(mapping))[0][:, 0]
    assert np.mean((first > 10) & (first < 90)) < 0.002
    assert np.mean(first > 50) == pytest.approx(0.5, abs=0.03)
