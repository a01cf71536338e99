"""The price network in torch and in kernels, and its learners."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import semgym
from semgym.envs.catalog import GRAPH, STAGED_GRAPH
from semgym.envs.graph_interface import GraphInterface
from semgym.envs.staged_interface import StagedInterface

pytest.importorskip("sb3_contrib")
import torch
from sb3_contrib import MaskablePPO
from semgym_agents.graph.network import PriceModule
from semgym_agents.graph.policy import GraphPolicy
from semgym_agents.learners.graph.imitation import exact_examples
from semgym_agents.vec_env import MarketVecEnv

torch.set_num_threads(1)


def observations(family, count=60, env_id=GRAPH, **arguments):
    env = gym.make(env_id, market=family, **arguments)
    env.action_space.seed(0)
    for seed in range(count):
        seen, _ = env.reset(seed=seed)
        for _ in range(seed % 3):
            after, _, over, _, _ = env.step(env.action_space.sample())
            if over:
                break
            seen = after
        yield seen


def torch_scores(module, seen):
    scores = module({key: torch.tensor(value[None]).float() for key, value in seen.items()})[1][0].detach().numpy()
    return np.where(seen["action_mask"], scores, -np.inf)


def new_module(greedy, reads_hints=False):
    torch.manual_seed(0)
    module = PriceModule(greedy, reads_hints=reads_hints)
    if reads_hints:
        module.correction.reset_parameters()  # a new module's corrections are too small to test
    return module


@pytest.mark.parametrize("greedy", [True, False])
@pytest.mark.parametrize("family", ["mixed-weighted", "hidden-mix", "hosting-homes"])
@pytest.mark.parametrize("env_id", [GRAPH, STAGED_GRAPH])
def test_the_kernels_compute_what_torch_does(family, greedy, env_id):
    module = new_module(greedy, reads_hints=env_id == STAGED_GRAPH)
    network = PriceModule.from_network(module.to_network()).to_network()
    for seen in observations(family, 15, env_id, greedy=False):
        np.testing.assert_allclose(network.scores(seen, seen["action_mask"] > 0), torch_scores(module, seen), atol=2e-5)


@pytest.mark.parametrize("greedy", [True, False])
def test_neither_order_nor_padding_changes_a_score(greedy):
    module, rng = new_module(greedy), np.random.default_rng(0)
    padded = observations("ranked", 10, greedy=False, max_types=40, max_objects=20)
    for seen, larger in zip(observations("ranked", 10, greedy=False), padded):
        types, objects = rng.permutation(30), rng.permutation(12)
        columns = np.append(objects, 12)
        moved = seen | {key: seen[key][types] for key in ("arrival", "waiting", "forecast")}
        moved |= {key: seen[key][objects] for key in ("supply", "in_use", "inflow")}
        moved |= {key: seen[key][types][:, columns] for key in ("ranks", "rewards")}
        moved["action_mask"] = seen["action_mask"][columns]
        scores = torch_scores(module, seen)
        assert np.ptp(scores[np.isfinite(scores)]) > 1e-3
        np.testing.assert_allclose(torch_scores(module, moved), scores[columns], atol=1e-5)
        if (seen["supply"] == larger["supply"][:12]).all():
            np.testing.assert_allclose(torch_scores(module, larger)[[*range(12), -1]], scores, atol=1e-5)


def by_hand(model, market, seeds, env_id=GRAPH, **sizes):
    env, rewards = gym.make(env_id, market=market, **sizes), []
    for seed in seeds.tolist():
        (seen, _), total, over = env.reset(seed=seed), 0, False
        while not over:
            action, _ = model.predict(seen, deterministic=True, action_masks=seen["action_mask"])
            seen, reward, over, _, _ = env.step(action)
            total += reward
        rewards.append(total)
    return rewards


@pytest.mark.parametrize("policy", [GraphPolicy, "MultiInputPolicy"])
def test_maskable_ppo_trains_on_a_family_and_is_evaluated_as_it_plays(policy, tmp_path):
    envs = MarketVecEnv("Graph-v0", 4, market="hidden-mix")
    model = MaskablePPO(policy, envs, n_steps=16, batch_size=32, n_epochs=1, seed=0, device="cpu").learn(64)
    model.save(tmp_path / "model.zip")
    for each in (model, tmp_path / "model.zip"):
        result = semgym.evaluate(each, "hospital", 3, allow_pickle=True)
        expected = by_hand(model, "hospital", result.seeds, max_types=12, max_objects=6)
        np.testing.assert_allclose(result.totals("reward"), expected)
    if policy is GraphPolicy:
        assert semgym.evaluate(model, "foster", 2)["reward"].min() > 0.5  # larger than any market that it saw
    else:
        with pytest.raises(semgym.InputError, match="max_types"):
            semgym.evaluate(model, "foster", 2)


def test_exact_examples_hold_the_value_of_a_unit():
    instance = semgym.Family("small").draw(0)
    market = instance.market
    seen, targets = exact_examples(
        instance, [11] * 4, new_module(True).to_network(), True, GraphInterface, np.random.default_rng(0)
    )
    for supply, forecast, prices in list(zip(seen["supply"], seen["forecast"], targets["prices"]))[:5]:
        left = round(forecast[:, 0].sum())
        rest = replace(market, arrivals_per_period=np.ones(left), weights=market.weights[:left])
        whole, less = (
            semgym.optimal_value(replace(rest, supply=s)) for s in (supply, supply - np.eye(4)[supply.argmax()])
        )
        assert prices[0, supply.argmax()] == pytest.approx(left * (whole - less), abs=1e-5)


def test_exact_examples_price_each_type_by_its_own_stay():
    """With one bed, the plan's prices are exact too, by another route."""
    mapping = {"periods": 10, "objects": {"a": 1}, "types": {"short": "a", "long": "a"}}
    instance = semgym.Instance(semgym.load_market(mapping | {"stays": {"short": {"mean": 2}, "long": {"mean": 9}}}))
    network = new_module(False, reads_hints=True).to_network()
    seen, targets = exact_examples(instance, [3], network, False, StagedInterface, np.random.default_rng(0))
    assert (targets["prices"][:, 1] > targets["prices"][:, 0]).all()
    np.testing.assert_allclose(seen["planned_prices"], targets["prices"], rtol=0.05)


