"""Tables of scores or rankings, with one row for each agent."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import groupby

from semgym.errors import InputError, fold
from semgym.limits import check_limit
from semgym.market.rankings import Names, Ranking, canonical, parse_ranking, plain_id, split_ranking
from semgym.readers.dates import read_dates
from semgym.readers.layout import Layout, find_layout
from semgym.readers.numbers import MISSING, Numbers
from semgym.readers.options import ReadOptions
from semgym.readers.roster import Roster
from semgym.readers.sheet import Row, Sheet, read_sheet
from semgym.readers.stays import read_stay_column
from semgym.storage import PathLike


def read_table(path: PathLike, objects: Sequence[str] | None, options: ReadOptions, notes: list[str]) -> Roster:
    """Without ``objects``, they are whatever the table names."""
    sheet = read_sheet(path, notes, options.encoding, options.sheet, "--sheet")
    names = None if objects is None else Names(objects)
    layout = find_layout(sheet, names, options)
    body, titles = layout.body, layout.header.cells
    names, rankings = (_from_scores if layout.scores else _from_rankings)(sheet, layout, names, options)
    roster = Roster(tuple(names.names), [row.line for row in body], rankings, [1] * len(body))
    if layout.name is not None:
        parts = [c for c in (layout.name, layout.surname) if c is not None]
        roster.names = [plain_id(" ".join(map(row.at, parts)).strip()) for row in body]
        for row, name, ranking in zip(body, roster.names, rankings):
            if not name and len(ranking) == 1:
                raise sheet.error(row.line, "has neither a name nor a preference. Delete the row, or fill it in.")
        repeated = [name for name, uses in Counter(roster.names).items() if name and uses > 1]
        sheet.note(
            f"names are under {' and '.join(repr(titles[c]) for c in parts)}."
            + (f" {len(repeated)} stand twice or more, such as {repeated[0]!r}; each row counts." if repeated else "")
        )
    if layout.count is not None:
        numbers = Numbers(sheet, (row.at(layout.count) for row in body), options.decimal)
        roster.counts = [numbers.count(row.at(layout.count), row.line, titles[layout.count]) for row in body]
        sheet.note(f"each row stands for as many agents as {titles[layout.count]!r} says.")
    if layout.date is not None:
        roster.dates = read_dates(sheet, [(row.line, row.at(layout.date)) for row in body], options.date_order)
    if layout.stay is not None:
        cells = [(row.line, row.at(layout.stay)) for row in body]
        roster.stays = read_stay_column(sheet, titles[layout.stay], cells, options.decimal, options.date_order)
    empty = [str(row.line) for row, ranking in zip(body, rankings) if len(ranking) == 1]
    if empty:
        sheet.note(f"rows that want no object count as arrivals: {len(empty)}, from line {', '.join(empty[:5])}.")
    return roster


def _from_scores(
    sheet: Sheet, layout: Layout, names: Names | None, options: ReadOptions
) -> tuple[Names, list[Ranking]]:
    header, columns = layout.header, layout.scores
    check_limit("objects", len(columns), str(sheet.path))
    for c in columns:
        if not header.cells[c]:
            raise sheet.error(header.line, f"column {c + 1} has scores but no title. Name its object.")
    names = names or Names(list({fold(plain_id(header.cells[c])): plain_id(header.cells[c]) for c in columns}.values()))
    objects: dict[int, int] = {}
    for c in columns:
        try:
            x = names.find(header.cells[c])
        except InputError as error:
            raise sheet.error(header.line, f"{error} If the column is no object, leave it out with --ignore.") from None
        if objects.setdefault(x, c) != c:
            raise sheet.error(header.line, f"{names.names[x]!r} has two columns. Keep one, or add a missing header.")
    cells = {row.at(c) for row in layout.body for c in columns}
    numbers, values = Numbers(sheet, cells, options.decimal), {cell: 0.0 for cell in cells if fold(cell) in MISSING}
    markers, sign, rankings = sorted(filter(None, values)), 1 if options.lower_is_better else -1, []
    for row in layout.body:
        scored = []
        for x, c in objects.items():
            cell = row.at(c)
            if cell not in values:
                values[cell] = numbers.read(cell, row.line, header.cells[c])
            if values[cell] > 0:
                scored.append((sign * values[cell], x))
        rankings.append(canonical([x for _, x in tied] for _, tied in groupby(sorted(scored), lambda pair: pair[0])))
    unacceptable = ["0", "blank", *map(repr, markers)] + (["negative"] if min(values.values()) < 0 else [])
    sheet.note(
        f"{len(rankings):,} rows score {len(columns):,} objects. {'Lower' if options.lower_is_better else 'Higher'} "
        f"is better, and {' or '.join(unacceptable)} is unacceptable."
    )
    return names, rankings


def _from_rankings(sheet: Sheet, layout: Layout, names: Names | None, _: ReadOptions) -> tuple[Names, list[Ranking]]:
    columns = layout.choices if layout.ranking is None else [layout.ranking]
    markers = set()

    @cache
    def split(cell: str) -> list[list[str]]:
        if names is not None and names.get(cell) is not None and cell:
            return [[cell]]
        if fold(cell) in MISSING and fold(cell) != "none":
            markers.add(cell)
            return []
        return split_ranking(cell)

    def classes(row: Row) -> list[list[str]]:
        cells = [row.at(c) for c in columns]
        while len(cells) > 1 and fold(cells[-1]) in ("", "none") and (names is None or names.get(cells[-1]) is None):
            cells.pop()  # "none" fills unused choices
        try:
            return [tied for cell in cells for tied in split(cell)]
        except InputError as error:
            raise sheet.error(row.line, str(error)) from None

    written = [classes(row) for row in layout.body]
    known, rankings = names or _names_in(sheet, layout, written), []
    for row, ranking in zip(layout.body, written):
        try:
            rankings.append(parse_ranking(ranking, known))
        except InputError as error:
            raise sheet.error(row.line, str(error)) from None
    blanks = " or ".join(map(repr, sorted(markers - {""})))
    sheet.note(
        f"{len(rankings):,} rows rank objects under {', '.join(repr(layout.header.cells[c]) for c in columns)}."
        + (f" {blanks} counts as blank." if blanks else "")
    )
    return known, rankings


def _names_in(sheet: Sheet, layout: Layout, written: list[list[list[str]]]) -> Names:
    found: dict[str, str] = {}
    for row, ranking in zip(layout.body, written):
        for name in (name for tied in ranking for name in tied if fold(name) != "none"):
            if layout.ranking is not None and any(mark in name for mark in ",;<"):
                raise sheet.error(
                    row.line,
                    f"{name!r} could be one name or several. Separate names with '>' or '=', or list them in --supply.",
                )
            found.setdefault(fold(plain_id(name)), plain_id(name))
    if not found:
        raise sheet.error(layout.header.line, "no row names an object. Write rankings like 'a = b > c'.")
    check_limit("objects", len(found), str(sheet.path))
    return Names(list(found.values()))
