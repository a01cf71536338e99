"""The state that a ledger's entries lead to: who holds what, and what is free."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import cast

from semgym.errors import InputError, fold
from semgym.placement.entries import Arrival, Assignment, BatchEvent, ChangeEvent, Event, UndoEvent


class Standing(StrEnum):
    """What has become of an arrival."""

    PLACED = "placed"
    UNPLACED = "unplaced"
    LEFT = "left"
    DECLINED = "declined"


@dataclass
class Visit:
    """One arrival of one person, with her latest assignment. Somebody who leaves and comes back has two visits."""

    assignment: Assignment  # replaced by a new visit if her row is placed again
    batch: BatchEvent  # the batch that made the assignment
    standing: Standing  # changes when she leaves or declines
    declined: frozenset[int] = frozenset()  # the objects that she has given up

    @property
    def arrival(self) -> Arrival:
        return self.assignment.arrival

    @property
    def holds_unit(self) -> bool:
        return self.standing == Standing.PLACED

    @property
    def held_object(self) -> int:
        """The object of a visit that holds a unit."""
        return cast(int, self.assignment.object)


class LedgerState:
    """The state after the entries applied so far. An object that opens later has a capacity of 0 until then."""

    def __init__(self, initial_supply: Sequence[int], objects: int) -> None:
        self.initial_supply = initial_supply
        self._reset(objects)

    def _reset(self, objects: int) -> None:
        opened_later = objects - len(self.initial_supply)
        self.capacity = [*self.initial_supply, *[0] * opened_later]  # each object's units, free or in use
        self.in_use = [0] * objects
        self.past_capacities = {x: {units} for x, units in enumerate(self.initial_supply)}  # of each opened object

        self.visits: dict[str, list[Visit]] = {}  # by folded name, oldest first
        self.visit_in_batch: dict[tuple[int, str], Visit] = {}  # by batch number and folded name

        self.in_force: dict[int, BatchEvent | ChangeEvent] = {}  # what hasn't been undone, by entry number
        self.batches: list[BatchEvent] = []  # the batches in force

    @property
    def latest_entry(self) -> int | None:
        """The number of the latest entry in force, which is the one that an undo takes back."""
        return next(reversed(self.in_force), None)

    @property
    def latest_event(self) -> BatchEvent | ChangeEvent | None:
        return next(reversed(self.in_force.values()), None)

    @property
    def free(self) -> list[int]:
        """Each object's free units. An object with more occupants than its capacity has none."""
        return self.free_with([0] * len(self.capacity))

    def free_with(self, added: Sequence[int]) -> list[int]:
        """The units that would be free if these new units were added."""
        return [max(units + new - used, 0) for units, new, used in zip(self.capacity, added, self.in_use)]

    def is_overfull(self, x: int) -> bool:
        return self.in_use[x] > self.capacity[x]

    def latest_visit(self, name: str) -> Visit | None:
        visits = self.visits.get(fold(name))
        return visits[-1] if visits else None

    def occupants(self) -> list[Visit]:
        return [visits[-1] for visits in self.visits.values() if visits[-1].holds_unit]

    def declined_by(self, name: str) -> frozenset[int]:
        """The objects that aren't offered to this person again. They are forgotten once she has left."""
        visit = self.latest_visit(name)
        if visit is None or visit.standing == Standing.LEFT:
            return frozenset()
        return visit.declined

    def add_object(self) -> None:
        """Add an object, which has no units until an entry gives it some."""
        self.capacity.append(0)
        self.in_use.append(0)

    def apply(self, number: int, event: Event) -> None:
        """Apply the event of entry ``number``. Raises ``InputError`` if the event couldn't have happened."""
        if isinstance(event, UndoEvent):
            self._undo(number, event)
            return

        if isinstance(event, BatchEvent):
            self._apply_batch(event)
        else:
            self._apply_change(event)
        self.in_force[number] = event

    def _undo(self, number: int, undo: UndoEvent) -> None:
        if not self.in_force or undo.entry != self.latest_entry:
            raise InputError(f"entry {number} undoes one that wasn't the latest")

        kept = list(self.in_force.items())[:-1]
        self._reset(len(self.in_use))
        for earlier, event in kept:
            self.apply(earlier, event)

    def _apply_batch(self, batch: BatchEvent) -> None:
        if batch.supply_before != self.free_with(batch.added):
            raise InputError(f"the supply before batch {batch.number} doesn't follow from the entries")

        for x, units in enumerate(batch.added):
            if units:
                self._resize(x, self.capacity[x] + units)
        for assignment in batch.assignments:
            self._assign(assignment, batch)
        self.batches.append(batch)

    def _assign(self, assignment: Assignment, batch: BatchEvent) -> None:
        name = assignment.arrival.name
        earlier = self.latest_visit(name)
        if earlier is not None and earlier.holds_unit:
            raise InputError(f"batch {batch.number} has {name!r}, who already holds a unit")

        x = assignment.object
        if x is not None:
            if self.in_use[x] >= self.capacity[x]:
                raise InputError(f"batch {batch.number} gives {name!r} a unit that isn't free")
            self.in_use[x] += 1

        standing = Standing.UNPLACED if x is None else Standing.PLACED
        visit = Visit(assignment, batch, standing, self.declined_by(name))
        visits = self.visits.setdefault(fold(name), [])
        if assignment.arrival.is_retry:
            visits.pop()
        visits.append(visit)
        self.visit_in_batch[batch.number, fold(name)] = visit

    def _apply_change(self, change: ChangeEvent) -> None:
        for name in change.declined:
            self._release(name, Standing.DECLINED)
        for name in change.left:
            self._release(name, Standing.LEFT)
        for x, units in change.capacity:
            self._resize(x, units)

    def _release(self, name: str, standing: Standing) -> None:
        visit = self.latest_visit(name)
        if visit is None:
            raise InputError(f"{name!r} never came")

        stops_waiting = visit.standing == Standing.DECLINED and standing == Standing.LEFT
        if visit.holds_unit:
            self.in_use[visit.held_object] -= 1
            visit.declined |= {visit.held_object}
        elif not stops_waiting:
            cause = "was not placed" if visit.standing == Standing.UNPLACED else f"has already {visit.standing}"
            raise InputError(f"{name!r} {cause}, and holds no unit")
        visit.standing = standing

    def _resize(self, x: int, units: int) -> None:
        self.capacity[x] = units
        self.past_capacities.setdefault(x, set()).add(units)
