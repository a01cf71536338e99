"""Reads a table of preferences by its layout."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from semgym._internal.limits import LIMITS, check_limit
from semgym.errors import InputError, fold
from semgym.market.rankings import Names, Ranking, format_ranking, plain_id
from semgym.readers.cells.answers import Answers, FirstSeen, Location, answer_ranker
from semgym.readers.cells.dates import day_key
from semgym.readers.cells.lists import CellReader
from semgym.readers.cells.numbers import MISSING
from semgym.readers.formats.dataframes import Source
from semgym.readers.formats.files import read_sheet
from semgym.readers.formats.sheet import Row, Sheet
from semgym.readers.layouts.forms import Form, PreferenceColumns
from semgym.readers.layouts.layout import Layout, find_layout
from semgym.readers.layouts.other_columns import as_arrivals, read_names, read_other_columns
from semgym.readers.options import ReadOptions
from semgym.readers.profile import WANTS_NOTHING, PreferenceProfile, Preview
from semgym.readers.roles.columns import Columns
from semgym.readers.rules.rulebook import Rulebook

_ROWS_PREVIEWED = 3
_LONGEST_PREVIEW = 100  # the characters of a ranking that a preview shows
_ROWS_PER_BLOCK = 10_000  # the types are counted after each block


class _Rankings(NamedTuple):
    """What a table's preferences say, whatever their form."""

    rows: list[Row]  # one row for each person, from which her other columns are read
    objects: Sequence[str]  # the names of the objects that the rankings number
    rankings: list[Ranking]  # one for each of the rows


def read_table(
    path: Source,
    objects: Sequence[str] | None,
    options: ReadOptions,
    remembered: ReadOptions,
    notes: list[str],
    rules: Rulebook | None,
) -> PreferenceProfile:
    """Without ``objects``, the table names the objects. ``remembered`` holds the market's options."""
    sheet = read_sheet(path, notes, options, remembered)
    layout = find_layout(sheet, None if objects is None else Names(objects), options, remembered, rules)
    sheet.note(layout.describe())

    rows, objects, rankings = _read_rankings(layout)
    if not objects:
        raise layout.columns.error("no row names an object. Write rankings like 'a = b > c'.")
    if layout.options.blank_ranking == "anything":
        anything = tuple(range(len(objects))), ()
        is_blank = [all(fold(row.at(c)) in MISSING - {"none"} for c in layout.preferences.columns) for row in rows]
        rankings = [anything if blank else ranking for ranking, blank in zip(rankings, is_blank)]

    profile = PreferenceProfile(
        objects=tuple(objects),
        lines=[row.line for row in rows],
        rankings=rankings,
        counts=[1] * len(rows),
        options=layout.as_options(),
    )
    read_other_columns(layout, rows, profile)
    profile = as_arrivals(layout, rows, profile, rules)

    _note_empty_rankings(sheet, profile)
    notes += _preview(sheet, profile)
    return profile


def _read_rankings(layout: Layout) -> _Rankings:
    if layout.preferences.form == Form.UNSTATED:
        columns = layout.columns
        objects = columns.object_names.names if columns.object_names else []
        return _Rankings(columns.body, objects, [WANTS_NOTHING] * len(columns.body))
    if layout.preferences.form == Form.LONG:
        return _from_long_table(layout)
    if layout.preferences.form == Form.GRID:
        return _from_grid(layout)
    return _from_cells(layout)


def _note_empty_rankings(sheet: Sheet, profile: PreferenceProfile) -> None:
    lines = [str(line) for line, ranking in zip(profile.lines, profile.rankings) if ranking == WANTS_NOTHING]
    if lines and profile.placed_in is None:
        sheet.note(
            f"rows that want no object count as arrivals: {len(lines)}, from {sheet.row_noun} {', '.join(lines[:5])}. "
            "If a blank means that any object will do, pass --blank-ranking anything."
        )


def _preview(sheet: Sheet, profile: PreferenceProfile) -> Iterator[Preview]:
    """Notes that show the first rows as they were understood."""
    entries = len(profile.lines)
    yield Preview(f"{sheet.path}: {entries:,} {'entry' if entries == 1 else 'entries'}, which begin:")

    for i, line in enumerate(profile.lines[:_ROWS_PREVIEWED]):
        facts = [str(column[i]) for column in (profile.names, profile.dates) if column and column[i]]
        if profile.counts[i] != 1:
            facts.append(f"{profile.counts[i]:,} agents")

        ranking = format_ranking(profile.rankings[i], profile.objects)
        if len(ranking) > _LONGEST_PREVIEW:
            ranking = ranking[:_LONGEST_PREVIEW] + "..."
        facts.append(f"wants {ranking}")
        yield Preview(f"  {sheet.row_noun} {line}: {', '.join(facts)}")


def _blocks(columns: Columns, rankings: list[Ranking]) -> Iterator[slice]:
    """The body, one block at a time. The caller adds each block's ``rankings``, so too many types are refused early."""
    rows = len(columns.body)
    types: set[Ranking] = set()
    for start in range(0, rows, _ROWS_PER_BLOCK):
        yield slice(start, start + _ROWS_PER_BLOCK)
        if rows > LIMITS["types"]:
            types.update(rankings[start:])
            check_limit("types", len(types), f"{columns.sheet.path}, in its first {len(rankings):,} rows")


