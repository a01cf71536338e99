"""Reads the columns that say who came, when, for how long and with whom, and turns the rows into arrivals."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from semgym.errors import InputError, fold
from semgym.market.rankings import Names, plain_id
from semgym.readers import vocabulary as vocab
from semgym.readers.cells.dates import numbered_periods, proven_order, read_dates, read_times
from semgym.readers.cells.numbers import MISSING, NumberReader
from semgym.readers.cells.stays import ends_before_it_begins, read_stay_column
from semgym.readers.formats.sheet import Row, Sheet
from semgym.readers.layouts.layout import Layout
from semgym.readers.profile import WANTS_NOTHING, PreferenceProfile
from semgym.readers.roles.facts import read_facts
from semgym.readers.roles.households import join_households, rank_by_rules
from semgym.readers.roles.people import find_identifying
from semgym.readers.rules.rulebook import Member, Rulebook

_CURRENCY_SIGNS = "$€£¥ "
_LINES_LISTED = 5


def read_other_columns(layout: Layout, rows: list[Row], profile: PreferenceProfile) -> None:
    """Fill in the profile's names, counts, dates, stays and present objects, where the table has them."""
    sheet = layout.columns.sheet
    titles = layout.columns.titles
    decimal = layout.options.decimal
    date_order = layout.options.date_order

    if layout.name_columns:
        profile.names = read_names(layout, rows)
        name_columns, code_columns = find_identifying(layout.columns, layout.name_columns)
        profile.name_cells = {fold(layout.columns.label(c)): _cells(rows, c) for c in name_columns}
        profile.code_cells = {fold(layout.columns.label(c)): _cells(rows, c) for c in code_columns}
        if layout.fact_columns is None:
            _refuse_empty_rows(sheet, profile, profile.names)

    if (c := layout.count_column) is not None:
        numbers = NumberReader(sheet, (row.at(c) for row in rows), decimal)
        profile.counts = [numbers.count(row.at(c), row.line, titles[c]) for row in rows]

    if (c := layout.date_column) is not None:
        cells = [(row.line, row.at(c)) for row in rows]
        profile.numbered_periods = numbered_periods(cells) if layout.options.date_column else None
        if profile.numbered_periods is None:
            profile.dates = read_dates(sheet, cells, date_order)
            profile.times = read_times(sheet, cells, profile.dates)
            profile.options = replace(profile.options, date_order=date_order or proven_order(cells, profile.dates))
        else:
            sheet.note(f"{titles[c]!r} has numbers of periods in place of dates. The least of them is period 0.")

    if (c := layout.stay_column) is not None:
        cells = [(row.line, row.at(c)) for row in rows]
        profile.stays = read_stay_column(sheet, titles[c], cells, profile.options, profile.numbered_periods)

    if (c := layout.value_column) is not None:
        profile.values = _read_values(layout, rows, c)

    if (c := layout.placed_column) is not None:
        profile.placed_in = _read_placed_in(layout, rows, c, profile.objects)
    profile.unread_placements = _unread_placements(layout)


def read_names(layout: Layout, rows: list[Row]) -> list[str]:
    by_column = [[row.at(c) for row in rows] for c in layout.name_columns]
    names = by_column[0] if len(by_column) == 1 else [" ".join(filter(None, parts)) for parts in zip(*by_column)]
    return [plain_id(name) if name.endswith("0") else name for name in names]  # the test only saves time


def _read_values(layout: Layout, rows: list[Row], c: int) -> list[float]:
    sheet = layout.columns.sheet
    title = layout.columns.label(c)
    cells = [row.at(c).strip(_CURRENCY_SIGNS) for row in rows]
    numbers = NumberReader(sheet, cells, layout.options.decimal)

    values = [numbers.read(cell, row.line, title) for row, cell in zip(rows, cells)]
    for row, value in zip(rows, values):
        if value < 0:
            raise sheet.error(row.line, f"{row.at(c)!r} under {title!r} is negative. A value must be 0 or more.")
    return values


def _with_possible_stays(sheet: Sheet, profile: PreferenceProfile, drops: bool) -> list[int]:
    """The rows whose stays don't end before they begin. Unless it ``drops`` the others, they are an error."""
    rows = range(len(profile.lines))
    arrived = profile.times or profile.dates or [None] * len(rows)
    stays = profile.stays.values if profile.stays else ()
    bad = [row for row, pair in enumerate(zip(arrived, stays)) if ends_before_it_begins(*pair)]
    if not bad:
        return list(rows)

    lines = ", ".join(str(profile.lines[row]) for row in bad[:_LINES_LISTED]) + ", ..." * (len(bad) > _LINES_LISTED)
    count = f"{len(bad):,} of {len(rows):,} rows, at {sheet.row_noun} {lines}"
    if not drops or len(bad) == len(rows):
        first = bad[0]
        fault = (
            f"leaves on {stays[first]}, before arriving on {arrived[first]}" if arrived[first] else "leaves too soon"
        )
        raise sheet.error(
            profile.lines[first],
            f"{fault}. A stay ends before it begins in {count}. Correct them, or leave them out with --drop-bad-stays.",
        )
    sheet.note(f"left out {count}, whose stays end before they begin.")
    return sorted(set(rows) - set(bad))


