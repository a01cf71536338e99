"""Saved agents: a small network's weights as plain arrays, which load without torch and unpickle nothing."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from semgym.envs.features import arrival_size, period_size
from semgym.envs.wrappers import trainable_size
from semgym.errors import InputError, one_of
from semgym.market.market import Market
from semgym.market.rankings import format_ranking
from semgym.storage import PathLike, read_arrays, write_arrays

FORMAT = 1
MATCHING, POSTED_PRICE, SEQUENTIAL = "SemGym/Matching-v0", "SemGym/PostedPrice-v0", "SemGym/Sequential-v0"


def full_env_id(name: str) -> str:
    """Accepts ``sequential``, ``Sequential-v0`` and ``SemGym/Sequential-v0`` alike."""
    ids = {"matching": MATCHING, "postedprice": POSTED_PRICE, "sequential": SEQUENTIAL}
    short = str(name).lower().rpartition("/")[2].removesuffix("-v0").replace("-", "").replace("_", "")
    return ids.get(short) or one_of(name, ids.values(), "env")


def flat_sizes(market: Market, env_id: str) -> tuple[int, int]:
    """How many numbers a learner reads and writes. On ``Matching-v0`` that is through ``TrainableMatching``."""
    return {
        SEQUENTIAL: (arrival_size(market), len(market.objects) + 1),
        POSTED_PRICE: (period_size(market), len(market.objects)),
        MATCHING: (trainable_size(market), len(market.graph.edge_object)),
    }[env_id]


@dataclass(frozen=True, eq=False)
class Agent:
    """A trained policy. ``predict`` follows stable-baselines3, and always takes the likeliest action."""

    market: Market
    env_id: str
    layers: list[tuple[np.ndarray, np.ndarray]] = field(repr=False)  # (inputs, outputs) weights, and biases
    activation: str  # "tanh" or "relu"
    output: str  # "masked" or "argmax" for Sequential-v0; "clip" or "tanh" otherwise
    greedy: bool
    algo: str
    seed: int
    steps: int
    reward: str  # "rank", "placement" or "table"
    curve: np.ndarray = field(repr=False)  # rows of (steps, reward per arrival on held-out episodes)

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Any]:
        inputs = len(self.layers[0][0])
        if not isinstance(observation, np.ndarray) or observation.shape[-1:] != (inputs,):
            raise InputError(f"this agent reads {self.env_id}'s flat observation of {inputs} numbers.")
        values = observation.astype(np.float32, copy=False)
        for weights, bias in self.layers[:-1]:
            values = values @ weights + bias
            values = np.tanh(values) if self.activation == "tanh" else np.maximum(values, 0)
        values = values @ self.layers[-1][0] + self.layers[-1][1]
        if self.output == "masked":
            allowed = observation[..., -values.shape[-1] :] if action_masks is None else np.asarray(action_masks)
            values = np.where(allowed > 0, values, -np.inf)
        if self.env_id == SEQUENTIAL:
            return values.argmax(-1), state
        return np.tanh(values) if self.output == "tanh" else np.clip(values, -1, 1), state

    def misfit(self, market: Market) -> str | None:
        """Why the agent can't play this market, if it can't. Supply and arrival rates may differ."""
        mine = self.market
        if market.objects != mine.objects:
            return f"it knows the objects {list(mine.objects[:8])}, and the market has {list(market.objects[:8])}"
        if market.periods != mine.periods:
            return f"it trained on {mine.periods} periods, and the market has {market.periods}"
        if (market.mix_concentration is None) != (mine.mix_concentration is None):
            return "only one of its market and this one has a hidden mix, so their observations differ"
        known = set(mine.rankings)
        for name, ranking in zip(market.types, market.rankings):
            if ranking not in known:
                return f"it never met the type {name!r} ({format_ranking(ranking, market.objects)})"
        if self.env_id == MATCHING and market.rankings != mine.rankings:
            return "it gives each type's lottery by position, and the market's list of types differs"
        return None

    def to_arrays(self) -> dict[str, np.ndarray]:
        names = ("env_id", "activation", "output", "greedy", "algo", "seed", "steps", "reward")
        metadata = {"format": FORMAT, "market": self.market.to_dict(), **{name: getattr(self, name) for name in names}}
        arrays = {"metadata": np.frombuffer(json.dumps(metadata).encode(), np.uint8), "curve": self.curve}
        for i, (weights, bias) in enumerate(self.layers):
            arrays[f"weights{i}"], arrays[f"bias{i}"] = weights, bias
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Agent":
        metadata = json.loads(arrays["metadata"].tobytes())
        version, market = metadata.pop("format"), metadata.pop("market")
        if version != FORMAT:
            raise InputError(f"it has format {version}, and this semgym reads format {FORMAT}. Upgrade semgym")
        depth = sum(name.startswith("weights") for name in arrays)
        layers = [(arrays[f"weights{i}"], arrays[f"bias{i}"]) for i in range(depth)]
        agent = cls(market=Market.from_dict(market), layers=layers, curve=arrays["curve"], **metadata)
        one_of(agent.activation, ("tanh", "relu"), "activation")
        one_of(agent.output, ("masked", "argmax") if agent.env_id == SEQUENTIAL else ("clip", "tanh"), "output")
        width, outputs = flat_sizes(agent.market, agent.env_id)
        for weights, bias in layers:
            if weights.shape != (width, *bias.shape) or not (np.isfinite(weights).all() and np.isfinite(bias).all()):
                raise InputError("its layers don't fit together, or hold NaN")
            width = len(bias)
        if not layers or width != outputs:
            raise InputError("its last layer doesn't fit its env")
        return agent

    def save(self, path: PathLike) -> None:
        write_arrays(path, self.to_arrays())


def load_agent(path: PathLike) -> Agent:
    """Read what ``Agent.save`` or ``semgym train`` wrote."""
    arrays = read_arrays(path)
    try:
        return Agent.from_arrays(arrays)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path}: isn't a usable saved agent: {cause}.") from None
