"""A table of objects and their capacities."""

from dataclasses import replace

from semgym.errors import fold
from semgym.limits import check_limit
from semgym.market.rankings import plain_id
from semgym.readers import titles as t
from semgym.readers.columns import Columns
from semgym.readers.files import read_sheet
from semgym.readers.numbers import Numbers, is_number
from semgym.readers.options import ReadOptions
from semgym.readers.sheet import Row, Sheet
from semgym.storage import PathLike


def read_supply(path: PathLike, options: ReadOptions, notes: list[str]) -> dict[str, int]:
    sheet = read_sheet(path, notes, replace(options, sheet=options.supply_sheet), ReadOptions(), "--supply-sheet")
    _turn_if_wide(sheet)
    at = _header(sheet)
    body = sheet.body(at)
    header = sheet.rows[at] if at >= 0 else Row(body[0].line, [""] * len(body[0].cells))
    columns = Columns(sheet, header, body, None)
    titles = [columns.title(c) for c in range(len(header.cells))]
    used = [c for c in columns.free if any(row.at(c) for row in body)]
    columns.free = used
    name, capacity = _name_and_capacity(columns, options)
    check_limit("objects", len(body), str(path))
    numbers = Numbers(sheet, (row.at(capacity) for row in body), options.decimal)
    supply = {}
    lines = dict[str, int]()
    for row in body:
        label = plain_id(row.at(name))
        if len(row.cells) > len(titles):
            raise sheet.error(row.line, "has more cells than the first row. Add a header that names each column.")
        if not label:
            raise sheet.error(row.line, f"has nothing under {titles[name]!r}. Name the object, or delete the row.")
        if fold(label) in lines:
            raise sheet.error(row.line, f"{label!r} is already on line {lines[fold(label)]}. Merge the two rows.")
        supply[label] = numbers.count(row.at(capacity), row.line, titles[capacity])
        lines[fold(label)] = row.line
    unused = [titles[c] for c in used if c not in (name, capacity)]
    sheet.note(
        f"{len(supply):,} objects under {titles[name]!r}, "
        f"with {sum(supply.values()):,} units under {titles[capacity]!r}."
        + (f" Not used: {', '.join(map(repr, unused))}." if unused else "")
    )
    return supply


def _says_capacity(title: str) -> bool:
    return t.CAPACITY.is_in(title) or t.ROOM.is_in(title)


def _turn_if_wide(sheet: Sheet) -> None:
    """One row of names above one row of numbers."""
    if len(sheet.rows) == 2:
        names, units = sheet.rows
        is_wide = len(names.cells) == len(units.cells) and all(map(is_number, units.cells))
        if is_wide and not any(map(_says_capacity, names.cells)) and not any(map(is_number, names.cells[1:2])):
            sheet.rows = [Row(units.line, list(pair)) for pair in zip(names.cells, units.cells)]
            sheet.rows = [Row(names.line, ["name", "units"]), *sheet.rows]


def _header(sheet: Sheet) -> int:
    """The header's place among the rows, or -1 if the data starts at once."""
    wide = [(i, row) for i, row in enumerate(sheet.rows[:50]) if sum(map(bool, row.cells)) > 1]
    wordy = [(i, row) for i, row in wide if not any(map(is_number, row.cells))]
    first_data = next((i for i, row in wide if any(map(is_number, row.cells))), len(sheet.rows))
    named = [i for i, row in wordy if any(map(_says_capacity, row.cells))]
    above = [i for i in named if i < first_data] or named[:1] or [i for i, _ in wordy if i < first_data][:1]
    return above[-1] if above else first_data - 1 if wide else -1


def _name_and_capacity(columns: Columns, options: ReadOptions) -> tuple[int, int]:
    columns.ignore(options.ignore)
    if len(columns.free) < 2:
        raise columns.question("a supply table needs two columns. Give each object's name and its capacity.")
    names = columns.take(columns.called(options.object_column))
    (capacity,) = columns.take(columns.called(options.capacity_column) or [_capacity(columns, bool(names))])
    texts = [c for c in columns.free if not columns.is_numeric(c)] or columns.free
    own = [c for c in texts if not columns.says(c, t.SOMEBODY_ELSE) and not columns.repeats([c])] or texts
    named = [c for c in own if columns.says(c, t.NAME)] or [c for c in own if columns.says(c, t.OBJECT)]
    plain = [c for c in own if t.OBJECT.is_all_of(columns.titles[c])]
    return (names or plain or named or own)[0], capacity


def _capacity(columns: Columns, has_names: bool) -> int:
    """Places in use, least sizes and ids are numbers too, but no capacities."""
    numeric = [c for c in columns.free if columns.is_numeric(c)]
    possible = [c for c in columns.free if not columns.says(c, t.NO_CAPACITY, t.IN_USE)]
    titled = [c for c in possible if _says_capacity(columns.titles[c])]
    titled = [c for c in titled if c in numeric] or titled
    chosen = [c for c in titled if columns.says(c, t.CAPACITY)] or titled or [c for c in possible if c in numeric]
    if len(columns.free) + has_names == 2 and not titled and len(chosen) != 1:
        chosen = [c for c in columns.free[-1:] if c in possible]
    if len(chosen) != 1:
        doubt = f"{columns.quoted(chosen or numeric)} could" if chosen or numeric else "no column seems to"
        raise columns.question(f"{doubt} hold the capacities. Name theirs with --capacity-column.")
    in_use = [c for c in numeric if columns.says(c, t.IN_USE) and not columns.says(chosen[0], t.ROOM)]
    if rivals := [c for c in titled if c not in chosen] + in_use:
        columns.sheet.warn(
            f"the units on offer are read from {columns.quoted(chosen)}, without regard to {columns.quoted(rivals)}. "
            "Settle it with --capacity-column."
        )
    return chosen[0]
