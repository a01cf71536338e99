"""A ledger as its user sees it: its batches, its history and its occupants, with objects by name."""

from dataclasses import dataclass, field
from typing import Any

from semgym.errors import InputError, fold
from semgym.market.rankings import format_ranking
from semgym.placement.draw import supply_after
from semgym.placement.entries import BatchEvent, UndoEvent
from semgym.placement.store import DamagedLedger, LedgerStore, open_store
from semgym.storage import PathLike

_NEGLIGIBLE_CHANCE = 1e-12


@dataclass(frozen=True)
class Placement:
    """What one arrival got, from which lottery, and why."""

    name: str  # the arrival's name
    object: str | None  # the object that she got, or None if she went unplaced
    lottery: dict[str, float]  # her chance of each object; the rest is her chance of going unplaced
    reason: str  # why she got that object, in words
    ranking: str  # her ranking, such as "a = b > c", without the objects that she had declined
    now: str = field(default="", compare=False)  # "placed", "unplaced", "left", "declined" or "undone"


@dataclass(frozen=True)
class Batch:
    """The arrivals who were placed together."""

    number: int  # counts the ledger's batches from 0
    period: int  # the period in which the batch was placed
    placements: list[Placement]  # one for each arrival, in the order of the rows
    added: dict[str, int]  # the new units that came with the batch
    supply: dict[str, int]  # the units free after the batch
    status: str = "recorded"  # or "preview", "undone", or "repeated" for a batch that was recorded earlier


@dataclass(frozen=True)
class Entry:
    """One line of a ledger's history."""

    number: int  # counts the ledger's entries from 0
    made: str  # the time, in UTC
    kind: str  # "batch", "change" or "undo"
    what: str  # what happened, in words
    undone: bool  # whether a later entry took this entry back


class Ledger:
    """Reads the ledger that ``match`` wrote at ``path``."""

    def __init__(self, path: PathLike) -> None:
        self.path = path

    def summary(self) -> dict[str, Any]:
        """The seed, the next period and the units free."""
        return summary_of(read_ledger(self.path))

    def occupants(self) -> dict[str, list[str]]:
        """Who holds each object's units now."""
        return occupants_of(read_ledger(self.path))

    def capacities(self) -> dict[str, int]:
        """Each object's units, free or in use."""
        return capacities_of(read_ledger(self.path))

    def entries(self) -> list[Entry]:
        """The whole history, in order."""
        return entries_of(read_ledger(self.path))

    def batches(self) -> list[Batch]:
        """Every batch, in order, including the batches that were undone."""
        return batches_of(read_ledger(self.path))

    def replay(self, number: int) -> Batch:
        """Draw batch ``number`` again, from its stored lotteries and the seed."""
        return replay_batch(read_ledger(self.path), number)

    def verify(self) -> list[str]:
        """What is wrong: a draw that doesn't replay, or supply that doesn't add up. Empty for a sound ledger."""
        try:
            read_ledger(self.path)
        except DamagedLedger as error:
            return error.faults
        return []


def read_ledger(path: PathLike) -> LedgerStore:
    """The checked contents of a ledger. The file is closed again, so nothing can be appended."""
    with open_store(path, commit=False) as store:
        return store


def summary_of(store: LedgerStore) -> dict[str, Any]:
    batches = store.state.batches
    next_period = batches[-1].period + 1 if batches else 0
    return {"seed": store.seed, "next_period": next_period, "supply": store.free_units()}


def occupants_of(store: LedgerStore) -> dict[str, list[str]]:
    occupants: dict[str, list[str]] = {name: [] for name in store.objects}
    for visit in store.state.occupants():
        occupants[store.objects[visit.held_object]].append(visit.arrival.name)
    return occupants


def capacities_of(store: LedgerStore) -> dict[str, int]:
    return dict(zip(store.objects, store.state.capacity))


def entries_of(store: LedgerStore) -> list[Entry]:
    return [describe_entry(store, number) for number in range(len(store.events))]


def batches_of(store: LedgerStore) -> list[Batch]:
    return [describe_batch(store, batch) for batch in store.batches]


def replay_batch(store: LedgerStore, number: int) -> Batch:
    batches = store.batches
    if number not in range(len(batches)):
        raise InputError(f"{store.path}: has no batch {number}. Its batches are 0 to {len(batches) - 1}.")
    return describe_batch(store, batches[number], redraw=True)


def describe_batch(store: LedgerStore, batch: BatchEvent, redraw: bool = False) -> Batch:
    """The batch with its objects named. With ``redraw``, they are drawn again rather than read from the ledger."""
    objects = store.objects
    is_undone = all(other.number != batch.number for other in store.state.batches)
    drawn = store.redraw(batch) if redraw else [assignment.object for assignment in batch.assignments]

    placements = []
    for assignment, x in zip(batch.assignments, drawn):
        lottery = assignment.lottery
        chances = zip(lottery.listed, lottery.chances)
        now = "undone" if is_undone else store.state.visit_in_batch[batch.number, fold(lottery.name)].standing.value
        placement = Placement(
            name=lottery.name,
            object=None if x is None else objects[x],
            lottery={objects[listed]: chance for listed, chance in chances if chance > _NEGLIGIBLE_CHANCE},
            reason=assignment.reason,
            ranking=format_ranking(lottery.ranking, objects),
            now=now,
        )
        placements.append(placement)

    return Batch(
        number=batch.number,
        period=batch.period,
        placements=placements,
        added={name: units for name, units in zip(objects, batch.added) if units},
        supply=dict(zip(objects, supply_after(batch.supply_before, drawn))),
        status="undone" if is_undone else "recorded",
    )


def describe_entry(store: LedgerStore, number: int) -> Entry:
    event = store.events[number]
    is_undone = not isinstance(event, UndoEvent) and number not in store.state.in_force
    return Entry(number, store.times[number], event.kind, _in_words(store, number), is_undone)


def _in_words(store: LedgerStore, number: int) -> str:
    event = store.events[number]
    if isinstance(event, UndoEvent):
        return f"undid entry {event.entry} ({_in_words(store, event.entry)})"
    if isinstance(event, BatchEvent):
        placed = sum(assignment.object is not None for assignment in event.assignments)
        return f"batch {event.number} placed {placed:,} of {len(event.assignments):,} in period {event.period}"

    changes = [f"{name} declined" for name in event.declined]
    changes += [f"{name} left" for name in event.left]
    changes += [_capacity_in_words(store.objects[x], units) for x, units in event.capacity]
    return "; ".join(changes)


def _capacity_in_words(name: str, units: int) -> str:
    if not units:
        return f"{name} closed"
    return f"{name} now has {units:,} {'unit' if units == 1 else 'units'}"
