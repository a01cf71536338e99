"""A CSV, TSV or xlsx file as rows of text cells that remember their line."""

import csv
import datetime
import io
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from semgym.errors import InputError, fold, suggest
from semgym.limits import check_limit
from semgym.market.text import LEGACY, decode
from semgym.storage import PathLike, check_archive, read_bytes

_SEPARATORS = {"\t": 1.5, ";": 1.0, ",": 0.0, "|": -0.5}  # with a head start, as commas also stand in numbers
_TOTAL = re.compile("(grand )?totals?( votes| counts?| points| scores?)?:?|sum:?")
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

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path}: {text}")

    def body(self, header: int) -> list[Row]:
        """The rows below row number ``header``. Titles, repeated headers and a closing total are noted and left."""
        for row in self.rows[: max(header, 0)]:
            self.note(f"skipped line {row.line}, above the header: {' '.join(row.cells).strip()[:60]!r}.")
        kept, titles = [], self.rows[header].cells if header >= 0 else None
        for row in self.rows[header + 1 :]:
            first = next(filter(None, row.cells))
            is_total = row is self.rows[-1] and _is_total(row)
            is_comment = len(row.cells) == 1 and first.startswith(("# ", "```"))
            repeats = row.cells == titles and not all(re.fullmatch(r"[0-9.,]*", cell) for cell in row.cells)
            if is_total or is_comment or repeats:
                what = "a total" if is_total else "a comment" if is_comment else "the header again"
                self.note(f"skipped line {row.line}, which is {what}.")
            elif titles is not None and len(row.cells) > len(titles):
                raise self.error(
                    row.line,
                    f"has {len(row.cells)} cells under a header of {len(titles)}. "
                    "Name the extra column, or put quotes round a cell that holds the separator.",
                )
            else:
                kept.append(row)
        if not kept:
            raise self.error(self.rows[-1].line, "there are no rows below the header. Add one for each entry.")
        return kept


def _is_total(row: Row) -> bool:
    """Only the row's first word counts, since Sum is a surname too."""
    words = [cell for cell in row.cells if re.search(r"[^\W\d]", cell)]
    return bool(words) and bool(_TOTAL.fullmatch(fold(words[0])))


def clean(cell: str) -> str:
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    if formula := cell.startswith('="') and re.fullmatch(r'="([^"]*)"', cell):  # how exports keep the zeros of 007
        cell = formula[1]
    return " ".join(cell.split())


def read_text(path: PathLike, data: bytes, encoding: str | None, notes: list[str]) -> str:
    text, used = decode(data, path, encoding)
    if used == LEGACY and encoding is None:
        odd = ", ".join(list(dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]\w*", text[:100_000])))[:3])
        notes.append(f"{path}: isn't UTF-8, so read as Windows-1252 ({odd}). If that looks wrong, use --encoding.")
    return text


def read_sheet(path: PathLike, notes: list[str], encoding: str | None, tab: str | None, tab_option: str) -> Sheet:
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        sheet = Sheet(path, _workbook_rows(path, data, tab, tab_option), None, notes)
    else:
        text = read_text(path, data, encoding, notes)
        check_limit("rows in a file", text.count("\n"), str(path))
        declared = re.match(r'"?sep=(.)"?[,;]*\n', text, re.IGNORECASE)
        text = "\n" + text[declared.end() :] if declared else text
        separator = declared[1] if declared and declared[1] in _SEPARATORS else _separator(text)
        sheet = Sheet(path, _tidy(_text_rows(path, text, separator)), separator, notes)
    if not sheet.rows:
        raise InputError(f"{path}, line 1: the file is empty. It needs a header and a row for each entry.")
    return sheet


def _separator(text: str) -> str:
    def score(separator: str) -> float:
        try:
            rows = list(
                islice(csv.reader(io.StringIO(text[:500_000]), delimiter=separator, skipinitialspace=True), 200)
            )
        except csv.Error:
            return -2
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return widths.total() + max(widths.values()) + _SEPARATORS[separator] if widths else -1 - (separator != ",")

    return max(_SEPARATORS, key=score)


def _text_rows(path: PathLike, text: str, separator: str) -> Iterator[Row]:
    # Spaces after a closing quote are harmless, but strict mode, which catches an unclosed quote, would refuse them.
    text = re.sub(rf'"[ \xa0]+(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True), 1
    try:
        for cells in reader:
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: can't be split into cells ({error}). Look for a stray quote.") from None


def _tidy(rows: Iterable[Row]) -> list[Row]:
    kept = []
    for line, raw in rows:
        cells = [clean(cell) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(Row(line, cells))
    return kept


def _workbook_rows(path: PathLike, data: bytes, tab: str | None, tab_option: str) -> list[Row]:
    import openpyxl

    try:
        check_archive(data, path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which aren't read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
            )
            for page in (*values.worksheets, *formulas.worksheets):
                page.reset_dimensions()  # a declared size can be wrong, or vast
            used = [page.title for page in values.worksheets if any(any(row) for row in islice(page.values, 1000))]
            chosen = [title for title in used if tab is None or fold(title) == fold(tab)]
            if len(chosen) > 1:
                raise InputError(f"{path}: has the sheets {', '.join(map(repr, used))}. Choose one with {tab_option}.")
            if tab is not None and not chosen:
                raise InputError(f"{path}: has no sheet {tab!r} with anything in it. {suggest(tab, used)}")
            return _tidy(_page_rows(path, values[chosen[0]], formulas[chosen[0]])) if chosen else []
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever the zip and XML parsers raise
        raise InputError(f"{path}: isn't a readable xlsx workbook ({error}). Save it again as .xlsx or CSV.") from None


def _page_rows(path: PathLike, values: Any, formulas: Any) -> Iterator[Row]:
    cells = 0
    for line, (row, written) in enumerate(zip(values.iter_rows(), formulas.values), 1):
        cells += len(row)
        check_limit("rows in a file", line, str(path))
        check_limit("cells in a table", cells, str(path))
        for cell, source in zip(row, written):
            if cell.value is None and source is not None and cell.data_type == "n":
                raise InputError(
                    f"{path}, line {line}: the formula {source!r} has no saved value. "
                    "Open the workbook in a spreadsheet program and save it."
                )
        yield Row(line, [_cell_text(cell) for cell in row])


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value)
