"""The base class of fixed mechanisms."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from semgym._internal.deadline import seconds_left
from semgym._internal.seeds import Purpose, policy_seed
from semgym._internal.streams import new_streams
from semgym.errors import InputError, whole
from semgym.market.files import MarketLike, load_market
from semgym.market.forecast import has_no_forecast, load_forecast, with_forecast
from semgym.market.market import Market
from semgym.market.rewards import Reward, extend_reward
from semgym.simulator.situation import EarlierArrivals, Situation, ToldOccupants


class Guarantees(NamedTuple):
    """A class's promise that its lotteries need no repair, and its account of what it remembers.

    Evaluation then skips the checks and the replays that find those things out. The class also promises to return
    probabilities, unless it sets ``draws_inside``.
    """

    greedy: bool  # whether it also never leaves an object that an arrival prefers to her own
    reads_history: bool = False  # whether it reads ``Policy.history``
    remembers: bool = False  # whether it keeps anything else from an episode's earlier periods
    # Whether it has ``place_in_order(types)``. That method takes the (T,) type of each period's only arrival, or -1,
    # in a market whose supply only falls. It returns the edge that ``lottery`` would give each arrival in turn, and
    # never looks ahead in ``types``. Or it returns None, to be asked period by period.
    places_in_order: bool = False


def _bit_generator(seed: int | None) -> np.random.PCG64:
    return np.random.PCG64(None if seed is None else [seed, Purpose.POLICY])  # apart from what seeds ``streams``


class _SeededGenerator:
    """``Policy.rng``. It has no ``__set__``, so a subclass's own attribute of that name takes its place."""

    def __get__(self, policy: "Policy | None", kind: type) -> np.random.Generator:
        if policy is None:
            return self  # type: ignore[return-value]
        if policy._seeded_rng is None:  # made on first use, since most policies never need it
            policy._seeded_rng = np.random.Generator(_bit_generator(policy._seed_of_rng))
        return policy._seeded_rng


