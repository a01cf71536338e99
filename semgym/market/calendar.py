"""Which period a date falls in."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import Any, NamedTuple

from semgym.errors import InputError, one_of

UNITS = ("day", "week", "month")


class Calendar(NamedTuple):
    """Periods of one day, week or month each. Period 0 holds ``start``, and weeks begin on Monday."""

    by: str
    start: date

    def period(self, day: date) -> int:
        return self._count(day) - self._count(self.start)

    def _count(self, day: date) -> int:
        if self.by == "month":
            return 12 * day.year + day.month
        return (day.toordinal() - 1) // (7 if self.by == "week" else 1)


def read_calendar(written: Any) -> Calendar:
    """A market file's ``[calendar]``."""
    if not isinstance(written, Mapping) or set(written) != {"by", "start"}:
        raise InputError('it needs by and start, like by = "week" and start = 2026-03-02.')
    start = written["start"].date() if isinstance(written["start"], datetime) else written["start"]
    try:
        day = date.fromisoformat(str(start))
    except ValueError:
        raise InputError(f"start must be a date like 2026-03-02, not {start!r}.") from None
    return Calendar(one_of(written["by"], UNITS, "unit"), day)
