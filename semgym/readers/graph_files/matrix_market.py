"""A Matrix Market file as a graph: each row is a type, each column an object, and each entry an edge.

SciPy's reader isn't used, because it takes ``0,5`` for 0 and can't say which line an entry came from.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from semgym._internal.limits import check_limit
from semgym._internal.storage import PathLike
from semgym.errors import InputError
from semgym.market.bipartite import numbered
from semgym.readers.cells.numbers import is_number, magnitude
from semgym.readers.formats.sheet import Row, Sheet
from semgym.readers.graph_files.edges import Edge, EdgeFile, split_lines

_BANNER = re.compile(r"\s*%%?MatrixMarket[ \t]+matrix[ \t]+(\w+)[ \t]+(\w+)[ \t]+([\w-]+)", re.IGNORECASE)
_AS_EDGE_LIST = "If every line is an edge, pass --edge-list."


class _Banner(NamedTuple):
    """What a file's first line declares."""

    is_dense: bool  # whether it lists every entry, column by column
    has_weights: bool
    is_symmetric: bool


def has_banner(text: str) -> bool:
    return _BANNER.match(text) is not None


def read_matrix_market(path: PathLike, text: str, notes: list[str]) -> EdgeFile:
    banner = _banner(path, text)
    sheet = split_lines(path, text, notes, spaces_only=True)
    if not sheet.rows:
        raise sheet.error(1, "there is nothing below the banner. The next line should give the matrix's size.")

    size, *entries = sheet.rows
    rows, columns, expected = _size(sheet, size, banner)
    if len(entries) != expected:
        raise sheet.error(
            size.line,
            f"as the size line, {' '.join(size.cells)!r} calls for {expected:,} entries, but {len(entries):,} follow. "
            f"Check that the file is whole. {_AS_EDGE_LIST}",
        )

    read = _dense_edges if banner.is_dense else _sparse_edges
    edges = list(read(sheet, entries, rows, columns, banner))
    if banner.is_symmetric:
        edges += [Edge(line, column, row, weight) for line, row, column, weight in edges if row != column]
        sheet.note("is symmetric, so each entry off the diagonal is an edge in both directions.")
    return EdgeFile(sheet, numbered(rows), numbered(columns), edges)


def _banner(path: PathLike, text: str) -> _Banner:
    found = _BANNER.match(text)
    if not found:
        raise InputError(
            f"{path}, line 1: a Matrix Market file starts like '%%MatrixMarket matrix coordinate real general'. "
            + _AS_EDGE_LIST
        )

    layout, field, symmetry = (word.lower() for word in found.groups())
    for word, allowed in (
        (layout, ("coordinate", "array")),
        (field, ("real", "double", "integer", "pattern")),
        (symmetry, ("general", "symmetric")),
    ):
        if word not in allowed:
            raise InputError(f"{path}, line 1: a {word!r} matrix can't be read as a graph. Use {' or '.join(allowed)}.")
    return _Banner(layout == "array", field != "pattern", symmetry == "symmetric")


def _size(sheet: Sheet, size: Row, banner: _Banner) -> tuple[int, int, int]:
    """The numbers of rows, of columns and of the entries that should follow."""
    wanted = "rows columns" if banner.is_dense else "rows columns entries"
    if len(size.cells) != len(wanted.split()) or not all(map(_is_index, size.cells)):
        raise sheet.error(size.line, f"expected the size as '{wanted}', not {' '.join(size.cells)!r}. {_AS_EDGE_LIST}")

    rows, columns, *count = map(int, size.cells)
    check_limit("types", rows, str(sheet.path))
    check_limit("objects", columns, str(sheet.path))
    if banner.is_symmetric and rows != columns:
        raise sheet.error(size.line, f"a symmetric matrix is square, and this one is {rows:,} by {columns:,}.")

    if not banner.is_dense:
        return rows, columns, count[0]
    return rows, columns, rows * (rows + 1) // 2 if banner.is_symmetric else rows * columns


def _is_index(cell: str) -> bool:
    return cell.isascii() and cell.isdigit() and len(cell) < 19


def _sparse_edges(sheet: Sheet, entries: list[Row], rows: int, columns: int, banner: _Banner) -> Iterator[Edge]:
    wanted = "row column weight" if banner.has_weights else "row column"
    for line, cells in entries:
        if len(cells) != 2 + banner.has_weights or not (_is_index(cells[0]) and _is_index(cells[1])):
            raise sheet.error(line, f"expected '{wanted}', as line 1 declares, not {' '.join(cells)!r}.")

        row, column = int(cells[0]), int(cells[1])
        if not (1 <= row <= rows and 1 <= column <= columns):
            raise sheet.error(line, f"({row}, {column}) is outside the {rows:,} by {columns:,} matrix. Count from 1.")
        yield Edge(line, str(row), str(column), cells[2] if banner.has_weights else "")


def _dense_edges(sheet: Sheet, entries: list[Row], rows: int, columns: int, banner: _Banner) -> Iterator[Edge]:
    """A zero is no edge."""
    places = ((row, column) for column in range(columns) for row in range(column if banner.is_symmetric else 0, rows))
    for (line, cells), (row, column) in zip(entries, places):
        if len(cells) != 1 or not is_number(cells[0]):
            raise sheet.error(line, f"expected one number, not {' '.join(cells)!r}.")
        if magnitude(cells[0]):
            yield Edge(line, str(row + 1), str(column + 1), cells[0])
