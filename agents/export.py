"""Copies a stable-baselines3 actor's weights into a saved agent's plain arrays."""

from typing import Any

import numpy as np
import torch

from semgym.policy.saved import SEQUENTIAL, Agent
from semgym.policy.trainers import Lesson


def export(model: Any, lesson: Lesson, env_id: str) -> Agent:
    """For the models that ``training`` builds: a multilayer perceptron on the flat observation."""
    policy = model.policy
    if lesson.algo == "sac":
        modules, activation, output = [*policy.actor.latent_pi, policy.actor.mu], "relu", "tanh"
    else:
        modules, activation = [*policy.mlp_extractor.policy_net, policy.action_net], "tanh"
        output = "masked" if lesson.algo == "maskable-ppo" else "argmax" if env_id == SEQUENTIAL else "clip"
    layers = [
        (module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
        for module in modules
        if isinstance(module, torch.nn.Linear)
    ]
    return Agent(
        market=lesson.market,
        env_id=env_id,
        layers=layers,
        activation=activation,
        output=output,
        greedy=lesson.greedy,
        algo=lesson.algo,
        seed=lesson.seed,
        steps=int(model.num_timesteps),
        reward=lesson.reward if isinstance(lesson.reward, str) else "table",
        curve=np.zeros((0, 2)),
    )
