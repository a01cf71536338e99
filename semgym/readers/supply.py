"""A table of objects and their capacities."""

from dataclasses import replace
from typing import NamedTuple

from semgym._internal.limits import check_limit
from semgym.errors import fold
from semgym.market.rankings import plain_id
from semgym.readers import vocabulary as vocab
from semgym.readers.cells.numbers import NumberReader, is_number
from semgym.readers.formats.dataframes import Source
from semgym.readers.formats.files import read_sheet
from semgym.readers.formats.sheet import Row, Sheet
from semgym.readers.options import ReadOptions
from semgym.readers.roles.columns import Columns
from semgym.readers.roles.facts import find_attribute_columns, read_attributes
from semgym.readers.roles.header import row_with_titles
from semgym.readers.rules.rule import SIZE
from semgym.readers.rules.rulebook import Rulebook
from semgym.readers.rules.values import Facts

_TOP_ROWS = 50  # the rows in which a header is looked for


class Supply(NamedTuple):
    """A supply table's objects, by name and in the file's order."""

    units: dict[str, int]  # each object's capacity
    attributes: dict[str, Facts]  # each object's values in the columns that the rules compare


def read_supply(path: Source, options: ReadOptions, notes: list[str], rules: Rulebook) -> Supply:
    sheet = read_sheet(path, notes, replace(options, sheet=options.supply_sheet), ReadOptions(), "--supply-sheet")
    _transpose_if_wide(sheet)
    titled = row_with_titles(sheet, rules.attribute_titles)
    header_index = sheet.rows.index(titled) if titled else _header_index(sheet)
    body = sheet.body(header_index)
    header = Row(body[0].line, [""] * len(body[0].cells)) if header_index is None else sheet.rows[header_index]
    if header_index is not None:
        sheet.check_widths(header, body)

    # An empty column can hold neither names nor capacities, whatever its title.
    columns = Columns(sheet, header, body, None)
    filled = [c for c in columns.unclaimed if any(row.at(c) for row in body)]
    columns.unclaimed = filled
    compared = find_attribute_columns(columns, rules)
    name_column, capacity_column = _name_and_capacity(columns, options, set(compared.values()))
    _warn_if_beds_count_households(columns, capacity_column, compared, rules)

    check_limit("objects", len(body), str(path))
    supply = _read_rows(columns, name_column, capacity_column, options.decimal)
    attributes = read_attributes(columns, compared, rules, options.decimal)

    note = (
        f"{len(supply):,} objects under {columns.label(name_column)!r}, "
        f"with {sum(supply.values()):,} units under {columns.label(capacity_column)!r}."
    )
    if unused := [columns.label(c) for c in filled if c not in (name_column, capacity_column, *compared.values())]:
        note += f" Not used: {', '.join(map(repr, unused))}."
    sheet.note(note)
    return Supply(supply, dict(zip(supply, attributes)))


def _warn_if_beds_count_households(columns: Columns, capacity: int, compared: dict[str, int], rules: Rulebook) -> None:
    if any(rule.fact == SIZE and compared[rule.attribute] == capacity for rule in rules.rules):
        columns.sheet.warn(
            f"{columns.label(capacity)!r} is both the capacity and the limit on a household's size, so an object with "
            "3 there takes 3 households of 3. Name a column that counts households with --capacity-column."
        )


def _read_rows(columns: Columns, name_column: int, capacity_column: int, decimal: str | None) -> dict[str, int]:
    sheet = columns.sheet
    name_title = columns.label(name_column)
    capacity_title = columns.label(capacity_column)
    numbers = NumberReader(sheet, (row.at(capacity_column) for row in columns.body), decimal)

    supply = {}
    line_of: dict[str, int] = {}  # by folded name
    for row in columns.body:
        name = plain_id(row.at(name_column))
        if len(row.cells) > len(columns.titles):
            raise sheet.error(row.line, "has more cells than the first row. Add a header that names each column.")
        if not name:
            raise sheet.error(row.line, f"has nothing under {name_title!r}. Name the object, or delete the row.")
        if fold(name) in line_of:
            raise sheet.error(row.line, f"{name!r} is already on line {line_of[fold(name)]}. Merge the two rows.")
        supply[name] = numbers.count(row.at(capacity_column), row.line, capacity_title)
        line_of[fold(name)] = row.line
    return supply


def _mentions_capacity(title: str) -> bool:
    return vocab.mentions(title, vocab.CAPACITY, vocab.AVAILABLE)


def _transpose_if_wide(sheet: Sheet) -> None:
    """Turn one row of names above one row of numbers into a row for each object."""
    if len(sheet.rows) != 2:
        return
    names, units = sheet.rows
    if len(names.cells) != len(units.cells) or not all(map(is_number, units.cells)):
        return

    is_a_header = any(map(_mentions_capacity, names.cells))
    is_an_entry = is_number(names.at(1))
    if not is_a_header and not is_an_entry:
        entries = [Row(units.line, list(pair)) for pair in zip(names.cells, units.cells)]
        sheet.rows = [Row(names.line, ["name", "units"]), *entries]