class Policy(ABC):
    """The base class of mechanisms, which place all of a period's arrivals at once, as in ``Matching-v0``.

    To write a mechanism, subclass ``Policy`` and implement ``lottery``, which is given the period, the arrivals and the
    free units. Put any computation that depends on the market in ``prepare``.

    The attribute ``believed`` is the market as the forecast describes it. Its first types are the real market's types,
    so the first edges of its graph are the real market's edges. The attribute ``market`` is the real market, and has
    the true rates. Both list every type that will arrive, even in a log that is being replayed, and so reveal something
    of the future. To be fair, read only the objects and the numbering of edges from ``market``, and ignore a type that
    ``believed`` doesn't expect until that type has arrived. The built-in policies keep to this rule.

    Take all randomness from the attribute ``rng``, a NumPy generator. Evaluation seeds ``rng`` for each episode, with a
    number that reveals nothing about the episode. A subclass that sets an ``rng`` of its own keeps it, but then its
    results may not repeat, and audits are slower.

    Args:
        market: The market to play.
        forecast: The market whose arrivals the policy expects, or ``"none"``. The default is ``market``.
        seed: The seed of ``rng``. With None, the seed comes from the operating system.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities. Only a policy that maximises reward uses it.
    """

    # Whether ``lottery`` returns one sampled outcome rather than probabilities. If None, evaluation detects which.
    draws_inside: bool | None = None
    guarantees: Guarantees | None = None
    made_with: tuple[tuple[Any, ...], dict[str, Any]]  # the constructor's arguments
    rng = _SeededGenerator()  # a NumPy generator, which evaluation seeds for each episode
    _seeded_rng: np.random.Generator | None = None
    _seed_of_rng: int | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass may draw or misplace where its parent didn't, so it inherits no promise."""
        super().__init_subclass__(**options)
        if "guarantees" not in vars(cls):
            cls.guarantees = None
        if "draws_inside" not in vars(cls) and not cls.draws_inside:
            cls.draws_inside = False if cls.guarantees else None

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        policy = super().__new__(cls)
        policy.made_with = arguments, options
        return policy

    def __init__(
        self, market: MarketLike, forecast: MarketLike | None = None, seed: int | None = 0, reward: Reward = "rank"
    ) -> None:
        self.market = load_market(market)
        self.reward = reward
        self.believed = with_forecast(self.market, load_forecast(forecast, self.market))
        if has_no_forecast(self.believed) and self.needs_forecast(self.market, reward):
            raise InputError(f"{type(self).__name__} plans from a forecast. To give it none, make it with make_policy.")

        # Hashed, so that a policy and an env that are given the same seed share no draws.
        self._seed_of_rng = None if seed is None else policy_seed(whole(seed, "seed", 0))
        self.streams = new_streams(np.random.default_rng(self._seed_of_rng))  # the randomness of compiled kernels

        self.slot = 0  # which env of a vector is being served
        self._situations: dict[int, Situation] = {}  # the latest in each slot, from ``ask``
        self.prepare()

    @classmethod
    def needs_forecast(cls, market: Market, reward: Reward) -> bool:
        """Return whether the policy needs ``believed`` to expect some arrivals, on this ``market`` and ``reward``.

        If so, and there is no forecast, the policy is made again in each period for a market that is estimated from the
        arrivals so far.
        """
        return False

    def prepare(self) -> None:  # noqa: B027
        """Precompute anything that stays the same between periods. This is called again if the market is resized."""

    def begin_episode(self, slot: int) -> None:  # noqa: B027
        """A hook that is called when an episode starts. ``slot`` is the env's index within a vector env."""

    @abstractmethod
    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        """Return each type's probability of each object in ``period``, as an (E,) vector over ``market.graph``'s edges.

        ``arrivals`` (K,) counts the period's arrivals of each type, and ``supply`` (X,) counts each object's free
        units. Both arrays are int64.
        """

    def mean_lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray, draws: int) -> np.ndarray:
        """(E,) the mean of ``draws`` calls of ``lottery`` with this ``period``, ``arrivals`` and ``supply``."""
        return np.mean([self.lottery(period, arrivals, supply) for _ in range(draws)], axis=0)

    def history(self, period: int) -> EarlierArrivals:
        """Return the current episode's arrivals before ``period``, counted by type and by period.

        The counts are all zero if ``lottery`` is called directly, rather than through ``predict`` or evaluation.
        """
        now = self._situations.get(self.slot)
        if now is None or now.period != period:
            return EarlierArrivals(np.zeros(len(self.market.types), np.int64), np.zeros(period))
        return EarlierArrivals(now.arrived[0], now.counts()[0])

    def occupants(self, period: int) -> tuple[np.ndarray, ...]:
        """Return the (X,) units that are in use in ``period``, and the (W, X) units that are expected back.

        The second array has a row for each of the next W periods. In a market without stays, the result is an empty
        tuple.
        """
        now = self._situations.get(self.slot)
        return () if now is None or now.period != period else now.occupants_of(0)

    def units_ahead(self, period: int, supply: np.ndarray) -> np.ndarray:
        """Return a (stages, X) array of the units that are free now and the units that are expected later.

        The first row is ``supply``. Each later row holds the new and returned units that are expected in one stage
        after ``period``. A *stage* is one period, or several consecutive periods.
        """
        return self.believed.dynamics.units_from(period, supply, *self.occupants(period)[1:])

    def seen(self, period: int, arrivals: np.ndarray) -> EarlierArrivals:
        """Return the episode's arrivals up to and including ``period``, counted by type and by period.

        ``arrivals`` holds the counts for ``period`` itself. The result counts the types of the ``believed`` market.
        """
        arrived, counts = self.history(period)
        return EarlierArrivals(self.believed_arrivals(arrived + arrivals), np.append(counts, arrivals.sum()))

    def for_market(self, market: Market, forecast: Market) -> Self:
        """Return a copy of the policy that plays ``market`` and expects the arrivals of ``forecast``.

        The two markets are scaled versions of the policy's own market and forecast, and may have extra types. Override
        this method if your constructor, rather than ``prepare``, computes anything from the market.
        """
        twin = copy.deepcopy(self)
        twin.market = market
        twin.believed = with_forecast(market, forecast)
        twin.reward = extend_reward(self.reward, market)
        twin._situations = {}
        twin.prepare()
        return twin

    def believed_arrivals(self, arrivals: np.ndarray) -> np.ndarray:
        """Return ``arrivals`` as floats, padded with zeros for the types that only the ``believed`` market has."""
        present = np.zeros(len(self.believed.types))
        present[: len(arrivals)] = arrivals
        return present

    def shares(self, counts: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """Convert (E,) ``counts`` of placements to a lottery, by dividing each count by its type's ``arrivals``.

        A type with no arrivals gets the outside option (going unplaced) with probability 1.
        """
        return self.market.graph.shares(counts, arrivals)

    def predict(
        self, observation: Mapping[str, Any], state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        """Return the action for a ``Matching-v0`` observation, with the interface of a stable-baselines3 model.

        Args:
            observation: One observation, or a vector env's batch of them.
            state: The recurrent state, which is returned unchanged.
            episode_start: Ignored. An observation of period 0 marks the start of an episode.
            deterministic: Ignored. A mechanism's randomness is part of its definition, and can't be turned off.

        Returns:
            The (K, X+1) action, or a batch of them, and ``state``.
        """
        graph = self.market.graph
        periods, arrivals, supply = self._read(observation)
        occupants = self._read_occupants(observation) or [None] * periods.size

        lotteries = []
        rows = zip(periods.ravel().tolist(), arrivals.reshape(-1, graph.types), supply.reshape(-1, graph.objects))
        for slot, (period, present, stock) in enumerate(rows):
            self.slot = slot
            if period == 0:
                self.begin_episode(slot)

            period = min(period, self.market.periods - 1)  # a vector env also shows the observation after the last
            now = Situation.after(self._latest_before(period), period, present[None], stock[None], occupants[slot])
            lotteries.append(ask(self, now, slot))
        self.slot = 0

        return graph.dense(np.reshape(lotteries, (*arrivals.shape[:-1], -1))), state

    def _latest_before(self, period: int) -> Situation | None:
        """The last period before this one that the present slot was asked about."""
        previous = self._situations.get(self.slot)
        while previous is not None and previous.period >= period:
            previous = previous.previous

        # An earlier period's table of returns is large, and nothing reads it again.
        return previous and replace(previous, occupants=None)

    def _read_occupants(self, observation: Mapping[str, Any]) -> Sequence[ToldOccupants | None]:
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


class Planner(Policy):
    """A policy that plans from ``believed``. With no forecast, it is given one that is estimated in each period."""

    @classmethod
    def needs_forecast(cls, market: Market, reward: Reward) -> bool:
        return True


def ask(policy: Policy, now: Situation, slot: int = 0, question: Callable[..., np.ndarray] | None = None) -> np.ndarray:
    """Ask a policy for its lottery in the situation ``now``, from which its ``history`` and ``occupants`` then answer.

    Args:
        policy: The policy to ask.
        now: One period of one episode.
        slot: Which env of a vector the episode is in.
        question: Another of the policy's methods, to call in place of ``lottery`` and with the same arguments.
    """
    seconds_left()
    policy.slot = slot
    policy._situations[slot] = now
    arrivals = np.array(now.arrivals[0], np.int64)  # copies, which the policy may overwrite
    supply = np.array(now.supply[0], np.int64)
    return (question or policy.lottery)(now.period, arrivals, supply)


def reseed(policy: Policy, seed: int) -> None:
    """Restart a policy's randomness. ``seed`` may be an episode's, which the policy is never shown."""
    policy._seed_of_rng = policy.streams[0] = policy_seed(seed)
    if policy._seeded_rng is not None:  # in place, as the policy may have handed its generator on
        policy._seeded_rng.bit_generator.state = _bit_generator(policy._seed_of_rng).state