def _refuse_empty_rows(sheet: Sheet, profile: PreferenceProfile, names: list[str]) -> None:
    for line, name, ranking in zip(profile.lines, names, profile.rankings):
        if not name and len(ranking) == 1:  # the ranking has only the outside option's class
            raise sheet.error(line, "has neither a name nor a preference. Delete the row, or fill it in.")


def _note_repeated_names(sheet: Sheet, names: list[str]) -> None:
    if repeated := [name for name, uses in Counter(names).items() if name and uses > 1]:
        sheet.note(f"{len(repeated)} names stand twice or more, such as {repeated[0]!r}; each row counts.")


def _read_placed_in(layout: Layout, rows: list[Row], c: int, objects: tuple[str, ...]) -> list[int | None]:
    names = Names(objects)
    placed_in = []
    for row in rows:
        cell = row.at(c)
        try:
            placed_in.append(names.get(cell) if fold(cell) in MISSING else names.find(cell))
        except InputError as error:
            raise layout.columns.sheet.error(row.line, f"under {layout.columns.label(c)!r}, {error}") from None
    return placed_in


def _unread_placements(layout: Layout) -> str | None:
    """The title of a column that seems to say where people are already, if no option has settled that."""
    columns = layout.columns
    titled = [
        c for c in columns.unclaimed if columns.mentions(c, vocab.PLACED) or vocab.OBJECT.is_all_of(columns.titles[c])
    ]
    titled = list(filter(columns.holds_objects, titled))
    return columns.label(titled[0]) if titled and not layout.options.placed_column else None


def as_arrivals(
    layout: Layout, rows: list[Row], profile: PreferenceProfile, rules: Rulebook | None
) -> PreferenceProfile:
    """The profile without resubmitted rows, with its households joined, and with the rankings that any rules give."""
    sheet = layout.columns.sheet
    options = layout.options

    if len(kept := _with_possible_stays(sheet, profile, bool(options.drop_bad_stays))) < len(rows):
        profile = profile.select(kept)
        rows = [rows[row] for row in kept]
    if options.keep_latest:
        kept = latest_rows(sheet, profile, _cells(rows, layout.household_column))
        profile = profile.select(kept)
        rows = [rows[row] for row in kept]
    if profile.names:
        _note_repeated_names(sheet, profile.names)

    if rules and layout.fact_columns is not None:
        facts = read_facts(layout.columns, rows, layout.fact_columns, rules, options)
        blanks_pass = options.blanks != "fail"
        profile.members = [(Member(profile.name_of(row), own, blanks_pass),) for row, own in enumerate(facts)]
        profile.wishes = [None if ranking == WANTS_NOTHING else ranking for ranking in profile.rankings]
    if layout.household_column is not None:
        profile = join_households(sheet, profile, _cells(rows, layout.household_column))
    if rules and layout.fact_columns is not None:
        rank_by_rules(sheet, profile, rules)
    return profile


def _cells(rows: list[Row], c: int | None) -> list[str]:
    """The rows' cells in a column, which are blank if the table has no such column."""
    return [""] * len(rows) if c is None else [row.at(c) for row in rows]


def latest_rows(sheet: Sheet, profile: PreferenceProfile, households: list[str]) -> list[int]:
    """Each person's latest row, by its date, then its time of day, and then its place in the file.

    Namesakes in different ``households``, or with different case numbers, are different people.
    """
    rows = range(len(profile.lines))
    times = profile.times and [time.replace(tzinfo=None) for time in profile.times]
    arrived: Sequence[Any] = times or profile.dates or profile.numbered_periods or [0] * len(rows)

    latest = {}
    for row in sorted(rows, key=arrived.__getitem__):
        identifying = [profile.name_of(row), households[row], *(cells[row] for cells in profile.code_cells.values())]
        latest[tuple(map(fold, identifying))] = row

    kept = sorted(latest.values())
    if dropped := [str(profile.lines[row]) for row in sorted(set(rows) - set(kept))]:
        sheet.note(f"rows that a later row replaces: {len(dropped):,}, from {sheet.row_noun} {', '.join(dropped[:5])}.")
    return kept
