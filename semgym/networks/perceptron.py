"""A multilayer perceptron on a flat observation. It fits the one market that it trained on."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from semgym.catalog import MATCHING, POSTED_PRICE, SEQUENTIAL
from semgym.envs.features import arrival_size, period_size
from semgym.envs.wrappers import trainable_size
from semgym.errors import InputError, one_of
from semgym.market.market import Market
from semgym.networks.base import Network

Layers = list[tuple[np.ndarray, np.ndarray]]  # (inputs, outputs) weights, and biases


def flat_sizes(market: Market, env_id: str) -> tuple[int, int]:
    """How many numbers a learner reads and writes. On ``Matching-v0`` that is through ``TrainableMatching``."""
    return {
        SEQUENTIAL: (arrival_size(market), len(market.objects) + 1),
        POSTED_PRICE: (period_size(market), len(market.objects)),
        MATCHING: (trainable_size(market), len(market.graph.edge_object)),
    }[env_id]


def _is_violation(observation: np.ndarray, objects: int) -> np.ndarray:
    """Whether each of Sequential-v0's actions passes over something better, from her ranking and the mask."""
    worth = np.zeros((*observation.shape[:-1], objects + 1))
    worth[..., :-1] = observation[..., -2 * objects - 1 : -objects - 1] * observation[..., -objects - 1 : -1]
    return worth < worth.max(-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Perceptron(Network):
    layers: Layers = field(repr=False)
    activation: str  # "tanh" or "relu"
    output: str  # "masked" or "argmax" for Sequential-v0; "clip" or "tanh" otherwise
    reluctance: float = 0.0

    kind = "perceptron"

    @property
    def format(self) -> int:
        return 2 if self.reluctance else 1

    def act(self, observation: Any, env_id: str, action_masks: np.ndarray | None) -> np.ndarray:
        inputs = len(self.layers[0][0])
        if not isinstance(observation, np.ndarray) or observation.shape[-1:] != (inputs,):
            raise InputError(f"this agent reads {env_id}'s flat observation of {inputs} numbers.")
        values: np.ndarray = observation.astype(np.float32, copy=False)
        for weights, bias in self.layers[:-1]:
            values = values @ weights + bias
            values = np.tanh(values) if self.activation == "tanh" else np.maximum(values, 0)
        values = values @ self.layers[-1][0] + self.layers[-1][1]
        if self.reluctance:
            values = values - np.float32(self.reluctance) * _is_violation(observation, values.shape[-1] - 1)
        if self.output == "masked":
            allowed = observation[..., -values.shape[-1] :] if action_masks is None else np.asarray(action_masks)
            values = np.where(allowed > 0, values, -np.inf)
        if env_id == SEQUENTIAL:
            return values.argmax(-1)
        return np.tanh(values) if self.output == "tanh" else np.clip(values, -1, 1)

    def settings(self) -> dict[str, Any]:
        return {"activation": self.activation, "output": self.output} | (
            {"reluctance": self.reluctance} if self.reluctance else {}
        )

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
        output = one_of(
            metadata["output"], ("masked", "argmax") if env_id == SEQUENTIAL else ("clip", "tanh"), "output"
        )
        width, outputs = flat_sizes(market, env_id)
        for weights, bias in layers:
            if weights.shape != (width, *bias.shape) or not (np.isfinite(weights).all() and np.isfinite(bias).all()):
                raise InputError("its layers don't fit together, or hold NaN")
            width = len(bias)
        if not layers or width != outputs:
            raise InputError("its last layer doesn't fit its env")
        return cls(layers, activation, output, float(metadata.get("reluctance", 0)))
