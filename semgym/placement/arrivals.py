"""A batch's arrivals, from a mapping or a table."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from semgym.errors import InputError, fold, is_text
from semgym.market.market import Market
from semgym.market.rankings import Names, parse_ranking
from semgym.placement.entries import Arrival
from semgym.readers.importer import read_roster
from semgym.readers.options import ReadOptions
from semgym.readers.roster import Roster
from semgym.readers.stays import lengths_in_periods
from semgym.storage import PathLike


def parse_arrivals(arrivals: Mapping[str, Any], objects: Sequence[str]) -> list[Arrival]:
    if not arrivals:
        raise InputError("there are no arrivals to place. To pass over a period, give the next batch its period.")
    if len({fold(str(name)) for name in arrivals}) < len(arrivals):
        raise InputError("two arrivals' names differ only in case or spacing. Tell them apart.")
    names = Names(objects)
    rows = []
    for name, written in arrivals.items():
        if not is_text(name):
            raise InputError(f"each arrival needs a name in text, not {name!r}.")
        try:
            rows.append(Arrival(name, parse_ranking(written, names)))
        except InputError as error:
            raise InputError(f"the arrival {name!r}: {error}") from None
    return rows


def read_arrivals(path: PathLike, market: Market, options: ReadOptions, notes: list[str]) -> list[Arrival]:
    roster = read_roster(path, market.objects, options, notes, market.layout)
    if roster.names is None or set(roster.counts) != {1}:
        raise InputError(
            f"{path}: each row must be one named arrival. Name the column of names with --id-column, "
            "or leave out a column of counts with --count-column none."
        )
    for name, line in zip(roster.names, roster.lines):
        if not name:
            raise InputError(f"{path}, line {line}: the arrival has no name. Give each a name or an id.")
    days: Sequence[date | None] = roster.dates or [None] * len(roster.lines)
    return list(map(Arrival, roster.names, roster.rankings, days, _expected_stays(roster, market, notes)))


def _expected_stays(roster: Roster, market: Market, notes: list[str]) -> list[int | None]:
    """In periods, or None where the cell is blank."""
    stays: list[int | None] = [None] * len(roster.lines)
    if roster.stays is None or not any(value is not None for value in roster.stays.values):
        return stays
    if not market.dynamics.has_stays:
        notes.append("The market has no [stays], so SEM expects no unit back. Import it with --stay-column.")
    by = market.calendar.by if market.calendar else None
    known = [i for i, value in enumerate(roster.stays.values) if value is not None]
    column = roster.stays._replace(values=[roster.stays.values[i] for i in known])
    days = roster.dates and [roster.dates[i] for i in known]
    if market.calendar and not days and not isinstance(column.values[0], date):  # days need a date to count from
        days = [market.calendar.start] * len(known)
    lengths = lengths_in_periods(column, days, by, [roster.lines[i] for i in known], notes)
    for i, periods in zip(known, lengths.periods.tolist()):
        stays[i] = periods
    return stays