def _header_index(sheet: Sheet) -> int | None:
    """The header's index among the rows, or None if the entries start at once."""
    if sheet.header_line is not None:
        return 0

    # A row with one cell is a heading above the table, and a row with a number is probably an entry.
    rows = {i: row.cells for i, row in enumerate(sheet.rows[:_TOP_ROWS]) if sum(map(bool, row.cells)) > 1}
    if not rows:
        return None
    wordy = [i for i, cells in rows.items() if not any(map(is_number, cells))]
    first_entry = next((i for i in rows if i not in wordy), len(sheet.rows))

    if about_capacity := [i for i in wordy if any(map(_mentions_capacity, rows[i]))]:
        return max((i for i in about_capacity if i < first_entry), default=about_capacity[0])
    if wordy and wordy[0] < first_entry:
        return wordy[0]
    return first_entry - 1 if first_entry > 0 else None


def _name_and_capacity(columns: Columns, options: ReadOptions, compared: set[int]) -> tuple[int, int]:
    """The column of the objects' names, and the column of their capacities. Rules compare the ``compared`` columns."""
    columns.ignore(options.ignore)
    if len(columns.unclaimed) < 2:
        raise columns.error("a supply table needs two columns. Give each object's name and its capacity.")

    given_names = columns.claim_titled(options.object_column)
    capacities = columns.titled(options.capacity_column)

    # A column that a rule compares has no other role, unless it plainly names the objects.
    columns.claim(c for c in compared if not vocab.is_just(columns.titles[c], vocab.OBJECT, vocab.NAME))
    if not capacities and len(columns.unclaimed) < 2 - len(given_names):
        raise columns.error(
            "no column beside those that the rules compare holds the capacities. "
            "Add one that says how many households each object takes, or name it with --capacity-column."
        )

    (capacity_column,) = columns.claim(capacities or [_find_capacity(columns, bool(given_names))])
    if not (given_names or columns.unclaimed):
        raise columns.error("no column seems to hold the objects' names. Name the right column with --object-column.")
    name_column = given_names[0] if given_names else _find_object_names(columns)
    return name_column, capacity_column


def _find_object_names(columns: Columns) -> int:
    """The column that names the objects. Each test narrows the candidates, unless it would leave none."""
    candidates = [c for c in columns.unclaimed if not columns.holds_numbers(c)] or columns.unclaimed
    distinct = [c for c in candidates if not columns.mentions(c, vocab.SOMEBODY_ELSE) and not columns.has_repeats([c])]
    candidates = distinct or candidates

    just_an_object = [c for c in candidates if vocab.OBJECT.is_all_of(columns.titles[c])]
    mentioning_names = [c for c in candidates if columns.mentions(c, vocab.NAME)]
    mentioning_objects = [c for c in candidates if columns.mentions(c, vocab.OBJECT)]
    return (just_an_object or mentioning_names or mentioning_objects or candidates)[0]


def _find_capacity(columns: Columns, names_are_claimed: bool) -> int:
    """The column of capacities. Places in use, minimum sizes and ids are numbers too, but aren't capacities."""
    numeric = [c for c in columns.unclaimed if columns.holds_numbers(c)]
    possible = [c for c in columns.unclaimed if not columns.mentions(c, vocab.NOT_CAPACITY, vocab.IN_USE)]
    titled = [c for c in possible if _mentions_capacity(columns.titles[c])]
    titled = [c for c in titled if c in numeric] or titled

    if titled:
        chosen = [c for c in titled if columns.mentions(c, vocab.CAPACITY)] or titled
    else:
        chosen = [c for c in possible if c in numeric]
        has_two_columns = len(columns.unclaimed) == (1 if names_are_claimed else 2)
        if has_two_columns and len(chosen) != 1:  # the capacity usually follows the name
            chosen = [c for c in columns.unclaimed[-1:] if c in possible]
    if len(chosen) != 1:
        suspects = chosen or numeric
        doubt = f"{columns.quoted(suspects)} could" if suspects else "no column seems to"
        raise columns.error(f"{doubt} hold the capacities. Name the right column with --capacity-column.")
    (capacity,) = chosen

    # The units in use matter unless the chosen column already counts only what is available.
    overlooked = [c for c in titled if c != capacity]
    if not columns.mentions(capacity, vocab.AVAILABLE):
        overlooked += [c for c in numeric if columns.mentions(c, vocab.IN_USE)]
    if overlooked:
        columns.sheet.warn(
            f"the units on offer are read from {columns.quoted(chosen)}, "
            f"without regard to {columns.quoted(overlooked)}. Settle it with --capacity-column."
        )
    return capacity
