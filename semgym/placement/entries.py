"""What a ledger holds: entries, which are only ever added. Objects are numbered in the order that they opened."""

from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from semgym.market.rankings import Ranking
from semgym.placement.draw import Ticket


class Arrival(NamedTuple):
    name: str
    asked: Ranking  # as she gave it, with any object that she has since declined
    day: date | None = None
    stay: int | None = None  # expected, in periods
    is_retry: bool = False  # whether her earlier row is being placed again


class Seat(NamedTuple):
    """One arrival's part in a batch."""

    arrival: Arrival
    ticket: Ticket
    got: int | None
    reason: str


@dataclass(frozen=True)
class Drawn:
    """A batch of placements."""

    number: int
    period: int
    added: list[int]
    before: list[int]  # the free units, with those added
    seats: list[Seat]
    source: str | None  # the table's file name. Empty if there was no file, and None in format 1.


@dataclass(frozen=True)
class Changed:
    """What happened after the placements."""

    left: list[str] = field(default_factory=list)
    declined: list[str] = field(default_factory=list)
    capacity: list[tuple[int, int]] = field(default_factory=list)  # (object, units)


@dataclass(frozen=True)
class Undone:
    entry: int


Event = Drawn | Changed | Undone
