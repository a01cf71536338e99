"""Copies a stable-baselines3 actor's weights into a saved agent's plain arrays."""

from typing import Any

import torch

from semgym.catalog import SEQUENTIAL
from semgym.networks.perceptron import Perceptron
from semgym.policy.saved import SavedAgent
from semgym.policy.trainers import TrainingRun


def export(model: Any, run: TrainingRun, env_id: str) -> SavedAgent:
    """For the models that ``training`` builds: a multilayer perceptron on the flat observation."""
    policy = model.policy
    if run.algo == "sac":
        modules, activation, output = [*policy.actor.latent_pi, policy.actor.mu], "relu", "tanh"
    else:
        modules, activation = [*policy.mlp_extractor.policy_net, policy.action_net], "tanh"
        output = "masked" if run.algo == "maskable-ppo" else "argmax" if env_id == SEQUENTIAL else "clip"
    layers = [
        (module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
        for module in modules
        if isinstance(module, torch.nn.Linear)
    ]
    return SavedAgent(
        market=run.market,
        env_id=env_id,
        network=Perceptron(layers, activation, output),
        greedy=run.greedy,
        algo=run.algo,
        seed=run.seed,
        steps=int(model.num_timesteps),
        reward=run.reward if isinstance(run.reward, str) else "table",
    )
