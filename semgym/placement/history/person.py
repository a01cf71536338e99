"""One person's history, which follows from the entries in force that concern her."""

from dataclasses import dataclass, field, replace
from datetime import date
from enum import StrEnum
from typing import cast

from semgym.errors import InputError, fold
from semgym.placement.history.entries import (
    Amendment,
    Arrival,
    Assignment,
    BatchEvent,
    ChangeEvent,
    Decline,
    Departure,
    HandPlacement,
    Identity,
    LoggedEvent,
    Redating,
    Renaming,
    Route,
)
from semgym.readers.rules.rulebook import Member, resized


class Standing(StrEnum):
    """What has become of an arrival."""

    PLACED = "placed"
    UNPLACED = "unplaced"
    LEFT = "left"
    DECLINED = "declined"
    MOVED = "moved"


@dataclass(eq=False)
class Visit:
    """One arrival of one person, with where she was put. Somebody who leaves and comes back has two visits.

    When she is placed again or moved, a new ``Visit`` with the same ``first_entry`` takes this one's place.
    """

    arrival: Arrival  # her row, with any corrections
    first_entry: int  # the entry that first recorded this arrival
    entry: int  # the entry that put her here
    batch: BatchEvent | None  # the latest batch that had her row, if any had
    object: int | None  # where she was put, or None if she went unplaced
    standing: Standing
    period: int  # the period from which her stay counts
    waiting_since: tuple[date, int]  # the date and the entry from which she has wanted a unit without a break
    is_by_hand: bool = False  # whether an officer chose the object
    has_row: bool = True  # false for somebody placed by hand whom no sheet has listed yet
    declined: frozenset[int] = frozenset()  # the objects that she has given up
    has_waited: bool = False  # whether she went unplaced, or declined the object
    released: LoggedEvent | None = None  # the entry by which she gave up the unit
    closed: LoggedEvent | None = None  # the entry by which she left, or by which a later ``Visit`` followed this one

    @property
    def holds_unit(self) -> bool:
        return self.standing == Standing.PLACED

    @property
    def is_waiting(self) -> bool:
        """Whether she still wants a unit, given that this is her latest visit."""
        return self.standing in (Standing.UNPLACED, Standing.DECLINED)

    @property
    def held_object(self) -> int:
        """The object of a visit that holds a unit."""
        return cast(int, self.object)

    def agrees_with(self, row: Arrival) -> bool:
        """Whether the row has this visit's wishes, and its date if both have one."""
        days_agree = row.day is None or self.arrival.day is None or row.day == self.arrival.day
        return self.has_row and days_agree and self.has_wishes_of(row)

    def has_wishes_of(self, row: Arrival) -> bool:
        """Rankings from rules change as objects do, so it is the facts behind those rankings that are compared."""
        if row.is_ranked_by_rules and self.arrival.is_ranked_by_rules:
            return row.facts == self.arrival.facts and row.wishes == self.arrival.wishes
        return row.ranking == self.arrival.ranking


