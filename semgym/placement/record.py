"""Records what an officer did or learnt: departures, placements by hand, corrections, and changes to the objects."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from difflib import get_close_matches
from typing import Any

from semgym._internal.limits import check_limit
from semgym._internal.storage import PathLike
from semgym.errors import InputError, ResultWarning, fold, is_text, suggest, whole
from semgym.market.rankings import Names
from semgym.market.spec import is_attribute
from semgym.placement.attributes import latest_rules, warn_if_lacking, warn_of_breach
from semgym.placement.history.entries import ChangeEvent, UndoEvent, check_author, iso_date
from semgym.placement.history.person import Person
from semgym.placement.identity.naming import check_is_new, find_person, person_called
from semgym.placement.ledger import Entry, describe_entry
from semgym.placement.storage.store import LedgerStore, open_store
from semgym.readers.options import as_list
from semgym.readers.rules.values import Value

_LIKELY_TYPO = 0.8  # the similarity above which a new object's name may be a slip for an existing name


@dataclass(frozen=True)
class Changes:
    """What one entry is to record, with people and objects by name. The fields are ``record``'s arguments."""

    left: list[str] = field(default_factory=list)
    declined: list[str] = field(default_factory=list)
    capacity: Mapping[str, int] = field(default_factory=dict)
    attributes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    placed: Mapping[str, str] = field(default_factory=dict)
    rename: Mapping[str, str] = field(default_factory=dict)
    arrived: Mapping[str, date | str] = field(default_factory=dict)
    new: list[str] = field(default_factory=list)
    on: date | str | None = None

    def __bool__(self) -> bool:
        return any((self.left, self.declined, self.capacity, self.attributes, self.placed, self.rename, self.arrived))


def record(
    ledger: PathLike,
    *,
    left: Iterable[str] | str = (),
    declined: Iterable[str] | str = (),
    capacity: Mapping[str, int] | None = None,
    attributes: Mapping[str, Mapping[str, Any]] | None = None,
    placed: Mapping[str, str] | None = None,
    rename: Mapping[str, str] | None = None,
    arrived: Mapping[str, date | str] | None = None,
    new: Iterable[str] | str = (),
    on: date | str | None = None,
    undo: bool = False,
    undo_entry: int | None = None,
    by: str | None = None,
) -> Entry:
    """Record departures, placements by hand, corrections or changes to the objects, as one new entry in a ledger.

    Either the whole entry is recorded or nothing is. Earlier entries are never changed.

    Args:
        ledger: The ledger's path.
        left: The names of people who have left their units or the waiting list. They may arrive again later.
        declined: The names of people who have turned down their placements. Each person's unit becomes free, and she
            waits for another object.
        capacity: A mapping from objects to their new capacities, which include the units in use. A new name opens a new
            object. A capacity of 0 closes an object, without moving anybody out.
        attributes: New values of the objects' attributes that the rules refer to, such as ``{"Elm": {"oldest": 12}}``.
        placed: A mapping from people's names to objects, for people who are placed by hand or moved.
        rename: A mapping from people's current names to their new names.
        arrived: A mapping from people's names to the corrected dates of their latest arrivals.
        new: The names in ``placed`` to treat as newcomers, although they resemble somebody who is already in the
            ledger.
        on: The date on which all this happened, if it wasn't today.
        undo: Whether to undo the latest entry that is still in force, which may be a batch.
        undo_entry: The number of an entry to undo. Every other entry stays in force, and no lottery is drawn again.
        by: Who is making this entry.

    Returns:
        The new entry.
    """
    changes = Changes(
        left=as_list(left),
        declined=as_list(declined),
        capacity=_mapping(capacity, "capacity"),
        attributes=_mapping(attributes, "attributes"),
        placed=_mapping(placed, "placed"),
        rename=_mapping(rename, "rename"),
        arrived=_mapping(arrived, "arrived"),
        new=as_list(new),
        on=on,
    )
    entry, _ = add_entry(ledger, changes, undo, undo_entry, by)
    return entry


