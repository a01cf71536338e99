"""Which period a date falls in."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import Any, NamedTuple

from semgym.errors import InputError, one_of

UNITS = ("day", "week", "month")


class Calendar(NamedTuple):
    """Periods of one day, week or month each. Weeks begin on Monday."""

    by: str  # the length of a period, from UNITS
    start: date  # any day in period 0

    def period(self, day: date) -> int:
        """The period in which ``day`` falls."""
        return self._ordinal(day) - self._ordinal(self.start)

    def _ordinal(self, day: date) -> int:
        """The number of the day, week or month that holds ``day``, counted from a fixed origin."""
        if self.by == "month":
            return 12 * day.year + day.month
        days = day.toordinal() - 1  # since 1 January of the year 1, which was a Monday
        return days // 7 if self.by == "week" else days


def read_calendar(written: Any) -> Calendar:
    """Read a market file's ``[calendar]`` table."""
    if not isinstance(written, Mapping) or set(written) != {"by", "start"}:
        raise InputError('the table needs exactly the keys by and start, like by = "week" and start = 2026-03-02.')

    start = written["start"]
    if isinstance(start, datetime):
        start = start.date()
    try:
        day = date.fromisoformat(str(start))
    except ValueError:
        raise InputError(f"start must be a date like 2026-03-02, not {start!r}.") from None
    return Calendar(one_of(written["by"], UNITS, "unit"), day)


def write_calendar(calendar: Calendar) -> dict[str, str]:
    """The ``[calendar]`` table of a market file."""
    return {"by": calendar.by, "start": calendar.start.isoformat()}
