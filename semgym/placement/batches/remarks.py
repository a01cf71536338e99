"""What ``match`` tells the officer about the rows that it doesn't place."""

import warnings
from collections.abc import Sequence
from datetime import date

from semgym.errors import ResultWarning
from semgym.placement.advice import record_command
from semgym.placement.batches.rounds import has_left
from semgym.placement.identity.identities import codes_conflict
from semgym.placement.identity.intake import Intake, OldRow

_MOST_WARNINGS = 5  # about single rows, for one sheet


def remark_on_intake(
    intake: Intake, objects: Sequence[str], today: date | None, serves_waiting: bool, notes: list[str]
) -> None:
    if intake.returning:
        notes.append(f"Back again: {', '.join(intake.returning)}.")
    if intake.skipped and intake.to_place:
        notes.append(f"Rows that the ledger already has are skipped: {len(intake.skipped):,}.")

    by_other_names = [old for old in intake.skipped if not old.person.was_called(old.row.name)]
    if by_other_names:
        row, person, _ = by_other_names[0]
        notes.append(
            f"Rows that the ledger has under other names: {len(by_other_names):,}, "
            f"such as {row.name!r}, whom it calls {person.name!r}."
        )

    disagreements = [text for old in intake.skipped if (text := _disagreement(old, objects, today))]
    if len(disagreements) > _MOST_WARNINGS:
        more = len(disagreements) - _MOST_WARNINGS
        disagreements[_MOST_WARNINGS:] = [f"{more:,} more rows differ from what the ledger has, and move nobody."]
    for text in disagreements:
        warnings.warn(text, ResultWarning, stacklevel=2)

    _hint_at_again(intake, serves_waiting, notes)


def _disagreement(old: OldRow, objects: Sequence[str], today: date | None) -> str | None:
    """How a skipped row differs from the ledger, if it does in a way that the officer should know of."""
    row, person, visit = old
    name = person.name
    recorded = visit.arrival
    is_present = visit is person.latest and person.is_present

    if is_present and has_left(row, today):
        return f"{name!r} left on {row.leaves}, says her row. If so, run {record_command('--left', name)}."
    if is_present and row.placed_in is not None and row.placed_in != person.held_object:
        move = record_command("--placed", f"{name}={objects[row.placed_in]}")
        return f"{name!r} isn't where her row says. If the row is right, run {move}."
    if not visit.has_row and not row.is_ranked_by_rules:  # the officer knew better than any ranking
        return None

    if codes_conflict(row.identity, person):
        return f"{name!r} has a new id, and is taken for the same person. If she is another, repeat --id-column."
    if row.day and recorded.day and row.day != recorded.day:
        return (
            f"the date of {name!r} has changed from {recorded.day} to {row.day}, which is taken for a correction. "
            "If she has come again instead, keep her earlier row in the sheet too."
        )
    has_changed = visit.holds_unit and not visit.has_wishes_of(row)
    if has_changed and all(visit.object not in tied for tied in row.ranking):
        return (
            f"the row of {name!r} doesn't accept {objects[visit.held_object]!r}. She stays there "
            "unless you move her with `semgym record LEDGER --placed`."
        )
    if has_changed and not row.is_ranked_by_rules:
        return f"the ranking of {name!r} has changed. She keeps her unit. If this is somebody else, repeat --id-column."
    return None


def _hint_at_again(intake: Intake, serves_waiting: bool, notes: list[str]) -> None:
    """A skipped row of somebody with no unit could be her coming back, so say how to place it."""
    without_unit = [
        old
        for old in intake.skipped
        if not old.visit.holds_unit and old.row.leaves is None and not (serves_waiting and old.person.is_waiting)
    ]
    if not without_unit:
        return

    name = without_unit[0].row.name
    hint = f"The row of {name!r} was recorded before, and is skipped. If it is a new arrival, pass --again {name!r}."
    if len(without_unit) == len(intake.skipped):  # no occupant's row confirms that the sheet is old
        warnings.warn(hint, ResultWarning, stacklevel=2)
    else:
        notes.append(hint)
