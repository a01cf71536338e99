"""The events that a ledger's entries record. Objects are numbered in the order that they opened."""

from dataclasses import dataclass, field
from datetime import date
from typing import ClassVar, NamedTuple

from semgym.market.rankings import Ranking
from semgym.placement.draw import Lottery


class Arrival(NamedTuple):
    """One row of the arrivals."""

    name: str  # as the row spells it
    ranking: Ranking  # as she gave it, including any object that she has since declined
    day: date | None = None  # her date of arrival
    stay: int | None = None  # her expected stay, in periods
    is_retry: bool = False  # whether a row that the ledger already has is being placed again


class Assignment(NamedTuple):
    """What a batch gave one arrival."""

    arrival: Arrival  # her row
    lottery: Lottery  # the chances that SEM gave her
    object: int | None  # the object that she drew, or None if she went unplaced
    reason: str  # the explanation that she is shown


@dataclass(frozen=True)
class BatchEvent:
    """A batch of arrivals was placed."""

    kind: ClassVar[str] = "batch"

    number: int  # counts the batches from 0, including those that were undone
    period: int  # may be past the market's last period
    added: list[int]  # each object's new units
    supply_before: list[int]  # each object's free units before the draw, including the new units
    assignments: list[Assignment]  # in the order of the rows
    source: str | None  # the table's file name. Empty if there was no file, and None in format 1.


@dataclass(frozen=True)
class ChangeEvent:
    """People gave up their units, or capacities changed. The fields' names are part of the ledger's format."""

    kind: ClassVar[str] = "change"

    left: list[str] = field(default_factory=list)  # the names of those who left
    declined: list[str] = field(default_factory=list)  # the names of those who turned their unit down
    capacity: list[tuple[int, int]] = field(default_factory=list)  # pairs of an object and its new capacity


@dataclass(frozen=True)
class UndoEvent:
    """The latest entry in force was taken back. The field's name is part of the ledger's format."""

    kind: ClassVar[str] = "undo"

    entry: int  # the number of the entry that was taken back


Event = BatchEvent | ChangeEvent | UndoEvent
