"""A ledger as its user sees it: its batches, its history and its occupants, with objects by name."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from semgym._internal.storage import PathLike
from semgym.errors import InputError, fold
from semgym.market.rankings import format_ranking
from semgym.placement.history.draw import supply_after
from semgym.placement.history.entries import Assignment, BatchEvent, Event, LoggedEvent, Route, UndoEvent
from semgym.placement.history.person import Person, Visit
from semgym.placement.spells import Spell, spells_of, waiting_among
from semgym.placement.storage.store import DamagedLedger, LedgerStore, read_store
from semgym.readers.rules.values import as_text

_NEGLIGIBLE_CHANCE = 1e-12
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Placement:
    """One arrival's outcome in a batch, with the lottery that it was drawn from and an explanation."""

    name: str  # the arrival's name, or her new name if she has been renamed
    object: str | None  # the object that she got, or None if she went unplaced
    lottery: dict[str, float]  # her chance of each object; the rest is her chance of going unplaced
    reason: str  # why she got that object, in words
    ranking: str  # her ranking, such as "a = b > c", without the objects that she had declined
    # the placement's current status: "placed", "unplaced", "left", "declined", "moved" or "undone"
    now: str = field(default="", compare=False)
    arrived: str | None = None  # her date of arrival, like "2026-03-17", if her row gave one
    by_hand: bool = False  # whether her row named the object that she is already in, so that no lottery was drawn


@dataclass(frozen=True)
class Batch:
    """A group of arrivals who were placed together by one call of ``match``."""

    number: int  # the batch's position among the ledger's batches, counting from 0
    period: int  # the period in which the batch was placed
    placements: list[Placement]  # the people served from the waiting list, and then the new arrivals in order
    added: dict[str, int]  # the new units that were added with the batch, by object
    supply: dict[str, int]  # each object's free units after the batch
    # "recorded", "preview", "undone", "repeated" for a batch that was recorded earlier, or "empty" if nobody was in it
    status: str = "recorded"
    entry: int | None = None  # the number of the batch's entry in the ledger, or None for an empty batch


@dataclass(frozen=True)
class Entry:
    """One entry in a ledger's history, which records a batch, a change or an undo."""

    number: int  # the entry's position in the ledger, counting from 0
    made: str  # the time at which the entry was made, in UTC
    kind: str  # "batch", "change" or "undo"
    what: str  # what happened, in words
    undone: bool  # whether a later entry undid this entry
    by: str | None = None  # who made the entry, if that was stated


class Ledger:
    """Reads the ledger at ``path``, which is the file in which ``match`` and ``record`` keep the history of placements.

    Every method first replays and checks the whole history.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = path

    def _read(self, describe: Callable[[LedgerStore], _Result]) -> _Result:
        with read_store(self.path) as store:
            return describe(store)

    def summary(self) -> dict[str, Any]:
        """Return a dictionary of the ledger's ``seed``, its ``next_period``, and the free units in ``supply``."""
        return self._read(summary_of)

    def occupants(self) -> dict[str, list[str]]:
        """Return the names of the people who now hold each object's units."""
        return self._read(occupants_of)

    def waiting(self) -> list[Spell]:
        """Return the ``Spell`` of each person on the waiting list, from the longest wait to the shortest."""
        return self._read(lambda store: waiting_among(spells_of(store), store))

    def spells(self) -> list[Spell]:
        """Return a dated ``Spell`` for every placement, wait and move that hasn't been undone."""
        return self._read(spells_of)

    def capacities(self) -> dict[str, int]:
        """Return each object's total number of units, whether free or in use."""
        return self._read(capacities_of)

    def entries(self) -> list[Entry]:
        """The whole history, in order."""
        return self._read(entries_of)

    def batches(self) -> list[Batch]:
        """Every batch, in order, including the batches that were undone."""
        return self._read(batches_of)

    def replay(self, number: int) -> Batch:
        """Repeat the random draw of batch ``number`` from its stored lotteries and the seed, and return the batch."""
        return self._read(lambda store: replay_batch(store, number))

    def verify(self) -> list[str]:
        """Check the ledger, and return a description of each fault. The list is empty if the ledger is sound.

        Examples of faults are a batch whose draw doesn't replay to the recorded placements, and a supply that doesn't
        follow from the entries.
        """
        try:
            return self._read(lambda _: [])
        except DamagedLedger as error:
            return error.faults


def summary_of(store: LedgerStore) -> dict[str, Any]:
    last_batch = store.state.latest_batch
    next_period = last_batch.period + 1 if last_batch else 0
    return {"seed": store.seed, "next_period": next_period, "supply": store.free_units()}


def occupants_of(store: LedgerStore) -> dict[str, list[str]]:
    occupants: dict[str, list[str]] = {name: [] for name in store.objects}
    for person in store.state.occupants():
        occupants[store.objects[person.latest.held_object]].append(person.name)
    return occupants


def capacities_of(store: LedgerStore) -> dict[str, int]:
    return dict(zip(store.objects, store.state.capacity))


