"""Players for the built-in envs. They call the env's own interface, on many episodes at once where they can."""

import numpy as np

from semgym.envs.actions import checked_action, checked_choices
from semgym.envs.interface import ArrivalInterface, Interface, PeriodInterface
from semgym.episodes.queue import NOBODY, Queue, call_next_in_all, line_up, new_queue, serve_all
from semgym.episodes.situation import Situation
from semgym.episodes.state import State, new_state
from semgym.players.actor import Actor
from semgym.players.player import Player

_MOST_ANSWERS = 10_000  # that one player keeps


def interface_player(interface: Interface, actor: Actor) -> Player:
    if isinstance(interface, ArrivalInterface):
        return ArrivalPlayer(interface, actor)
    assert isinstance(interface, PeriodInterface)
    return PeriodPlayer(interface, actor)


class _InterfacePlayer(Player):
    def __init__(self, interface: Interface, actor: Actor) -> None:
        super().__init__(interface.market, interface.believed)
        self._actor = actor
        self._state: State | None = None

        self.batched = actor.batched
        self.greedy = interface.greedy
        self.reads_history = interface.reads_history
        if self.batched:
            self.remembers = False
            self.draws_inside = self.one_by_one

    def begin_episode(self, seed: int) -> None:
        self._actor.restart()

    def _state_in(self, now: Situation) -> State:
        copies = len(now.arrivals)
        if self._state is None or len(self._state.period) != copies:
            self._state = new_state(self.market, self.believed, copies, keeps_placements=True, advances=False)
        now.write_to(self._state)
        return self._state


class PeriodPlayer(_InterfacePlayer):
    """For an env in which one step is one period."""

    def __init__(self, interface: PeriodInterface, actor: Actor) -> None:
        super().__init__(interface, actor)
        self._interface = interface
        self._action_shape = interface.action_space().shape or ()

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        state = self._state_in(now)
        actions = self._actor.act_on_batch(self._interface.observe(state))
        if self.batched:
            actions = checked_action(actions, (len(state.period), *self._action_shape))
        else:
            actions = checked_action(actions[0], self._action_shape)[None]

        lotteries, info = self._interface.decode(state, actions)
        return lotteries, info["repaired"]


class ArrivalPlayer(_InterfacePlayer):
    """For an env in which one step is one arrival. The order within a period is random, so each call is one draw."""

    one_by_one = True
    draws_inside = True

    def __init__(self, interface: ArrivalInterface, actor: Actor) -> None:
        super().__init__(interface, actor)
        self._interface = interface
        self._answers: dict[bytes, int] = {}  # for the audits, which meet the same observations many times

    @property
    def repeats_side_by_side(self) -> bool:
        return self.remembers is False

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        interface = self._interface
        state = self._state_in(now)._replace(streams=streams)
        queue = new_queue(interface.offers, interface.greedy, len(state.period))
        line_up(state, queue)
        interface.open_period(state)

        repaired = np.zeros(len(state.period))
        for _ in range(queue.behind.max()):
            call_next_in_all(state, queue)
            choices = np.ascontiguousarray(interface.decode(self._actions(now, state, queue)), np.int64)
            serve_all(self.graph, state, queue, choices)
            repaired += queue.outcome["repaired"] & (queue.current != NOBODY)

        return state.placed / np.maximum(now.arrivals, 1)[:, self.graph.edge_type], repaired

    def _actions(self, now: Situation, state: State, queue: Queue) -> np.ndarray:
        if not now.is_repeated:
            return self._ask(state, queue, slice(0, len(queue.current)))

        # The copies are draws of one period, for a policy with no memory. It is asked once about each observation.
        if not self._interface.shows_only_the_present or len(self._answers) > _MOST_ANSWERS:
            self._answers = {}
        changing = [state.period, queue.current, state.waiting, state.supply]
        if self.market.dynamics.has_stays:  # who was given a unit says when it will be back
            changing.append(state.placed)
        keys = [row.tobytes() for row in np.column_stack(changing)]
        new = {key: row for row, key in enumerate(keys) if key not in self._answers}

        rows = list(new.values())
        if self.batched and rows:
            distinct_state = state._replace(
                waiting=state.waiting[rows], supply=state.supply[rows], placed=state.placed[rows]
            )
            actions = self._ask(distinct_state, queue.of_episodes(rows), slice(0, len(rows))).tolist()
        else:
            actions = [self._ask(state, queue, slice(row, row + 1)).item() for row in rows]

        self._answers.update(zip(new, actions))
        return np.array([self._answers[key] for key in keys])

    def _ask(self, state: State, queue: Queue, rows: slice) -> np.ndarray:
        interface = self._interface
        actions = self._actor.act_on_batch(interface.observe(state, queue, rows), interface.masks(queue, rows))
        return checked_choices(actions, rows.stop - rows.start, interface.last_action)
