"""A column of dates, which may have times of day."""

import re
import warnings
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta, timezone
from functools import lru_cache

from dateutil import parser

from semgym.readers.formats.sheet import NumberedCell, Sheet

# Besides "dmy", "mdy" and "ymd", a cell's reading may have one of these orders.
_ANY_ORDER = ""  # the cell is unambiguous
_DOTTED = "dots"  # the cell is like 4.5.2026, which is written day first everywhere

_NUMERIC = re.compile(
    r"(?:[^\W\d]{2,9}\.?,? )?"  # a weekday
    r"([0-9]{1,4}) ?([-/.]) ?([0-9]{1,2}) ?\2 ?([0-9]{1,4})\.?"
    r"(?:(?:T|,? )([0-9]{1,2}[:.h][0-9]{2}.*))?"  # a time
)
_COMPACT = re.compile(r"([0-9]{4})([0-9]{2})([0-9]{2})(?:T([0-9].*))?")
_SPREADSHEET_DAY = re.compile(r"([2-7][0-9]{4})(?:[.,]([0-9]+))?")
_TIME = re.compile(
    r"([0-9]{1,2})[:.h]?([0-9]{2})(?:[:.]?([0-9]{2})(?:[.,][0-9]+)?)? ?(?:([ap])\.?m\.?)? ?"
    r"(?:(Z|UTC|GMT)?(?:([-+])([0-9]{1,2}):?([0-9]{2})?)?)",  # a time zone
    re.IGNORECASE,
)
_TIME_AMONG_WORDS = re.compile(r"\b[0-9]{1,2}:[0-9]{2}.*")
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_CENTURY_PIVOT = 70  # two-digit years from this one on are in the 1900s
_LONGEST_SPELT_OUT = 60  # in characters
_UNLIKE_DEFAULTS = (datetime(2004, 1, 1), datetime(2008, 3, 3))


@lru_cache(maxsize=10_000)
def date_readings(cell: str) -> dict[str, date]:
    """The cell's date under each order of day, month and year that makes sense of it. Empty if the cell is no date."""
    readings: dict[str, date | None]
    if found := _NUMERIC.fullmatch(cell):
        readings = _numeric_readings(*found.groups()[:4])
    elif found := _COMPACT.fullmatch(cell):
        readings = {_ANY_ORDER: _date(*found.groups()[:3])}
    elif found := _SPREADSHEET_DAY.fullmatch(cell):
        readings = {_ANY_ORDER: _SPREADSHEET_EPOCH + timedelta(int(found[1]))}
    else:
        readings = {_ANY_ORDER: _spelt_out(cell)}
    return {order: day for order, day in readings.items() if day}


def date_under(cell: str, order: str) -> date | None:
    """The cell's date under one order of day, month and year, or None if that makes no sense of the cell."""
    readings = date_readings(cell)
    return readings.get(order, readings.get(_ANY_ORDER))


def _numeric_readings(first: str, mark: str, second: str, third: str) -> dict[str, date | None]:
    if len(first) == 4:
        return {_ANY_ORDER: _date(year=first, month=second, day=third)}

    readings = {
        "dmy": _date(day=first, month=second, year=third),
        "mdy": _date(month=first, day=second, year=third),
        "ymd": _date(year=first, month=second, day=third),
    }
    if mark == ".":
        readings[_DOTTED] = readings["dmy"]
    return readings


