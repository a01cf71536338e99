"""A column of stays, and the laws that fit it."""

import math
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from semgym._internal.limits import check_limit
from semgym.errors import InputError, fold
from semgym.market.calendar import Calendar
from semgym.market.stays import FOR_GOOD, Stay
from semgym.readers.cells.dates import date_readings, read_dates
from semgym.readers.cells.numbers import MISSING, NumberReader, is_number
from semgym.readers.formats.sheet import NumberedCell, Sheet
from semgym.readers.options import ReadOptions
from semgym.readers.vocabulary import Vocabulary

_DAYS_IN = {"hours": 1 / 24, "days": 1, "weeks": 7, "months": 365.25 / 12}
_UNIT_WORDS = {
    "hours": Vocabulary(r"(?:los|stay)?(?:hours?|hrs?)|h"),
    "days": Vocabulary(r"(?:los|stay|bed)?(?:days?|nights?)|d"),
    "weeks": Vocabulary(r"(?:los|stay)?(?:weeks?|wks?)"),
    "months": Vocabulary(r"(?:los|stay)?(?:months?|mths?)"),
    "periods": Vocabulary(r"periods"),
}
_NOT_ENDED = MISSING | {"ongoing", "current", "open", "present", "still here", "still there"}
_CELLS_SEARCHED_FOR_DATES = 50
_LONGEST_STAY = 100_000
_NEGLIGIBLE_CHANCE = 1e-9


class StayColumn(NamedTuple):
    """A table's column of stays, as it was written."""

    where: str  # the file and the column, for messages
    values: Sequence[float | date | None]  # each row's length or date of leaving, or None if she hasn't left
    unit: str | None  # the unit of the lengths, if an option or the title names one

    @property
    def has_lengths(self) -> bool:
        return any(isinstance(value, float) for value in self.values)


class StayLengths(NamedTuple):
    """Each row's stay in periods."""

    periods: np.ndarray  # the stay's length, or the least that it can be if it hasn't ended
    ended: np.ndarray  # whether the stay has ended


def read_stay_column(sheet: Sheet, title: str, cells: Sequence[NumberedCell], options: ReadOptions) -> StayColumn:
    ended = [(line, cell) for line, cell in cells if fold(cell) not in _NOT_ENDED]
    values: Sequence[float | date]
    if any(_is_date(cell) for _, cell in ended[:_CELLS_SEARCHED_FOR_DATES]):
        values = read_dates(sheet, ended, options.date_order, "dates of leaving")
    else:
        values = _read_lengths(sheet, title, ended, options.decimal)

    by_line: dict[int, float | date] = dict(zip((line for line, _ in ended), values))
    return StayColumn(
        where=f"{sheet.path}, under {title!r}",
        values=[by_line.get(line) for line, _ in cells],
        unit=options.stay_unit or unit_in_title(title),
    )


def unit_in_title(title: str) -> str | None:
    """The unit that a title such as ``StayDays`` or ``LOS (hrs)`` names, unless it names none or several."""
    named = [unit for unit, vocabulary in _UNIT_WORDS.items() if vocabulary.is_in(title)]
    return named[0] if len(named) == 1 else None


def _is_date(cell: str) -> bool:
    """A short number is a length, and a longer number may be a spreadsheet's day number."""
    return bool(date_readings(cell)) and (not is_number(cell) or len(cell) > 4)


def _read_lengths(sheet: Sheet, title: str, cells: Sequence[NumberedCell], decimal: str | None) -> list[float]:
    numbers = NumberReader(sheet, (cell for _, cell in cells), decimal)
    lengths = [numbers.read(cell, line, title) for line, cell in cells]
    for (line, cell), length in zip(cells, lengths):
        if not 0 <= length <= _LONGEST_STAY:
            raise sheet.error(line, f"{cell!r} under {title!r} isn't the length of a stay. Correct it.")
    return lengths


def lengths_in_periods(
    column: StayColumn, arrived: Sequence[date] | None, by: str | None, lines: Sequence[int], notes: list[str]
) -> StayLengths:
    """The stays in periods of one day, week or month, as ``by`` says. Every stay lasts at least one period.

    ``by`` is None if the periods have no known length.
    """
    ended = np.array([value is not None for value in column.values])
    days_in_unit = _days_to_convert(column, by)

    if arrived is not None and by is not None:
        values = _as_leaving_dates(column, arrived, days_in_unit) if days_in_unit else column.values
        periods = _periods_stayed(column, values, arrived, by, lines)
    elif ended.all() and not isinstance(column.values[0], date):
        periods_in_unit = days_in_unit / _DAYS_IN[f"{by}s"] if days_in_unit else 1
        periods = np.ceil((np.array(column.values, float) * periods_in_unit).round(9))
    else:
        raise InputError(
            f"{column.where}: dates of leaving, and people who haven't left, need dates of arrival. Name the column "
            "of arrival dates with --date-column, and give the length of a period with --by, in place of --periods."
        )

    note = f"{column.where}: stays, {_how_converted(column, by, days_in_unit)}."
    if too_short := int((periods < 1).sum()):
        note += f" {too_short:,} end in the period that they began, and count as 1."
    if ongoing := int((~ended).sum()):
        note += f" {ongoing:,} haven't ended, and count as lasting at least so far."
    notes.append(note)

    check_limit("periods", periods.max(), f"a stay in {column.where}")
    return StayLengths(np.maximum(periods, 1).astype(np.int64), ended)


