"""Tells which rows of an intake are new, and which the ledger already has.

A row is one that the ledger has if its name, its ranking and any date agree. Whether that row is an old line of a
growing sheet, or its person back again, depends on the rest of the sheet.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from semgym.errors import InputError, fold, suggest
from semgym.placement.entries import Arrival
from semgym.placement.state import Standing, State, Visit


class Intake(NamedTuple):
    to_place: list[Arrival]
    skipped: list[Visit]  # rows that were recorded before
    back: list[str]  # those to place who came before


def sort_intake(rows: Sequence[Arrival], source: str, state: State, again: Collection[str], adds_units: bool) -> Intake:
    """``again`` names those who are back, whatever the sheet suggests."""
    keys = [fold(row.name) for row in rows]
    forced = {fold(name) for name in again}
    for name in again:
        if fold(name) not in keys:
            raise InputError(f"--again names {name!r}, who isn't among the arrivals. {suggest(name, keys)}")
    found = _recorded_visits(rows, state)
    known = [visit for visit in found if visit is not None]
    is_old_sheet = _is_an_old_sheet(known, len(rows), source, state, adds_units)
    last_row = {key: i for i, key in enumerate(keys)}
    intake = Intake([], [], [])
    for i, (row, visit) in enumerate(zip(rows, found)):
        latest = state.latest(row.name)
        is_forced = keys[i] in forced and last_row[keys[i]] == i
        if visit is not None and not is_forced and (visit is not latest or _stays_skipped(visit, row, is_old_sheet)):
            intake.skipped.append(visit)
            continue
        if latest is None and not is_forced:
            _check_no_half_name(row, state)
        if latest is not None and latest.standing == Standing.PLACED:
            raise _still_placed(row.name, latest)
        intake.to_place.append(row._replace(is_retry=visit is not None))
        intake.back.extend([row.name] * (latest is not None))
    for key, uses in Counter(fold(row.name) for row in intake.to_place).items():
        if uses > 1:
            name = rows[last_row[key]].name
            raise InputError(f"{name!r} is on {uses} new rows. Tell them apart, or add a column with --id-column.")
    _check_batches_are_whole(rows, found, state)
    return intake


def _recorded_visits(rows: Sequence[Arrival], state: State) -> list[Visit | None]:
    """The visit that each row already stands for, if any."""
    by_name: dict[str, list[int]] = {}
    for i, row in enumerate(rows):
        by_name.setdefault(fold(row.name), []).append(i)
    found: list[Visit | None] = [None] * len(rows)
    for key, numbers in by_name.items():
        visits = list(state.visits.get(key, ()))
        if len(numbers) <= len(visits):  # a sheet that lacks some of her visits lacks the oldest
            numbers, visits = numbers[::-1], visits[::-1]
        for i in numbers:
            found[i] = next((visit for visit in visits if _is_same(rows[i], visit.seat.arrival)), None)
            visits = [visit for visit in visits if visit is not found[i]]
    return found


def _is_same(row: Arrival, recorded: Arrival) -> bool:
    return row.asked == recorded.asked and (row.day == recorded.day or None in (row.day, recorded.day))


def _is_an_old_sheet(known: list[Visit], rows: int, source: str, state: State, adds_units: bool) -> bool:
    """Whether this is a sheet that was run before, and may have grown, rather than a new day's."""
    if any(visit.standing == Standing.PLACED or visit is not state.latest(visit.seat.arrival.name) for visit in known):
        return True
    present, free = Counter(visit.batch.number for visit in known), state.free
    wanted = {x for visit in known for tied in visit.seat.ticket.ranking for x in tied}
    is_hopeless = all(visit.standing == Standing.UNPLACED for visit in known) and not any(free[x] for x in wanted)
    for visit in known:
        batch = visit.batch
        has_left = visit.standing == Standing.LEFT
        is_same_file = bool(source) and source == batch.source
        if present[batch.number] < len(batch.seats):
            continue
        if (has_left and (is_same_file or len(batch.seats) > 1)) or (is_same_file and len(known) < rows):
            return True
        if len(batch.seats) == rows and not adds_units and (state.latest_event is batch or is_hopeless):
            return True
    return False


def _stays_skipped(visit: Visit, row: Arrival, is_old_sheet: bool) -> bool:
    if visit.standing == Standing.DECLINED:  # she is still waiting
        return False
    is_same_day = row.day is not None and row.day == visit.seat.arrival.day
    return is_old_sheet or (is_same_day and visit.standing == Standing.LEFT)


def _still_placed(name: str, visit: Visit) -> InputError:
    return InputError(
        f"{name!r} already came in batch {visit.batch.number} and holds a unit, and this isn't that row or that sheet. "
        "Remove the row, record that she left or declined, or tell two people apart with --id-column."
    )


def _check_batches_are_whole(rows: Sequence[Arrival], found: list[Visit | None], state: State) -> None:
    """An occupant's undated row, without the occupants who came with her, may be somebody else's."""
    occupants = Counter(visit.batch.number for visit in state.occupants())
    held = [(row, visit) for row, visit in zip(rows, found) if visit and visit.standing == Standing.PLACED]
    present = Counter(visit.batch.number for _, visit in held)
    for row, visit in held:
        is_dated = row.day is not None and visit.seat.arrival.day is not None
        if (
            not is_dated
            and not visit.seat.arrival.is_retry
            and present[visit.batch.number] < occupants[visit.batch.number]
        ):
            raise _still_placed(row.name, visit)


def _check_no_half_name(row: Arrival, state: State) -> None:
    """Format 1 kept one column of a name that stood in two."""
    parts = row.name.split()
    for cut in range(1, len(parts)):
        for half in (" ".join(parts[:cut]), " ".join(parts[cut:])):
            visit = state.latest(half)
            if visit and visit.batch.source is None and visit.seat.arrival.asked == row.asked:
                raise InputError(
                    f"{row.name!r} may be the {half!r} of batch {visit.batch.number}. If so, remove the row. "
                    f"If not, pass --again {row.name!r}."
                )
