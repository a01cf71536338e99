"""An edge list: a line ``type object`` or ``type object weight`` for each edge."""

import re

from semgym.errors import fold
from semgym.market.rankings import plain_id
from semgym.readers.cells.numbers import MISSING, is_number
from semgym.readers.formats.sheet import Row, Sheet
from semgym.readers.graph_files.edges import Edge, EdgeFile
from semgym.readers.options import NONE, ReadOptions

_TYPE_TITLE = re.compile(r"(type|source|src|from|row|left|agent|online|node ?1)( ?node)?( ?(id|name))?")
_OBJECT_TITLE = re.compile(r"(object|target|dst|to|col(umn)?|right|item|offline|node ?2)( ?node)?( ?(id|name))?")
_WEIGHT_TITLE = re.compile(r"(edge )?(weight|w|reward|score|value|utility)s?")


def read_edge_list(sheet: Sheet, options: ReadOptions) -> EdgeFile:
    if not sheet.rows:
        raise sheet.error(1, "the file has no edges. Write a line 'type object' or 'type object weight' for each.")

    header_index = _header_index(sheet, options)
    header = None if header_index is None else sheet.rows[header_index]
    rows = sheet.body(header_index)
    if header_index is not None:
        sheet.check_widths(sheet.rows[header_index], rows)
    if header:
        header, *rows = _without_other_columns(sheet, header, rows)

    width = len((header or rows[0]).cells)
    for line, cells in [header or rows[0], *rows]:
        if len(cells) != width or width not in (2, 3) or not all(cells):
            wanted = {2: "'type object'", 3: "'type object weight'"}.get(width, "'type object' or 'type object weight'")
            raise sheet.error(line, f"expected {wanted}, not {cells!r}. A name with spaces needs commas or tabs.")

    order = _column_order(sheet, header)
    edges = [Edge(row.line, plain_id(row.at(order[0])), plain_id(row.at(order[1])), row.at(order[2])) for row in rows]
    types = _in_order([edge.type for edge in edges])
    objects = _in_order([edge.object for edge in edges])
    if set(types) & set(objects):
        sheet.note("some names are in both columns. Each line is still one edge, from a type to an object.")

    title = header.at(order[2]) if header else ""
    return EdgeFile(sheet, types, objects, edges, "" if _WEIGHT_TITLE.fullmatch(fold(title)) else title)


def _header_index(sheet: Sheet, options: ReadOptions) -> int | None:
    """A header has the usual titles, or words above a column of numbers. None of its cells occurs in an edge."""
    if sheet.header_line is not None:
        return 0
    if options.header == NONE:
        return None
    if options.header is not None:
        for index, row in enumerate(sheet.rows):
            if row.line == int(options.header):
                return index
        raise sheet.error(int(options.header), "is blank or a comment, so it can't be the header.")

    # Only lines of a single cell, such as a title, may stand above a header.
    index = next((i for i, row in enumerate(sheet.rows) if len(row.cells) > 1), 0)
    first, *rest = sheet.rows[index:]
    names_below = {cell for row in rest if row.cells != first.cells for cell in row.cells}
    if names_below & set(first.cells) or any(is_number(cell) or fold(cell) in MISSING for cell in first.cells):
        return None

    is_numeric = [bool(rest) and all(is_number(row.at(c)) for row in rest) for c in range(len(first.cells))]
    if _roles(first) or any(is_numeric):
        return index
    if len(first.cells) == 2:
        sheet.warn(
            f"line {first.line}, {first.cells!r}, was read as an edge. If it is a header, say --header {first.line}."
        )
    return None


def _roles(header: Row) -> list[int] | None:
    """The columns of the types and of the objects, if the titles name both."""
    titles = [fold(cell).replace("_", " ") for cell in header.cells]
    types, objects = (
        [c for c, title in enumerate(titles) if role.fullmatch(title)] for role in (_TYPE_TITLE, _OBJECT_TITLE)
    )
    return types + objects if len(types) == len(objects) == 1 else None


def _weight_columns(header: Row) -> list[int]:
    return [c for c, cell in enumerate(header.cells) if _WEIGHT_TITLE.fullmatch(fold(cell))]


def _without_other_columns(sheet: Sheet, header: Row, rows: list[Row]) -> list[Row]:
    """The header and the rows. Where titles name all three columns of an edge, any further columns are dropped."""
    weights = _weight_columns(header)
    if len(header.cells) == 2 and weights:
        raise sheet.error(
            header.line,
            "has a column of weights and only one column of names. An edge list needs both types and objects.",
        )

    kept = (_roles(header) or []) + weights
    if len(kept) != 3 or len(header.cells) == 3:
        return [header, *rows]
    sheet.note(f"not used: {', '.join(repr(cell) for c, cell in enumerate(header.cells) if c not in kept)}.")
    return [Row(row.line, [row.at(c) for c in kept]) for row in (header, *rows)]


def _column_order(sheet: Sheet, header: Row | None) -> list[int]:
    """The columns of the types, the objects and the weights. Titles may put them in another order than that."""
    if header is None:
        return [0, 1, 2]

    sides = _roles(header) or [c for c in range(3) if [c] != _weight_columns(header)][:2]
    order = [*sides, *({0, 1, 2} - set(sides))]

    roles = ["types", "objects", "weights"][: len(header.cells)]
    sheet.note(", ".join(f"{role} under {header.cells[c]!r}" for role, c in zip(roles, order)) + ".")
    return order


def _in_order(names: list[str]) -> list[str]:
    """The distinct names: in numerical order if all are whole numbers, and otherwise as they first appear."""
    distinct = list(dict.fromkeys(names))
    are_numbers = all(re.fullmatch("[0-9]{1,18}", name) for name in distinct)
    return sorted(distinct, key=int) if are_numbers else distinct
