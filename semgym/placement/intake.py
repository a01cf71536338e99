"""Tells which rows of a sheet of arrivals are new, and which the ledger already has.

The ledger has a row if the name, the ranking and any date agree with a recorded arrival. Such a row may be an old line
of a growing sheet, or the same person back again. The rest of the sheet decides which.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from semgym.errors import InputError, fold, suggest
from semgym.placement.entries import Arrival
from semgym.placement.state import LedgerState, Standing, Visit


class Intake(NamedTuple):
    """A sheet's rows, split into the new and the old."""

    to_place: list[Arrival]  # the rows that this batch places
    skipped: list[Visit]  # the recorded visits that the other rows stand for
    returning: list[str]  # the names in ``to_place`` that have come before


def split_intake(
    rows: Sequence[Arrival], source: str, state: LedgerState, again: Collection[str], adds_units: bool
) -> Intake:
    """Split the rows of the file called ``source``. ``again`` names those who are back, whatever the sheet suggests."""
    forced_rows = _rows_named_again(rows, again)
    recorded = _recorded_visits(rows, state)
    known = [visit for visit in recorded if visit is not None]
    is_old_sheet = _is_old_sheet(known, len(rows), source, state, adds_units)

    intake = Intake(to_place=[], skipped=[], returning=[])
    for i, (row, visit) in enumerate(zip(rows, recorded)):
        latest = state.latest_visit(row.name)
        if i not in forced_rows:
            if visit is not None and (visit is not latest or _is_old_line(visit, row, is_old_sheet)):
                intake.skipped.append(visit)
                continue
            if latest is None:
                _check_no_half_name(row, state)

        if latest is not None:
            if latest.holds_unit:
                raise _still_placed(row.name, latest)
            intake.returning.append(row.name)
        intake.to_place.append(row._replace(is_retry=visit is not None))

    _check_names_are_distinct(intake.to_place, rows)
    _check_batches_are_whole(rows, recorded, state)
    return intake


def _rows_named_again(rows: Sequence[Arrival], again: Collection[str]) -> set[int]:
    """The index of the last row of each person whom ``again`` names."""
    last_row = {fold(row.name): i for i, row in enumerate(rows)}
    for name in again:
        if fold(name) not in last_row:
            raise InputError(f"--again names {name!r}, who isn't among the arrivals. {suggest(name, last_row)}")
    return {last_row[fold(name)] for name in again}


def _recorded_visits(rows: Sequence[Arrival], state: LedgerState) -> list[Visit | None]:
    """The visit that each row already stands for, if any. No two rows stand for the same visit."""
    rows_by_name: dict[str, list[int]] = {}
    for i, row in enumerate(rows):
        rows_by_name.setdefault(fold(row.name), []).append(i)

    recorded: list[Visit | None] = [None] * len(rows)
    for name, her_rows in rows_by_name.items():
        unmatched = list(state.visits.get(name, ()))
        if len(her_rows) <= len(unmatched):
            # A sheet that lacks some of her visits lacks the oldest, so matching starts from the newest.
            her_rows.reverse()
            unmatched.reverse()
        for i in her_rows:
            recorded[i] = next((visit for visit in unmatched if _agrees(rows[i], visit.arrival)), None)
            unmatched = [visit for visit in unmatched if visit is not recorded[i]]
    return recorded


def _agrees(row: Arrival, recorded: Arrival) -> bool:
    days_agree = row.day is None or recorded.day is None or row.day == recorded.day
    return days_agree and row.ranking == recorded.ranking


def _is_old_sheet(known: list[Visit], rows: int, source: str, state: LedgerState, adds_units: bool) -> bool:
    """Whether the sheet was run before, and may have grown since, rather than being a new day's sheet.

    ``known`` holds the visits that some of the sheet's ``rows`` stand for.
    """
    # A new day's sheet would list neither an occupant nor a visit that a later visit has followed.
    if any(visit.holds_unit or visit is not state.latest_visit(visit.arrival.name) for visit in known):
        return True

    free = state.free
    wanted = {x for visit in known for x in visit.assignment.lottery.listed}
    all_unplaced = all(visit.standing == Standing.UNPLACED for visit in known)
    nobody_can_be_placed = all_unplaced and not any(free[x] for x in wanted)

    rows_from_batch = Counter(visit.batch.number for visit in known)
    for visit in known:
        batch = visit.batch
        batch_size = len(batch.assignments)
        if rows_from_batch[batch.number] < batch_size:  # only a whole batch is evidence
            continue

        is_same_file = bool(source) and source == batch.source
        has_grown = is_same_file and len(known) < rows
        lists_a_leaver = visit.standing == Standing.LEFT and (is_same_file or batch_size > 1)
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


def _still_placed(name: str, visit: Visit) -> InputError:
    return InputError(
        f"{name!r} already came in batch {visit.batch.number} and holds a unit, and this isn't that row or that sheet. "
        "Remove the row, record that she left or declined, or tell two people apart with --id-column."
    )


def _check_names_are_distinct(to_place: Sequence[Arrival], rows: Sequence[Arrival]) -> None:
    for folded, uses in Counter(fold(row.name) for row in to_place).items():
        if uses > 1:
            name = next(row.name for row in reversed(rows) if fold(row.name) == folded)
            raise InputError(f"{name!r} is on {uses} new rows. Tell them apart, or add a column with --id-column.")


def _check_batches_are_whole(rows: Sequence[Arrival], recorded: list[Visit | None], state: LedgerState) -> None:
    """Refuse an occupant's undated row that lacks the occupants who came with her, since it may be a namesake's."""
    occupants_by_batch = Counter(visit.batch.number for visit in state.occupants())
    listed = [(row, visit) for row, visit in zip(rows, recorded) if visit and visit.holds_unit]
    listed_by_batch = Counter(visit.batch.number for _, visit in listed)

    for row, visit in listed:
        is_dated = row.day is not None and visit.arrival.day is not None
        is_whole = listed_by_batch[visit.batch.number] >= occupants_by_batch[visit.batch.number]
        if not (is_dated or is_whole or visit.arrival.is_retry):
            raise _still_placed(row.name, visit)


def _check_no_half_name(row: Arrival, state: LedgerState) -> None:
    """Refuse a full name that may be in the ledger already, since format 1 kept one of a name's two columns."""
    words = row.name.split()
    for cut in range(1, len(words)):
        for half in (" ".join(words[:cut]), " ".join(words[cut:])):
            visit = state.latest_visit(half)
            if visit and visit.batch.source is None and visit.arrival.ranking == row.ranking:
                raise InputError(
                    f"{row.name!r} may be the {half!r} of batch {visit.batch.number}. If so, remove the row. "
                    f"If not, pass --again {row.name!r}."
                )
