"""A table of objects and their capacities."""

import re

from semgym.errors import fold
from semgym.limits import check_limit
from semgym.market.rankings import plain_id
from semgym.readers.numbers import Numbers, is_number
from semgym.readers.options import ReadOptions
from semgym.readers.sheet import Row, Sheet, read_sheet
from semgym.storage import PathLike

_CAPACITY = re.compile(r"\b(capacit(y|ies)|supply|beds|seats|units|places|slots|spaces|quota|count|quantity|qty)\b")
_NAME = re.compile(r"\b(name|home|object|ward|project|item|school|course|shelter)\b")


def read_supply(path: PathLike, options: ReadOptions, notes: list[str]) -> dict[str, int]:
    sheet = read_sheet(path, notes, options.encoding, options.supply_sheet, "--supply-sheet")
    _turn_if_wide(sheet)
    header = _header(sheet)
    body = sheet.body(header)
    titles = sheet.rows[header].cells if header >= 0 else [f"column {c + 1}" for c in range(len(body[0].cells))]
    used = [c for c in range(len(titles)) if any(row.at(c) for row in body)]
    name, capacity = _columns(sheet, sheet.rows[max(header, 0)].line, titles, body, used, options)
    check_limit("objects", len(body), str(path))
    numbers, supply, lines = Numbers(sheet, (row.at(capacity) for row in body), options.decimal), {}, dict[str, int]()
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
    return bool(_CAPACITY.search(fold(title).replace("_", " ")))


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


def _columns(
    sheet: Sheet, line: int, titles: list[str], body: list[Row], used: list[int], options: ReadOptions
) -> tuple[int, int]:
    used = [c for c in used if fold(titles[c]) not in map(fold, options.ignore)]
    if len(used) < 2:
        raise sheet.error(line, "a supply table needs two columns. Give each object's name and its capacity.")
    numeric = [c for c in used if 2 * sum(is_number(row.at(c)) for row in body) >= len(body)]
    capacities = [c for c in used if _says_capacity(titles[c])] or numeric
    if len(used) == 2 and len(capacities) != 1:
        capacities = numeric if len(numeric) == 1 else used[1:]
    if len(capacities) != 1:
        raise sheet.error(line, "can't tell which column holds the capacities. Title just that one 'capacity'.")
    others = [c for c in used if c != capacities[0]]
    names = [c for c in others if _NAME.search(fold(titles[c]))] or [c for c in others if c not in numeric] or others
    return names[0], capacities[0]
