"""Who was where and when: a dated spell for each placement, each wait and each move."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import cast

from semgym.market.rankings import format_ranking
from semgym.placement.history.entries import BatchEvent, ChangeEvent, LoggedEvent
from semgym.placement.history.person import Person, Visit
from semgym.placement.storage.store import LedgerStore

_ENTERED_LATE = timedelta(days=7)


@dataclass(frozen=True)
class Spell:
    """One person's placement, or failure to be placed, in one ledger entry, with what has happened to her since."""

    name: str  # the person's current name
    object: str | None  # where she was put, or None if she went unplaced
    now: str  # the spell's current status: "placed", "unplaced", "left", "declined" or "moved"
    arrived: date | None  # her date of arrival, if the table of arrivals gave a date
    since: date | None  # when she took the unit, or None if she took none
    until: date | None  # when she gave the unit up, if she has
    waiting_since: date | None  # when her wait began, if she is on the waiting list now
    # the start and end dates of any wait that followed this entry; the end is None if the wait hasn't ended
    waited: tuple[date, date | None] | None
    ranking: str  # her ranking, such as "a = b > c"
    reason: str  # why she got that object or none, in words
    by_hand: bool  # whether the object was chosen by hand rather than by lottery
    entry: int  # the number of the ledger entry that began the spell
    by: str | None  # who made the entry, if that was stated


def entry_days(store: LedgerStore) -> list[date]:
    """The date of each entry. One that states no date counts from the day on which it was made.

    If the next dated batch is from well before that day, the ledger was filled in afterwards, and its date is used.
    """
    days = []
    next_batch_day = date.max
    for entry in reversed(store.entries()):
        if entry.stated_day is None and entry.day - _ENTERED_LATE > next_batch_day:
            days.append(next_batch_day)
        else:
            days.append(entry.day)

        is_dated_batch = isinstance(entry.event, BatchEvent) and entry.stated_day is not None
        if is_dated_batch and store.state.is_in_force(entry.number):
            next_batch_day = entry.day
    return days[::-1]


def spells_of(store: LedgerStore) -> list[Spell]:
    """The spells of the entries in force, in the order that they were recorded."""
    timeline = _Timeline(store)
    spells = []
    for entry in store.entries():
        if not store.state.is_in_force(entry.number):
            continue
        if isinstance(entry.event, BatchEvent):
            placements = [(each.arrival.person, each.reason) for each in entry.event.assignments]
        else:
            placed = cast(ChangeEvent, entry.event).placed
            placements = [(key, f"Placed in {store.objects[x]} by hand") for key, x in placed]
        spells += [_spell(store, store.state.person(key), entry, reason, timeline) for key, reason in placements]
    return spells


class _Timeline:
    """The dates on which each visit took a unit and gave it up."""

    def __init__(self, store: LedgerStore) -> None:
        self.days = entry_days(store)
        self.start: dict[Visit, date] = {}  # also of a visit that took no unit
        self.end: dict[Visit, date] = {}
        self._freed: dict[int | None, list[date]] = defaultdict(
            list
        )  # the dates on which each object's units came free
        for entry in store.entries():
            if store.state.is_in_force(entry.number):
                self._add(entry, [store.state.person(key) for key in cast(ChangeEvent, entry.event).steps])

    def _add(self, entry: LoggedEvent, people: list[Person]) -> None:
        batch = entry.event if isinstance(entry.event, BatchEvent) else None
        free = list(batch.supply_before) if batch else []
        for person in people:
            earlier = [visit for number, visit in person.visit_by_entry.items() if number < entry.number][-1:]
            for visit in earlier:
                if visit.released is entry:
                    self.end[visit] = max(self.start[visit], self.days[entry.number])
                    self._freed[visit.object].append(self.end[visit])

            # She takes no unit before she has given up her last, or before that unit came free.
            if entry.number in person.visit_by_entry:
                visit = person.visit_by_entry[entry.number]
                not_before = [self.end[each] for each in earlier if each in self.end]
                if batch and visit.object is not None:
                    freed = self._freed[visit.object]
                    not_before += freed[-free[visit.object] :][:1] if len(freed) >= free[visit.object] else []
                    free[visit.object] -= 1
                self.start[visit] = max([self._own_start(visit, batch), *not_before])

    def _own_start(self, visit: Visit, batch: BatchEvent | None) -> date:
        """A new row counts from its own date unless its batch states one. Anything else counts from its entry's."""
        arrived = visit.arrival.day
        is_new_row = batch is not None and visit.entry == visit.first_entry
        if arrived and is_new_row and (visit.is_by_hand or visit.object is None or not cast(BatchEvent, batch).on):
            return arrived
        return max(self.days[visit.entry], arrived or date.min) if visit.batch else self.days[visit.entry]


def waiting_among(spells: Sequence[Spell], store: LedgerStore) -> list[Spell]:
    """The spells of those who are waiting now, from the longest wait to the shortest."""
    by_name = {spell.name: spell for spell in spells if spell.waiting_since}
    return [by_name[person.name] for person in store.state.waiting()]


def _spell(store: LedgerStore, person: Person, entry: LoggedEvent, reason: str, timeline: _Timeline) -> Spell:
    visit = person.visit_by_entry[entry.number]
    start = timeline.start[visit]
    has_unit = visit.object is not None

    until = timeline.end.get(visit)
    wait_start = until if has_unit else start
    waited = None
    if wait_start and visit.has_waited:
        waited = wait_start, _end_of_wait(visit, person, wait_start, timeline)

    is_waiting = visit is person.latest and visit.is_waiting
    return Spell(
        name=person.name,
        object=store.objects[visit.held_object] if has_unit else None,
        now=visit.standing.value,
        arrived=visit.arrival.day,
        since=start if has_unit else None,
        until=until,
        waiting_since=visit.waiting_since[0] if is_waiting else None,
        waited=waited,
        ranking=format_ranking(visit.arrival.ranking, store.objects) if visit.has_row else "",
        reason=reason,
        by_hand=visit.is_by_hand,
        entry=entry.number,
        by=entry.by,
    )


def _end_of_wait(visit: Visit, person: Person, start: date, timeline: _Timeline) -> date | None:
    if visit.closed is None:
        return None
    following = person.visit_by_entry.get(visit.closed.number)
    return max(start, timeline.start[following] if following else timeline.days[visit.closed.number])


def capacities_over_time(store: LedgerStore) -> list[tuple[date, dict[str, int]]]:
    """Every object's capacity at the start, and after each entry in force that changed one."""
    days = entry_days(store)
    capacities = dict.fromkeys(store.objects, 0) | dict(zip(store.objects, store.state.initial_supply))
    history = [(date.min, dict(capacities))]
    for entry in store.entries():
        if not store.state.is_in_force(entry.number):
            continue
        added, resized, _ = cast(BatchEvent | ChangeEvent, entry.event).object_changes
        capacities |= {store.objects[x]: capacities[store.objects[x]] + units for x, units in added}
        capacities |= {store.objects[x]: units for x, units in resized}
        if added or resized:
            history.append((max(days[entry.number], history[-1][0]), dict(capacities)))
    return history