def _date(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None

    full_year = int(year)
    if len(year) == 2:
        full_year += 2000 if full_year < _CENTURY_PIVOT else 1900
    try:
        return date(full_year, int(month), int(day))
    except ValueError:
        return None


def _spelt_out(cell: str) -> date | None:
    """The date in a cell such as ``4 May 2026``."""
    if len(cell) > _LONGEST_SPELT_OUT or not re.search(r"[A-Za-z]{3}", cell) or not re.search("[0-9]", cell):
        return None

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # A cell that lacks its year, month or day gives a different date under each default.
            found = {parser.parse(cell, default=default, ignoretz=True).date() for default in _UNLIKE_DEFAULTS}
    except (ValueError, ArithmeticError, TypeError):
        return None
    return found.pop() if len(found) == 1 else None


def read_dates(sheet: Sheet, cells: Sequence[NumberedCell], order: str | None, what: str = "dates") -> list[date]:
    """Each cell's date. One order of day, month and year must fit all the cells."""
    first_line = {cell: line for line, cell in reversed(cells)}
    distinct = sorted(first_line, key=first_line.__getitem__)
    readings = {cell: date_readings(cell) for cell in distinct}

    orders = _fitting_orders(sheet, readings, first_line, order)
    days_by_order = {
        fitting: [readings[cell].get(_ANY_ORDER) or readings[cell][fitting] for cell in distinct] for fitting in orders
    }

    likely = _likely_orders(days_by_order)
    days = days_by_order[likely[0]]
    for cell, day, rival_day in zip(distinct, days, days_by_order[likely[-1]]):
        if day != rival_day:
            raise sheet.error(
                first_line[cell],
                f"day and month could be either way round: {cell!r} is {day} or {rival_day}. "
                f"Settle it with --date-order {likely[0]} or --date-order {likely[-1]}.",
            )

    sheet.note(f"{what} run from {min(days)} to {max(days)}.")
    day_in = dict(zip(distinct, days))
    return [day_in[cell] for _, cell in cells]


def _fitting_orders(
    sheet: Sheet, readings: dict[str, dict[str, date]], first_line: dict[str, int], asked: str | None
) -> list[str]:
    """The orders under which every cell is a date. The error names the first cell that leaves no order."""
    orders = [asked] if asked else [_DOTTED, "dmy", "mdy", "ymd"]
    for cell, by_order in readings.items():
        if not by_order:
            raise sheet.error(first_line[cell], f"{cell!r} isn't a whole date. Write it like 2026-03-17.")
        orders = [order for order in orders if _ANY_ORDER in by_order or order in by_order]
        if not orders:
            cause = f"--date-order {asked}" if asked else "the order of day and month in the lines above"
            raise sheet.error(first_line[cell], f"the date {cell!r} doesn't fit {cause}. Write it like 2026-03-17.")
    return orders


def _likely_orders(days_by_order: dict[str, list[date]]) -> list[str]:
    orders = list(days_by_order)
    if _DOTTED in orders:
        return [_DOTTED]

    # A two-digit year rarely comes first, so that order is considered only if it gives a shorter log.
    span = {order: max(days) - min(days) for order, days in days_by_order.items()}
    if len(orders) > 1 and "ymd" in orders and span["ymd"] >= span[orders[0]]:
        orders.remove("ymd")
    return orders


def proven_order(cells: Sequence[NumberedCell], days: Sequence[date]) -> str | None:
    """``dmy`` or ``mdy``, if some cell rules out the other. The market remembers this for later, shorter files."""
    day_in = {cell: day for (_, cell), day in zip(cells, days)}

    def fits(order: str) -> bool:
        return all(date_under(cell, order) == day for cell, day in day_in.items())

    fitting = [order for order in ("dmy", "mdy") if fits(order)]
    return fitting[0] if len(fitting) == 1 else None


def day_key(cell: str) -> str:
    """A key that is the same for every time of one day."""
    return str(date_readings(cell) or cell)


def read_times(sheet: Sheet, cells: Sequence[NumberedCell], days: Sequence[date]) -> list[datetime] | None:
    """Each cell's date with its time of day, which is midnight if the cell gives none. None if all are midnight."""
    clocks = {cell: _time_of_day(sheet, line, cell) for cell, line in {cell: line for line, cell in cells}.items()}
    if not any(elapsed for elapsed, _ in clocks.values()):
        return None
    return [datetime.combine(day, time(), clocks[cell][1]) + clocks[cell][0] for (_, cell), day in zip(cells, days)]


def _time_of_day(sheet: Sheet, line: int, cell: str) -> tuple[timedelta, timezone | None]:
    """The time since midnight, and the time zone if the cell gives one."""
    if found := _SPREADSHEET_DAY.fullmatch(cell):
        return timedelta(seconds=round(86_400 * float(f"0.{found[2] or 0}"))), None
    if found := _NUMERIC.fullmatch(cell) or _COMPACT.fullmatch(cell):
        text = found.groups()[-1]
    else:
        text = (found := _TIME_AMONG_WORDS.search(cell)) and found[0]
    if not (text and (found := _TIME.match(text))):
        return timedelta(), None

    hours, minutes, seconds, zone_hours, zone_minutes = (int(part or 0) for part in found.group(1, 2, 3, 7, 8))
    if hours > 24 or max(minutes, seconds) > 60 or zone_hours > 23:
        raise sheet.error(line, f"{cell!r} has no such time of day. Write it like 2026-03-17 14:05.")
    if half_of_day := found[4]:
        hours = hours % 12 + 12 * (half_of_day.lower() == "p")

    offset = timedelta(hours=zone_hours, minutes=zone_minutes) * (-1 if found[6] == "-" else 1)
    return timedelta(seconds=3600 * hours + 60 * minutes + seconds), timezone(offset) if found[5] or found[6] else None


def numbered_periods(cells: Sequence[NumberedCell]) -> list[int] | None:
    """The cells as numbers of periods, such as 0, 1 and 4, if they are all whole numbers and not dates."""
    texts = {cell for _, cell in cells}
    if all(re.fullmatch(r"[0-9]{1,7}(?:\.0+)?", text) for text in texts) and not all(map(date_readings, texts)):
        return [int(float(cell)) for _, cell in cells]
    return None
