"""The base class of fixed mechanisms."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from semgym.errors import InputError, whole
from semgym.market.files import MarketLike, load_market
from semgym.market.forecast import with_forecast
from semgym.market.rewards import Reward
from semgym.streams import new_streams


class Policy(ABC):
    """A mechanism for ``Matching-v0``, which sees the forecast and the observation and nothing else.

    Subclasses write ``lottery``. ``believed`` is the market as the forecast has it: its first types, and so its
    graph's first edges, are the market's own.
    """

    draws_inside = False  # whether ``lottery`` returns one random outcome rather than the chances

    def __init__(
        self, market: MarketLike, forecast: MarketLike | None = None, seed: int | None = 0, reward: Reward = "rank"
    ) -> None:
        self.market, self.reward = load_market(market), reward
        self.believed = self.market if forecast is None else with_forecast(self.market, load_market(forecast))
        self.streams = new_streams(np.random.default_rng(None if seed is None else whole(seed, "seed", 0)))
        self.slot = 0  # which env of a vector is being served
        self.prepare()

    def prepare(self) -> None:  # noqa: B027
        """Work out whatever doesn't change between periods."""

    def begin_episode(self, slot: int) -> None:  # noqa: B027
        """Called as an episode starts in env number ``slot`` of a vector."""

    @abstractmethod
    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        """(E,) each type's chances on the edges of ``market.graph``, for int64 arrivals (K,) and supply (X,)."""

    def mean_lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray, draws: int) -> np.ndarray:
        return np.mean([self.lottery(period, arrivals, supply) for _ in range(draws)], axis=0)

    def believed_arrivals(self, arrivals: np.ndarray) -> np.ndarray:
        """The arrivals as masses of the believed market's types."""
        present = np.zeros(len(self.believed.types))
        present[: len(arrivals)] = arrivals
        return present

    def shares(self, counts: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """The lottery that places (E,) counts in expectation. Types that didn't arrive get the outside option."""
        graph = self.market.graph
        size = arrivals[graph.edge_type]
        return np.where(size > 0, counts / np.maximum(size, 1), graph.edge_object == graph.objects)

    def predict(
        self, observation: Mapping[str, Any], state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        """The (K, X+1) action for one observation, or a batch of them for a batch, as in stable-baselines3.

        ``deterministic`` changes nothing: a mechanism's own randomness is part of its definition.
        """
        graph = self.market.graph
        try:
            periods, arrivals, supply = (
                np.array(observation[key], np.int64) for key in ("period", "arrivals", "supply")
            )
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError("this policy plays Matching-v0, which observes period, arrivals and supply.") from None
        batch = arrivals.shape[:-1]
        shapes = (*batch, graph.types), (*batch, graph.objects), int(np.prod(batch))
        if (arrivals.shape, supply.shape, periods.size) != shapes:
            raise InputError(
                f"the observation has arrivals of shape {arrivals.shape} and supply of shape {supply.shape}, "
                f"but the policy's market has {graph.types} types and {graph.objects} objects."
            )
        if min(periods.min(), arrivals.min(), supply.min()) < 0 or periods.max() > self.market.periods:
            raise InputError(f"the observation has a negative count, or a period past {self.market.periods}.")
        lotteries = []
        rows = zip(periods.ravel().tolist(), arrivals.reshape(-1, graph.types), supply.reshape(-1, graph.objects))
        for self.slot, (period, present, stock) in enumerate(rows):
            if period == 0:
                self.begin_episode(self.slot)
            lotteries.append(self.lottery(min(period, self.market.periods - 1), present, stock))
        self.slot = 0
        return graph.dense(np.reshape(lotteries, (*batch, -1))), state