def _from_cells(layout: Layout) -> _Rankings:
    """Read a column of whole rankings, or a column for each choice."""
    columns = layout.columns
    chosen = layout.preferences.columns
    ranking_title = columns.label(chosen[0]) if layout.preferences.form == Form.RANKING else None
    reader = CellReader(columns.sheet, columns.object_names, ranking_title, layout.options.lists)
    reader.settle_lists(columns.sample(chosen[0]))

    # Many rows are alike, so each distinct set of cells is read once.
    ranking_of: dict[tuple[str, ...], Ranking] = {}
    rankings: list[Ranking] = []
    for block in _blocks(columns, rankings):
        rows = columns.body[block]
        by_column = [[row.at(c) for row in rows] for c in chosen]
        for row, cells in zip(rows, zip(*by_column)):
            if cells not in ranking_of:
                ranking_of[cells] = reader.ranking(cells, row.line)
            rankings.append(ranking_of[cells])

    reader.report()
    return _Rankings(columns.body, reader.objects, rankings)


def _from_grid(layout: Layout) -> _Rankings:
    columns = layout.columns
    grid = layout.preferences
    object_names, object_numbers = _grid_objects(columns, grid)

    cells_by_column = {c: [row.at(c) for row in columns.body] for c in grid.columns}
    people = [list(zip(object_numbers, cells)) for cells in zip(*cells_by_column.values())]
    first_seen = _first_seen(columns, cells_by_column)
    ranking_of = answer_ranker(columns.sheet, people, first_seen, grid.question, layout.options)

    rankings: list[Ranking] = []
    for block in _blocks(columns, rankings):
        rankings.extend(map(ranking_of, people[block]))
    return _Rankings(columns.body, object_names.names, rankings)


def _grid_objects(columns: Columns, grid: PreferenceColumns) -> tuple[Names, list[int]]:
    """All the objects, and the object of each of the grid's columns."""
    check_limit("objects", len(grid.columns), str(columns.sheet.path))
    for c, name in zip(grid.columns, grid.objects):
        if not name:
            raise columns.error(f"column {c + 1} has scores but no title. Name its object.")

    object_names = columns.object_names
    if object_names is None:
        by_folded_name = {fold(name): name for name in map(plain_id, grid.objects)}
        object_names = Names(list(by_folded_name.values()))

    column_of: dict[int, int] = {}
    for c, name in zip(grid.columns, grid.objects):
        try:
            x = object_names.find(name)
        except InputError as error:
            raise columns.error(f"{error} If the column is no object, leave it out with --ignore.") from None
        if x in column_of:
            raise columns.error(
                f"{object_names.names[x]!r} has two columns. Keep one of them. If this row is data, add a header "
                "above it."
            )
        column_of[x] = c
    return object_names, list(column_of)


def _first_seen(columns: Columns, cells_by_column: dict[int, list[str]]) -> FirstSeen:
    """Where each distinct cell first stands in these columns."""
    first_seen: dict[str, Location] = {}
    for c, cells in cells_by_column.items():
        title = columns.label(c)
        first_row = dict(zip(reversed(cells), reversed(columns.body)))  # an earlier row overwrites a later row
        for cell, row in first_row.items():
            if cell not in first_seen or (row.line, title) < first_seen[cell]:
                first_seen[cell] = Location(row.line, title)
    return first_seen


def _from_long_table(layout: Layout) -> _Rankings:
    columns = layout.columns
    rank_column = layout.preferences.rank_column
    rows_by_person = _rows_by_person(layout)
    if rank_column is None and layout.options.lists is None:
        raise columns.error(
            "each person's rows could be in order of preference, or tied. Settle it with --lists ordered or --lists "
            "tied, or name the ranks with --rank-column."
        )

    reader = CellReader(columns.sheet, columns.object_names)
    people = [_answers_in_rows(layout, reader, rows) for rows in rows_by_person]

    if rank_column is None:  # the answers were made up from the order of the rows, and stand nowhere in the file
        nowhere = dict.fromkeys((cell for answers in people for _, cell in answers), Location(0, ""))
        ranking_of = answer_ranker(columns.sheet, people, nowhere, "", ReadOptions(lower_is_better=True))
    else:
        first_seen = _first_seen(columns, {rank_column: [row.at(rank_column) for row in columns.body]})
        ranking_of = answer_ranker(columns.sheet, people, first_seen, columns.label(rank_column), layout.options)

    reader.report()
    return _Rankings([rows[0] for rows in rows_by_person], reader.objects, list(map(ranking_of, people)))


def _rows_by_person(layout: Layout) -> list[list[Row]]:
    """A long table's rows, grouped by name and day. Somebody who comes on two days arrives twice."""
    columns = layout.columns
    (object_column,) = layout.preferences.columns
    rank_column = layout.preferences.rank_column

    groups: dict[tuple[str, str], list[Row]] = {}
    for row, name in zip(columns.body, read_names(layout, columns.body)):
        if not name:
            raise columns.sheet.error(
                row.line, f"has nothing under {columns.quoted(layout.name_columns)}. Name the person on each row."
            )
        if rank_column is not None and row.at(rank_column) and not row.at(object_column):
            raise columns.sheet.error(
                row.line, f"has nothing under {columns.label(object_column)!r}. Name the object, or delete the row."
            )
        day = "" if layout.date_column is None else day_key(row.at(layout.date_column))
        groups.setdefault((fold(name), day), []).append(row)
    return list(groups.values())


def _answers_in_rows(layout: Layout, reader: CellReader, rows: list[Row]) -> Answers:
    """One person's answers in a long table. With no column of ranks, her rows are either in order or all tied."""
    (object_column,) = layout.preferences.columns
    rank_column = layout.preferences.rank_column

    answers: Answers = []
    for position, row in enumerate(rows, 1):
        if rank_column is not None:
            answer = row.at(rank_column)
        else:
            answer = str(position) if layout.options.lists == "ordered" else "1"
        named = reader.ranking([row.at(object_column)], row.line)
        answers += [(x, answer) for tied in named for x in tied]

    reader.note_repeats([x for x, _ in answers], rows[0].line)
    return answers