def _days_to_convert(column: StayColumn, by: str | None) -> float | None:
    """The days in the column's unit, if its lengths must be converted. None if they count periods already."""
    if by is None or not column.has_lengths or column.unit in ("periods", f"{by}s"):
        return None
    if column.unit is not None:
        return _DAYS_IN[column.unit]
    if by == "day":  # days are the usual unit, so both likely readings agree
        return None
    raise InputError(
        f"{column.where}: the title doesn't say what the lengths are measured in, and a period is a {by}. "
        "Say with --stay-unit hours, days, weeks, months or periods."
    )


def _how_converted(column: StayColumn, by: str | None, days_in_unit: float | None) -> str:
    if days_in_unit:
        return f"turned from {column.unit} into {by}s"
    if not column.has_lengths:
        return f"counted in {by}s"
    if by is not None:
        return f"read as {by}s (--stay-unit)"
    if column.unit in (None, "periods"):
        return "read as periods"
    return f"in {column.unit}. No dates set the length of a period, so each of those {column.unit} counts as one period"


def _as_leaving_dates(column: StayColumn, arrived: Sequence[date], days_in_unit: float) -> list[float | date | None]:
    """The column's values, with each length replaced by the date on which the stay ends."""
    return [
        day + timedelta(round(value * days_in_unit)) if isinstance(value, float) else value
        for day, value in zip(arrived, column.values)
    ]


def _periods_stayed(
    column: StayColumn, values: Sequence[float | date | None], arrived: Sequence[date], by: str, lines: Sequence[int]
) -> np.ndarray:
    """Somebody who hasn't left was still there on the last date that the file itself mentions."""
    last_day = max([*arrived, *(value for value in column.values if isinstance(value, date))])

    periods = []
    for line, day, value in zip(lines, arrived, values):
        if value is None:
            periods.append(Calendar(by, day).period(last_day) + 1)
        elif not isinstance(value, date):
            periods.append(math.ceil(value))
        elif value >= day:
            periods.append(Calendar(by, day).period(value))
        else:
            raise InputError(f"{column.where}, line {line}: leaves on {value}, before arriving on {day}. Correct it.")
    return np.array(periods)


def fit_stays(lengths: StayLengths, row_types: np.ndarray, counts: np.ndarray, types: int) -> tuple[Stay, ...]:
    """Kaplan and Meier's estimate of each type's law of stays. ``counts`` holds the people that each row stands for.

    If a type's longest stay hasn't ended, longer stays end at the type's mean rate of leaving, or at everybody's mean
    rate if nobody of the type has left.
    """
    observed = np.where(lengths.ended, lengths.periods, lengths.periods - 1)  # the chances that each had to leave
    departures = counts * lengths.ended
    overall_rate = _leaving_rate(observed, counts, departures)

    by_type = np.argsort(row_types, kind="stable")
    type_starts = np.searchsorted(row_types[by_type], np.arange(1, types))
    return tuple(
        _kaplan_meier(observed[rows], counts[rows], departures[rows], overall_rate)
        for rows in np.split(by_type, type_starts)
    )


def _leaving_rate(observed: np.ndarray, counts: np.ndarray, departures: np.ndarray) -> float:
    """The departures per person and period."""
    return float(departures.sum() / max((counts * observed).sum(), 1))


def _kaplan_meier(observed: np.ndarray, counts: np.ndarray, departures: np.ndarray, overall_rate: float) -> Stay:
    # These arrays are indexed by the length of the stay, starting from 1.
    last_seen = np.bincount(observed, counts)[1:]
    at_risk = last_seen[::-1].cumsum()[::-1]
    hazards = np.bincount(observed, departures)[1:] / np.maximum(at_risk, 1)

    surviving = np.cumprod(np.append(1, 1 - hazards))
    chances = tuple((hazards * surviving[:-1]).round(12).tolist())
    if surviving[-1] < _NEGLIGIBLE_CHANCE:
        return Stay(chances)

    rate = _leaving_rate(observed, counts, departures) or overall_rate
    return Stay(chances, 1 / rate) if rate else FOR_GOOD
