"""The shipped generalists: at any scale, under stays, and with their state carried along."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from semgym_agents import generalist
from semgym_agents.planners import fluid_check

import semgym
from semgym.evaluation.optima.luck import luck
from semgym.market.rewards import edge_utility

BOTH = ["generalist", "generalist-unconstrained"]


def sparse_graph(size):
    accepts = np.random.default_rng(size).random((size, size)) < 4 / size
    return semgym.Market.from_ranks(np.where(accepts, 0, -1), periods=size)


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("n", [1, 100, 10_000])
def test_it_places_everybody_on_the_upper_triangular_market(name, n):
    assert semgym.evaluate(name, semgym.load_market("upper-triangular", n), 1)["placement_rate"][0] >= 0.998


@pytest.mark.parametrize("greedy", [True, False])
def test_the_fluid_check_replaces_a_flow_that_wastes_and_keeps_one_that_doesnt(greedy):
    market = semgym.load_market("two-homes", 1000)
    check = fluid_check.FluidCheck(market, fluid_check.Choices(market.graph, edge_utility(market), greedy))
    stock = market.supply * 1.0
    wasteful = np.array([500.0, 0, 500, 0, 0])  # the flexible take a, which the selective will need
    nearly_best = np.array([500.0, 0, 1, 499, 0])
    np.testing.assert_allclose(check.checked(0, stock, wasteful), [500, 0, 0, 500, 0], atol=1e-6)
    assert check.checked(0, stock, nearly_best) is nearly_best


def test_with_two_lengths_of_stay_it_is_near_the_exact_optimum_and_past_any_greedy_policy():
    shares = []
    for seed in range(3):
        market = semgym.Family("two-stays").draw(1000 + seed, "test").market
        result = semgym.evaluate("generalist-unconstrained", market, 4)
        reward = (result.totals("reward") - luck(market, result.traces[0], edge_utility(market), False)).mean() / 60
        shares.append(reward / np.array([semgym.optimal_value(market, greedy=each) for each in (False, True)]))
    of_best, of_greedy = np.mean(shares, axis=0)
    assert of_best > 0.995 and of_greedy > 1.01


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("size", [12, 60])
def test_placing_a_whole_episode_is_the_same_as_placing_period_by_period(name, size):
    market = sparse_graph(size)
    result = semgym.evaluate(name, market, 2)
    policy = semgym.make_policy(name, market)
    env = gym.make("SemGym/Matching-v0", market=market)

    objects = []
    for seed in result.seeds.tolist():
        seen, _ = env.reset(seed=seed)
        for _ in range(size):
            seen, *_, info = env.step(policy.predict(seen)[0])
            objects.append(info["assignment"].sum(0).argmax())
    assert objects == market.graph.edge_object[result.traces[0].placed[:, 2]].tolist()


def test_on_a_large_graph_the_network_runs_for_few_of_the_arrivals(monkeypatch):
    runs = []
    prices = generalist.Generalist._prices
    monkeypatch.setattr(generalist.Generalist, "_prices", lambda *given: runs.append(1) or prices(*given))
    result = semgym.compare(sparse_graph(400), ["generalist", "sd-rtb"], 2, ceilings=False)
    assert 10 < len(runs) / 2 < 60
    assert result.difference("generalist", "reward", "sd-rtb").mean > 0.03


def test_only_a_generalist_that_carries_its_state_says_that_it_remembers():
    assert [semgym.make_policy("generalist", sparse_graph(size)).guarantees.remembers for size in (12, 60)] == [0, 1]


def test_the_shipped_agent_plays_both_graph_envs_and_sees_stays_in_the_second():
    mapping = {"periods": 12, "objects": {"a": 1}, "types": {"short": "a", "long": "a"}}
    mapping |= {"stays": {"short": 1, "long": {"mean": 9}}}
    agent = semgym.load_agent("generalist-unconstrained")

    def actions(env_id):
        env = gym.make(env_id, market=mapping, greedy=False)
        firsts = [env.reset(seed=seed)[0] for seed in range(6)]
        return {int(seen["arrival"].argmax()): int(agent.predict(seen)[0]) for seen in firsts}

    assert actions("SemGym/Graph-v1") == {0: 0, 1: 1}
    assert len(set(actions("SemGym/Graph-v0").values())) == 1


@pytest.mark.parametrize("market", ["hospital", "hosting"])
def test_an_agent_of_format_2_still_takes_the_shipped_ones_place(market):
    policy = generalist.Generalist(market, agent=Path(__file__).parents[1] / "stored" / "agent-2.npz")
    result = semgym.compare(
        market, {"old": policy, "sd-rtb": "sd-rtb"}, 3 if market == "hosting" else 50, ceilings=False
    )
    assert result.difference("old", "reward", "sd-rtb").mean > 0
