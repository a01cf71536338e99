"""The base class of fixed mechanisms."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from semgym.episodes.situation import History, Situation, ToldOccupants
from semgym.errors import InputError, whole
from semgym.market.files import MarketLike, load_market
from semgym.market.forecast import with_forecast
from semgym.market.market import Market
from semgym.market.rewards import Reward, extend_reward
from semgym.seeds import policy_seed
from semgym.streams import new_streams


class Guarantees(NamedTuple):
    """A class's promise that its lotteries need no repair, and its account of what it remembers.

    Evaluation then skips the checks and the replays that find those things out.
    """

    greedy: bool  # whether it also never leaves an object that an arrival prefers to her own
    reads_history: bool = False  # whether it reads ``Policy.history``
    remembers: bool = False  # whether it keeps anything else from an episode's earlier periods
    # Whether it has ``place_in_order(types)``. That method takes the (T,) type of each period's only arrival, or -1,
    # in a market whose supply only falls. It returns the edge that ``lottery`` would give each arrival in turn, and
    # never looks ahead in ``types``. Or it returns None, to be asked period by period.
    places_in_order: bool = False


class Policy(ABC):
    """A mechanism for ``Matching-v0``, which sees the forecast and the arrivals and nothing else.

    Subclasses write ``lottery``, and work out in ``prepare`` whatever depends on the market. ``believed`` is the
    market as the forecast has it: its first types, and so its graph's first edges, are the market's own. Randomness
    should come from ``streams``, which evaluation seeds for each episode with a number that says nothing about it.

    Args:
        market: The market to play.
        forecast: The market whose arrivals it expects, if they aren't the real ones.
        seed: Seeds ``streams``. None takes fresh entropy.
        reward: What placements are worth, for a policy that maximises it.
    """

    # Whether ``lottery`` returns one random outcome rather than the chances. With None, evaluation finds out.
    draws_inside: bool | None = None
    guarantees: Guarantees | None = None
    made_with: tuple[tuple[Any, ...], dict[str, Any]]  # the constructor's arguments

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass may draw or misplace where its parent didn't, so it inherits no promise."""
        super().__init_subclass__(**options)
        if "guarantees" not in vars(cls):
            cls.guarantees = None
        if "draws_inside" not in vars(cls) and not cls.draws_inside:
            cls.draws_inside = None

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        policy = super().__new__(cls)
        policy.made_with = arguments, options
        return policy

    def __init__(
        self, market: MarketLike, forecast: MarketLike | None = None, seed: int | None = 0, reward: Reward = "rank"
    ) -> None:
        self.market = load_market(market)
        self.reward = reward
        self.believed = self.market if forecast is None else with_forecast(self.market, load_market(forecast))

        # Hashed, so that a policy and an env that are given the same seed share no draws.
        own_seed = None if seed is None else policy_seed(whole(seed, "seed", 0))
        self.streams = new_streams(np.random.default_rng(own_seed))

        self.slot = 0  # which env of a vector is being served
        self.situations: dict[int, Situation] = {}  # the latest in each slot
        self.prepare()

    def prepare(self) -> None:  # noqa: B027
        """Work out whatever doesn't change between periods. It is called again when the market changes size."""

    def begin_episode(self, slot: int) -> None:  # noqa: B027
        """Called as an episode starts in env number ``slot`` of a vector."""

    @abstractmethod
    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        """(E,) each type's chances on the edges of ``market.graph``, in ``period``.

        ``arrivals`` (K,) and ``supply`` (X,) are int64 counts.
        """

    def mean_lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray, draws: int) -> np.ndarray:
        """(E,) the mean of ``draws`` calls of ``lottery`` with this ``period``, ``arrivals`` and ``supply``."""
        return np.mean([self.lottery(period, arrivals, supply) for _ in range(draws)], axis=0)

    def history(self, period: int) -> History:
        """Who arrived before ``period`` in the episode being served. Nobody, if ``lottery`` is called directly."""
        now = self.situations.get(self.slot)
        if now is None or now.period != period:
            return History(np.zeros(len(self.market.types), np.int64), np.zeros(period))
        return History(now.arrived[0], now.counts()[0])

    def occupants(self, period: int) -> tuple[np.ndarray, ...]:
        """With stays, the (X,) units in use in ``period`` and their (W, X) expected returns. Otherwise nothing."""
        now = self.situations.get(self.slot)
        return () if now is None or now.period != period else now.occupants_of(0)

    def units_ahead(self, period: int, supply: np.ndarray) -> np.ndarray:
        """(stages, X) ``supply``, then the units expected in each stage after ``period``, new or come back."""
        return self.believed.dynamics.units_from(period, supply, *self.occupants(period)[1:])

    def seen(self, period: int, arrivals: np.ndarray) -> History:
        """The history of the believed market's types up to ``period``, with its ``arrivals`` counted."""
        arrived, counts = self.history(period)
        return History(self.believed_arrivals(arrived + arrivals), np.append(counts, arrivals.sum()))

    def for_market(self, market: Market, forecast: Market) -> Self:
        """A copy that plays ``market`` and expects ``forecast``: replicas of its own, perhaps with more types.

        Override it if the constructor, rather than ``prepare``, works anything out from the market.
        """
        twin = copy.deepcopy(self)
        twin.market = market
        twin.believed = with_forecast(market, forecast)
        twin.reward = extend_reward(self.reward, market)
        twin.situations = {}
        twin.prepare()
        return twin

    def believed_arrivals(self, arrivals: np.ndarray) -> np.ndarray:
        """``arrivals`` as masses of the believed market's types."""
        present = np.zeros(len(self.believed.types))
        present[: len(arrivals)] = arrivals
        return present

    def shares(self, counts: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """The lottery that places (E,) ``counts`` in expectation. Types with no ``arrivals`` get the outside option."""
        return self.market.graph.shares(counts, arrivals)

    def predict(
        self, observation: Mapping[str, Any], state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        """Act on ``Matching-v0``, as a stable-baselines3 model would.

        Args:
            observation: One observation, or a vector env's batch of them.
            state: Passed through.
            episode_start: Unused: period 0 starts an episode.
            deterministic: Unused: a mechanism's own randomness is part of its definition.

        Returns:
            The (K, X+1) action, or a batch of them, and ``state``.
        """
        graph = self.market.graph
        periods, arrivals, supply = self._read(observation)
        occupants = self._read_occupants(observation)

        lotteries = []
        rows = zip(periods.ravel().tolist(), arrivals.reshape(-1, graph.types), supply.reshape(-1, graph.objects))
        for slot, (period, present, stock) in enumerate(rows):
            self.slot = slot
            if period == 0:
                self.begin_episode(slot)

            period = min(period, self.market.periods - 1)  # a vector env also shows the observation after the last
            self._remember(period, present, stock, occupants[slot] if occupants else None)
            lotteries.append(self.lottery(period, present, stock))
        self.slot = 0

        return graph.dense(np.reshape(lotteries, (*arrivals.shape[:-1], -1))), state

    def _remember(self, period: int, arrivals: np.ndarray, supply: np.ndarray, occupants: ToldOccupants | None) -> None:
        """Make this period the latest in the slot's history, in place of any that aren't earlier than it."""
        previous = self.situations.get(self.slot)
        while previous is not None and previous.period >= period:
            previous = previous.previous
        if previous is not None:  # an earlier period's table of returns is large, and nothing reads it again
            previous = replace(previous, occupants=None)
        now = Situation.after(previous, period, arrivals[None].copy(), supply[None].copy(), occupants)
        self.situations[self.slot] = now

    def _read_occupants(self, observation: Mapping[str, Any]) -> list[ToldOccupants]:
        if "expected_returns" not in observation:
            return []
        in_use = np.reshape(observation["in_use"], (-1, len(self.market.objects)))
        returns = np.array(observation["expected_returns"], float)
        return list(map(ToldOccupants, in_use, returns.reshape(-1, *returns.shape[-2:])))

    def _read(self, observation: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
        return periods, arrivals, supply
