"""Plays one period for any policy, whichever env it was written for, through that env's own kernels."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from semgym.envs import one_by_one
from semgym.envs.batch import clip_prices
from semgym.envs.features import Scales, Tally, arrival_size, build_scales, count_in, new_tally
from semgym.envs.transition import checked_action, place, ration, read_table
from semgym.envs.world import new_state
from semgym.envs.wrappers import observe_with_types, softmax_lottery
from semgym.equilibrium.spot import posted_lottery
from semgym.errors import InputError
from semgym.jit import kernel
from semgym.limits import check_limit
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.policy.base import Policy


class Situation(NamedTuple):
    """One period of B episodes."""

    period: int
    arrivals: np.ndarray  # (B, K)
    supply: np.ndarray  # (B, X)
    history: np.ndarray  # (B, 3, X) what a learner remembers of earlier periods; see Player.remember

    def repeat(self, times: int) -> "Situation":
        return Situation(self.period, *(np.repeat(part, times, axis=0) for part in self[1:]))  # type: ignore


class Player(ABC):
    """``streams`` arguments are laid out as in ``envs.world.State``; only each episode's third is used."""

    wide = False  # whether episodes may run side by side; a policy with a memory of its own needs them one by one
    draws_inside: bool | None = None  # None: not known

    def __init__(self, market: Market) -> None:
        self.market, self.graph = market, market.graph

    def begin_episode(self, key: int) -> None:  # noqa: B027
        """Restart the policy's own randomness and memory."""

    def remember(self, now: Situation) -> np.ndarray:
        """The history for the next period."""
        return now.history

    @abstractmethod
    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(B, E) feasible lotteries, or one draw from them, and (B,) how much had to be repaired."""

    def mean_lottery(self, now: Situation, streams: np.ndarray, draws: int) -> np.ndarray:
        """(E,) the mean of many draws in a single situation. ``streams`` has three words for each draw."""
        width = max(1, min(draws, 4_000_000 // len(self.graph.edge_type))) if self.wide else 1
        total = np.zeros(len(self.graph.edge_type))
        for start in range(0, draws, width):
            stop = min(start + width, draws)
            total += self.lotteries(now.repeat(stop - start), streams[3 * start : 3 * stop])[0].sum(0)
        return total / draws

    def play(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lotteries, (B, E) counts, and repairs. Takes the units out of ``now.supply``."""
        lotteries, repaired = self.lotteries(now, streams)
        return lotteries, _place_all(self.graph, lotteries, now.arrivals, now.supply, streams), repaired


@kernel
def _place_all(
    graph: Graph, lotteries: np.ndarray, arrivals: np.ndarray, supply: np.ndarray, streams: np.ndarray
) -> np.ndarray:
    counts = np.zeros(lotteries.shape, np.int64)
    for i in range(len(counts)):
        row = place(graph, lotteries[i], arrivals[i], supply[i], streams, 3 * i + 2)
        for e in range(len(row)):
            counts[i, e] = row[e]
    return counts


class MechanismPlayer(Player):
    """A ``Policy``, without the dense table in between."""

    def __init__(self, market: Market, policy: Policy) -> None:
        super().__init__(market)
        self._policy, self.draws_inside = policy, policy.draws_inside
        self._built_in = type(policy).__module__.startswith(("semgym.", "semgym_agents."))

    def begin_episode(self, key: int) -> None:
        self._policy.streams[0] = key
        self._policy.begin_episode(0)

    def _feasible(self, lottery: np.ndarray, now: Situation) -> tuple[np.ndarray, float]:
        malformed = 0.0
        if not self._built_in:
            table = self.graph.dense(checked_action(lottery, self.graph.edge_type.shape))
            lottery, malformed, _ = read_table(self.graph, table, now.arrivals[0])
        return lottery, malformed + ration(self.graph, lottery, now.arrivals[0], now.supply[0])

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lottery = self._policy.lottery(now.period, now.arrivals[0].copy(), now.supply[0].copy())
        lottery, repaired = self._feasible(lottery, now)
        return lottery[None], np.array([repaired])

    def mean_lottery(self, now: Situation, streams: np.ndarray, draws: int) -> np.ndarray:
        if not self._built_in:  # each draw may need its own repair
            return super().mean_lottery(now, streams, draws)
        return self._policy.mean_lottery(now.period, now.arrivals[0], now.supply[0], draws)


