"""Keeps only the latest row of somebody who sent a form twice."""

import re

from semgym.errors import fold
from semgym.readers.profile import PreferenceProfile
from semgym.readers.sheet import Sheet

_TIME_OF_DAY = re.compile(r"[T ]([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?(?:\.[0-9]+)? ?([ap])?", re.IGNORECASE)


def latest_rows(sheet: Sheet, profile: PreferenceProfile, timestamps: list[str], households: list[str]) -> list[int]:
    """Each person's latest row, by its date, then its time of day, and then its place in the file.

    Namesakes in different ``households``, or with different case numbers, are different people.
    """
    rows = range(len(profile.lines))
    days = [day.toordinal() for day in profile.dates] if profile.dates else [0] * len(rows)

    latest = {}
    for row in sorted(rows, key=lambda row: (days[row], _seconds(timestamps[row]))):
        identifying = [profile.name_of(row), households[row], *(cells[row] for cells in profile.code_cells.values())]
        latest[tuple(map(fold, identifying))] = row

    kept = sorted(latest.values())
    if dropped := [str(profile.lines[row]) for row in sorted(set(rows) - set(kept))]:
        sheet.note(f"rows that a later row replaces: {len(dropped):,}, from {sheet.row_noun} {', '.join(dropped[:5])}.")
    return kept


def _seconds(timestamp: str) -> int:
    """The time of day, or 0 if the cell gives none."""
    found = _TIME_OF_DAY.search(timestamp)
    if not found:
        return 0

    hours, minutes, seconds = (int(part or 0) for part in found.groups()[:3])
    if half_of_day := found[4]:
        hours = hours % 12 + 12 * (half_of_day.lower() == "p")
    return 3600 * hours + 60 * minutes + seconds
