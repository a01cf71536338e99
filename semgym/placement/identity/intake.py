"""Tells which rows of a sheet of arrivals are new, and which the ledger already has.

The ledger has a row if the person, the ranking and any date agree with a recorded arrival. Such a row may be an old
line of a growing sheet, or the same person back again. The rest of the sheet decides which.
"""

import shlex
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from semgym.errors import InputError, ResultWarning, fold, suggest
from semgym.placement.advice import record_command
from semgym.placement.history.entries import Arrival, Assignment, BatchEvent, Route
from semgym.placement.history.person import Person, Standing, Visit
from semgym.placement.identity.amendments import amended_visit
from semgym.placement.identity.identities import codes_conflict, identify, shares_code
from semgym.placement.storage.state import LedgerState


class OldRow(NamedTuple):
    """A row that stands for a recorded visit, and so isn't placed."""

    row: Arrival
    person: Person
    visit: Visit


class Intake(NamedTuple):
    """A sheet's rows, split into the new and the old."""

    to_place: list[Arrival]  # the rows that this batch places, each with its person's key
    skipped: list[OldRow]
    returning: list[str]  # the names in ``to_place`` that have come before


class Overrides(NamedTuple):
    """What the officer says of some rows, whatever the sheet suggests."""

    again: Collection[str]  # the names of those who are back, though their rows haven't changed
    new: Collection[str]  # the names of newcomers who are like somebody in the ledger


def split_intake(
    rows: Sequence[Arrival], source: str, state: LedgerState, overrides: Overrides, adds_units: bool
) -> Intake:
    """Split the rows of the file called ``source``."""
    forced_rows = _rows_named(rows, overrides.again, "--again")
    new_rows = _rows_named(rows, overrides.new, "--new")
    new_rows |= {i for i in forced_rows if _half_name(rows[i], state)}
    people = identify(rows, state, new={fold(rows[i].name) for i in new_rows})

    recorded = _recorded_visits(rows, people)
    known = [OldRow(row, person, visit) for row, person, visit in zip(rows, people, recorded) if person and visit]
    is_old_sheet = _is_old_sheet(known, len(rows), source, state, adds_units)
    accounted_for = {old.visit for old in known}

    intake = Intake(to_place=[], skipped=[], returning=[])
    for i, (row, person, visit) in enumerate(zip(rows, people, recorded)):
        if person is None:
            if i not in new_rows and (half := _half_name(row, state)):
                raise InputError(
                    f"{row.name!r} may be the {half.name!r} of entry {half.latest.entry}. If so, remove the row. "
                    f"If not, pass --again {row.name!r}."
                )
            intake.to_place.append(row)
            continue

        if i not in forced_rows:
            if visit is None:
                old_visit = amended_visit(row, person, accounted_for, is_old_sheet, state)
            else:
                old_visit = visit if visit is not person.latest or _is_old_line(visit, row, is_old_sheet) else None
            if old_visit is not None:
                accounted_for.add(old_visit)
                intake.skipped.append(OldRow(row, person, old_visit))
                continue

        if person.latest.holds_unit or (person.is_waiting and codes_conflict(row.identity, person)):
            raise _still_here(row, person, has_own_row=person.latest in accounted_for)
        name = row.name if fold(row.name) == fold(person.name) else person.name
        intake.returning.append(name)
        if is_old_sheet and not person.is_present and person.latest not in accounted_for:
            _warn_of_missing_row(person)
        intake.to_place.append(row._replace(name=name, person=person.key, is_retry=visit is person.latest))

    _check_names_are_distinct(intake.to_place)
    _check_batches_are_whole(intake.skipped, state)
    return intake._replace(to_place=_with_keys(intake.to_place, state))


def _rows_named(rows: Sequence[Arrival], names: Collection[str], option: str) -> set[int]:
    """The index of the last row of each person whom an option names."""
    last_row = {fold(row.name): i for i, row in enumerate(rows)}
    for name in names:
        if fold(name) not in last_row:
            hint = suggest(name, [row.name for row in rows]) if rows else ""
            raise InputError(f"{option} names {name!r}, who isn't among the arrivals. {hint}")
    return {last_row[fold(name)] for name in names}


def _with_keys(rows: list[Arrival], state: LedgerState) -> list[Arrival]:
    """The rows with a key for each newcomer."""
    taken: set[str] = set()
    keyed = []
    for row in rows:
        key = row.person or state.new_key(row.name, taken)
        taken.add(key)
        keyed.append(row._replace(person=key))
    return keyed


def _recorded_visits(rows: Sequence[Arrival], people: Sequence[Person | None]) -> list[Visit | None]:
    """The visit that each row already stands for, if any. No two rows stand for the same visit."""
    rows_by_person: dict[Person, list[int]] = {}
    for i, person in enumerate(people):
        if person is not None:
            rows_by_person.setdefault(person, []).append(i)

    recorded: list[Visit | None] = [None] * len(rows)
    for person, her_rows in rows_by_person.items():
        unmatched = list(person.visits)
        if len(her_rows) <= len(unmatched):
            # A sheet that lacks some of her visits lacks the oldest, so matching starts from the newest.
            her_rows.reverse()
            unmatched.reverse()

        her_rows.sort(key=lambda i: codes_conflict(rows[i].identity, person))  # a namesake's row comes last
        for i in her_rows:
            recorded[i] = next((visit for visit in unmatched if visit.agrees_with(rows[i])), None)
            unmatched = [visit for visit in unmatched if visit is not recorded[i]]
    return recorded


