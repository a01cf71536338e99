"""Reads a table of preferences by its layout."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from semgym.errors import InputError, fold
from semgym.limits import LIMITS, check_limit
from semgym.market.rankings import Names, Ranking, format_ranking, plain_id
from semgym.readers.answers import Answers, rank_answers
from semgym.readers.dates import day_of, proven_order, read_dates
from semgym.readers.files import read_sheet
from semgym.readers.forms import Form
from semgym.readers.layout import Layout, find_layout
from semgym.readers.lists import CellReader
from semgym.readers.numbers import Numbers
from semgym.readers.options import ReadOptions
from semgym.readers.roster import Preview, Roster
from semgym.readers.sheet import Row
from semgym.readers.stays import read_stay_column
from semgym.storage import PathLike

_SHOWN = 3  # rows, as they were understood
_BLOCK = 10_000  # rows between counts of the types


def read_table(
    path: PathLike, objects: Sequence[str] | None, options: ReadOptions, usual: ReadOptions, notes: list[str]
) -> Roster:
    """Without ``objects``, they are whatever the table names. ``usual`` is what the market remembers."""
    sheet = read_sheet(path, notes, options, usual)
    layout = find_layout(sheet, None if objects is None else Names(objects), options, usual)
    sheet.note(layout.describe())
    rows = layout.columns.body
    options = layout.options
    titles = layout.columns.titles
    if layout.wishes.form == Form.LONG:
        rows, objects, rankings = _from_long_table(layout)
    else:
        objects, rankings = (_from_grid if layout.wishes.form == Form.GRID else _from_cells)(layout)
    if not objects:
        raise layout.columns.question("no row names an object. Write rankings like 'a = b > c'.")
    roster = Roster(tuple(objects), [row.line for row in rows], rankings, [1] * len(rows), layout=layout.as_options())
    if layout.name:
        roster.names = _names(layout, rows)
        _check_names(layout, roster, roster.names)
    if layout.count is not None:
        numbers = Numbers(sheet, (row.at(layout.count) for row in rows), options.decimal)
        roster.counts = [numbers.count(row.at(layout.count), row.line, titles[layout.count]) for row in rows]
    if layout.date is not None:
        cells = [(row.line, row.at(layout.date)) for row in rows]
        roster.dates = read_dates(sheet, cells, options.date_order)
        roster.layout = replace(roster.layout, date_order=options.date_order or proven_order(cells, roster.dates))
    if layout.stay is not None:
        cells = [(row.line, row.at(layout.stay)) for row in rows]
        roster.stays = read_stay_column(sheet, titles[layout.stay], cells, options.decimal, roster.layout.date_order)
    if empty := [str(row.line) for row, ranking in zip(rows, rankings) if ranking == ((),)]:
        sheet.note(
            f"rows that want no object count as arrivals: {len(empty)}, from {sheet.unit} {', '.join(empty[:5])}."
        )
    notes.append(Preview(f"{path}: {len(rows):,} {'entry' if len(rows) == 1 else 'entries'}, which begin:"))
    for i, line in enumerate(roster.lines[:_SHOWN]):
        notes.append(Preview(f"  {sheet.unit} {line}: {_as_understood(roster, i)}"))
    return roster


def _as_understood(roster: Roster, i: int) -> str:
    facts = [column[i] for column in (roster.names, roster.dates) if column and column[i]]
    facts += [f"{roster.counts[i]:,} agents"] * (roster.counts[i] != 1)
    ranking = format_ranking(roster.rankings[i], roster.objects)
    return ", ".join([*map(str, facts), f"wants {ranking[:100]}{'...' * (len(ranking) > 100)}"])


def _names(layout: Layout, rows: list[Row]) -> list[str]:
    parts = [[row.at(c) for row in rows] for c in layout.name]
    joined = parts[0] if len(parts) == 1 else [" ".join(filter(None, each)) for each in zip(*parts)]
    return [plain_id(name) if name.endswith("0") else name for name in joined]


def _check_names(layout: Layout, roster: Roster, names: list[str]) -> None:
    sheet = layout.columns.sheet
    for line, name, ranking in zip(roster.lines, names, roster.rankings):
        if not name and len(ranking) == 1:
            raise sheet.error(line, "has neither a name nor a preference. Delete the row, or fill it in.")
    if repeated := [name for name, uses in Counter(names).items() if name and uses > 1]:
        sheet.note(f"{len(repeated)} names stand twice or more, such as {repeated[0]!r}; each row counts.")


def _from_cells(layout: Layout) -> tuple[Sequence[str], list[Ranking]]:
    columns = layout.columns
    chosen = layout.wishes.columns
    lists_title = columns.title(chosen[0]) if layout.wishes.form == Form.RANKING else None
    reader = CellReader(columns.sheet, columns.names, lists_title, layout.options.lists)
    reader.settle_lists(columns.sample(chosen[0]))
    known: dict[tuple[str, ...], Ranking] = {}
    rankings: list[Ranking] = []
    for block in _blocks(layout, rankings):
        for row, cells in zip(block, zip(*([row.at(c) for row in block] for c in chosen))):
            if cells not in known:
                known[cells] = reader.ranking(cells, row.line)
            rankings.append(known[cells])
    reader.report()
    return reader.objects, rankings


def _blocks(layout: Layout, rankings: list[Ranking]) -> Iterator[list[Row]]:
    """The rows, some at a time. Too many types among the ``rankings`` so far end the reading at once."""
    body = layout.columns.body
    kinds = set[Ranking]()
    for first in range(0, len(body), _BLOCK):
        yield body[first : first + _BLOCK]
        if len(body) > LIMITS["types"]:
            kinds.update(rankings[first:])
            check_limit("types", len(kinds), f"{layout.columns.sheet.path}, in its first {len(rankings):,} rows")


def _from_grid(layout: Layout) -> tuple[Sequence[str], list[Ranking]]:
    columns, wishes = layout.columns, layout.wishes
    check_limit("objects", len(wishes.columns), str(columns.sheet.path))
    for c, name in zip(wishes.columns, wishes.objects):
        if not name:
            raise columns.question(f"column {c + 1} has scores but no title. Name its object.")
    names = columns.names or Names(list({fold(plain_id(name)): plain_id(name) for name in wishes.objects}.values()))
    column_of: dict[int, int] = {}
    for c, name in zip(wishes.columns, wishes.objects):
        try:
            x = names.find(name)
        except InputError as error:
            raise columns.question(f"{error} If the column is no object, leave it out with --ignore.") from None
        if column_of.setdefault(x, c) != c:
            raise columns.question(f"{names.names[x]!r} has two columns. Keep one, or add a missing header.")
    places: dict[str, tuple[int, str]] = {}
    by_column = []
    for c in column_of.values():
        by_column.append([row.at(c) for row in columns.body])
        for cell, row in dict(zip(by_column[-1][::-1], columns.body[::-1])).items():
            places[cell] = min(places.get(cell, (row.line, columns.title(c))), (row.line, columns.title(c)))
    people = [list(zip(column_of, cells)) for cells in zip(*by_column)]
    ranking_of = rank_answers(columns.sheet, people[:2000], places, wishes.topic, layout.options)
    rankings: list[Ranking] = []
    for block in _blocks(layout, rankings):
        rankings += map(ranking_of, people[len(rankings) : len(rankings) + len(block)])
    return names.names, rankings


def _from_long_table(layout: Layout) -> tuple[list[Row], Sequence[str], list[Ranking]]:
    """Each person's first row, the objects, and her ranking. One who comes on two dates comes twice."""
    columns = layout.columns
    (option,) = layout.wishes.columns
    rank = layout.wishes.rank
    sheet = columns.sheet
    reader = CellReader(columns.sheet, columns.names, None, None)
    people: dict[tuple[str, str], list[Row]] = {}
    for row, name in zip(columns.body, _names(layout, columns.body)):
        if not name:
            raise sheet.error(
                row.line, f"has nothing under {columns.quoted(layout.name)}. Name the person on each row."
            )
        if rank is not None and row.at(rank) and not row.at(option):
            raise sheet.error(
                row.line, f"has nothing under {columns.title(option)!r}. Name the object, or delete the row."
            )
        day = "" if layout.date is None else day_of(row.at(layout.date))
        people.setdefault((fold(name), day), []).append(row)
    if rank is None and layout.options.lists is None:
        raise columns.question(
            "each person's rows could be in order of preference, or tied. Settle it with --lists ordered or --lists "
            "tied, or name the ranks with --rank-column."
        )
    answers: list[Answers] = []
    for rows in people.values():
        answers.append([])
        for place, row in enumerate(rows, 1):
            by_order = str(place if layout.options.lists == "ordered" else 1)
            named = [x for tied in reader.ranking([row.at(option)], row.line) for x in tied]
            answers[-1] += [(x, by_order if rank is None else row.at(rank)) for x in named]
        reader.note_repeats([x for x, _ in answers[-1]], rows[0].line)
    if rank is None:
        places = {cell: (0, "") for each in answers for _, cell in each}
        ranking_of = rank_answers(sheet, answers[:2000], places, "", ReadOptions(lower_is_better=True))
    else:
        places = {row.at(rank): (row.line, columns.title(rank)) for row in reversed(columns.body)}
        ranking_of = rank_answers(sheet, answers[:2000], places, columns.title(rank), layout.options)
    reader.report()
    return [rows[0] for rows in people.values()], reader.objects, list(map(ranking_of, answers))
