"""A player plays one policy on one market. It is the only form in which scoring and the audits meet a policy.

``Player`` has all that they use. A subclass says only how to get a period's lotteries: from a ``Policy``, or from a
model through a built-in env's interface. ``adapters.stepping_player`` has the way for any other env.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from semgym._internal.compiler.jit import direct
from semgym._internal.streams import new_streams
from semgym.envs.driver import ArrivalDriver
from semgym.envs.interface import ArrivalInterface, Interface, PeriodInterface, Rows, checked_action, checked_choices
from semgym.errors import InputError
from semgym.market.market import Market
from semgym.policy.actor import Actor
from semgym.policy.base import Policy, ask, reseed
from semgym.simulator.lotteries import ration, read_table
from semgym.simulator.queue import NOBODY, Queue
from semgym.simulator.recording import RecordingStepper
from semgym.simulator.situation import Situation
from semgym.simulator.state import STREAMS, State, new_state
from semgym.simulator.stepper import GivenArrivals, Stepper
from semgym.simulator.trace import Trace

_MOST_CELLS = 4_000_000  # in the lotteries of the draws that are made side by side
_MOST_EPISODES = 2048  # that are asked about side by side
_MOST_ANSWERS = 10_000  # that one player keeps
_ration = direct(ration)


class Player(ABC):
    """Plays one policy on one market.

    ``streams`` arguments are laid out as in ``simulator.state.State``, and only each episode's ``DRAWS`` is used.
    A trait that is None isn't known yet, and ``traits.settle_traits`` finds it out.
    """

    batched = False  # whether episodes may run side by side
    greedy = False  # whether it is sure to commit no greedy violation
    one_by_one = False  # whether it serves arrivals singly, in a random order that no report changes
    reads_history = True  # whether its answer may depend on who arrived earlier
    sees_types = True  # whether it can tell apart two types that have one ranking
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
        lotteries = []
        for now, each in zip(situations, streams):
            self.reseed(each.item(0))
            lotteries.append(self.lotteries(now, each)[0][0])
        return lotteries

    def draw_in_each(self, situations: Sequence[Situation], seeds: Sequence[int]) -> np.ndarray:
        """(B, E) one answer in each of B episodes' situations, of one period. Equal seeds give equal random draws."""
        lotteries = []
        for now, seed in zip(situations, seeds):
            if self.remembers:
                self.catch_up(now, np.random.default_rng(seed))
            else:
                self.begin_episode(seed)
            lotteries.append(self.lotteries(now, np.full(STREAMS, seed, np.uint64))[0][0])
        return np.array(lotteries)

    def catch_up(self, now: Situation, rng: np.random.Generator) -> None:
        """Start an episode with fresh randomness, and show the policy the periods before ``now``."""
        self.begin_episode(int(rng.integers(2**63)))
        earlier = [each.widened(self.graph.types) for each in now.earlier()]
        self.answers(earlier, [new_streams(rng, STREAMS) for _ in earlier])

    def mean_lottery(self, now: Situation, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, float]:
        """(E,) the mean of many draws in a single situation, and the mean repair."""
        streams = new_streams(rng, STREAMS * draws)
        if self.one_by_one and self.remembers is False and now.arrivals.sum() == 1:  # then there is no order to draw
            draws = 1
        at_once = self._draws_at_once()

        total = np.zeros(len(self.graph.edge_type))
        repaired = 0.0
        for start in range(0, draws, at_once):
            stop = min(start + at_once, draws)
            if self.remembers:
                self.catch_up(now, rng)
            self.reseed(streams.item(STREAMS * start))  # so that two reports meet the same draws
            lotteries, repairs = self.lotteries(now.repeat(stop - start), streams[STREAMS * start : STREAMS * stop])
            total += lotteries.sum(0)
            repaired += repairs.sum()

        return total / draws, repaired / draws

    def _draws_at_once(self) -> int:
        """How many draws of one period ``lotteries`` can make side by side."""
        return 1


class MechanismPlayer(Player):
    """Plays a ``Policy``, without Matching-v0's dense table in between."""

    def __init__(self, market: Market, policy: Policy, slot: int = 0) -> None:
        super().__init__(market, policy.believed)
        self._policy = policy
        self._slot = slot  # which env of a vector it serves
        self.draws_inside = policy.draws_inside
        if policy.guarantees:
            self.greedy = policy.guarantees.greedy
            self.reads_history = policy.guarantees.reads_history
            self.remembers = policy.guarantees.remembers

    def begin_episode(self, seed: int) -> None:
        self.reseed(seed)
        self._policy.slot = self._slot
        self._policy.begin_episode(self._slot)

    def reseed(self, seed: int) -> None:
        reseed(self._policy, seed)

    def play(self, seeds: np.ndarray, given: GivenArrivals | None = None) -> Trace:
        """Where agents come alone, some built-in policies place a whole episode in one call to a kernel.

        A test holds them to the same trace as playing period by period, and ``benchmarks/speed.py`` has the saving.
        """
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
        lottery = ask(self._policy, now, self._slot)

        malformed = 0.0
        if not self._policy.guarantees:
            if np.ndim(lottery) == 2:
                raise InputError(
                    f"{type(self._policy).__name__}.lottery must return one chance for each edge of the graph. From a "
                    "table of types and objects, take table[graph.edge_type, graph.edge_object]."
                )
            table = self.graph.dense(checked_action(lottery, self.graph.edge_type.shape))
            lottery, malformed, _ = read_table(self.graph, table, arrivals)
        oversubscribed = _ration(self.graph, lottery, arrivals, supply)
        return lottery[None], np.array([malformed + oversubscribed])

    def mean_lottery(self, now: Situation, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, float]:
        if not self._policy.guarantees:  # each draw may need its own repair
            return super().mean_lottery(now, rng, draws)
        return ask(self._policy, now, self._slot, partial(self._policy.mean_lottery, draws=draws)), 0.0


