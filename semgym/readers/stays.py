"""A column of stays, and the laws that fit it."""

import math
import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from semgym.errors import InputError, fold
from semgym.limits import check_limit
from semgym.market.calendar import Calendar
from semgym.market.stays import FOR_GOOD, Stay
from semgym.readers.dates import read_dates, readings
from semgym.readers.numbers import MISSING, Numbers, is_number
from semgym.readers.sheet import Sheet

_DAYS = {"night": 1, "day": 1, "week": 7}
_STILL_THERE = ("ongoing", "current", "open", "present", "still here", "still there")


class StayColumn(NamedTuple):
    """Each row's length or date of leaving. None stands for one who hasn't left yet."""

    place: str  # the file and the column, for messages
    values: Sequence[float | date | None]
    unit: str | None  # of the lengths, if the title names one


class Lengths(NamedTuple):
    periods: np.ndarray  # each row's stay, or the least that it can be
    ended: np.ndarray


def read_stay_column(
    sheet: Sheet, title: str, cells: Sequence[tuple[int, str]], decimal: str | None, date_order: str | None
) -> StayColumn:
    given = [(line, cell) for line, cell in cells if fold(cell) not in (*MISSING, *_STILL_THERE)]
    found: Sequence[float | date]
    if any(readings(cell) and (not is_number(cell) or len(cell) > 4) for _, cell in given[:50]):
        found = read_dates(sheet, given, date_order, "dates of leaving")
    else:
        numbers = Numbers(sheet, (cell for _, cell in given), decimal)
        found = [numbers.read(cell, line, title) for line, cell in given]
        for (line, cell), value in zip(given, found):
            if not 0 <= value <= 100_000:  # type: ignore[operator]
                raise sheet.error(line, f"{cell!r} under {title!r} isn't the length of a stay. Correct it.")
    by_line = dict(zip((line for line, _ in given), found))
    unit = re.search(r"\b(night|day|week|month)s\b", fold(title).replace("_", " "))
    return StayColumn(f"{sheet.path}, under {title!r}", [by_line.get(line) for line, _ in cells], unit and unit[1])


def lengths_in_periods(
    column: StayColumn, arrived: Sequence[date] | None, by: str | None, lines: Sequence[int], notes: list[str]
) -> Lengths:
    """Stays in the log's periods. One who hasn't left was still there on the last date that the log mentions."""
    converts = column.unit is not None and by is not None and _DAYS.get(column.unit) != _DAYS.get(by)
    ended = np.array([value is not None for value in column.values])
    if arrived is None or by is None:
        if not ended.all() or isinstance(column.values[0], date):
            raise InputError(
                f"{column.place}: dates of leaving, and people who haven't left, need dates of arrival. "
                "Name those with --date-column, and group them with --by."
            )
        periods = np.ceil(np.array(column.values, float))
    else:
        if converts and column.unit not in _DAYS:
            raise InputError(f"{column.place}: months can't be turned into {by}s. Use --by month, or dates of leaving.")
        left = [
            day + timedelta(round(value * _DAYS[column.unit or ""])) if converts and isinstance(value, float) else value
            for day, value in zip(arrived, column.values)
        ]
        last = max([*arrived, *(each for each in column.values if isinstance(each, date))])
        periods = np.array([_length(day, value, last, by) for day, value in zip(arrived, left)])
        for line, day, value in zip(lines, arrived, left):
            if isinstance(value, date) and value < day:
                raise InputError(
                    f"{column.place}, line {line}: leaves on {value}, before arriving on {day}. Correct it."
                )
    how = f"turned from {column.unit}s into {by}s" if converts else "in periods"
    notes.append(
        f"{column.place}: stays, {how}."
        + (
            f" {int((periods < 1).sum()):,} end in the period that they began, and count as 1."
            if (periods < 1).any()
            else ""
        )
        + (f" {int((~ended).sum()):,} haven't ended, and count as lasting at least so far." if not ended.all() else "")
    )
    check_limit("periods", periods.max(), f"a stay in {column.place}")
    return Lengths(np.maximum(periods, 1).astype(np.int64), ended)


def _length(arrived: date, value: float | date | None, last: date, by: str) -> int:
    if isinstance(value, float):
        return math.ceil(value)
    return Calendar(by, arrived).period(value or last) + (value is None)


def fit_stays(lengths: Lengths, types: np.ndarray, counts: np.ndarray, kinds: int) -> tuple[Stay, ...]:
    """Kaplan and Meier's estimate for each type.

    Where its longest stay hasn't ended, the chance left goes on at the type's mean rate of leaving, or at everybody's
    if none of the type has left.
    """
    exposure = counts * (lengths.periods - ~lengths.ended)  # the periods after which each could have left
    overall = (counts * lengths.ended).sum() / max(exposure.sum(), 1)
    order = np.argsort(types, kind="stable")
    stays = []
    for rows in np.split(order, np.searchsorted(types[order], np.arange(1, kinds))):
        ended = lengths.ended[rows]
        weights = counts[rows]
        observed = lengths.periods[rows] - ~ended
        at_risk = np.bincount(observed, weights)[:0:-1].cumsum()[::-1]
        hazards = np.bincount(observed, weights * ended)[1:] / np.maximum(at_risk, 1)
        surviving = np.cumprod(np.append(1, 1 - hazards))
        rate = (weights * ended).sum() / max(exposure[rows].sum(), 1) or overall
        chances = tuple((hazards * surviving[:-1]).round(12).tolist())
        if surviving[-1] < 1e-9:
            stays.append(Stay(chances))
        else:
            stays.append(Stay(chances, 1 / float(rate)) if rate else FOR_GOOD)
    return tuple(stays)
