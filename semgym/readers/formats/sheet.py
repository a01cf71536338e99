"""A table as rows of text cells that remember their line."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from semgym.errors import InputError, ResultWarning, fold
from semgym.readers.formats.dataframes import Source

_TOTAL = re.compile(r"((grand |sub ?)?totals?( (of |no\.? of )?\w+s| count| demand)?|sum|averages?|mean):?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))

NumberedCell = tuple[int, str]  # a cell's line and its text


class Row(NamedTuple):
    """One row of a table."""

    line: int  # where the row begins in the file, counted from 1
    cells: list[str]  # without the blanks at the end

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Sheet:
    """A file's rows, with the means to word errors, warnings and notes about the file."""

    path: Source  # as the user gave it
    rows: list[Row]  # without the empty rows
    separator: str | None  # the mark between cells, or None if the file isn't CSV
    notes: list[str]  # the caller's list, which ``note`` adds to
    row_noun: str = "line"  # what messages call a row: "line", "entry" in JSON, "row" in a DataFrame, or "column"
    header_line: int | None = None  # the header's line, where the kind of table leaves no doubt of it

    def error(self, line: int, cause: str) -> InputError:
        is_titles = line == 0  # JSON's keys and a DataFrame's titles stand on no line
        return InputError(f"{self.path}: {cause}" if is_titles else f"{self.path}, {self.row_noun} {line}: {cause}")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path}: {text}")

    def warn(self, text: str) -> None:
        """Warn that the file was read in one of two reasonable ways."""
        warnings.warn(f"{self.path}: {text}", ResultWarning, stacklevel=2)

    def body(self, header_index: int | None) -> list[Row]:
        """The entries below the header, if there is a header. Every other row is skipped, with a note."""
        titles = None
        start = 0
        if header_index is not None:
            titles = self.rows[header_index].cells
            start = header_index + 1
            for row in self.rows[:header_index]:
                self.note(f"skipped line {row.line}, above the header: {' '.join(row.cells).strip()[:60]!r}.")
                if sum(map(bool, row.cells)) > sum(map(bool, titles)):
                    self.warn(f"line {row.line} is skipped, but could be the header. If so, pass --header {row.line}.")

        end = len(self.rows)
        while end > start and self.row_noun == "line" and _is_total(self.rows[end - 1]):
            end -= 1

        entries = self._entries(self.rows[start:end], titles)
        for row in self.rows[end:]:
            self.note(f"skipped line {row.line}, which is a total.")
        if not entries:
            raise self.error(self.rows[-1].line, "there are no rows below the header. Add one for each entry.")
        return entries

    def _entries(self, rows: list[Row], titles: list[str] | None) -> list[Row]:
        """The rows without comments and repeated headers."""
        # An entry may equal a header of numbers by chance, so only a header with words counts as repeated.
        header_has_words = titles is not None and not all(re.fullmatch(r"[0-9.,]*", title) for title in titles)

        entries = []
        for row in rows:
            cells = row.cells
            if len(cells) == 1 and cells[0].startswith(("# ", "```")):
                self.note(f"skipped line {row.line}, which is a comment.")
            elif header_has_words and cells == titles:
                self.note(f"skipped line {row.line}, which is the header again.")
            else:
                entries.append(row)
        return entries

    def check_widths(self, header: Row, body: list[Row]) -> None:
        """Refuse a row with more cells than the header has titles."""
        for row in body:
            if len(row.cells) > len(header.cells):
                raise self.error(
                    row.line,
                    f"has {len(row.cells)} cells under a header of {len(header.cells)}. "
                    "Name the extra column, or put quotes round a cell that holds the separator.",
                )


def _is_total(row: Row) -> bool:
    """Whether the row is a total's label beside numbers. A person called Sum has other words in her row as well."""
    worded = [cell for cell in row.cells if re.search(r"[^\W\d]", cell)]
    return len(worded) == 1 and bool(_TOTAL.fullmatch(fold(worded[0])))


def clean(cell: str) -> str:
    """The cell without invisible characters or spare spaces."""
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    # Exports write ="007" to keep the leading zeros.
    if cell.startswith('="') and (formula := re.fullmatch(r'="([^"]*)"', cell)):
        cell = formula[1]
    return " ".join(cell.split())


def tidy(rows: Iterable[Row]) -> list[Row]:
    """The rows that aren't empty, without the blank cells at their ends."""
    kept = []
    for row in rows:
        cells = row.cells
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(row)
    return kept
