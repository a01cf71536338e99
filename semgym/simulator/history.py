"""A history as the stepper plays it: a table with a row for each arrival.

A market's stepper counts each period's arrivals by type. Every arrival of a history has her own stay and value, and
there may be a million periods, so this stepper goes row by row. It shares the ``State`` and the ``Queue``.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import Index, inline_kernel
from semgym._internal.limits import check_limit
from semgym._internal.streams import bits, uniform
from semgym.errors import InputError, one_of, warn, whole
from semgym.market.calendar import minutes_in
from semgym.market.history import History, numbered
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.simulator.queue import offer_table
from semgym.simulator.state import ARRIVALS, KEYS, State, stream_of
from semgym.simulator.stepper import Stepper

NO_ROW = -1
# The columns of ``Cursor.places``.
FIRST, STOP, NEXT, ROW, GROUP = range(5)


class Arrivals(NamedTuple):
    """The arrivals of a history, after those of its past if it has one."""

    period: np.ndarray  # (N,) counted from the start of the past
    group_end: np.ndarray  # (N,) the row after the last of those who come in random order with her
    stay: np.ndarray  # (N,) or NEVER_LEAVES
    kind: np.ndarray  # (N,) the row of her ranking in the table of offers
    values: np.ndarray  # (N, 1) or (N, X)
    first: int  # the first row after the past
    first_period: int  # the same for periods
    horizon: int  # the number of periods, the past's included, if the history has no stays; otherwise 0
    stays_known: bool


class Cursor(NamedTuple):
    """How far each of B episodes has come."""

    # (B, 5) the episode's FIRST row and its STOP; the NEXT position to call; the ROW of the arrival whose turn it is,
    # or NO_ROW; and the first row of her GROUP
    places: np.ndarray
    order: np.ndarray  # (B, largest group) the rows of the present group, of which those not yet called come last
    given: np.ndarray  # (B, N) the object that each row got, where that is recorded; otherwise it has no columns
    window: int  # the arrivals in an episode, or 0 for the whole history
    least_units: float  # each episode scales the capacities by a factor between these two
    most_units: float
    supply: np.ndarray  # (X,) the capacities before that


class Table(NamedTuple):
    """A history with its past and its reward."""

    arrivals: Arrivals
    kinds: Market  # has a type for each distinct ranking
    offers: np.ndarray  # as ``offer_table`` makes them

    def of_rows(self, field: str, rows: slice | np.ndarray) -> np.ndarray:
        """(rows, X+1) these arrivals' "rank" or "reward" for each object, and last for the outside option."""
        table = self.offers[field][self.arrivals.kind[rows]]
        if field == "reward":
            table[:, :-1] *= self.arrivals.values[rows]
        return table


@lru_cache(maxsize=4)
def _table(history: History, past: History | None, reward: str) -> Table:
    first_period = 0 if past is None else past.periods_before(history.calendar)
    parts, offsets = ([history], [0]) if past is None else ([past, history], [0, first_period])
    rankings, kind = numbered([ranking for part in parts for ranking in part.rankings])
    kinds = history.market_of(rankings)

    period = np.concatenate([np.add(part.periods, offset) for part, offset in zip(parts, offsets)])
    starts_group = np.concatenate([np.diff(part.turns, prepend=part.turns[0] - 1) > 0 for part in parts])
    ends = np.append(np.flatnonzero(starts_group)[1:], len(period))
    columns = max(part.values.shape[1] for part in parts)

    arrivals = Arrivals(
        period=period,
        group_end=ends[starts_group.cumsum() - 1],
        stay=np.concatenate([part.lengths for part in parts]),
        kind=kind,
        values=np.concatenate([np.broadcast_to(part.values, (len(part), columns)) for part in parts]).astype(
            float, "C"
        ),
        first=len(period) - len(history),
        first_period=first_period,
        horizon=0 if history.stays else first_period + history.span,
        stays_known=history.stays_known or history.stays is None,
    )
    return Table(arrivals, kinds, offer_table(kinds, edge_utility(kinds, reward)))


def table_of(history: History, past: History | None = None, reward: Reward = "rank") -> Table:
    if not isinstance(reward, str):
        raise InputError("a history has no types for a table of rewards. Give the history values instead.")
    if past is not None:
        _require_earlier(past, history)
    return _table(history, past, one_of(reward, ("rank", "placement"), "reward"))


