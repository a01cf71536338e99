"""Copies a stable-baselines3 actor's weights into a saved agent's plain arrays, and back."""

from typing import Any

import torch

from semgym.envs.catalog import PLACING_ENVS
from semgym.errors import InputError
from semgym.policy.networks.perceptron import Perceptron
from semgym.policy.saved import SavedAgent
from semgym.policy.training import TrainingRun

from ..graph.policy import GraphPolicy
from .graph.training import new_module


def _linear_layers(policy: Any, algo: str) -> list[torch.nn.Linear]:
    """The actor's layers, from the input to the output."""
    if algo == "sac":
        modules = [*policy.actor.latent_pi, policy.actor.mu]
    else:
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


def _output(algo: str, env_id: str) -> str:
    """How the algorithm turns its actor's last layer into a deterministic action."""
    if algo == "sac":
        return "tanh"
    if algo == "maskable-ppo":
        return "masked"
    return "argmax" if PLACING_ENVS[env_id].by_arrival else "clip"


def export(model: Any, run: TrainingRun, env_id: str) -> SavedAgent:
    """The saved agent of a model that ``training`` builds: a graph policy, or a perceptron on the flat observation."""
    steps = int(model.num_timesteps)
    if isinstance(model.policy, GraphPolicy):
        return run.agent(env_id, model.policy.to_network(), steps)

    layers = [
        (layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy())
        for layer in _linear_layers(model.policy, run.algo)
    ]
    activation = "relu" if run.algo == "sac" else "tanh"
    return run.agent(env_id, Perceptron(layers, activation, _output(run.algo, env_id)), steps)


def load_actor(model: Any, run: TrainingRun, env_id: str) -> None:
    """Give a new model the weights of ``run.start``. A saved agent has no critic, so the critic starts afresh."""
    assert run.start is not None
    if isinstance(model.policy, GraphPolicy):
        module = new_module(run, env_id)
        model.policy.prices.load_state_dict(module.state_dict())
        model.policy.prices.greedy = module.greedy
        return

    if (run.start.algo, run.start.env_id) != (run.algo, env_id):
        raise InputError(
            f"the starting agent trained with {run.start.algo} on {run.start.env_id}. To train it further, use the "
            "same algorithm and env."
        )
    for layer, (weights, bias) in zip(_linear_layers(model.policy, run.algo), run.start.layers, strict=True):
        layer.load_state_dict({"weight": torch.tensor(weights.T), "bias": torch.tensor(bias)})
