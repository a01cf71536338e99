"""Saved agents: a network's weights as plain arrays, which load without torch and unpickle nothing."""

import json
import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from semgym.catalog import MATCHING
from semgym.errors import InputError, one_of
from semgym.market.market import Market
from semgym.market.rankings import format_ranking
from semgym.networks.base import Network
from semgym.networks.perceptron import Layers, Perceptron
from semgym.networks.prices import PriceNetwork
from semgym.plugins import registered
from semgym.storage import PathLike, read_arrays, write_arrays

NETWORKS: dict[str, type[Network]] = {kind.kind: kind for kind in (Perceptron, PriceNetwork)}
FORMAT = 3  # the newest
_FACTS = ("env_id", "greedy", "algo", "seed", "steps", "reward")


@dataclass(frozen=True, eq=False, init=False)
class SavedAgent:
    """A trained policy: a network, and a record of how it was trained. ``train`` and ``load_agent`` return one.

    Attributes:
        market: The market that it trained on, or None if that was a family.
        env_id: The env that it plays.
        network: Its weights, which run without torch.
        greedy: The ``greedy`` argument of its env.
        algo: The algorithm that trained it.
        seed: The seed of that training.
        steps: How many env steps it has trained for in all.
        reward: What it was paid: ``"rank"``, ``"placement"`` or ``"table"``.
        curve: Rows of (steps, reward per arrival on held-out episodes).
        lineage: What it trained on, with a line for each run.
    """

    market: Market | None
    env_id: str
    network: Network
    greedy: bool
    algo: str
    seed: int
    steps: int
    reward: str
    curve: np.ndarray = field(repr=False)
    lineage: tuple[str, ...]

    def __init__(
        self, market: Market | None, env_id: str, layers: Layers | None = None, activation: str = "tanh",
        output: str = "masked", greedy: bool = True, algo: str = "", seed: int = 0, steps: int = 0,
        reward: str = "rank", curve: np.ndarray | None = None, *, network: Network | None = None,
        lineage: tuple[str, ...] = (),
    ) -> None:  # fmt: skip
        """``layers``, ``activation`` and ``output`` are short for ``network=Perceptron(...)``."""
        vars(self).update(market=market, env_id=env_id, greedy=greedy, algo=algo, seed=seed, steps=steps, reward=reward)
        vars(self)["network"] = network if layers is None else Perceptron(layers, activation, output)
        vars(self)["lineage"] = tuple(lineage)
        vars(self)["curve"] = np.zeros((0, 2)) if curve is None else curve

    def __getattr__(self, name: str) -> Any:
        if name in ("layers", "activation", "output"):
            return getattr(self.network, name)
        raise AttributeError(f"a saved agent has no attribute {name!r}")

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Any]:
        """Act on ``env_id``, as a stable-baselines3 model would.

        Args:
            observation: One observation, or a batch of them.
            state: Passed through.
            episode_start: Unused, as it has no memory.
            deterministic: Unused: it always takes the likeliest action.
            action_masks: The allowed actions. By default, the observation's own mask.

        Returns:
            The action, or a batch of them, and ``state``.
        """
        return self.network.act(observation, self.env_id, action_masks), state

    def with_reluctance(self, reluctance: float) -> "SavedAgent":
        """A copy that takes ``reluctance`` off its score for any choice but the best class in stock."""
        return replace(self, network=replace(self.network, reluctance=reluctance))  # type: ignore[type-var]

    def misfit(self, market: Market) -> str | None:
        """Why the agent can't play ``market``, or None if it can. Supply and arrival rates may differ."""
        mine = self.market
        if self.network.fits_any_market or mine is None:
            return None

        if market.objects != mine.objects:
            return f"it knows the objects {list(mine.objects[:8])}, and the market has {list(market.objects[:8])}"
        if market.periods != mine.periods:
            return f"it trained on {mine.periods} periods, and the market has {market.periods}"
        if (market.mix_concentration is None) != (mine.mix_concentration is None):
            return "only one of its market and this one has a hidden mix, so their observations differ"
        if market.dynamics.has_stays != mine.dynamics.has_stays:
            return "only one of its market and this one has stays, so their observations differ"

        known = set(mine.rankings)
        for name, ranking in zip(market.types, market.rankings):
            if ranking not in known:
                return f"it never met the type {name!r} ({format_ranking(ranking, market.objects)})"
        if self.env_id == MATCHING and market.rankings != mine.rankings:
            return "it gives each type's lottery by position, and the market's list of types differs"
        return None

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The arrays of its file, in the oldest format that holds its network."""
        metadata = {
            "format": self.network.format,
            "market": self.market and self.market.to_dict(),
            **self.network.settings(),
        }
        metadata |= {name: getattr(self, name) for name in _FACTS}
        metadata |= {"lineage": self.lineage} if self.network.format > 1 else {}
        encoded = np.frombuffer(json.dumps(metadata).encode(), np.uint8)
        return {"metadata": encoded, "curve": self.curve, **self.network.arrays()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "SavedAgent":
        """The agent whose ``to_arrays`` gave ``arrays``."""
        metadata = json.loads(arrays["metadata"].tobytes())
        if metadata["format"] not in range(1, FORMAT + 1):
            raise InputError(
                f"it has format {metadata['format']}, and this semgym reads up to {FORMAT}. Upgrade semgym"
            )

        market = None if metadata["market"] is None else Market.from_dict(metadata["market"])
        kind = NETWORKS[one_of(metadata.get("network", Perceptron.kind), NETWORKS, "network")]
        facts = {name: metadata[name] for name in _FACTS} | {"lineage": metadata.get("lineage", ())}
        return cls(market, curve=arrays["curve"], network=kind.restore(metadata, arrays, market), **facts)

    def save(self, path: PathLike) -> None:
        """Write it to ``path``, whole or not at all."""
        write_arrays(path, self.to_arrays())


def require_fit(agent: SavedAgent, market: Market, name: str = "the agent") -> SavedAgent:
    if reason := agent.misfit(market):
        raise InputError(f"{name} doesn't fit this market: {reason}.")
    return agent


def load_agent(path: PathLike) -> SavedAgent:
    """Read what ``SavedAgent.save`` or ``semgym train`` wrote.

    Args:
        path: The ``.npz`` file, or the name of a shipped agent: ``generalist`` or ``generalist-unconstrained``.

    Returns:
        The agent, which any command or function takes as a policy.
    """
    shipped = registered("semgym.agents").get(path) if isinstance(path, str) else None
    if shipped and not os.path.isfile(path):
        return shipped.load()()

    arrays = read_arrays(path)
    try:
        return SavedAgent.from_arrays(arrays)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path}: isn't a usable saved agent: {cause}.") from None
