"""Steps Stream-v0 through a history, in one call to a kernel for each step."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from semgym._internal.compiler.jit import Index, direct, inline_kernel, lean_kernel
from semgym.envs.driver import STAND_STILL, START, CompiledDriver
from semgym.envs.render import Snapshot
from semgym.envs.stream_features import (
    DEPARTURES,
    EXPOSURE,
    NOW,
    WAIT,
    Summaries,
    forget,
    learned_stay,
    new_summaries,
    note_arrival,
    pass_period,
    write_arrival,
    write_returns,
)
from semgym.envs.stream_interface import StreamInterface
from semgym.market.graph import Graph
from semgym.market.history import NEVER_LEAVES, History
from semgym.market.rewards import Reward
from semgym.simulator.history import (
    FIRST,
    NO_ROW,
    ROW,
    Arrivals,
    Cursor,
    HistoryStepper,
    choose_episode,
    next_row,
    table_of,
)
from semgym.simulator.queue import NOBODY, Queue, new_queue, serve, work_out_mask
from semgym.simulator.state import State

_RECALLED = 2000  # the arrivals before an episode that its summaries begin with


class Streams(NamedTuple):
    """Everything that a step of a history reads and writes."""

    arrivals: Arrivals
    cursor: Cursor
    graph: Graph
    state: State
    queue: Queue
    summaries: Summaries


class HistoryDriver(CompiledDriver):
    """Places the arrivals of a batch of a history's episodes, each at its own pace."""

    interface: StreamInterface
    stepper: HistoryStepper

    def __init__(self, interface: StreamInterface, stepper: HistoryStepper) -> None:
        super().__init__(interface, stepper, interface.size)
        history = stepper.history
        self.table = table_of(history, stepper.past, interface.reward)
        self.queue = new_queue(self.table.offers, interface.greedy, self.copies)

        longest_stay = int(history.lengths.max())
        summaries = new_summaries(
            self.copies, len(history.objects), longest_stay, history.calendar.cycle if history.calendar else 1
        )
        state = self.state._replace(placed=self.state.placed[:0])  # the cursor has the record
        self.streams = Streams(self.table.arrivals, stepper.cursor, interface.graph, state, self.queue, summaries)

    def _run_kernel(self, actions: np.ndarray, observations: np.ndarray) -> None:
        _step_all(self.streams, actions, observations)

    def snapshot(self, i: int) -> Snapshot:
        """The picture has one type, whose ranking is that of the arrival who is being served."""
        kind = self.queue.current.item(i)
        span = self.stepper.history.span
        market = replace(
            self.interface.market,
            types=("this arrival",),
            rankings=(self.table.kinds.rankings[kind],),
            arrivals_per_period=np.ones(span),
            weights=np.ones((span, 1)),
        )
        placements = self._placements[i]._replace(latest=())
        return Snapshot.of(market, self.state, i, placements, NOBODY if kind == NOBODY else 0)


def history_driver(
    history: History, reward: Reward, greedy: bool, copies: int = 1, past: History | None = None, **options: Any
) -> HistoryDriver:
    """A driver with no env around it. The ``options`` are ``HistoryStepper``'s."""
    stepper = HistoryStepper(history, copies, past, **options)
    table_of(history, past, reward)  # checks the reward
    return HistoryDriver(StreamInterface(stepper.market, stepper.market, reward, greedy), stepper)


@direct
@lean_kernel
def _step_all(streams: Streams, actions: np.ndarray, observations: np.ndarray) -> None:
    for i in range(len(actions)):
        step(streams, i, actions[i], observations[i])