def _require_earlier(past: History, history: History) -> None:
    if past.objects != history.objects:
        raise InputError("the past has other objects than the history. Read both with the same supply.")

    overlaps = past == history
    if past.calendar and history.calendar:
        if minutes_in(past.calendar.by) != minutes_in(history.calendar.by):
            raise InputError(f"the past is by {past.calendar.by}, and the history by {history.calendar.by}.")
        overlaps |= past.calendar.period(history.calendar.start) < past.periods[-1]
    if overlaps:
        raise InputError(
            "the past doesn't end before the history begins, so policies would see what they are scored on. "
            "Make both with past, future = history.split(at)."
        )
    if history.overlaps(past.ending):
        warn("the past's last rows are in the history too, so its scores may flatter. Make both with history.split.")


class HistoryStepper(Stepper):
    """Holds a batch of episodes of a history, which ``semgym.envs.stream_driver`` steps.

    Args:
        history: The history to play.
        copies: How many episodes run side by side.
        past: The history that came before.
        window: The number of arrivals in an episode, from a random start. By default, an episode is the whole history.
        capacities: Two factors, between which each episode draws one to scale the capacities by.
        records: Whether to keep the object that each arrival got.
    """

    def __init__(
        self, history: History, copies: int = 1, past: History | None = None, window: int | None = None,
        capacities: tuple[float, float] = (1, 1), records: bool = False,
    ) -> None:  # fmt: skip
        super().__init__(history.premises, copies)
        self.history = history
        self.past = past

        try:
            least, most = map(float, capacities)
        except (TypeError, ValueError):
            least = most = np.nan
        if not 0 < least <= most < 1e6:
            raise InputError(f"capacities must be two factors above 0, such as (0.75, 1.1), not {capacities!r}.")

        largest_group = int(np.unique(history.turns, return_counts=True)[1].max())
        check_limit("cells in a table", copies * (largest_group + records * len(history)), "copies × arrivals")
        self.cursor = Cursor(
            places=np.full((copies, GROUP + 1), NO_ROW, np.int64),
            order=np.zeros((copies, largest_group), np.int64),
            given=np.zeros((copies, len(history) * records), np.int16),
            window=0 if window is None or whole(window, "window") >= len(history) else int(window),
            least_units=least,
            most_units=most,
            supply=np.array(history.supply, np.int64),
        )


@inline_kernel
def choose_episode(arrivals: Arrivals, cursor: Cursor, state: State, i: Index) -> None:
    """Seed copy i's next episode, and draw its rows and its capacities."""
    stream = stream_of(i, ARRIVALS)
    state.streams[stream] = bits(state.streams, stream_of(i, KEYS))

    first = arrivals.first
    stop = len(arrivals.period)
    if cursor.window:
        first += int(uniform(state.streams, stream) * (stop - first - cursor.window + 1))
        stop = first + cursor.window
    cursor.places[i, FIRST] = cursor.places[i, NEXT] = first
    cursor.places[i, STOP] = stop

    spread = cursor.most_units - cursor.least_units
    scale = cursor.least_units + spread * uniform(state.streams, stream)
    for x in range(len(cursor.supply)):
        # Rounding at random lets an object of a few units vary too.
        units = int(cursor.supply[x] * scale + (uniform(state.streams, stream) if spread else 0.5))
        state.supply[i, x] = state.units[i, x] = max(units, min(cursor.supply[x], 1))


@inline_kernel
def next_row(arrivals: Arrivals, cursor: Cursor, state: State, i: Index) -> int:
    """Call a random one of those who are left in the present group, and return her row, or NO_ROW at the end."""
    places = cursor.places
    position = places[i, NEXT]
    places[i, ROW] = NO_ROW
    if position == places[i, STOP]:
        return NO_ROW

    end = arrivals.group_end[position]
    if position == places[i, FIRST] or arrivals.group_end[position - 1] != end:
        places[i, GROUP] = position
        for j in range(end - position):
            cursor.order[i, j] = position + j

    done = position - places[i, GROUP]
    chosen = done + int(uniform(state.streams, stream_of(i, ARRIVALS)) * (end - position))
    row = cursor.order[i, chosen]
    cursor.order[i, chosen] = cursor.order[i, done]

    places[i, NEXT] += 1
    places[i, ROW] = row
    return row
