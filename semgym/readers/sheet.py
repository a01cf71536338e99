"""A table as rows of text cells that remember their line."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from semgym.errors import InputError, ResultWarning, fold
from semgym.storage import PathLike

_TOTAL = re.compile(r"((grand |sub ?)?totals?( (of |no\.? of )?\w+s| count| demand)?|sum|averages?|mean):?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the blanks at the end

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Sheet:
    path: PathLike
    rows: list[Row]  # none is empty
    separator: str | None  # None for a workbook
    notes: list[str]
    unit: str = "line"  # what the rows' numbers count

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, {self.unit} {line}: {cause}")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path}: {text}")

    def warn(self, text: str) -> None:
        """For a reading that is one of two fair ones."""
        warnings.warn(f"{self.path}: {text}", ResultWarning, stacklevel=2)

    def body(self, header: int) -> list[Row]:
        """The rows below row number ``header``. Titles, repeated headers and closing totals are noted and left."""
        for row in self.rows[: max(header, 0)]:
            self.note(f"skipped line {row.line}, above the header: {' '.join(row.cells).strip()[:60]!r}.")
        titles = self.rows[header].cells if header >= 0 else None
        has_words = titles is not None and not all(re.fullmatch(r"[0-9.,]*", cell) for cell in titles)
        end = len(self.rows)
        while end > header + 1 and self.unit == "line" and _is_total(self.rows[end - 1]):
            end -= 1
        kept = []
        for row in self.rows[header + 1 : end]:
            cells = row.cells
            if len(cells) == 1 and cells[0].startswith(("# ", "```")):
                self.note(f"skipped line {row.line}, which is a comment.")
            elif has_words and cells == titles:
                self.note(f"skipped line {row.line}, which is the header again.")
            elif titles is not None and len(cells) > len(titles):
                raise self.error(
                    row.line,
                    f"has {len(cells)} cells under a header of {len(titles)}. "
                    "Name the extra column, or put quotes round a cell that holds the separator.",
                )
            else:
                kept.append(row)
        for row in self.rows[end:]:
            self.note(f"skipped line {row.line}, which is a total.")
        if not kept:
            raise self.error(self.rows[-1].line, "there are no rows below the header. Add one for each entry.")
        return kept


def _is_total(row: Row) -> bool:
    """One label beside numbers. Sum is a surname too, but a person has a first name or a wish as well."""
    words = [cell for cell in row.cells if re.search(r"[^\W\d]", cell)]
    return len(words) == 1 and bool(_TOTAL.fullmatch(fold(words[0])))


def clean(cell: str) -> str:
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    if formula := cell.startswith('="') and re.fullmatch(r'="([^"]*)"', cell):  # how exports keep the zeros of 007
        cell = formula[1]
    return " ".join(cell.split())


def tidy(rows: Iterable[Row]) -> list[Row]:
    """Without empty rows, or blanks at a row's end."""
    kept = []
    for row in rows:
        cells = row.cells
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(row)
    return kept