def _mapping(value: Any, argument: str) -> Mapping[str, Any]:
    if not (value is None or isinstance(value, Mapping)):
        raise InputError(f"{argument} takes a mapping from names, not {value!r}.")
    return value or {}


def add_entry(
    ledger: PathLike, changes: Changes, undo: bool, undo_entry: int | None, by: str | None
) -> tuple[Entry, dict[str, int]]:
    """The work of ``record``. Returns the new entry, and the units that are free after it."""
    check_author(by)
    if bool(changes) + undo + (undo_entry is not None) != 1 or (changes.on and not changes):
        raise InputError(
            "give --undo alone, or --undo-entry alone, "
            "or any of --left, --declined, --placed, --rename, --arrived, --capacity and --attribute."
        )

    with open_store(ledger, commit=os.path.exists(ledger)) as store:
        objects_before = len(store.objects)
        event = _change_event(store, changes) if changes else _undo_event(store, undo_entry)
        if isinstance(event, ChangeEvent):
            _check_date(store, event)
        try:
            entry = store.append(event, by)
        except InputError as error:
            raise InputError(f"{ledger}: {error}. Nothing was recorded.") from None

        if isinstance(event, ChangeEvent):
            _check_against_rules(store, event, objects_before)
        return describe_entry(store, entry), store.free_units()


def _undo_event(store: LedgerStore, number: int | None) -> UndoEvent:
    """The undoing of entry ``number``, or of the latest entry in force."""
    if number is None:
        if store.state.latest_entry is None:
            raise InputError(f"{store.path}: has nothing left to undo.")
        return UndoEvent(store.state.latest_entry)

    if whole(number, "the entry to undo", 0) >= store.entry_count:
        raise InputError(f"{store.path}: has no entry {number}. Its entries are 0 to {store.entry_count - 1}.")
    if isinstance(store.entry(number).event, UndoEvent):
        raise InputError(
            f"{store.path}: entry {number} is itself an undo, which can't be undone. To restore the entry that it "
            "took back, record that entry again."
        )
    if not store.state.is_in_force(number):
        raise InputError(f"{store.path}: entry {number} has been undone already.")
    return UndoEvent(int(number))


def _change_event(store: LedgerStore, changes: Changes) -> ChangeEvent:
    names: dict[str, str] = {}

    def key_of(person: Person) -> str:
        names[person.key] = person.name
        return person.key

    # The capacities come first, since they may open an object that the rest of the entry names.
    capacity = _numbered_capacities(store, changes.capacity)
    last_batch = store.state.latest_batch
    return ChangeEvent(
        left=[key_of(person_called(store, name)) for name in changes.left],
        declined=[key_of(person_called(store, name)) for name in changes.declined],
        capacity=capacity,
        attributes=_numbered_attributes(store, changes.attributes),
        placed=[(key_of(person), x) for person, x in _hand_placements(store, changes)],
        renamed=[(key_of(person_called(store, old)), _checked_name(name)) for old, name in changes.rename.items()],
        arrived=[(key_of(person_called(store, name)), iso_date(day)) for name, day in changes.arrived.items()],
        names=names,
        on=None if changes.on is None else iso_date(changes.on),
        period=last_batch.period if last_batch else 0,
    )


def _check_date(store: LedgerStore, event: ChangeEvent) -> None:
    """Refuse a date before the arrival of somebody whom the entry moves, and doubt a date in the future."""
    if event.on is None:
        return
    day = date.fromisoformat(event.on)
    if day > date.today():
        warnings.warn(f"{day} is in the future, but the entry takes effect now.", ResultWarning, stacklevel=2)

    for person in map(store.state.person, [*event.left, *event.declined, *dict(event.placed)]):
        arrived = person.latest.arrival.day if person.is_present else None
        if arrived and day < arrived and person.key not in dict(event.arrived):
            raise InputError(
                f"{store.path}: {person.name!r} arrived on {arrived}, after {day}. Correct one of the dates."
            )


