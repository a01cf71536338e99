"""Reads a ledger: its batches, its other entries, and where they leave things."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from semgym.errors import InputError, fold
from semgym.market.rankings import format_ranking
from semgym.placement.book import Book, DamagedLedger, open_book
from semgym.placement.entries import Changed, Drawn, Undone
from semgym.placement.state import State
from semgym.storage import PathLike


@dataclass(frozen=True)
class Placement:
    """What one arrival got, from which lottery, and why."""

    name: str
    object: str | None  # None: unplaced
    lottery: dict[str, float]  # her chance of each object; the rest is her chance of nothing
    reason: str
    ranking: str
    now: str = field(default="", compare=False)  # placed, unplaced, left, declined or undone


@dataclass(frozen=True)
class Batch:
    """The arrivals who were placed together."""

    number: int
    period: int
    placements: list[Placement]
    added: dict[str, int]  # new units that came with the batch
    supply: dict[str, int]  # left after it
    status: str = "recorded"  # or "preview", "undone", or "repeated" for a batch that was recorded earlier


@dataclass(frozen=True)
class Entry:
    """One line of a ledger's history."""

    number: int
    made: str  # the time, in UTC
    kind: str  # "batch", "change" or "undo"
    what: str
    undone: bool


def shown_batch(book: Book, state: State, batch: Drawn, redraw: bool = False) -> Batch:
    objects = book.objects
    supply = list(batch.before)
    placements = []
    is_undone = all(other.number != batch.number for other in state.batches)
    for seat, got in zip(batch.seats, book.redraw(batch) if redraw else [seat.got for seat in batch.seats]):
        name, ranking, chances = seat.ticket
        listed = (objects[x] for tied in ranking for x in tied)
        lottery = {place: chance for place, chance in zip(listed, chances) if chance > 1e-12}
        now = "undone" if is_undone else state.outcomes[batch.number, fold(name)].standing.value
        if got is not None:
            supply[got] -= 1
        place = None if got is None else objects[got]
        placements.append(Placement(name, place, lottery, seat.reason, format_ranking(ranking, objects), now))
    added = {name: units for name, units in zip(objects, batch.added) if units}
    status = "undone" if is_undone else "recorded"
    return Batch(batch.number, batch.period, placements, added, dict(zip(objects, supply)), status)


def shown_entry(book: Book, state: State, number: int) -> Entry:
    event = book.events[number]
    kind = {Drawn: "batch", Changed: "change", Undone: "undo"}[type(event)]
    is_undone = kind != "undo" and number not in state.in_force
    return Entry(number, book.times[number], kind, _in_words(book, number), is_undone)


def _in_words(book: Book, number: int) -> str:
    event = book.events[number]
    if isinstance(event, Undone):
        return f"undid entry {event.entry} ({_in_words(book, event.entry)})"
    if isinstance(event, Drawn):
        placed = sum(seat.got is not None for seat in event.seats)
        return f"batch {event.number} placed {placed:,} of {len(event.seats):,} in period {event.period}"
    parts = [f"{name} declined" for name in event.declined] + [f"{name} left" for name in event.left]
    for x, units in event.capacity:
        parts.append(f"{book.objects[x]} " + (f"now has {units:,} unit{'s' * (units != 1)}" if units else "closed"))
    return "; ".join(parts)


def summary_of(book: Book, state: State) -> dict[str, Any]:
    next_period = state.batches[-1].period + 1 if state.batches else 0
    return {"seed": book.seed, "next_period": next_period, "supply": dict(zip(book.objects, state.free))}


def occupants_of(book: Book, state: State) -> dict[str, list[str]]:
    occupants: dict[str, list[str]] = {name: [] for name in book.objects}
    for visit in state.occupants():
        occupants[book.objects[visit.seat.got or 0]].append(visit.seat.arrival.name)
    return occupants


def numbered_batch(book: Book, number: int) -> Drawn:
    batches = book.batches
    if number not in range(len(batches)):
        raise InputError(f"{book.path}: has no batch {number}. Its batches are 0 to {len(batches) - 1}.")
    return batches[number]


class Ledger:
    """Reads the ledger that ``match`` wrote at ``path``."""

    def __init__(self, path: PathLike) -> None:
        self.path = path

    @contextmanager
    def _open(self) -> Iterator[tuple[Book, State]]:
        with open_book(self.path, keep=False) as book:
            yield book, book.sound_state()

    def summary(self) -> dict[str, Any]:
        """The seed, the next period and the units free."""
        with self._open() as opened:
            return summary_of(*opened)

    def occupants(self) -> dict[str, list[str]]:
        """Who holds each object's units now."""
        with self._open() as opened:
            return occupants_of(*opened)

    def capacities(self) -> dict[str, int]:
        """Each object's units, free or in use."""
        with self._open() as (book, state):
            return dict(zip(book.objects, state.capacity))

    def entries(self) -> list[Entry]:
        """The whole history, in order."""
        with self._open() as (book, state):
            return [shown_entry(book, state, number) for number in range(len(book.events))]

    def batches(self) -> list[Batch]:
        """Every batch, in order, with those that were undone."""
        with self._open() as (book, state):
            return [shown_batch(book, state, batch) for batch in book.batches]

    def replay(self, number: int) -> Batch:
        """Draw batch ``number`` again, from its stored lotteries and the seed."""
        with self._open() as (book, state):
            return shown_batch(book, state, numbered_batch(book, number), redraw=True)

    def verify(self) -> list[str]:
        """What is wrong: a draw that doesn't replay, or supply that doesn't add up. Empty for a sound ledger."""
        try:
            with self._open():
                return []
        except DamagedLedger as error:
            return error.faults