class InterfacePlayer(Player):
    """Plays a model or a callable through a built-in env's own interface, on many episodes at once where it can."""

    def __init__(self, interface: Interface, actor: Actor) -> None:
        super().__init__(interface.market, interface.believed)
        self._interface: Any = interface
        self._actor = actor
        self._state: State | None = None
        self._answers: dict[bytes, int] = {}  # for the audits, which meet the same observations many times

        self.batched = actor.batched
        self.greedy = interface.greedy
        self.reads_history = interface.reads_history
        self.sees_types = interface.lists_types
        self.one_by_one = isinstance(interface, ArrivalInterface)
        if self.one_by_one or self.batched:
            self.draws_inside = self.one_by_one  # the order within a period is random
        if self.batched:
            self.remembers = False
        if isinstance(interface, PeriodInterface):
            self._action_shape = interface.action_space().shape or ()

    def begin_episode(self, seed: int) -> None:
        self._actor.restart()
        self.reseed(seed)

    def reseed(self, seed: int) -> None:
        self._actor.reseed(seed)

    def draw_in_each(self, situations: Sequence[Situation], seeds: Sequence[int]) -> np.ndarray:
        at_once = min(self._draws_at_once(), _MOST_EPISODES)
        if at_once == 1:
            return super().draw_in_each(situations, seeds)

        batches = (slice(first, first + at_once) for first in range(0, len(seeds), at_once))
        streams = np.array(seeds, np.uint64)[:, None].repeat(STREAMS, 1)
        return np.vstack([self.lotteries(Situation.stack(situations[b]), streams[b].flatten())[0] for b in batches])

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        copies = len(now.arrivals)
        if self._state is None or len(self._state.period) != copies:
            self._state = new_state(self.market, self.believed, copies, keeps_placements=True, advances=False)
        now.write_to(self._state)

        if self.one_by_one:
            return self._place_each_arrival(now, self._state._replace(streams=streams))
        return self._place_period(self._state)

    def _draws_at_once(self) -> int:
        return max(_MOST_CELLS // len(self.graph.edge_type), 1) if self.one_by_one and self.remembers is False else 1

    def _place_period(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        actions = self._actor.act_on_batch(self._interface.observe(state))
        if self.batched:
            actions = checked_action(actions, (len(state.period), *self._action_shape))
        else:
            actions = checked_action(actions[0], self._action_shape)[None]

        lotteries, info = self._interface.decode(state, actions)
        return lotteries, info["repaired"]

    def _place_each_arrival(self, now: Situation, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Serve the period on a scratch state. The result is one outcome, which the stepper's draw then only copies."""
        driver = ArrivalDriver(self._interface, state)
        driver.start()
        queue = driver.queue

        repaired = np.zeros(driver.copies)
        for _ in range(now.arrivals.sum(1).max()):
            has_arrival = queue.current != NOBODY
            if now.is_repeated:
                driver.step(self._actions_for_draws(state, queue))
            else:
                driver.step(self._actions(state, queue, slice(None)))
            repaired += queue.outcome["repaired"] & has_arrival

        return state.placed / np.maximum(now.arrivals, 1)[:, self.graph.edge_type], repaired

    def _actions(self, state: State, queue: Queue, rows: Rows) -> np.ndarray:
        interface = self._interface
        masks = interface.masks(queue, rows)
        actions = self._actor.act_on_batch(interface.observe(state, queue, rows), masks)
        return checked_choices(actions, len(masks), interface.last_action)

    def _actions_for_draws(self, state: State, queue: Queue) -> np.ndarray:
        """The copies are draws of one period, for a policy with no memory. It is asked once about each observation."""
        if not self._interface.shows_only_the_present or len(self._answers) > _MOST_ANSWERS:
            self._answers = {}
        changing = [state.period, queue.current, state.waiting, state.supply]
        if self.market.dynamics.has_stays:  # who was given a unit says when it will be back
            changing.append(state.placed)
        keys = [row.tobytes() for row in np.column_stack(changing)]
        new = {key: row for row, key in enumerate(keys) if key not in self._answers}

        if new:
            self._answers.update(zip(new, self._actions(state, queue, np.array(list(new.values()))).tolist()))
        return np.array([self._answers[key] for key in keys], np.int64)