def _hand_placements(store: LedgerStore, changes: Changes) -> list[tuple[Person, int]]:
    """Each person to place, with her object. Somebody new has a key and a name, and no visits yet."""
    said_to_be_new = set(map(fold, changes.new))
    if unplaced := said_to_be_new - {fold(str(name)) for name in changes.placed}:
        raise InputError(f"--new names {min(unplaced)!r}, whom --placed doesn't.")

    placements: dict[str, tuple[Person, int]] = {}  # by folded name
    for written, object_name in changes.placed.items():
        name = _checked_name(written)
        person = store.state.named(name) if fold(name) in said_to_be_new else find_person(store, name)
        if person is None:
            if fold(name) not in said_to_be_new:
                check_is_new(store, name)
            taken = {other.key for other, _ in placements.values()}
            person = Person(store.state.new_key(name, taken), name)

        if fold(person.name) in placements:
            raise InputError(f"{person.name!r} is placed twice. Give her one object.")
        placements[fold(person.name)] = person, _object_number(store, object_name)
    return list(placements.values())


def _checked_name(name: Any) -> str:
    if not is_text(name):
        raise InputError(f"a person needs a name in text, not {name!r}.")
    return " ".join(name.split())


def _object_number(store: LedgerStore, name: Any) -> int:
    try:
        return Names(store.objects).find(str(name))
    except InputError as error:
        raise InputError(f"{store.path}: {error} To open a new object, give it a --capacity.") from None


def _numbered_attributes(store: LedgerStore, attributes: Mapping[str, Any]) -> list[tuple[int, str, Value]]:
    rules = latest_rules(store)
    numbered = []
    for name, values in attributes.items():
        x = _object_number(store, name)
        for title, given in _mapping(values, f"attributes[{name!r}]").items():
            value = "" if given is None else given
            if not (is_text(title) and is_attribute(value)):
                raise InputError(f"{name!r}: an attribute has a title, and a number, text or a list, not {given!r}.")

            if rules:
                rules.check_attribute(name, fold(title), value)
                if doubt := rules.unknown_attribute(fold(title)):
                    warnings.warn(f"in the latest batch's market, {doubt}", ResultWarning, stacklevel=2)
            numbered.append((x, fold(title), value))
    return numbered


def _check_against_rules(store: LedgerStore, event: ChangeEvent, objects_before: int) -> None:
    """Warn of a new object that the rules can't judge, and of a placement that breaks a rule. Both still stand."""
    rules = latest_rules(store)
    if rules is None:
        return
    for x in range(objects_before, len(store.objects)):
        warn_if_lacking(store.objects[x], rules.lacking(x))

    for key, x in event.placed:
        warn_of_breach(rules, store.state.person(key).latest.arrival, x)


def _numbered_capacities(store: LedgerStore, capacity: Mapping[str, int]) -> list[tuple[int, int]]:
    """Pairs of an object's number and its capacity. A new name adds an object to the store."""
    by_object: dict[int, int] = {}
    for name, units in capacity.items():
        check_limit("units of an object", whole(units, f"the capacity of {name!r}", 0))
        if not is_text(name):
            raise InputError(f"an object needs a name in text, not {name!r}.")

        x = Names(store.objects).get(name)
        if x is None:
            x = _open_object(store, name, units)
        if x in by_object:
            raise InputError(f"{store.objects[x]!r} is given two capacities. Give one.")
        by_object[x] = int(units)
    return list(by_object.items())


def _open_object(store: LedgerStore, name: str, units: int) -> int:
    if units == 0:
        raise InputError(f"{store.path}: has no object {name!r} to close. {suggest(name, store.objects)}")
    if get_close_matches(fold(name), [fold(other) for other in store.objects], cutoff=_LIKELY_TYPO):
        warnings.warn(
            f"{name!r} opens as a new object. {suggest(name, store.objects)} If so, take this back with --undo.",
            ResultWarning,
            stacklevel=6,  # the caller of ``record``
        )
    return store.state.add_object(name.strip())