class Predictor:
    """Calls a policy on a batch of observations, or on one at a time while carrying its state."""

    def __init__(self, call: Callable[..., Any], options: dict[str, Any], wide: bool, paired: bool) -> None:
        self._call, self._options, self.wide, self._paired = call, options, wide, paired
        self.restart()

    def restart(self) -> None:
        self._state, self._first = None, True

    def __call__(self, observations: Any, masks: np.ndarray | None = None) -> Any:
        """One action for each row. ``observations`` is an array, or a list that holds one dict."""
        wide = self.wide
        given = {
            "deterministic": True,
            "state": self._state,
            "episode_start": np.array([self._first]),
            "action_masks": None if masks is None else masks.astype(bool) if wide else masks[0].astype(bool),
        }
        options = {name: given[name] for name in self._options if given[name] is not None or name == "state"}
        action = self._call(observations if wide else observations[0], **options)
        if self._paired:
            if not isinstance(action, tuple) or len(action) != 2:
                raise InputError("a policy's predict must return (action, state), as in stable-baselines3.")
            action, self._state = action
        self._first = False
        return action if wide else [action]


class _PredictingPlayer(Player):
    def __init__(self, market: Market, believed: Market, predict: Predictor) -> None:
        super().__init__(market)
        self._predict, self.wide, self._scales = predict, predict.wide, build_scales(market, believed)

    def begin_episode(self, key: int) -> None:
        self._predict.restart()

    def _tally(self, now: Situation) -> Tally:
        tally = new_tally(self.market, len(now.arrivals))
        tally.claims[:] = now.history
        _count_all(self.graph, self._scales, tally, now.period, now.arrivals)
        return tally

    def remember(self, now: Situation) -> np.ndarray:
        return self._tally(now).claims if len(self._scales.forecast) else now.history


@kernel
def _count_all(graph: Graph, scales: Scales, tally: Tally, period: int, arrivals: np.ndarray) -> None:
    for i in range(len(arrivals)):
        count_in(graph, scales, tally, i, period, arrivals[i])


class TablePlayer(_PredictingPlayer):
    """A policy for ``Matching-v0``."""

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        arrivals, supply = now.arrivals[0], now.supply[0]
        seen = {"period": np.int64(now.period), "arrivals": arrivals.copy(), "supply": supply.copy()}
        table = checked_action(self._predict([seen])[0], (self.graph.types, self.graph.objects + 1))
        lottery, malformed, unacceptable = read_table(self.graph, table, arrivals)
        return lottery[None], np.array([malformed + unacceptable + ration(self.graph, lottery, arrivals, supply)])


class ScorePlayer(_PredictingPlayer):
    """A policy for ``Matching-v0`` under ``TrainableMatching``."""

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        seen = observe_with_types(self._scales, self._tally(now), now.period, now.arrivals, now.supply)
        scores = checked_action(self._predict(seen), (len(seen), len(self.graph.edge_type)))
        lotteries = np.array([softmax_lottery(self.market, *row) for row in zip(scores, now.supply)])
        return lotteries, np.array([ration(self.graph, *row) for row in zip(lotteries, now.arrivals, now.supply)])


class PricePlayer(_PredictingPlayer):
    """A policy for ``PostedPrice-v0``."""

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        seen = observe_with_types(self._scales, self._tally(now), now.period, now.arrivals[:, :0], now.supply)
        prices = checked_action(self._predict(seen), now.supply.shape)
        repaired = np.array([clip_prices(row) for row in prices], float)
        return np.array([posted_lottery(self.graph, *row) for row in zip(now.arrivals, now.supply, prices)]), repaired


class SequentialPlayer(_PredictingPlayer):
    """A policy for ``Sequential-v0``. The order within a period is random, so each call is one draw."""

    def __init__(self, market: Market, believed: Market, predict: Predictor, greedy: bool) -> None:
        super().__init__(market, believed, predict)
        self._desk = one_by_one.new_desk(market, self._scales, np.zeros(len(self.graph.edge_type)), 1, greedy)

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        copies, graph, tally = len(now.arrivals), self.graph, self._tally(now)
        check_limit("arrivals placed one by one in a period", tally.waiting.max())
        state = new_state(self.market, copies)._replace(streams=streams)
        state.period[:], state.supply[:], state.waiting[:] = now.period, now.supply, now.arrivals
        counts, repaired = np.zeros((copies, len(graph.edge_type)), np.int64), np.zeros(copies)
        actions, desk = np.zeros(copies, np.int64), self._desk.for_copies(copies)
        while True:
            seen = np.empty((copies, arrival_size(self.market)), np.float32)
            one_by_one.step_within_period(graph, self._scales, state, tally, desk, actions, seen, counts, repaired)
            if desk.current.max() < 0:
                return counts / np.maximum(now.arrivals, 1)[:, graph.edge_type], repaired
            actions = one_by_one.checked_choices(self._predict(seen, desk.mask), copies, graph.objects)
