"""A batch's arrivals, from a mapping or a table."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from semgym.errors import InputError, fold, is_text
from semgym.market.market import Market
from semgym.market.rankings import Names, parse_ranking
from semgym.placement.entries import Arrival
from semgym.readers.options import ReadOptions
from semgym.readers.preferences import read_preferences
from semgym.readers.profile import PreferenceProfile
from semgym.readers.stays import lengths_in_periods
from semgym.storage import PathLike


def parse_arrivals(rankings: Mapping[str, Any], objects: Sequence[str]) -> list[Arrival]:
    """The arrivals in a mapping from names to written rankings."""
    if not rankings:
        raise InputError("there are no arrivals to place. To pass over a period, give the next batch its period.")
    if len({fold(str(name)) for name in rankings}) < len(rankings):
        raise InputError("two arrivals' names differ only in case or spacing. Tell them apart.")

    object_names = Names(objects)
    arrivals = []
    for name, written in rankings.items():
        if not is_text(name):
            raise InputError(f"each arrival needs a name in text, not {name!r}.")
        try:
            arrivals.append(Arrival(name, parse_ranking(written, object_names)))
        except InputError as error:
            raise InputError(f"the arrival {name!r}: {error}") from None
    return arrivals


def read_arrivals(path: PathLike, market: Market, options: ReadOptions, notes: list[str]) -> list[Arrival]:
    """The arrivals in a table, which must have a named row for each."""
    profile = read_preferences(path, market.objects, options, notes, market.layout)
    if profile.names is None or set(profile.counts) != {1}:
        raise InputError(
            f"{path}: each row must be one named arrival. Name the column of names with --id-column, "
            "or leave out a column of counts with --count-column none."
        )
    for name, line in zip(profile.names, profile.lines):
        if not name:
            raise InputError(f"{path}, line {line}: the arrival has no name. Give each a name or an id.")

    days: Sequence[date | None] = profile.dates or [None] * len(profile.lines)
    stays = _expected_stays(profile, market, notes)
    return list(map(Arrival, profile.names, profile.rankings, days, stays))


def _expected_stays(profile: PreferenceProfile, market: Market, notes: list[str]) -> list[int | None]:
    """Each row's expected stay in periods, or None where the row gives none."""
    stays: list[int | None] = [None] * len(profile.lines)
    if profile.stays is None or all(value is None for value in profile.stays.values):
        return stays
    if not market.dynamics.has_stays:
        notes.append("The market has no [stays], so SEM expects no unit back. Import it with --stay-column.")

    filled = [row for row, value in enumerate(profile.stays.values) if value is not None]
    column = profile.stays._replace(values=[profile.stays.values[row] for row in filled])
    lines = [profile.lines[row] for row in filled]

    arrived = [profile.dates[row] for row in filled] if profile.dates else None
    by = market.calendar.by if market.calendar else None
    lengths = lengths_in_periods(column, arrived, by, lines, notes)
    for row, periods in zip(filled, lengths.periods.tolist()):
        stays[row] = periods
    return stays