@dataclass(eq=False)
class Person:
    """Somebody whom the ledger has, or a household."""

    key: str  # how entries refer to her
    name: str = ""  # her present name
    identities: list[Identity] = field(default_factory=list)  # every way in which she has been named
    visits: list[Visit] = field(default_factory=list)  # oldest first
    visit_by_entry: dict[int, Visit] = field(default_factory=dict)  # including those that were replaced
    entries: list[int] = field(default_factory=list)  # the entries in force that concern her

    @property
    def latest(self) -> Visit:
        return self.visits[-1]

    @property
    def people(self) -> tuple[str, ...]:
        """The names of the household's present members, or her own name if she is alone."""
        named = [identity for identity in self.identities if identity.name == self.name]
        return named[-1].people if named else (self.name,)

    @property
    def held_object(self) -> int | None:
        return self.latest.object if self.visits and self.latest.holds_unit else None

    @property
    def is_waiting(self) -> bool:
        return bool(self.visits) and self.latest.is_waiting

    @property
    def is_present(self) -> bool:
        return self.held_object is not None or self.is_waiting

    @property
    def declined(self) -> frozenset[int]:
        """The objects that aren't offered to her again. They are forgotten once she has left."""
        return self.latest.declined if self.is_present else frozenset()

    def has_recorded(self, row: Arrival) -> bool:
        """Whether the row agrees with one of her visits."""
        return any(visit.agrees_with(row) for visit in self.visits)

    def was_called(self, name: str) -> bool:
        return any(fold(identity.name) == fold(name) for identity in self.identities)

    def entries_of_visit(self, visit: Visit) -> list[int]:
        """The entries that placed or moved her on this visit."""
        return [number for number, version in self.visit_by_entry.items() if version.first_entry == visit.first_entry]

    def apply(self, entry: LoggedEvent) -> None:
        """Apply her part of an entry. Raises ``InputError`` if that couldn't have happened."""
        self.entries.append(entry.number)
        for step in cast(BatchEvent | ChangeEvent, entry.event).steps[self.key]:
            match step:
                case Assignment():
                    self._assign(step, entry)
                case HandPlacement():
                    self._place_by_hand(step, entry)
                case Amendment():
                    self._amend(step)
                case _ if not self.visits:
                    raise InputError(f"entry {entry.number} concerns somebody who never came")
                case Decline():
                    self._release(Standing.DECLINED, entry)
                case Departure():
                    self._release(Standing.LEFT, entry)
                case Renaming():
                    self._rename(step.name)
                case Redating():
                    self._correct(self.latest, self.latest.arrival._replace(day=step.day))

    def _assign(self, assignment: Assignment, entry: LoggedEvent) -> None:
        arrival = assignment.arrival
        batch = cast(BatchEvent, entry.event)
        if self.held_object is not None:
            raise InputError(f"batch {batch.number} has {arrival.name!r}, who already holds a unit")
        if arrival.is_retry and not self.visits:
            raise InputError(f"batch {batch.number} places {arrival.name!r} again, who never came")

        standing = Standing.UNPLACED if assignment.object is None else Standing.PLACED
        visit = Visit(
            arrival=arrival,
            first_entry=self.latest.first_entry if arrival.is_retry else entry.number,
            entry=entry.number,
            batch=batch,
            object=assignment.object,
            standing=Standing.LEFT if assignment.route == Route.GONE else standing,
            period=batch.period,
            waiting_since=self._waiting_since(arrival, entry),
            is_by_hand=assignment.route == Route.BY_HAND,
            declined=self.declined,
            has_waited=assignment.object is None and assignment.route != Route.GONE,
        )
        self._begin(visit, entry, replaces_latest=arrival.is_retry)
        self._take_name(arrival.identity, arrival.name)

    def _waiting_since(self, arrival: Arrival, entry: LoggedEvent) -> tuple[date, int]:
        if self.is_waiting:
            return self.latest.waiting_since
        is_back = arrival.is_retry  # her old row stands for a new arrival, so its date is no guide
        return (entry.day if is_back else arrival.day or entry.day), entry.number

    def _place_by_hand(self, placement: HandPlacement, entry: LoggedEvent) -> None:
        x = placement.object
        period = cast(ChangeEvent, entry.event).period
        if self.held_object == x:
            raise InputError(f"{self.name!r} is there already")

        if self.is_present:
            earlier = self.latest
            visit = replace(earlier, entry=entry.number, object=x, standing=Standing.PLACED, is_by_hand=True)
            visit.has_waited = False
            visit.released = None
            if earlier.holds_unit:
                earlier.standing = Standing.MOVED
                earlier.released = entry
            else:
                visit.period = period
            self._begin(visit, entry, replaces_latest=True)
            return

        if not self.name:
            self._take_name(Identity.typed(placement.name), placement.name)
        visit = Visit(
            arrival=Arrival(self.name, ((x,), ()), Identity.typed(self.name), person=self.key),
            first_entry=entry.number,
            entry=entry.number,
            batch=None,
            object=x,
            standing=Standing.PLACED,
            period=period,
            waiting_since=(entry.day, entry.number),
            is_by_hand=True,
            has_row=False,
        )
        self._begin(visit, entry, replaces_latest=False)

    def _begin(self, visit: Visit, entry: LoggedEvent, replaces_latest: bool) -> None:
        if self.visits:
            self.latest.closed = self.latest.closed or entry
        if replaces_latest:
            self.visits.pop()
        self.visits.append(visit)
        self.visit_by_entry[entry.number] = visit

    def _release(self, standing: Standing, entry: LoggedEvent) -> None:
        visit = self.latest
        stops_waiting = visit.is_waiting and standing == Standing.LEFT
        if visit.holds_unit:
            visit.declined |= {visit.held_object}
            visit.released = entry
        elif not stops_waiting:
            cause = "was not placed" if visit.standing == Standing.UNPLACED else f"has already {visit.standing}"
            raise InputError(f"{self.name!r} {cause}, and holds no unit")

        visit.standing = standing
        if standing == Standing.LEFT:
            visit.closed = entry
        else:
            visit.has_waited = True

    def _amend(self, amendment: Amendment) -> None:
        """An amendment lapses if the entry that recorded the row has been undone."""
        for visit in self.visits:
            if visit.first_entry == amendment.entry:
                self._correct(visit, amendment.arrival)
                self._take_name(amendment.arrival.identity, self.name)
                visit.has_row = True

    def _correct(self, visit: Visit, arrival: Arrival) -> None:
        for version in self.visit_by_entry.values():
            if version.first_entry == visit.first_entry:
                _, first_waited = version.waiting_since
                if arrival.day and first_waited == visit.first_entry:
                    version.waiting_since = arrival.day, first_waited
                version.arrival = arrival._replace(is_retry=version.arrival.is_retry)

    def _rename(self, name: str) -> None:
        """A new name may list other members, whose facts are unknown until a sheet gives them."""
        identity = Identity.typed(name)
        self._take_name(identity, name)

        arrival = self.latest.arrival
        if len(identity.people) != len(arrival.identity.people):
            known = {fold(member.name): member for member in arrival.members}
            members = tuple(known.get(fold(each), Member(each, {})) for each in identity.people) if known else ()
            identity = identity._replace(household=arrival.identity.household)
            self.latest.arrival = arrival._replace(identity=identity, members=resized(members, len(arrival.members)))

    def _take_name(self, identity: Identity, name: str) -> None:
        self.name = name
        if identity not in self.identities:
            self.identities.append(identity)
