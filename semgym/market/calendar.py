"""Which period a date or a time falls in."""

import re
from collections.abc import Mapping
from datetime import date, datetime, time, timedelta
from functools import cache
from typing import Any, NamedTuple

from semgym.errors import InputError

UNITS = ("day", "week", "month")  # a period may also be an hour, or so many minutes or hours
MINUTES_IN_A_DAY = 24 * 60
_MINUTES_IN = {"day": MINUTES_IN_A_DAY, "week": 7 * MINUTES_IN_A_DAY, "month": 365.25 / 12 * MINUTES_IN_A_DAY}
_PART_OF_A_DAY = re.compile(r"([0-9]{0,4}) ?(?:(min(?:ute)?s?)|h|hours?)")


@cache
def minutes_in(by: str) -> float:
    """The length of a period such as ``week``, ``hour`` or ``15min``. A month has the mean length."""
    if by in _MINUTES_IN:
        return _MINUTES_IN[by]
    if found := _PART_OF_A_DAY.fullmatch(by) if isinstance(by, str) else None:
        minutes = int(found[1] or 1) * (1 if found[2] else 60)
        if 0 < minutes < MINUTES_IN_A_DAY and MINUTES_IN_A_DAY % minutes == 0:
            return minutes
    raise InputError(
        f"unknown unit {by!r}. Choose from 'day', 'week', 'month' and 'hour', or an even part of a day, such as "
        "'15min' or '6h'.",
        ("unit",),
    )


def is_part_of_a_day(by: str) -> bool:
    return minutes_in(by) < MINUTES_IN_A_DAY


class Calendar(NamedTuple):
    """Periods of one month, week, day or part of a day each. Weeks begin on Monday, and days at midnight."""

    by: str  # the length of a period, as ``minutes_in`` takes it
    start: date  # any day in period 0, or any time in it if a period is shorter than a day

    def period(self, day: date) -> int:
        """The period in which ``day`` falls. A datetime is read as its clock shows it, whatever its time zone."""
        return self._ordinal(day) - self._ordinal(self.start)

    def start_of(self, period: int) -> date:
        """The day on which a period begins, with the time if periods are shorter than a day."""
        ordinal = self._ordinal(self.start) + period
        if self.by == "month":
            return date((ordinal - 1) // 12, (ordinal - 1) % 12 + 1, 1)
        moment = datetime.min + timedelta(minutes=ordinal * minutes_in(self.by))
        return moment if is_part_of_a_day(self.by) else moment.date()

    @property
    def periods_in_a_week(self) -> int:
        return int(_MINUTES_IN["week"] // minutes_in(self.by))

    @property
    def cycle(self) -> int:
        """After how many periods the arrivals tend to repeat: a day of shorter periods, or a week of days."""
        if is_part_of_a_day(self.by):
            return int(MINUTES_IN_A_DAY // minutes_in(self.by))
        return max(self.periods_in_a_week, 1)

    def _ordinal(self, day: date) -> int:
        """The number of the period that holds ``day``, counted from a fixed origin."""
        if self.by == "month":
            return 12 * day.year + day.month
        minutes = (day.toordinal() - 1) * MINUTES_IN_A_DAY  # since 1 January of the year 1, which was a Monday
        if isinstance(day, datetime):
            minutes += 60 * day.hour + day.minute
        return minutes // int(minutes_in(self.by))


def read_moment(written: Any, what: str) -> datetime:
    """A date or a time, given as an object or in ISO form."""
    if isinstance(written, date):
        return written if isinstance(written, datetime) else datetime.combine(written, time())
    try:
        return datetime.fromisoformat(str(written))
    except ValueError:
        raise InputError(f"{what} must be a date like 2026-03-02, not {written!r}.") from None


def read_calendar(written: Any) -> Calendar:
    """Read a market file's ``[calendar]`` table."""
    if not isinstance(written, Mapping) or set(written) != {"by", "start"}:
        raise InputError('the table needs exactly the keys by and start, like by = "week" and start = 2026-03-02.')

    start = read_moment(written["start"], "start")
    by = str(written["by"])
    return Calendar(by, start.replace(tzinfo=None) if is_part_of_a_day(by) else start.date())


def write_calendar(calendar: Calendar) -> dict[str, str]:
    """The ``[calendar]`` table of a market file."""
    return {"by": calendar.by, "start": calendar.start.isoformat()}