@inline_kernel
def step(streams: Streams, i: Index, action: int, observation: np.ndarray) -> None:
    """Take an action, START or STAND_STILL in episode i, and write the next observation."""
    arrivals, cursor, _, state, queue, summaries = streams
    outcome = queue.outcome[i]
    if action >= 0:
        _place(streams, i, action)
    else:
        outcome["reward"] = outcome["cost"] = 0.0
        outcome["repaired"] = False

    if action == START:
        choose_episode(arrivals, cursor, state, i)
        _recall(arrivals, queue.offers, summaries, i, cursor.places[i, FIRST], state.supply[i], state.units[i])

    row = cursor.places[i, ROW]
    if action != STAND_STILL:
        row = next_row(arrivals, cursor, state, i)
        queue.current[i] = NOBODY
        if row != NO_ROW:
            queue.current[i] = arrivals.kind[row]
            _admit(arrivals, queue.offers, summaries, i, row, state.supply[i], state.units[i])
            state.period[i] = arrivals.period[row] - arrivals.first_period
        work_out_mask(state, queue, i)
    outcome["terminated"] = action >= 0 and row == NO_ROW

    offers = queue.offers[queue.current[i]]
    stay = 1.0 if row == NO_ROW else _told_stay(arrivals, summaries, i, row)
    supply, units = state.supply[i], state.units[i]
    is_known = _is_stay_known(arrivals, row)
    write_arrival(summaries, i, offers, arrivals.values[row], stay, is_known, supply, units, queue.mask[i], observation)
    write_returns(summaries, i, stay, arrivals.stays_known, supply, units, observation)


@inline_kernel
def _place(streams: Streams, i: Index, action: int) -> None:
    arrivals, cursor, graph, state, queue, summaries = streams
    row = cursor.places[i, ROW]
    serve(graph, state, queue, i, action)
    summaries.sums[i, WAIT] = 0.0

    outcome = queue.outcome[i]
    given = outcome["given"]
    outcome["reward"] *= arrivals.values[row, min(given, arrivals.values.shape[1] - 1)]
    if given < graph.objects and arrivals.stay[row] != NEVER_LEAVES:
        slot = (arrivals.period[row] + arrivals.stay[row]) & (summaries.due.shape[1] - 1)
        summaries.due[i, slot, given] += 1.0
    if cursor.given.shape[1] and row != NO_ROW:
        cursor.given[i, row - arrivals.first] = given


@inline_kernel
def _told_stay(arrivals: Arrivals, summaries: Summaries, i: Index, row: int) -> float:
    if arrivals.horizon:
        return float(arrivals.horizon - arrivals.period[row])
    return float(arrivals.stay[row]) if _is_stay_known(arrivals, row) else learned_stay(summaries, i)


@inline_kernel
def _is_stay_known(arrivals: Arrivals, row: int) -> bool:
    """A stay that hadn't ended when the table was made wasn't known on arrival."""
    return row == NO_ROW or arrivals.horizon > 0 or (arrivals.stays_known and arrivals.stay[row] != NEVER_LEAVES)


@inline_kernel
def _admit(
    arrivals: Arrivals, offers: np.ndarray, summaries: Summaries, i: Index, row: int, supply: np.ndarray,
    units: np.ndarray,
) -> None:  # fmt: skip
    """Let the periods pass until this row's, and add her to the summaries."""
    while summaries.sums[i, NOW] < arrivals.period[row]:
        pass_period(summaries, i, supply, units)
    stay = _told_stay(arrivals, summaries, i, row)
    note_arrival(summaries, i, offers[arrivals.kind[row]], arrivals.values[row], stay, units)


@lean_kernel
def _recall(
    arrivals: Arrivals, offers: np.ndarray, summaries: Summaries, i: Index, first: int, supply: np.ndarray,
    units: np.ndarray,
) -> None:  # fmt: skip
    """Start the summaries from the arrivals before row ``first``, none of whom holds a unit."""
    start = arrivals.first_period if first == arrivals.first else arrivals.period[first]
    earliest = max(first - _RECALLED, 0)
    forget(summaries, i, min(arrivals.period[earliest], start))

    for row in range(earliest, first):
        elapsed = start - arrivals.period[row]
        has_left = arrivals.stay[row] != NEVER_LEAVES and arrivals.stay[row] <= elapsed
        summaries.sums[i, EXPOSURE] += arrivals.stay[row] if has_left else elapsed
        summaries.sums[i, DEPARTURES] += has_left
    for row in range(earliest, first):
        _admit(arrivals, offers, summaries, i, row, supply, units)

    while summaries.sums[i, NOW] < start:
        pass_period(summaries, i, supply, units)
    summaries.sums[i, WAIT] = 0.0
