"""The events that a ledger's entries record. Objects are numbered in the order that they opened.

A person is known by her *key*, which is her first recorded name, folded. The key stays when her name changes.
"""

import re
from dataclasses import dataclass, field
from datetime import date, datetime
from enum import StrEnum
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from semgym.errors import InputError, fold, is_text
from semgym.market.rankings import Ranking
from semgym.placement.history.draw import Lottery
from semgym.readers.rules.rulebook import Member
from semgym.readers.rules.values import Value

Cells = tuple[tuple[str, str], ...]  # pairs of a column's folded title and a row's cell
_AND = re.compile(r"(?<=\w),? (?:and|&) (?=\w)")


class Identity(NamedTuple):
    """The cells of a row that say who it is. An arrival that came from no table has only a name."""

    name: str  # the name that the row was read as
    names: Cells = ()  # each column of names, such as a first name and a surname
    codes: Cells = ()  # each column of ids, such as a case number
    household: str = ""  # the code of her household, if the table has a column for that
    members: tuple[str, ...] = ()  # the names of the household's people, if there are several

    @classmethod
    def typed(cls, name: str) -> "Identity":
        """The identity of a name that an officer typed, which may list a household as in "Tom and Eva Reyes"."""
        if not _AND.search(name):
            return cls(name)
        *others, last = (piece.strip() for piece in _AND.sub(",", name).split(",") if piece.strip())
        surname = last.partition(" ")[2]
        return cls(name, members=(*(each if " " in each else f"{each} {surname}".strip() for each in others), last))

    @property
    def people(self) -> tuple[str, ...]:
        """The names of the household's people, or the one name of somebody alone."""
        return self.members or (self.name,)


class Arrival(NamedTuple):
    """One row of the arrivals, or one household's rows."""

    name: str  # as the row spells it, or as the ledger does if it knows her by another name
    ranking: Ranking  # as she gave it or the rules did, including any object that she has since declined
    identity: Identity  # how her row said who she is
    day: date | None = None  # her date of arrival
    stay: int | None = None  # her expected stay, in periods
    members: tuple[Member, ...] = ()  # the facts that rules ranked her by, from which they can rank her again
    wishes: Ranking | None = None  # the ranking that she stated, if rules then narrowed it
    placed_in: int | None = None  # the object that her row says she is in already
    leaves: date | None = None  # the date of leaving that her row gives
    is_retry: bool = False  # whether a row that the ledger already has is being placed again
    person: str = ""  # her key, once the ledger has told who she is

    @property
    def is_ranked_by_rules(self) -> bool:
        return bool(self.members)

    @property
    def facts(self) -> list[str]:
        """Each member's facts as text, in an order that doesn't depend on the order of the rows."""
        return sorted(str(sorted(member.facts.items())) for member in self.members)


class Route(StrEnum):
    """How a batch dealt with an arrival. The values are part of the ledger's format."""

    DRAWN = "drawn"  # by SEM's lottery
    SERVED = "served"  # from the waiting list, by a lottery that came before the others'
    BY_HAND = "by hand"  # her row said where she is
    GONE = "gone"  # her row said that she had left before the batch


class Assignment(NamedTuple):
    """What a batch gave one arrival."""

    arrival: Arrival  # her row
    lottery: Lottery  # the chances that she had
    object: int | None  # the object that she got, or None if she went unplaced
    reason: str  # the explanation that she is shown
    route: Route = Route.DRAWN


class Amendment(NamedTuple):
    """A later sheet's version of a row that the ledger has. It moves nobody."""

    entry: int  # the entry that first recorded the row
    arrival: Arrival  # the row as it now reads


class Decline(NamedTuple):
    """She turned her unit down."""


class Departure(NamedTuple):
    """She left her unit or the waiting list."""


class HandPlacement(NamedTuple):
    """An officer placed her, or moved her."""

    name: str  # her name, in case the ledger hasn't had her before
    object: int


class Renaming(NamedTuple):
    name: str  # her new name


class Redating(NamedTuple):
    day: date  # the right date of her latest arrival


Step = Assignment | Amendment | Decline | Departure | HandPlacement | Renaming | Redating  # what happens to one person


class ObjectChanges(NamedTuple):
    """What an entry does to the objects themselves."""

    added: list[tuple[int, int]]  # pairs of an object and its new units
    capacity: list[tuple[int, int]]  # pairs of an object and its new capacity
    attributes: list[tuple[int, str, Value]]  # an object, an attribute's folded title, and its new value


