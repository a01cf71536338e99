"""What the two formats of graph file share: their lines, and the edges that those lines list."""

import re
from typing import NamedTuple

from semgym._internal.limits import check_limit
from semgym._internal.storage import PathLike
from semgym.readers.formats.files import csv_sheet, read_text
from semgym.readers.formats.sheet import Row, Sheet, clean
from semgym.readers.options import ReadOptions

_COMMENT = re.compile(r"^[ \t]*(?:[%#]|//).*$", re.MULTILINE)
_TRAILING_COMMENT = re.compile(r"[ \t]+[%#](?:[ \t].*)?$", re.MULTILINE)
_SEPARATORS = "\t;|,"


class Edge(NamedTuple):
    """One edge, as a file gives it."""

    line: int
    type: str
    object: str
    weight: str  # not yet read as a number; blank if the file has none


class EdgeFile(NamedTuple):
    """A graph file's content."""

    sheet: Sheet  # for its errors and notes
    types: list[str]  # their names, in order
    objects: list[str]
    edges: list[Edge]
    odd_title: str = ""  # of the third column, if it doesn't say that the numbers are weights


def file_text(path: PathLike, data: bytes, options: ReadOptions, notes: list[str]) -> str:
    text = read_text(path, data, options.encoding, notes)
    check_limit("ranked (type, object) pairs", text.count("\n"), str(path))
    return text


def split_lines(path: PathLike, text: str, notes: list[str], spaces_only: bool = False) -> Sheet:
    """The lines that aren't comments, split at the separator that most of them have, or else at spaces."""
    text = _TRAILING_COMMENT.sub("", _COMMENT.sub("", text))
    lines = [(number, clean(line)) for number, line in enumerate(text.split("\n"), 1)]
    by_spaces = [Row(number, line.split()) for number, line in lines if line]

    # In "a b 0,5" the comma is a decimal mark, and in "Ada Voss,Elm House,2" the spaces belong to the names.
    separated = [row for row in by_spaces if not _is_split_by_spaces(row)]
    has_separator = any(text.count(mark) >= len(by_spaces) / 2 for mark in _SEPARATORS)
    if spaces_only or not has_separator or not (separated or _has_names_with_spaces(text)):
        return Sheet(path, by_spaces, " ", notes)
    return csv_sheet(path, text, notes)


def _has_names_with_spaces(text: str) -> bool:
    """Whether tabs separate the cells of every line, and some cell has a space beside a letter."""
    has_tabs = all("\t" in line.strip() for line in text.split("\n") if line.strip())
    return has_tabs and re.search(r"[^\W\d] +\S|\S +[^\W\d]", text) is not None


def _is_split_by_spaces(row: Row) -> bool:
    """Whether the line is two plain names, and perhaps a weight."""
    names = " ".join(row.cells[:2])
    has_weight = len(row.cells) == 3 and re.fullmatch(r"[-+.,0-9eE]+", row.cells[2]) is not None
    return (len(row.cells) == 2 or has_weight) and not re.search(r'[;|,"]', names)
