"""A multilayer perceptron on a flat observation. It fits the one market that it trained on."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from gymnasium.spaces import flatdim

from semgym.envs.catalog import PLACING_ENVS
from semgym.errors import InputError, one_of
from semgym.market.market import Market
from semgym.policy.networks.base import Network

Layers = list[tuple[np.ndarray, np.ndarray]]  # each layer's (inputs, outputs) weights, and its bias


def flat_sizes(market: Market, env_id: str) -> tuple[int, int]:
    """How many numbers a learner reads and writes. On ``Matching-v0`` that is through ``TrainableMatching``."""
    env = PLACING_ENVS[env_id].learner_env(market=market)
    return flatdim(env.observation_space), flatdim(env.action_space)


def _is_violation(observation: np.ndarray, objects: int) -> np.ndarray:
    """Whether each of Sequential-v0's actions passes over a better object that the arrival is allowed."""
    # The observation ends with her liking for each object, and then the action mask.
    liking = observation[..., -2 * objects - 1 : -objects - 1]
    is_allowed = observation[..., -objects - 1 : -1]

    worth = np.zeros((*observation.shape[:-1], objects + 1))
    worth[..., :-1] = liking * is_allowed
    return worth < worth.max(-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Perceptron(Network):
    layers: Layers = field(repr=False)  # from the input to the output
    activation: str  # "tanh" or "relu"
    output: str  # "masked" or "argmax" for discrete actions, and "clip" or "tanh" for continuous ones
    penalty: float = 0.0  # see ``Network``

    kind = "perceptron"

    @property
    def format(self) -> int:
        return 2 if self.penalty else 1

    def act(self, observation: Any, env_id: str, action_masks: np.ndarray | None) -> np.ndarray:
        first_weights, _ = self.layers[0]
        inputs = len(first_weights)
        if not isinstance(observation, np.ndarray) or observation.shape[-1:] != (inputs,):
            raise InputError(
                f"this agent reads {env_id}'s flat observation of {inputs} numbers, and was given something else. Use "
                "the agent with that env, on the market that it trained on."
            )

        outputs = self._forward(observation)
        if self.penalty:
            outputs = outputs - np.float32(self.penalty) * _is_violation(observation, outputs.shape[-1] - 1)
        if self.output == "masked":
            allowed = observation[..., -outputs.shape[-1] :] if action_masks is None else np.asarray(action_masks)
            outputs = np.where(allowed > 0, outputs, -np.inf)

        if PLACING_ENVS[env_id].by_arrival:
            return outputs.argmax(-1)
        return np.tanh(outputs) if self.output == "tanh" else np.clip(outputs, -1, 1)

    def _forward(self, observation: np.ndarray) -> np.ndarray:
        values: np.ndarray = observation.astype(np.float32, copy=False)
        for weights, bias in self.layers[:-1]:
            values = values @ weights + bias
            values = np.tanh(values) if self.activation == "tanh" else np.maximum(values, 0)

        weights, bias = self.layers[-1]
        return values @ weights + bias

    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {"activation": self.activation, "output": self.output}
        if self.penalty:
            settings["reluctance"] = self.penalty
        return settings

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {}
        for i, (weights, bias) in enumerate(self.layers):
            arrays[f"weights{i}"] = weights
            arrays[f"bias{i}"] = bias
        return arrays

    @classmethod
    def restore(cls, metadata: dict[str, Any], arrays: dict[str, np.ndarray], market: Market | None) -> Self:
        if market is None:
            raise InputError("it names no market")

        env_id = metadata["env_id"]
        depth = sum(name.startswith("weights") for name in arrays)
        layers = [(arrays[f"weights{i}"], arrays[f"bias{i}"]) for i in range(depth)]
        activation = one_of(metadata["activation"], ("tanh", "relu"), "activation")
        known_outputs = ("masked", "argmax") if PLACING_ENVS[env_id].by_arrival else ("clip", "tanh")
        output = one_of(metadata["output"], known_outputs, "output")

        _check_layers(layers, *flat_sizes(market, env_id))
        return cls(layers, activation, output, float(metadata.get("reluctance", 0)))


def _check_layers(layers: Layers, inputs: int, outputs: int) -> None:
    width = inputs
    for weights, bias in layers:
        if weights.shape != (width, *bias.shape) or not (np.isfinite(weights).all() and np.isfinite(bias).all()):
            raise InputError("its layers don't fit together, or hold NaN")
        width = len(bias)

    if not layers or width != outputs:
        raise InputError("its last layer doesn't fit its env")