def entries_of(store: LedgerStore) -> list[Entry]:
    return [describe_entry(store, entry) for entry in store.entries()]


def _batch_entries(store: LedgerStore) -> list[LoggedEvent]:
    return [entry for entry in store.entries() if isinstance(entry.event, BatchEvent)]


def batches_of(store: LedgerStore) -> list[Batch]:
    return [describe_batch(store, entry) for entry in _batch_entries(store)]


def replay_batch(store: LedgerStore, number: int) -> Batch:
    entries = _batch_entries(store)
    if number not in range(len(entries)):
        raise InputError(f"{store.path}: has no batch {number}. Its batches are 0 to {len(entries) - 1}.")
    return describe_batch(store, entries[number], redraw=True)


def describe_batch(store: LedgerStore, entry: LoggedEvent, redraw: bool = False) -> Batch:
    """An entry's batch with its objects named. With ``redraw``, they are drawn again rather than read."""
    batch = cast(BatchEvent, entry.event)
    is_undone = not store.state.is_in_force(entry.number)
    drawn = store.redraw(batch) if redraw else [assignment.object for assignment in batch.assignments]

    placements = []
    for assignment, x in zip(batch.assignments, drawn):
        person = store.state.person(assignment.arrival.person)
        placements.append(_placement(assignment, x, person, person.visit_by_entry.get(entry.number), store.objects))

    return Batch(
        number=batch.number,
        period=batch.period,
        placements=placements,
        added={name: units for name, units in zip(store.objects, batch.added) if units},
        supply=dict(zip(store.objects, supply_after(batch.supply_before, drawn))),
        status="undone" if is_undone else "recorded",
        entry=entry.number,
    )


def _placement(
    assignment: Assignment, x: int | None, person: Person, visit: Visit | None, objects: list[str]
) -> Placement:
    """``visit`` is None if the batch was undone."""
    arrival = assignment.arrival
    lottery = assignment.lottery
    chances = zip(lottery.listed, lottery.chances)

    # Only SEM's own round has a lottery over her whole ranking.
    ranking = lottery.ranking if assignment.route == Route.DRAWN else arrival.ranking
    return Placement(
        name=person.name if visit and fold(person.name) != fold(lottery.name) else lottery.name,
        object=None if x is None else objects[x],
        lottery={objects[listed]: chance for listed, chance in chances if chance > _NEGLIGIBLE_CHANCE},
        reason=assignment.reason,
        ranking=format_ranking(ranking, objects),
        now=visit.standing.value if visit else "undone",
        arrived=arrival.day.isoformat() if arrival.day else None,
        by_hand=assignment.route == Route.BY_HAND,
    )


def describe_entry(store: LedgerStore, entry: LoggedEvent) -> Entry:
    is_undone = not isinstance(entry.event, UndoEvent) and not store.state.is_in_force(entry.number)
    return Entry(entry.number, entry.made, entry.event.kind, _in_words(store, entry.event), is_undone, entry.by)


def _in_words(store: LedgerStore, event: Event) -> str:
    if isinstance(event, UndoEvent):
        return f"undid entry {event.entry} ({_in_words(store, store.entry(event.entry).event)})"
    if isinstance(event, BatchEvent):
        return _batch_in_words(event)

    def name(key: str) -> str:
        return event.names.get(key, key)

    objects = store.objects
    changes = [f"{name(key)} arrived on {day}" for key, day in event.arrived]
    changes += [f"{name(key)} declined" for key in event.declined]
    changes += [f"{name(key)} left" for key in event.left]
    changes += [_capacity_in_words(objects[x], units) for x, units in event.capacity]
    changes += [f"{objects[x]} has {title} = {as_text(value) or '(blank)'}" for x, title, value in event.attributes]
    changes += [f"{name(key)} was placed in {objects[x]} by hand" for key, x in event.placed]
    changes += [f"{name(key)} is now called {new_name}" for key, new_name in event.renamed]
    if event.amendments:
        changes.append(f"earlier rows updated: {len(event.amendments):,}")
    return "; ".join(changes) + (f", on {event.on}" if event.on else "")


def _batch_in_words(batch: BatchEvent) -> str:
    routes = Counter(assignment.route for assignment in batch.assignments)
    placed = sum(assignment.object is not None for assignment in batch.assignments)
    words = [f"batch {batch.number} placed {placed:,} of {len(batch.assignments):,} in period {batch.period}"]

    details = {
        "from the waiting list": routes[Route.SERVED],
        "by hand": routes[Route.BY_HAND],
        "had left already": routes[Route.GONE],
    }
    words += [f"{count:,} {phrase}" for phrase, count in details.items() if count]
    if batch.amendments:
        words.append(f"earlier rows updated: {len(batch.amendments):,}")
    return "; ".join(words)


def _capacity_in_words(name: str, units: int) -> str:
    if not units:
        return f"{name} closed"
    return f"{name} now has {units:,} {'unit' if units == 1 else 'units'}"
