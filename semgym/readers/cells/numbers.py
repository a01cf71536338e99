"""Numbers as spreadsheets write them. A file has one decimal mark, which its own cells or an option settle."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

from semgym.readers.formats.sheet import Sheet

MISSING = frozenset(("", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"))
_TO_ASCII = str.maketrans("−０１２３４５６７８９．，", "-0123456789.,")
_COUNT_LIMIT = 1e15  # a float holds every whole number below this exactly


@lru_cache(maxsize=100_000)
def _value(cell: str, decimal_mark: str) -> float | None:
    """The cell's value under this decimal mark, or None if the cell is then no number."""
    text = cell.translate(_TO_ASCII).removeprefix("'").removesuffix("%").strip()

    thousands = "[,' ’]" if decimal_mark == "." else "[.' ’]"
    point = re.escape(decimal_mark)
    whole_part = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:{thousands}[0-9]{{3}})+"
    if not re.fullmatch(rf"[-+]?(?:(?:{whole_part})(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?", text):
        return None

    value = float(re.sub(thousands, "", text).replace(",", "."))
    if cell.endswith("%"):
        value /= 100
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return _value(cell, ".") is not None or _value(cell, ",") is not None


def magnitude(cell: str) -> float:
    """Roughly how large a cell's number is, or 0 if the cell is no number."""
    return abs(_value(cell, ".") or _value(cell, ",") or 0.0)


class NumberReader:
    """Reads the numbers in some cells, with the decimal mark that those cells or the ``decimal`` option show."""

    def __init__(self, sheet: Sheet, cells: Iterable[str], decimal: str | None) -> None:
        self._sheet = sheet
        self._decimal_marks = _possible_marks(sheet, set(cells), decimal)
        if self._decimal_marks == [","]:
            sheet.note("read commas in numbers as decimal marks.")

    def read(self, cell: str, line: int, title: str, remedy: str = "") -> float:
        """The number in a cell under ``title``. The error for a cell that is no number also offers the ``remedy``."""
        values = {_value(cell, mark) for mark in self._decimal_marks} - {None}
        if len(values) > 1:
            raise self._sheet.error(
                line,
                f"{cell!r} under {title!r} could be {' or '.join(sorted(f'{value:g}' for value in values))}. "
                "Say which mark is the decimal one with --decimal point or --decimal comma.",
            )
        if not values:
            remedies = f"Correct it, {remedy}" if remedy else "Correct it"
            raise self._sheet.error(
                line, f"{cell!r} under {title!r} isn't a number. {remedies}, or leave the column out with --ignore."
            )
        return values.pop() or 0.0  # never -0.0

    def count(self, cell: str, line: int, title: str) -> int:
        if cell:
            value = self.read(cell, line, title)
            if 0 <= value < _COUNT_LIMIT and value.is_integer():
                return int(value)
        raise self._sheet.error(line, f"{cell!r} under {title!r} isn't a count. Write a whole number, 0 or more.")


def _possible_marks(sheet: Sheet, cells: set[str], decimal: str | None) -> list[str]:
    if decimal:
        return ["." if decimal == "point" else ","]

    proven = [mark for mark in (".", ",") if any(_needs_mark(cell, mark) for cell in cells)]
    if proven:
        return proven
    # Programs that write decimal commas separate their cells with something other than a comma.
    return ["."] if sheet.separator in (",", None) else [".", ","]


def _needs_mark(cell: str, mark: str) -> bool:
    """Whether the cell is a number under this decimal mark only."""
    other_mark = "," if mark == "." else "."
    return _value(cell, mark) is not None and _value(cell, other_mark) is None