def _own_rows(batch: BatchEvent) -> list[Assignment]:
    """The assignments of the batch's sheet. Those served from the waiting list may have come in any sheet."""
    return [assignment for assignment in batch.assignments if assignment.route != Route.SERVED]


def _is_old_sheet(known: list[OldRow], rows: int, source: str, state: LedgerState, adds_units: bool) -> bool:
    """Whether the sheet was run before, and may have grown since, rather than being a new day's sheet.

    ``known`` holds those of the sheet's ``rows`` that agree with a recorded visit.
    """
    # A new day's sheet would list neither an occupant nor a visit that a later visit has followed.
    if any(visit.holds_unit or visit is not person.latest for _, person, visit in known):
        return True

    free = state.free
    wanted = {x for row, _, visit in known for tied in row.ranking for x in tied if x not in visit.declined}
    all_unplaced = all(old.visit.standing == Standing.UNPLACED for old in known)
    nobody_can_be_placed = all_unplaced and not any(free[x] for x in wanted)

    visits_by_batch: dict[BatchEvent, list[Visit]] = {}
    for old in known:
        if old.visit.batch is not None:
            visits_by_batch.setdefault(old.visit.batch, []).append(old.visit)

    for batch, visits in visits_by_batch.items():
        batch_size = len(_own_rows(batch))
        if len(visits) < batch_size:  # only a whole batch is evidence
            continue

        is_same_file = bool(source) and source == batch.source
        has_grown = is_same_file and len(known) < rows
        lists_a_leaver = any(visit.standing == Standing.LEFT for visit in visits) and (is_same_file or batch_size > 1)
        nothing_has_changed = not adds_units and (state.latest_event is batch or nobody_can_be_placed)
        if has_grown or lists_a_leaver or (batch_size == rows and nothing_has_changed):
            return True
    return False


def _is_old_line(visit: Visit, row: Arrival, is_old_sheet: bool) -> bool:
    """Whether the row of somebody's latest visit is left over from that visit, and so isn't placed again."""
    if visit.standing == Standing.DECLINED:  # she is still waiting
        return False
    is_same_day = row.day is not None and row.day == visit.arrival.day
    return is_old_sheet or (is_same_day and visit.standing == Standing.LEFT)


def _warn_of_missing_row(person: Person) -> None:
    warnings.warn(
        f"{person.name!r} is taken to be back, though her earlier row is gone from the sheet. If this is only that row "
        "corrected, take the batch back with `semgym record LEDGER --undo`, and remove the row.",
        ResultWarning,
        stacklevel=2,
    )


def _still_here(row: Arrival, person: Person, has_own_row: bool) -> InputError:
    """The error for a row with the name of somebody who is here. She may have another row, her own, in the sheet."""
    visit = person.latest
    came = f"batch {visit.batch.number}" if visit.batch else f"entry {visit.entry}"
    fact = f"{row.name!r} already came in {came} and {'holds a unit' if visit.holds_unit else 'is waiting'}"

    if codes_conflict(row.identity, person):
        titles = [title for title, _ in row.identity.names + row.identity.codes]
        options = " ".join(f"--id-column {shlex.quote(title)}" for title in titles)
        return InputError(f"{fact}, and this row has her name with another id. To tell the two apart, pass {options}.")

    message = (
        f"{fact}, and this isn't that row or that sheet. Remove the row, record that she left or declined, "
        "or tell two people apart by changing one name in the sheet or by repeating --id-column."
    )
    if row.day and visit.arrival.day and row.day != visit.arrival.day and not has_own_row:
        correction = record_command("--arrived", f"{person.name}={row.day}")
        message += f" If only her date was wrong, run {correction}."
    return InputError(message)


def _check_names_are_distinct(to_place: Sequence[Arrival]) -> None:
    """Nobody may be on two new rows, whether alone or in a household."""
    names = [name for row in to_place for name in {row.name, *row.identity.members}]
    uses = Counter(map(fold, names))
    for name in reversed(names):
        if uses[fold(name)] > 1:
            raise InputError(
                f"{name!r} is on {uses[fold(name)]} new rows. If a form was sent twice, pass --keep-latest to keep the "
                "later row. If they are different people, add a column to their names by repeating --id-column."
            )


def _check_batches_are_whole(skipped: list[OldRow], state: LedgerState) -> None:
    """Refuse an occupant's undated row that lacks the occupants who came with her, since it may be a namesake's."""
    listed = {old.person for old in skipped}
    checked = set()
    for row, person, visit in skipped:
        is_dated = row.day is not None and visit.arrival.day is not None
        is_certain = is_dated or visit.arrival.is_retry or shares_code(row.identity, person)
        if not visit.holds_unit or is_certain or visit.batch is None or visit.batch.number in checked:
            continue

        checked.add(visit.batch.number)
        for assignment in _own_rows(visit.batch):
            other = state.person(assignment.arrival.person)
            if other.latest.holds_unit and other.latest.batch is visit.batch and other not in listed:
                raise _still_here(row, person, has_own_row=True)


def _half_name(row: Arrival, state: LedgerState) -> Person | None:
    """Somebody with half of the row's name and its ranking, from format 1, which kept one of a name's two columns."""
    words = row.name.split()
    for cut in range(1, len(words)):
        for half in (" ".join(words[:cut]), " ".join(words[cut:])):
            person = state.named(half)
            batch = person and person.latest.batch
            if person and batch and batch.source is None and person.latest.arrival.ranking == row.ranking:
                return person
    return None
