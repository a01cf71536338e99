"""Numbers as spreadsheets write them. A file has one decimal mark, which its own cells or an option settle."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

from semgym.readers.sheet import Sheet

MISSING = frozenset(("", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"))
_PLAIN = str.maketrans("−０１２３４５６７８９．，", "-0123456789.,")


@lru_cache(maxsize=100_000)
def _read(cell: str, mark: str) -> float | None:
    """The cell's value if ``mark`` is the decimal mark."""
    group = "[,' ’]" if mark == "." else "[.' ’]"
    point = re.escape(mark)
    text = cell.translate(_PLAIN).removeprefix("'").removesuffix("%").strip()
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+"
    if not re.fullmatch(rf"[-+]?(?:(?:{whole})(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?", text):
        return None
    value = float(re.sub(group, "", text).replace(",", ".")) / (100 if cell.endswith("%") else 1)
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return _read(cell, ".") is not None or _read(cell, ",") is not None


def magnitude(cell: str) -> float:
    """Roughly how large a cell's number is, or 0."""
    return abs(_read(cell, ".") or _read(cell, ",") or 0.0)


class Numbers:
    def __init__(self, sheet: Sheet, cells: Iterable[str], decimal: str | None) -> None:
        self._sheet = sheet
        distinct = set(cells)
        shown = [mark for mark, other in (".,", ",.") if any(_only(cell, mark, other) for cell in distinct)]
        if decimal:
            shown = ["." if decimal == "point" else ","]
        elif not shown and sheet.separator in (",", None):
            shown = ["."]
        self._marks = shown or [".", ","]
        if shown == [","]:
            sheet.note("read commas in numbers as decimal marks.")

    def read(self, cell: str, line: int, column: str, remedy: str = "") -> float:
        values = {_read(cell, mark) for mark in self._marks} - {None}
        if len(values) > 1:
            raise self._sheet.error(
                line,
                f"{cell!r} under {column!r} could be {' or '.join(sorted(f'{value:g}' for value in values))}. "
                "Say which mark is the decimal one with --decimal point or --decimal comma.",
            )
        if not values:
            remedies = f"Correct it, {remedy and remedy + ', '}or leave the column out with --ignore."
            raise self._sheet.error(line, f"{cell!r} under {column!r} isn't a number. {remedies}")
        return values.pop() or 0.0

    def count(self, cell: str, line: int, column: str) -> int:
        value = self.read(cell, line, column) if cell else -1.0
        if not (0 <= value < 1e15 and value.is_integer()):
            raise self._sheet.error(line, f"{cell!r} under {column!r} isn't a count. Write a whole number, 0 or more.")
        return int(value)


def _only(cell: str, mark: str, other: str) -> bool:
    return _read(cell, mark) is not None and _read(cell, other) is None
