"""Saved agents: a network's weights as plain arrays, which load without torch and unpickle nothing."""

import json
import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from semgym._internal.plugins import registered
from semgym._internal.storage import PathLike, read_arrays, write_arrays
from semgym.envs.catalog import MATCHING
from semgym.errors import InputError, one_of
from semgym.market.market import Market
from semgym.market.rankings import format_ranking
from semgym.policy.networks.base import Network
from semgym.policy.networks.perceptron import Layers, Perceptron
from semgym.policy.networks.prices import PriceNetwork
from semgym.policy.networks.stream_rules import StreamRule

NETWORKS: dict[str, type[Network]] = {kind.kind: kind for kind in (Perceptron, PriceNetwork, StreamRule)}
FORMAT = 4  # the newest
_FACTS = ("env_id", "greedy", "algo", "seed", "steps", "reward")


@dataclass(frozen=True, eq=False, init=False)
class SavedAgent:
    """A trained policy's network, with a record of how it was trained.

    ``train`` and ``load_agent`` both return a ``SavedAgent``.

    Attributes:
        market: The market that the agent was trained on, or None if it was trained on a family of several markets.
        env_id: The id of the env that the agent plays.
        network: The agent's network, which runs without torch.
        greedy: The ``greedy`` argument of the agent's env.
        algo: The name of the training algorithm.
        seed: The seed of the training run.
        steps: The total number of env steps that the agent has trained for, including earlier runs.
        reward: The reward that the agent was trained on: ``"rank"``, ``"placement"``, ``"table"``, or
            ``"the family's"`` if each market of a family had its own reward.
        curve: The learning curve, as rows of (steps, reward per arrival on held-out episodes).
        lineage: One line of text for each training run, which gives the algorithm, the markets, the seed and the steps.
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
        """Return the action for an observation of ``env_id``, with the interface of a stable-baselines3 model.

        Args:
            observation: One observation, or a batch of them.
            state: The recurrent state, which is returned unchanged.
            episode_start: Ignored, because the agent has no memory.
            deterministic: Ignored. The agent always takes its most likely action.
            action_masks: The allowed actions. By default, the observation's own mask.

        Returns:
            The action, or a batch of them, and ``state``.
        """
        return self.network.act(observation, self.env_id, action_masks), state

    def with_penalty(self, penalty: float) -> "SavedAgent":
        """Return a copy of the agent that is less willing to commit greedy violations.

        The copy subtracts ``penalty`` from the score of every action that would give an arrival less than her best
        free object.
        """
        return replace(self, network=replace(self.network, penalty=penalty))  # type: ignore[type-var]

    def with_reluctance(self, reluctance: float) -> "SavedAgent":
        """The earlier name of ``with_penalty``, whose penalty is ``reluctance``."""
        return self.with_penalty(reluctance)

    def misfit(self, market: Market) -> str | None:
        """Return the reason why the agent can't play ``market``, or None if the agent can play it.

        The market's supply and arrival rates may differ from those that the agent was trained on.
        """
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
        """Return the arrays that ``save`` writes, in the oldest file format that can store the agent's network."""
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
        """Rebuild an agent from the ``arrays`` that ``to_arrays`` returned."""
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
        """Write the agent to ``path`` atomically, so that a failure never leaves a partial file."""
        write_arrays(path, self.to_arrays())


def require_fit(agent: SavedAgent, market: Market, name: str = "the agent") -> SavedAgent:
    if reason := agent.misfit(market):
        raise InputError(f"{name} doesn't fit this market: {reason}.")
    return agent


def load_agent(path: PathLike) -> SavedAgent:
    """Load an agent that was saved by ``SavedAgent.save`` or by the command ``semgym train``.

    Args:
        path: The ``.npz`` file, or the name of a shipped agent: ``generalist`` or ``generalist-unconstrained``.

    Returns:
        The agent, which any command or function takes as a policy.
    """
    shipped = registered("semgym.agents").get(path) if isinstance(path, str) else None
    if shipped and not os.path.isfile(path):
        return shipped.load()()

    if os.fspath(path).endswith(".py"):
        raise InputError(f"{path}: is a Python file. Name the policy in it as module:name, without the .py.")

    arrays = read_arrays(path)
    try:
        return SavedAgent.from_arrays(arrays)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path}: isn't a usable saved agent: {cause}.") from None
