"""A column of dates, and their grouping into periods."""

import re
import warnings
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache

from dateutil import parser

from semgym.errors import one_of
from semgym.market.calendar import UNITS, Calendar
from semgym.readers.sheet import Sheet

_NUMERIC = re.compile(
    r"(?:[^\W\d]{2,9}\.?,? )?([0-9]{1,4}) ?([-/.]) ?([0-9]{1,2}) ?\2 ?([0-9]{1,4})\.?"
    r"(?:(?:T|,? )[0-9]{1,2}[:.h][0-9]{2}.*)?"
)


def _make(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    try:
        return date(int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900), int(month), int(day))
    except ValueError:
        return None


def _spelt_out(cell: str) -> date | None:
    if len(cell) > 60 or not re.search(r"[A-Za-z]{3}", cell) or not re.search("[0-9]", cell):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Two defaults expose a cell that lacks its year, month or day.
            found = {
                parser.parse(cell, default=datetime(y, m, m), ignoretz=True).date() for y, m in ((2004, 1), (2008, 3))
            }
    except (ValueError, ArithmeticError, TypeError):
        return None
    return found.pop() if len(found) == 1 else None


@lru_cache(maxsize=10_000)
def readings(cell: str) -> dict[str, date]:
    """The cell's date under each order of day, month and year that makes it one. The key "" is for any order."""
    found: dict[str, date | None]
    if parts := _NUMERIC.fullmatch(cell):
        a, mark, b, c = parts.groups()
        if len(a) == 4:
            found = {"": _make(a, b, c)}
        else:
            found = {"dmy": _make(c, b, a), "mdy": _make(c, a, b), "ymd": _make(a, b, c)}
            if mark == "." and found["dmy"]:
                found["dots"] = found["dmy"]
    elif parts := re.fullmatch(r"([0-9]{4})([0-9]{2})([0-9]{2})(?:T[0-9].*)?", cell):
        found = {"": _make(*parts.groups())}
    elif parts := re.fullmatch(r"([2-7][0-9]{4})(?:[.,][0-9]+)?", cell):  # a spreadsheet's day number
        found = {"": date(1899, 12, 30) + timedelta(int(parts[1]))}
    else:
        found = {"": _spelt_out(cell)}
    return {order: day for order, day in found.items() if day}


def read_dates(sheet: Sheet, cells: Sequence[tuple[int, str]], order: str | None, what: str = "dates") -> list[date]:
    """``cells`` holds (line, text). One order of day, month and year must fit them all."""
    known = {cell: readings(cell) for cell in {cell for _, cell in cells}}
    orders = [order] if order else ["dots", "dmy", "mdy", "ymd"]
    firsts = sorted({cell: line for line, cell in reversed(cells)}.items(), key=lambda pair: pair[1])
    for cell, line in firsts:
        if not known[cell]:
            raise sheet.error(line, f"{cell!r} isn't a whole date. Write it like 2026-03-17.")
        orders = [candidate for candidate in orders if "" in known[cell] or candidate in known[cell]]
        if not orders:
            cause = f"--date-order {order}" if order else "the order of day and month in the lines above"
            raise sheet.error(line, f"the date {cell!r} doesn't fit {cause}. Write it like 2026-03-17.")
    dates = {each: [known[cell].get("") or known[cell][each] for cell, _ in firsts] for each in orders}
    spans = {each: max(days) - min(days) for each, days in dates.items()}
    if "dots" in orders:  # dots are written day first everywhere
        orders = ["dots"]
    elif len(orders) > 1 and "ymd" in orders and spans["ymd"] >= spans[orders[0]]:
        orders.remove("ymd")  # a two-digit year that comes first is rare: consider it only if it gives a shorter log
    for (cell, line), first, last in zip(firsts, dates[orders[0]], dates[orders[-1]]):
        if first != last:
            raise sheet.error(
                line,
                f"day and month could be either way round: {cell!r} is {first} or {last}. "
                f"Settle it with --date-order {orders[0]} or --date-order {orders[-1]}.",
            )
    days = dates[orders[0]]
    sheet.note(f"{what} run from {min(days)} to {max(days)}.")
    day_in = {cell: day for (cell, _), day in zip(firsts, days)}
    return [day_in[cell] for _, cell in cells]


def proven_order(cells: Sequence[tuple[int, str]], days: Sequence[date]) -> str | None:
    """``dmy`` or ``mdy``, if some cell rules out the other. A later file with a single date may not."""
    known = [(readings(cell), day) for cell, day in {cell: day for (_, cell), day in zip(cells, days)}.items()]
    fitting = [order for order in ("dmy", "mdy") if all(each.get(order, each.get("")) == day for each, day in known)]
    return fitting[0] if len(fitting) == 1 else None


def day_of(cell: str) -> str:
    """The same text for any time of one day."""
    return str(readings(cell) or cell)


def period_numbers(days: Sequence[date], by: str) -> list[int]:
    """Each date's period, counted from the first date's."""
    calendar = Calendar(one_of(by, UNITS, "unit"), min(days))
    numbers = {day: calendar.period(day) for day in set(days)}
    return [numbers[day] for day in days]
