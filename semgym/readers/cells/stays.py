"""A column of stays, and the laws that fit it."""

import math
import re
import warnings
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from semgym._internal.limits import check_limit
from semgym.errors import InputError, ResultWarning, fold
from semgym.market.calendar import MINUTES_IN_A_DAY, Calendar, is_part_of_a_day, minutes_in, read_moment
from semgym.market.stays import FOR_GOOD, Stay
from semgym.readers import vocabulary as vocab
from semgym.readers.cells.dates import date_readings, read_dates, read_times
from semgym.readers.cells.numbers import MISSING, NumberReader, is_number
from semgym.readers.formats.sheet import NumberedCell, Sheet
from semgym.readers.options import ReadOptions
from semgym.readers.vocabulary import Vocabulary

_MINUTES_IN = {"seconds": 1 / 60, "minutes": 1} | {f"{by}s": minutes_in(by) for by in ("hour", "day", "week", "month")}
_UNIT_WORDS = {
    "seconds": Vocabulary(r"(?:los|stay)?(?:seconds?|secs?)|s$"),
    "minutes": Vocabulary(r"(?:los|stay)?(?:minutes?|mins)|(?<=\w )min$"),
    "hours": Vocabulary(r"(?:los|stay)?(?:hours?|hrs?)|h"),
    "days": Vocabulary(r"(?:los|stay|bed)?(?:days?|nights?)|d"),
    "weeks": Vocabulary(r"(?:los|stay)?(?:weeks?|wks?)"),
    "months": Vocabulary(r"(?:los|stay)?(?:months?|mths?)"),
    "periods": Vocabulary(r"periods"),
}
_OTHER_UNIT = re.compile(r"[(\[].*[^\W\d].*[)\]]|\bin \w+$")
_OTHER_UNIT_WORDS = Vocabulary(r"years?|yrs?|fortnights?|quarters?|shifts?|(?:milli|micro|nano)\w*|[mnu]s|m")
_CLOCK_LENGTH = re.compile(r"(?:([0-9]+) days?,? )?([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
_ASK_FOR_UNIT = "Say with --stay-unit seconds, minutes, hours, days, weeks, months or periods."
_NOT_ENDED = MISSING | {"ongoing", "current", "open", "present", "still here", "still there"}
_CELLS_SEARCHED_FOR_DATES = 50
_LONGEST_STAY = 1e9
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


def read_stay_column(
    sheet: Sheet, title: str, cells: Sequence[NumberedCell], options: ReadOptions, periods: Sequence[int] | None
) -> StayColumn:
    """``periods`` has each row's period of arrival, if the table numbers its periods in place of dates."""
    ended = [(line, cell) for line, cell in cells if fold(cell) not in _NOT_ENDED]
    unit = options.stay_unit or unit_in_title(title)

    values: Sequence[float | date]
    if _holds_dates([cell for _, cell in ended[:_CELLS_SEARCHED_FOR_DATES]], unit):
        days = read_dates(sheet, ended, options.date_order, "dates of leaving")
        values = read_times(sheet, ended, days) or days
    elif ended and all(_CLOCK_LENGTH.fullmatch(cell) for _, cell in ended):
        values = [_hours_on_clock(sheet, line, cell, unit) for line, cell in ended]
        unit = "hours"
    else:
        values = _read_lengths(sheet, title, ended, options.decimal)
        if unit is None and (_OTHER_UNIT.search(title) or _OTHER_UNIT_WORDS.is_in(title)):
            raise InputError(f"{sheet.path}: the unit in the title {title!r} isn't understood. {_ASK_FOR_UNIT}")

    by_line: dict[int, Any] = dict(zip((line for line, _ in ended), values))
    by_row = [by_line.get(line) for line, _ in cells]
    if periods is not None and vocab.OTHER_DATE.is_in(title) and not any(isinstance(each, date) for each in values):
        sheet.note(f"{title!r} is read as the period of leaving.")
        by_row = [None if last is None else last - first for first, last in zip(periods, by_row)]
        unit = "periods"
    return StayColumn(f"{sheet.path}, under {title!r}", by_row, unit)


def unit_in_title(title: str) -> str | None:
    """The unit that a title such as ``StayDays`` or ``LOS (hrs)`` names, unless it names none or several."""
    named = [unit for unit, vocabulary in _UNIT_WORDS.items() if vocabulary.is_in(title)]
    return named[0] if len(named) == 1 else None


def _holds_dates(cells: Sequence[str], unit: str | None) -> bool:
    """A long number may be a spreadsheet's day number, unless it counts seconds or minutes."""
    may_be_numbered = unit not in ("seconds", "minutes")
    return any(date_readings(cell) and (not is_number(cell) or (len(cell) > 4 and may_be_numbered)) for cell in cells)


def _hours_on_clock(sheet: Sheet, line: int, cell: str, unit: str | None) -> float:
    """The hours in a length such as 1:30:00."""
    days, hours, minutes, seconds = _CLOCK_LENGTH.fullmatch(cell).groups()  # type: ignore[union-attr]
    if seconds is None and unit not in ("hours", "minutes"):
        raise sheet.error(line, f"{cell!r} could be hours or minutes. Say with --stay-unit hours or minutes.")
    length = 24 * int(days or 0) + int(hours) + int(minutes) / 60 + float(seconds or 0) / 3600
    return length / 60 if seconds is None and unit == "minutes" else length


def _read_lengths(sheet: Sheet, title: str, cells: Sequence[NumberedCell], decimal: str | None) -> list[float]:
    numbers = NumberReader(sheet, (cell for _, cell in cells), decimal)
    lengths = [numbers.read(cell, line, title) for line, cell in cells]
    for (line, cell), length in zip(cells, lengths):
        if not 0 <= length <= _LONGEST_STAY:
            raise sheet.error(line, f"{cell!r} under {title!r} isn't the length of a stay. Correct it.")
    return lengths


def _on_one_clock(arrived: date, left: date) -> tuple[datetime, datetime]:
    """Two dates or times in the time zone of the first. One that has no zone is taken to be in the other's."""
    start, end = read_moment(arrived, "arrival"), read_moment(left, "leaving")
    if start.tzinfo and end.tzinfo:
        end = end.astimezone(start.tzinfo)
    return start.replace(tzinfo=None), end.replace(tzinfo=None)


def ends_before_it_begins(arrived: date | None, stay: float | date | None) -> bool:
    if not (isinstance(stay, date) and arrived):
        return isinstance(stay, float) and stay < 0
    start, end = _on_one_clock(arrived, stay)
    return end < start if isinstance(stay, datetime) else end.date() < start.date()


def lengths_in_periods(
    column: StayColumn, arrived: Sequence[Any] | None, by: str | None, notes: list[str], limit: str = "periods"
) -> StayLengths:
    """The stays in periods of the length ``by``, which is None if that isn't known. Each lasts at least one period.

    ``arrived`` has each row's date, time or numbered period, if the table gives those.
    """
    ended = np.array([value is not None for value in column.values])
    minutes_in_unit = _minutes_to_convert(column, by)
    has_dates = any(isinstance(value, date) for value in column.values)

    if arrived and isinstance(arrived[0], date) and by is not None:
        periods, lengths = _periods_stayed(column, arrived, by, minutes_in_unit)
    elif not has_dates and (ended.all() or (arrived and isinstance(arrived[0], int))):
        scale = minutes_in_unit / minutes_in(by) if minutes_in_unit and by else 1
        lengths = np.array(column.values, float) * scale
        so_far = 1 if ended.all() else max(arrived or ()) + 1 - np.array(arrived)
        periods = np.where(ended, np.ceil(lengths.round(9)), so_far)
    else:
        raise InputError(
            f"{column.where}: dates of leaving, and people who haven't left, need dates of arrival. Name the column "
            "of arrival dates with --date-column, and give the length of a period with --by, in place of --periods."
        )

    note = f"{column.where}: stays, {_how_converted(column, by, minutes_in_unit)}."
    if too_short := int((periods < 1).sum()):
        note += f" {too_short:,} end in the period that they began, and count as 1."
    if ongoing := int((~ended).sum()):
        note += f" {ongoing:,} haven't ended, and count as lasting at least so far."
    notes.append(note)

    if 2 * (short := int((lengths < 1).sum())) > ended.sum():
        warnings.warn(
            f"{column.where}: {short:,} of {ended.sum():,} stays are shorter than a period, but each holds its unit "
            "for a whole period. Choose a shorter period with --by, which takes hour, or minutes as in 15min.",
            ResultWarning,
            stacklevel=2,
        )
    check_limit(limit, periods.max(), f"a stay in {column.where}")
    return StayLengths(np.maximum(periods, 1).astype(np.int64), ended)


def _minutes_to_convert(column: StayColumn, by: str | None) -> float | None:
    """The minutes in the column's unit, if its lengths must be converted. None if they count periods already."""
    if by is None or not column.has_lengths or column.unit == "periods":
        return None
    if column.unit is not None:
        return None if column.unit == f"{by}s" and not is_part_of_a_day(by) else _MINUTES_IN[column.unit]
    if by == "day":  # days are the usual unit, so both likely readings agree
        return None
    raise InputError(
        f"{column.where}: the title doesn't say what the lengths are measured in, and a period is a {by}. "
        + _ASK_FOR_UNIT
    )


def _how_converted(column: StayColumn, by: str | None, minutes_in_unit: float | None) -> str:
    periods = f"{by}s" if f"{by}s" in _MINUTES_IN else f"periods of {by}"
    if minutes_in_unit:
        return f"turned from {column.unit} into {periods}"
    if not column.has_lengths:
        return f"counted in {periods}"
    if by is not None:
        return f"read as {periods} (--stay-unit)"
    if column.unit in (None, "periods"):
        return "read as periods"
    return f"in {column.unit}. No dates set the length of a period, so each of those {column.unit} counts as one period"


def _periods_stayed(
    column: StayColumn, arrived: Sequence[date], by: str, minutes_in_unit: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each stay in whole periods, and its exact length in periods, which is NaN if it hasn't ended.

    A unit is free again in the day, week or month in which its occupant leaves, as a hotel's room is. In shorter
    periods, the unit is free once a period begins without her. Somebody who hasn't left was still there on the last
    date that the file itself mentions.
    """
    period_of = Calendar(by, arrived[0]).period
    period = timedelta(minutes=minutes_in(by))
    is_short = is_part_of_a_day(by)
    last = max(map(period_of, {*arrived, *(value for value in column.values if isinstance(value, date))}))

    def stay(came: date, value: float | date | None) -> tuple[float, float]:
        if value is None:
            return last - period_of(came) + 1, math.nan
        if not (isinstance(value, date) or minutes_in_unit):
            return math.ceil(value), value

        if isinstance(value, date):
            start, end = _on_one_clock(came, value)
            exact = (end - start) / period
        else:
            minutes = value * (minutes_in_unit or 0)
            exact = minutes / minutes_in(by)
            if not (is_short or isinstance(came, datetime)):
                minutes = round(minutes / MINUTES_IN_A_DAY) * MINUTES_IN_A_DAY
            start = read_moment(came, "arrival").replace(tzinfo=None)
            if minutes > (datetime.max - start).days * MINUTES_IN_A_DAY:
                return exact, exact  # which the caller refuses as too long
            end = start + timedelta(seconds=round(60 * minutes))

        last_held = end - timedelta(microseconds=1) if is_short else end
        return period_of(last_held) + is_short - period_of(start), exact

    periods, lengths = np.array(list(map(stay, arrived, column.values))).T
    return periods, lengths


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
