"""Turns a file of real arrivals, and a supply, into a history."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from semgym._internal.limits import check_limit
from semgym.errors import InputError, warn, whole
from semgym.market.history import History
from semgym.market.market import spread_evenly
from semgym.readers.cells.stays import lengths_in_periods
from semgym.readers.formats.dataframes import Source, TableLike, as_source
from semgym.readers.importer import check_objects_are_wanted, read_supply_and_rules
from semgym.readers.options import ReadOptions
from semgym.readers.preferences import read_preferences
from semgym.readers.profile import PreferenceProfile
from semgym.readers.timetable import Timetable, timetable

_DEFAULT_UNIT = "day"


def read_history(
    table: TableLike,
    supply: "TableLike | int | Mapping[str, int]",
    periods: int | None = None,
    *,
    by: str | None = None,
    stays_known: bool = True,
    require: Iterable[str] | str = (),
    prefer: Iterable[str] | str = (),
    **options: Any,
) -> History:
    """Read a table of who came, when, for how long and with what value.

    Args:
        table: A DataFrame, or a table's path. Each row is one arrival.
        supply: Each object's number of units, as a DataFrame, a table's path, a mapping from the objects' names, or one
            number for every object.
        periods: The number of periods over which the rows are spread evenly, in the file's order. Any dates are then
            not used. By default, each row of a table without dates has a period of its own.
        by: The length of a period, if the rows have dates: ``day`` (the default), ``week``, ``month``, ``hour``, or a
            part of a day such as ``15min``.
        stays_known: Whether a stay is known on arrival, as a booking's is. With False, as in a hospital, a policy
            learns a stay only when it ends.
        require: Rules that say which objects are acceptable, as for ``import_market``.
        prefer: Rules that rank the acceptable objects, as for ``import_market``.
        **options: How to read the table, such as ``stay_column`` and ``value_column``. See ``ReadOptions``.

    Returns:
        The history. Its ``notes`` say how the table was understood.
    """
    if supply is None:
        raise InputError("a history needs the objects' capacities. Give a table or a number with --supply.")
    if periods is not None and by is not None:
        raise InputError("give --periods or --by, not both: with --by, the dates set the periods.")

    notes: list[str] = []
    source = as_source(table, "history's")
    reading = ReadOptions.of(options)
    units, rules = read_supply_and_rules(supply, require, prefer, reading, notes)
    objects = list(units) if isinstance(units, Mapping) else None
    profile = read_preferences(source, objects, reading, notes, rules=rules if rules.rules else None)
    check_objects_are_wanted(source, profile, list(set(profile.rankings)), notes)
    check_limit("rows in a file", sum(profile.counts), f"{source}, with its counts")

    when = None if periods is not None else timetable(profile, by or _DEFAULT_UNIT)
    if when is None and by is not None:
        raise InputError(f"{source}: has no dates to group by {by}. Name their column with --date-column.")
    rows, row_periods, turns = _in_order(source, profile, when, periods, notes)

    stays = None
    if profile.stays is None:
        notes.append("No stays were read, so nobody ever leaves. Name their column with --stay-column.")
    else:
        unit = when.calendar.by if when and when.calendar else by
        lengths, ended = lengths_in_periods(profile.stays, when and when.arrived, unit, notes, "periods in a history")
        stays = tuple(length or None for length in (lengths * ended)[rows].tolist())
        is_suspect = ~ended[rows] & (row_periods[-1] - row_periods >= lengths[ended].max(initial=0))
        if is_suspect.any():
            warn(
                f"{source}, line {profile.lines[rows[is_suspect.argmax()]]}: has no stay, so she keeps her unit to the "
                f"end, which is longer than anybody stayed. Rows like that: {is_suspect.sum():,}. Fill in their stays."
            )
        if when is None and periods is None:
            warn(
                f"{source}: has stays but no dates, so a stay of 3 lasts for just 3 rows. Name the dates with "
                "--date-column, or give the number of periods that the rows cover with --periods."
            )

    capacities = units.values() if isinstance(units, Mapping) else [units] * len(profile.objects)
    return History(
        objects=profile.objects,
        names=tuple(map(profile.name_of, rows.tolist())),
        rankings=tuple(profile.rankings[row] for row in rows.tolist()),
        periods=tuple(row_periods.tolist()),
        notes=tuple(notes),
        stays=stays,
        supply=tuple(whole(count, "supply", 0) for count in capacities),
        span=periods or int(row_periods[-1]) + 1,
        values=np.array(profile.values or [1.0] * len(profile.lines))[rows, None],
        turns=tuple(turns.tolist()),
        calendar=when.calendar if when else None,
        stays_known=bool(stays_known),
    )


def _in_order(
    source: Source, profile: PreferenceProfile, when: Timetable | None, periods: int | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each arrival's row of the profile, her period and her turn, in order of arrival."""
    rows = np.repeat(np.arange(len(profile.counts)), profile.counts)
    if when is None:
        sizes = spread_evenly(len(rows), len(rows) if periods is None else whole(periods, "periods"))
        notes.append(f"The rows arrive in the file's order, over {len(sizes):,} periods.")
        return rows, np.repeat(np.arange(len(sizes)), sizes), np.arange(len(rows))

    early, late = (profile.lines[row] for row in (when.periods.argmin(), when.periods.argmax()))
    check_limit("periods in a history", when.periods.max() + 1, f"{source}, from line {early} to line {late}")

    seconds = np.zeros(len(when.periods))
    if profile.times is not None:
        first: Any = when.arrived[0]
        seconds = np.array([(time - first).total_seconds() for time in when.arrived if isinstance(time, datetime)])
    notes.append(f"A period's arrivals come in {'random order' if profile.times is None else 'order of time'}.")

    rows = rows[np.lexsort((seconds[rows], when.periods[rows]))]
    is_later = (np.diff(when.periods[rows], prepend=0) > 0) | (np.diff(seconds[rows], prepend=seconds[rows[0]]) != 0)
    return rows, when.periods[rows], is_later.cumsum()
