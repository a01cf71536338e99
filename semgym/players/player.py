"""A player gives one period's lotteries for a policy, whichever env the policy was written for."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from semgym.envs.actions import checked_action
from semgym.episodes.lotteries import ration, read_table
from semgym.episodes.recording import RecordingStepper
from semgym.episodes.situation import Situation
from semgym.episodes.state import STREAMS
from semgym.episodes.stepper import GivenArrivals, Stepper
from semgym.episodes.trace import Trace
from semgym.jit import direct
from semgym.market.market import Market
from semgym.policy.base import Policy
from semgym.seeds import policy_seed
from semgym.streams import new_streams

_MOST_CELLS = 4_000_000  # in the lotteries of the draws that are made side by side
_ration = direct(ration)


class Player(ABC):
    """Plays one policy on one market.

    ``streams`` arguments are laid out as in ``episodes.state.State``, and only each episode's ``DRAWS`` is used.
    A trait that is None isn't known yet, and ``evaluation.traits`` finds it out.
    """

    batched = False  # whether episodes may run side by side
    greedy = False  # whether it is sure to commit no greedy violation
    one_by_one = False  # whether it serves arrivals singly, in a random order that no report changes
    reads_history = True  # whether its answer may depend on who arrived earlier
    draws_inside: bool | None = None  # whether it shows one random outcome rather than the chances
    remembers: bool | None = None  # whether its answer depends on what it was asked earlier in the episode

    def __init__(self, market: Market, believed: Market) -> None:
        self.market = market
        self.believed = believed
        self.graph = market.graph

    def begin_episode(self, seed: int) -> None:  # noqa: B027
        """Restart the policy's own randomness and memory. ``seed`` may be the episode's, which it is never shown."""

    def reseed(self, seed: int) -> None:  # noqa: B027
        """Restart the policy's randomness within an episode."""

    @abstractmethod
    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(B, E) feasible lotteries, or one draw from them, and (B,) how much had to be repaired."""

    def play(self, seeds: np.ndarray, given: GivenArrivals | None = None) -> Trace:
        """Play the episodes of these seeds."""
        copies = len(seeds) if self.batched else 1
        stepper = RecordingStepper(self.market, seeds, copies, self.believed, given, is_observed=False)

        for first in range(0, len(seeds), copies):
            stepper.first = first
            stepper.start()
            self.begin_episode(seeds.item(first))
            for now in stepper.situations(keeps_past=False):
                lotteries, repairs = self.lotteries(now, stepper.state.streams)
                stepper.note_repairs(repairs)
                stepper.step(lotteries)

        return stepper.trace(self.greedy)

    def answers(self, situations: Sequence[Situation], streams: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The (E,) lottery for each of one episode's ``situations``, asked in order, each with its own streams."""
        return [self.lotteries(now, each)[0][0] for now, each in zip(situations, streams)]

    def catch_up(self, now: Situation, rng: np.random.Generator) -> None:
        """Start an episode with fresh randomness, and show the policy the periods before ``now``."""
        self.begin_episode(int(rng.integers(2**63)))
        earlier = [each.widened(self.graph.types) for each in now.earlier()]
        self.answers(earlier, [new_streams(rng, STREAMS) for _ in earlier])

    @property
    def repeats_side_by_side(self) -> bool:
        """Whether many draws of one period may be asked for at once."""
        return self.batched

    def mean_lottery(self, now: Situation, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, float]:
        """(E,) the mean of many draws in a single situation, and the mean repair."""
        streams = new_streams(rng, STREAMS * draws)
        if self.one_by_one and self.remembers is False and now.arrivals.sum() == 1:  # then there is no order to draw
            draws = 1
        edges = len(self.graph.edge_type)
        at_once = max(_MOST_CELLS // edges, 1) if self.repeats_side_by_side else 1

        total = np.zeros(edges)
        repaired = 0.0
        for start in range(0, draws, at_once):
            stop = min(start + at_once, draws)
            if self.remembers:
                self.catch_up(now, rng)
            lotteries, repairs = self.lotteries(now.repeat(stop - start), streams[STREAMS * start : STREAMS * stop])
            total += lotteries.sum(0)
            repaired += repairs.sum()

        return total / draws, repaired / draws


class MechanismPlayer(Player):
    """Plays a ``Policy``, without Matching-v0's dense table in between."""

    def __init__(self, market: Market, policy: Policy) -> None:
        super().__init__(market, policy.believed)
        self._policy = policy
        self.draws_inside = policy.draws_inside
        if policy.guarantees:
            self.greedy = policy.guarantees.greedy
            self.reads_history = policy.guarantees.reads_history
            self.remembers = policy.guarantees.remembers

    def begin_episode(self, seed: int) -> None:
        self.reseed(seed)
        self._policy.slot = 0
        self._policy.begin_episode(0)

    def reseed(self, seed: int) -> None:
        self._policy.streams[0] = policy_seed(seed)

    def play(self, seeds: np.ndarray, given: GivenArrivals | None = None) -> Trace:
        """Where it can, a built-in policy places each episode in one call, which saves a pass of Python each period."""
        market = self.market
        policy: Any = self._policy
        places_in_order = policy.guarantees and policy.guarantees.places_in_order
        if not (places_in_order and given is None and market.has_lone_arrivals and not market.dynamics.replenished):
            return super().play(seeds, given)

        types = Stepper(market).lone_arrivals(seeds.tolist())
        edges = []
        for episode, seed in enumerate(seeds.tolist()):
            self.begin_episode(seed)
            placed = policy.place_in_order(types[episode])
            if placed is None:
                return super().play(seeds)
            edges.append(placed)
        return Trace.of_lone_arrivals(market, seeds, types, np.concatenate(edges), self.greedy)

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        arrivals = np.array(now.arrivals[0], np.int64)
        supply = np.array(now.supply[0], np.int64)
        self._policy.situations[self._policy.slot] = now
        lottery = self._policy.lottery(now.period, arrivals.copy(), supply.copy())

        malformed = 0.0
        if not self._policy.guarantees:
            table = self.graph.dense(checked_action(lottery, self.graph.edge_type.shape))
            lottery, malformed, _ = read_table(self.graph, table, arrivals)
        oversubscribed = _ration(self.graph, lottery, arrivals, supply)
        return lottery[None], np.array([malformed + oversubscribed])

    def mean_lottery(self, now: Situation, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, float]:
        if not self._policy.guarantees:  # each draw may need its own repair
            return super().mean_lottery(now, rng, draws)
        self._policy.situations[self._policy.slot] = now
        return self._policy.mean_lottery(now.period, now.arrivals[0], now.supply[0], draws), 0.0