@dataclass(frozen=True, eq=False)
class BatchEvent:
    """A batch of arrivals was placed."""

    kind: ClassVar[str] = "batch"

    number: int  # counts the batches from 0, including those that were undone
    period: int  # may be past the market's last period
    added: list[int]  # each object's new units
    supply_before: list[int]  # each object's free units before the draw, including the new units
    assignments: list[Assignment]  # those served from the waiting list, and then the rows in order
    source: str | None  # the table's file name. Empty if there was no file, and None in format 1.
    amendments: list[Amendment] = field(default_factory=list)  # the table's old rows that had changed
    on: str | None = None  # the date on which the batch was placed, if it was stated
    rules: dict[str, Any] | None = None  # the market's rules and attributes, if they differ from the first market's

    @cached_property
    def day(self) -> date | None:
        """The latest date of arrival among the batch's new rows."""
        return latest_day([assignment.arrival for assignment in self.assignments])

    @cached_property
    def steps(self) -> dict[str, list[Step]]:
        """What happens to each person, by her key."""
        steps: dict[str, list[Step]] = {}
        in_order: list[Amendment | Assignment] = [*self.amendments, *self.assignments]
        for step in in_order:
            steps.setdefault(step.arrival.person, []).append(step)
        return steps

    @property
    def object_changes(self) -> ObjectChanges:
        return ObjectChanges([(x, units) for x, units in enumerate(self.added) if units], [], [])


@dataclass(frozen=True)
class ChangeEvent:
    """An officer recorded what happened. The fields' names are part of the ledger's format.

    Format 2 has people's names where later formats have their keys, so every key is folded before it is used.
    """

    kind: ClassVar[str] = "change"

    left: list[str] = field(default_factory=list)  # those who left a unit or the waiting list
    declined: list[str] = field(default_factory=list)  # those who turned their unit down
    capacity: list[tuple[int, int]] = field(default_factory=list)  # pairs of an object and its new capacity
    attributes: list[tuple[int, str, Value]] = field(default_factory=list)  # as in ``ObjectChanges``
    placed: list[tuple[str, int]] = field(default_factory=list)  # pairs of a key and the object that she gets
    renamed: list[tuple[str, str]] = field(default_factory=list)  # pairs of a key and a new name
    arrived: list[tuple[str, str]] = field(default_factory=list)  # pairs of a key and a corrected date of arrival
    names: dict[str, str] = field(default_factory=dict)  # each key's name at the time
    on: str | None = None  # the date on which all this happened, if it was stated
    period: int = 0  # the period of the latest batch, from which the stay of somebody placed by hand is counted
    amendments: list[Amendment] = field(default_factory=list)  # the corrected rows of a sheet that had no new row

    @cached_property
    def steps(self) -> dict[str, list[Step]]:
        """What happens to each person, by her key."""
        in_order: list[tuple[str, Step]] = [(each.arrival.person, each) for each in self.amendments]
        in_order += [(key, Redating(date.fromisoformat(day))) for key, day in self.arrived]
        in_order += [(key, Decline()) for key in self.declined]
        in_order += [(key, Departure()) for key in self.left]
        in_order += [(key, HandPlacement(self.names[key], x)) for key, x in self.placed]
        in_order += [(key, Renaming(name)) for key, name in self.renamed]

        steps: dict[str, list[Step]] = {}
        for key, step in in_order:
            steps.setdefault(key_of(key), []).append(step)
        return steps

    @property
    def object_changes(self) -> ObjectChanges:
        return ObjectChanges([], self.capacity, self.attributes)


@dataclass(frozen=True)
class UndoEvent:
    """An earlier entry was taken back. The field's name is part of the ledger's format."""

    kind: ClassVar[str] = "undo"

    entry: int  # the number of the entry that was taken back


Event = BatchEvent | ChangeEvent | UndoEvent


class LoggedEvent(NamedTuple):
    """One entry of a ledger: an event, with who recorded it and when."""

    number: int  # counts the entries from 0
    event: Event
    made: str  # the time, in ISO form and in UTC
    by: str | None  # who made the entry, if that was stated

    @property
    def stated_day(self) -> date | None:
        event = self.event
        if not isinstance(event, UndoEvent) and event.on:
            return date.fromisoformat(event.on)
        return event.day if isinstance(event, BatchEvent) else None

    @property
    def day(self) -> date:
        """The date that the event states, or else the local date on which the entry was made."""
        return self.stated_day or datetime.fromisoformat(self.made).astimezone().date()


def check_author(by: object) -> None:
    if by is not None and not is_text(by):
        raise InputError(f"--by takes the name of whoever makes the entry, not {by!r}.")


def iso_date(day: Any) -> str:
    """A date that a caller gave, as an entry stores it."""
    try:
        return (date(day.year, day.month, day.day) if isinstance(day, date) else date.fromisoformat(day)).isoformat()
    except (TypeError, ValueError):
        raise InputError(f"{day!r} isn't a date. Write it like 2026-03-17.") from None


def key_of(name: str) -> str:
    """The key of somebody who is first recorded under this name. A key is its own key."""
    return fold(fold(name))  # folding once can leave a few rare letters that fold further


def latest_day(arrivals: list[Arrival]) -> date | None:
    """The latest date among the rows that aren't retries."""
    return max((arrival.day for arrival in arrivals if arrival.day and not arrival.is_retry), default=None)
