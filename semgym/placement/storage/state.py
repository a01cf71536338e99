"""The state that a ledger's entries lead to: who holds what, who waits, and what is free.

People are read from the entries only when they are asked for, so a new entry costs about the same in a long ledger
as in a short ledger.
"""

import json
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import date
from typing import cast

from semgym.errors import InputError, fold
from semgym.placement.history.entries import (
    BatchEvent,
    ChangeEvent,
    Event,
    LoggedEvent,
    ObjectChanges,
    UndoEvent,
    key_of,
)
from semgym.placement.history.person import Person
from semgym.placement.history.search_terms import Term, search_terms_of
from semgym.placement.storage.index import Index
from semgym.readers.rules.values import Value

_MOST_NAMED = 3  # of a full object's occupants


class LedgerState:
    """The state after the entries applied so far. An object that opens later has a capacity of 0 until then."""

    def __init__(
        self, index: Index, read_entry: Callable[[int], LoggedEvent], objects: list[str], initial_supply: Sequence[int]
    ) -> None:
        self._index = index
        self._read_entry = read_entry
        self._people: dict[str, Person] = {}  # those who have been read so far, by key
        self._terms: dict[str, set[str]] = {}  # the terms of each of those people

        self.objects = objects  # the names, in the order that the objects opened
        self.initial_supply = initial_supply
        in_use = index.units_in_use()
        self.in_use = [in_use.get(x, 0) for x in range(len(objects))]
        self._read_objects()

    # Objects

    def _read_objects(self) -> None:
        opened_later = len(self.objects) - len(self.initial_supply)
        self.capacity = [*self.initial_supply, *[0] * opened_later]  # each object's units, free or in use
        self.past_capacities = {x: {units} for x, units in enumerate(self.initial_supply)}  # of each opened object
        self.attributes: dict[int, dict[str, Value]] = {}  # those that entries have recorded
        for changes in self._index.object_changes():
            self._change_objects(changes)

    def _change_objects(self, changes: ObjectChanges) -> None:
        grown = [(x, self.capacity[x] + units) for x, units in changes.added]
        for x, units in (*grown, *changes.capacity):
            self.capacity[x] = units
            self.past_capacities.setdefault(x, set()).add(units)
        for x, title, value in changes.attributes:
            self.attributes.setdefault(x, {})[title] = value

    def add_object(self, name: str) -> int:
        """Add an object, which has no units until an entry gives it some. Returns its number."""
        self.objects.append(name)
        self.capacity.append(0)
        self.in_use.append(0)
        return len(self.objects) - 1

    @property
    def free(self) -> list[int]:
        """Each object's free units. An object with more occupants than its capacity has none."""
        return self.free_with([0] * len(self.capacity))

    def free_with(self, added: Sequence[int]) -> list[int]:
        """The units that would be free if these new units were added."""
        return [max(units + new - used, 0) for units, new, used in zip(self.capacity, added, self.in_use)]

    @property
    def excess(self) -> dict[int, int]:
        """The occupants beyond the capacity of each object that has too many."""
        return {x: used - units for x, (units, used) in enumerate(zip(self.capacity, self.in_use)) if used > units}

    # Entries

    @property
    def latest_entry(self) -> int | None:
        """The number of the latest entry in force, which is the entry that ``--undo`` takes back."""
        return next(self._index.newest_first(), None)

    def is_in_force(self, number: int) -> bool:
        return self._index.is_in_force(number)

    def batches_newest_first(self, before: int | None = None) -> Iterator[BatchEvent]:
        """The batches in force, or those of them that were recorded ``before`` an entry."""
        for number in self._index.newest_first(BatchEvent.kind, before):
            yield cast(BatchEvent, self._read_entry(number).event)

    @property
    def latest_batch(self) -> BatchEvent | None:
        return next(self.batches_newest_first(), None)

    @property
    def latest_event(self) -> Event | None:
        return None if self.latest_entry is None else self._read_entry(self.latest_entry).event

    @property
    def latest_day(self) -> date | None:
        """The date of the latest dated batch in force."""
        return next((batch.day for batch in self.batches_newest_first() if batch.day), None)

    def latest_day_before(self, entry: int) -> date | None:
        """As ``latest_day``, among the batches that were recorded before this entry."""
        return next((batch.day for batch in self.batches_newest_first(entry) if batch.day), None)

    # People

    def person(self, key: str) -> Person:
        """The person with this key. She has no visits if the ledger has never had her."""
        if key not in self._people:
            self._remember(self._replay(key, self._index.entries_of(key)))
        return self._people[key]

    def find(self, term: str) -> list[Person]:
        """The people who are listed under a search term, in the order that they first came."""
        people = map(self.person, self._index.keys_under(term))
        return [person for person in people if person.visits and term in self._terms[person.key]]

    def find_all(self, terms: Iterable[str]) -> list[Person]:
        return list(dict.fromkeys(person for term in terms for person in self.find(term)))

    def named(self, name: str) -> Person | None:
        """The person whose present name this is."""
        return next((person for person in self.find(Term.NAME.of(name)) if fold(person.name) == fold(name)), None)

    def new_key(self, name: str, taken: Collection[str]) -> str:
        """A key for somebody new. Her name may be the key of somebody who has since been renamed."""
        key = key_of(name)
        while key in taken or self._index.has_key(key):
            key += "'"
        return key

    def occupants(self) -> list[Person]:
        return list(map(self.person, self._index.keys_of_occupants()))

    def waiting(self, free: Sequence[int] | None = None, besides: Collection[str] = ()) -> Iterator[Person]:
        """Those who wait, from the longest wait to the shortest.

        With ``free`` units, this leaves out whoever can't get one even if she is served before the newcomers.
        ``besides`` holds the keys of others to leave out.
        """
        rows = []
        for wants in self._index.distinct_wants():
            objects = json.loads(wants)
            if free is None or objects is None:
                rows += self._index.waiting_for(wants, most=None)
            elif units := sum(free[x] for x in objects):  # no more of those who want the same objects can be served
                rows += self._index.waiting_for(wants, most=units + len(besides))
        return (self.person(key) for *_, key in sorted(rows) if key not in besides)

    def _replay(self, key: str, entries: Iterable[int]) -> Person:
        person = Person(key)
        for number in entries:
            person.apply(self._read_entry(number))
        return person

    def _remember(self, person: Person) -> set[str]:
        """Keep the person as she now is, and return the terms that she has gained."""
        terms = search_terms_of(person)
        gained = terms - self._terms.get(person.key, set())
        self._people[person.key] = person
        self._terms[person.key] = terms
        return gained

    # Applying entries

    def apply(self, entry: LoggedEvent) -> None:
        """Apply an entry. Raises ``InputError`` if its event couldn't have happened."""
        event = entry.event
        if isinstance(event, UndoEvent):
            self._undo(event.entry)
            return
        if isinstance(event, BatchEvent) and event.supply_before != self.free_with(event.added):
            raise InputError(f"the supply before batch {event.number} doesn't follow from the entries")

        self._index.add_entry(entry.number, event.kind, self.excess, event.object_changes)
        self._change_objects(event.object_changes)

        # Everybody moves before any capacity is checked, so two people may change places.
        people = list(map(self.person, event.steps))
        taken = set()
        for person in people:
            held = person.held_object
            person.apply(entry)
            if self._save(person, held):
                taken.add(person.held_object)

        if overfilled := self.excess.keys() & taken:
            x = min(overfilled)
            raise InputError(f"{self.objects[x]!r} has no unit free{self._held_by(x, besides=people)}")
        self._check_names(people)

    def _undo(self, number: int) -> None:
        """Replay the people whom the entry concerned without it. Everybody else stays where she is."""
        if not self.is_in_force(number):
            raise InputError(f"entry {number} isn't in force")
        event = cast(BatchEvent | ChangeEvent, self._read_entry(number).event)
        allowed_excess = Counter(self.excess) | Counter(self._index.excess_before(number))

        self._index.remove_entry(number)
        if any(event.object_changes):
            self._read_objects()

        people = []
        for earlier in list(map(self.person, event.steps)):
            people.append(self._without_entry(earlier, number))
            self._save(people[-1], earlier.held_object)

        for x, excess in self.excess.items():
            if excess > allowed_excess[x]:
                raise InputError(
                    f"entry {number} can't be undone, since {self.objects[x]!r} would have more occupants than units"
                    f"{self._held_by(x, besides=people)}. Move somebody with --placed, or raise the --capacity"
                )
        self._check_names(people)

    def _without_entry(self, earlier: Person, number: int) -> Person:
        person = Person(earlier.key)
        for kept in earlier.entries:
            try:
                if kept != number:
                    person.apply(self._read_entry(kept))
            except InputError:
                raise InputError(
                    f"entry {number} can't be undone, since entry {kept} about {earlier.name!r} depends on it. "
                    f"Undo entry {kept} first"
                ) from None
        return person

    def _save(self, person: Person, held_before: int | None) -> bool:
        """Write a person's new state to the index. Returns whether she has taken a unit."""
        self._index.save_person(person, self._remember(person))
        for x, change in ((held_before, -1), (person.held_object, 1)):
            if x is not None:
                self.in_use[x] += change
                self._index.save_units_in_use(x, self.in_use[x])
        return person.held_object not in (None, held_before)

    def _check_names(self, people: list[Person]) -> None:
        for person in people:
            namesakes = [other for other in self.find(Term.NAME.of(person.name)) if other is not person]
            if person.visits and any(fold(other.name) == fold(person.name) for other in namesakes):
                raise InputError(f"two people would be called {person.name!r}. Give one of them another name")

    def _held_by(self, x: int, besides: list[Person]) -> str:
        """A clause that names the object's latest occupants, or nothing if it has none."""
        holders = [person for person in self.occupants() if person.held_object == x and person not in besides]
        holders.sort(key=lambda person: -person.latest.entry)
        named = [f"{person.name!r} in entry {person.latest.entry}" for person in holders[:_MOST_NAMED]]
        if len(holders) > _MOST_NAMED:
            named.append(f"{len(holders) - _MOST_NAMED:,} earlier")
        return f": it was given to {' and to '.join(named)}" if named else ""