def test_a_network_that_gains_hints_starts_as_it_was():
    old = new_module(True)
    new = PriceModule.from_network(old.to_network(), reads_hints=True)
    for seen in observations("ranked", 5, STAGED_GRAPH):
        np.testing.assert_allclose(torch_scores(new, seen), torch_scores(old, seen), atol=1e-5)


def test_maskable_ppo_with_pair_prices_trains_on_graph_v1_and_is_evaluated_there():
    envs = MarketVecEnv("Graph-v1", 2, market="two-stays", greedy=False)
    model = MaskablePPO(GraphPolicy, envs, n_steps=16, batch_size=32, n_epochs=1, seed=0, device="cpu").learn(32)
    market = semgym.Family("two-stays").draw(0).market
    result = semgym.evaluate(model, market, 2)
    assert result.setting.env == "Graph-v1"
    expected = by_hand(model, market, result.seeds, STAGED_GRAPH, greedy=False)
    np.testing.assert_allclose(result.totals("reward"), expected)


@pytest.mark.parametrize(("market", "steps"), [("small", 4000), (semgym.load_market("two-homes", 2), 3000)])
@pytest.mark.slow
def test_the_graph_learner_learns_from_the_optimum_and_from_play(market, steps):
    agent, test = semgym.train(market, "graph", steps=steps), semgym.load_market("two-homes", 3)
    learned, sem, sd = (semgym.evaluate(policy, test, 200)["reward"].mean() for policy in (agent, "sem", "sd-rtb"))
    assert learned - sd >= 0.8 * (sem - sd)


@pytest.mark.parametrize("options", [["small", "--algo", "maskable-ppo"], ["small"], ["two-homes"]])
@pytest.mark.slow
def test_training_goes_on_from_a_saved_agent(options, cli):
    cli("train", *options, "--steps", 700, "-o", "first.npz")
    cli("train", options[0], "--from", "first.npz", "--steps", 700, "-o", "second.npz")
    first, second = map(semgym.load_agent, ("first.npz", "second.npz"))
    assert second.curve[0].tolist() == first.curve[first.curve[:, 0] == first.steps][-1].tolist()
    assert second.curve[-1, 0] >= first.steps + 700


def test_a_family_needs_a_graph_learner(cli):
    assert "graph or maskable-ppo" in cli("train", "small", "--algo", "sac", "-o", "a.npz", status=2)
    semgym.make_policy("pretrained", "two-homes").save("flat.npz")
    options = "--algo", "graph", "--env", "graph", "--from", "flat.npz"
    assert "no graph network" in cli("train", "two-homes", *options, "-o", "a.npz", status=2)
