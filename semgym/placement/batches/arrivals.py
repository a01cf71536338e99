"""A batch's arrivals, from a mapping or a table."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from semgym.errors import InputError, ResultWarning, fold, is_text
from semgym.market.market import Market
from semgym.market.rankings import Names, parse_ranking
from semgym.placement.history.entries import Arrival, Cells, Identity
from semgym.readers.cells.stays import lengths_in_periods
from semgym.readers.formats.dataframes import Source
from semgym.readers.options import ReadOptions
from semgym.readers.preferences import read_preferences
from semgym.readers.profile import PreferenceProfile
from semgym.readers.rules.rulebook import Rulebook
from semgym.readers.rules.values import is_blank


def parse_arrivals(rankings: Mapping[str, Any], objects: Sequence[str]) -> list[Arrival]:
    """The arrivals in a mapping from names to written rankings."""
    if len({fold(str(name)) for name in rankings}) < len(rankings):
        raise InputError(
            "two arrivals' names differ only in case or spacing. Give them names that differ in more than that."
        )

    object_names = Names(objects)
    arrivals = []
    for name, written in rankings.items():
        if not is_text(name):
            raise InputError(f"each arrival needs a name in text, not {name!r}.")
        try:
            arrivals.append(Arrival(name, parse_ranking(written, object_names), Identity(name)))
        except InputError as error:
            raise InputError(f"the arrival {name!r}: {error}") from None
    return arrivals


def read_arrivals(
    source: Source, market: Market, rules: Rulebook | None, options: ReadOptions, notes: list[str]
) -> list[Arrival]:
    """The arrivals in a table, which must have a named row for each."""
    profile = read_preferences(source, market.objects, options, notes, market.layout, rules)
    if profile.names is None or set(profile.counts) != {1}:
        raise InputError(
            f"{source}: each row must be one named arrival. Name the column of names with --id-column, "
            "or leave out a column of counts with --count-column none."
        )
    for name, line in zip(profile.names, profile.lines):
        if not name:
            raise InputError(f"{source}, line {line}: the arrival has no name. Give each a name or an id.")
    if title := profile.unread_placements:
        warnings.warn(
            f"{source}: {title!r} seems to say where people are already, but isn't read, so they are placed afresh. "
            f"Settle it with --placed-column {title!r} or --placed-column none.",
            ResultWarning,
            stacklevel=2,
        )

    stays = _expected_stays(profile, market, notes)
    return [_arrival(profile, row, stay) for row, stay in enumerate(stays)]


def _arrival(profile: PreferenceProfile, row: int, stay: int | None) -> Arrival:
    leaves = profile.stays.values[row] if profile.stays else None
    is_ranked_by_rules = profile.wishes is not None
    return Arrival(
        name=profile.name_of(row),
        ranking=profile.rankings[row],
        identity=_identity(profile, row),
        day=profile.dates[row] if profile.dates else None,
        stay=stay,
        members=profile.members[row] if profile.members and is_ranked_by_rules else (),
        wishes=profile.wishes[row] if profile.wishes else None,
        placed_in=profile.placed_in[row] if profile.placed_in else None,
        leaves=leaves if isinstance(leaves, date) else None,
    )


def _identity(profile: PreferenceProfile, row: int) -> Identity:
    name = profile.name_of(row)
    household = profile.households[row] if profile.households else ""
    if profile.members and len(profile.members[row]) > 1:
        codes = [(title, code) for title, cells in profile.member_codes.items() for code in cells[row]]
        members = tuple(member.name for member in profile.members[row])
        return Identity(name, (), tuple(pair for pair in codes if not is_blank(pair[1])), household, members)

    def filled(columns: dict[str, list[str]]) -> Cells:
        return tuple((title, cells[row]) for title, cells in columns.items() if not is_blank(cells[row]))

    return Identity(name, filled(profile.name_cells), filled(profile.code_cells), household)


def _expected_stays(profile: PreferenceProfile, market: Market, notes: list[str]) -> list[int | None]:
    """Each row's expected stay in periods, or None where the row gives none."""
    stays: list[int | None] = [None] * len(profile.lines)
    if profile.stays is None or all(value is None for value in profile.stays.values):
        return stays
    if not market.dynamics.has_stays:
        notes.append("The market has no [stays], so SEM expects no unit back. Import it with --stay-column.")

    filled = [row for row, value in enumerate(profile.stays.values) if value is not None]
    column = profile.stays._replace(values=[profile.stays.values[row] for row in filled])

    arrived = [profile.dates[row] for row in filled] if profile.dates else None
    by = market.calendar.by if market.calendar else None
    lengths = lengths_in_periods(column, arrived, by, notes)
    for row, periods in zip(filled, lengths.periods.tolist()):
        stays[row] = periods
    return stays
