"""An edge list: a line ``type object`` or ``type object weight`` for each edge."""

import re

from semgym.errors import fold
from semgym.market.rankings import plain_id
from semgym.readers.edges import Edge, EdgeFile, file_text, split_lines
from semgym.readers.files import read_sheet
from semgym.readers.numbers import is_number
from semgym.readers.options import NONE, ReadOptions
from semgym.readers.sheet import Row, Sheet
from semgym.readers.workbooks import is_workbook
from semgym.storage import PathLike, read_bytes

_TYPE_TITLE = re.compile(r"(type|source|src|from|row|left|agent|online|node ?1)( ?node)?( ?(id|name))?")
_OBJECT_TITLE = re.compile(r"(object|target|dst|to|col(umn)?|right|item|offline|node ?2)( ?node)?( ?(id|name))?")
_WEIGHT_TITLE = re.compile(r"(edge )?(weight|w|reward|score|value|utility)s?")
_TOP_ROWS = 10  # in which a header is looked for


def read_edge_list(path: PathLike, options: ReadOptions, notes: list[str]) -> EdgeFile:
    data = read_bytes(path)
    if is_workbook(data):
        sheet = read_sheet(path, notes, options, ReadOptions())
    else:
        sheet = split_lines(path, file_text(path, data, options, notes), notes)
    if not sheet.rows:
        raise sheet.error(1, "the file has no edges. Write a line 'type object' or 'type object weight' for each.")

    header_index = _header_index(sheet, options)
    header = None if header_index is None else sheet.rows[header_index]
    rows = sheet.body(header_index)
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
    return EdgeFile(sheet, types, objects, edges)


def _header_index(sheet: Sheet, options: ReadOptions) -> int | None:
    """A header has the usual titles, or has words above a column that is otherwise all numbers."""
    if options.header == NONE:
        return None
    if options.header is not None:
        for index, row in enumerate(sheet.rows):
            if row.line == int(options.header):
                return index
        raise sheet.error(int(options.header), "is blank or a comment, so it can't be the header.")

    for index, row in enumerate(sheet.rows[:_TOP_ROWS]):
        if len(row.cells) > 1 and _roles(row) is not None:
            return index

    first, *rest = sheet.rows
    is_numeric = [bool(rest) and all(is_number(row.at(c)) for row in rest) for c in range(len(first.cells))]
    if any(is_numeric) and not any(map(is_number, first.cells)):
        return 0
    if len(first.cells) == 2 and not any(is_numeric) and not any(set(first.cells) & set(row.cells) for row in rest):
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


def _column_order(sheet: Sheet, header: Row | None) -> list[int]:
    """The columns of the types, the objects and the weights. Titles may put them in another order than that."""
    if header is None:
        return [0, 1, 2]

    weights = [c for c, cell in enumerate(header.cells) if _WEIGHT_TITLE.fullmatch(fold(cell))]
    has_weights = len(header.cells) == 3
    sides = _roles(header) or [c for c in range(3) if not (has_weights and [c] == weights)][:2]
    order = [*sides, *({0, 1, 2} - set(sides))]

    roles = ["types", "objects", "weights"][: len(header.cells)]
    sheet.note(", ".join(f"{role} under {header.cells[c]!r}" for role, c in zip(roles, order)) + ".")
    return order


def _in_order(names: list[str]) -> list[str]:
    """The distinct names: in numerical order if all are whole numbers, and otherwise as they first appear."""
    distinct = list(dict.fromkeys(names))
    are_numbers = all(re.fullmatch("[0-9]{1,18}", name) for name in distinct)
    return sorted(distinct, key=int) if are_numbers else distinct
