"""Excel and OpenDocument workbooks as rows of text.

calamine reads workbooks quickly, but it can't see a formula with no saved value, an error or a format such as 000, and
it holds the whole rectangle in memory. An xlsx file with any of those, or with a far-flung cell, goes to openpyxl.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from semgym._internal.limits import check_limit
from semgym._internal.storage import PathLike, check_archive
from semgym.errors import InputError, fold, suggest
from semgym.readers.formats.sheet import Row, clean, tidy

_ZIP = b"PK\x03\x04"  # the first bytes of an xlsx or ods file
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"  # the first bytes of an xls file
_LARGEST_RECTANGLE = 20_000_000  # in cells
_ROWS_SEARCHED = 1000  # to tell whether a sheet is in use
_UNSAVED_FORMULA = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)(?!\s*<(?:\w+:)?v>[^<])")


class SheetChoice(NamedTuple):
    """Which sheet to read: the sheet asked for, the only sheet in use, or the sheet that the market was made from."""

    asked: str | None  # the title that the user gave
    flag: str  # the option that names a sheet, for messages
    remembered: str | None  # the title in the market's layout

    def among(self, used: list[str], path: PathLike, noun: str = "sheets") -> str | None:
        """The chosen title among the sheets in use, or None if the workbook is empty."""
        chosen = [title for title in used if self.asked is None or fold(title) == fold(self.asked)]
        chosen = [title for title in chosen if fold(title) == fold(self.remembered or "")] or chosen
        if len(chosen) > 1:
            raise InputError(f"{path}: has the {noun} {', '.join(map(repr, used))}. Choose one with {self.flag}.")
        if self.asked is not None and not chosen:
            raise InputError(f"{path}: has no sheet {self.asked!r} with anything in it. {suggest(self.asked, used)}")
        return chosen[0] if chosen else None


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def workbook_rows(path: PathLike, data: bytes, choice: SheetChoice) -> list[Row]:
    try:
        if data.startswith(_ZIP):
            check_archive(data, path)
            if _needs_openpyxl(data):
                return tidy(_with_openpyxl(path, data, choice))
        return tidy(_with_calamine(path, data, choice))
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the parsers raise what they like, and a panic in calamine is no Exception
        raise InputError(
            f"{path}: isn't a readable workbook ({error}). Save it again without a password, as .xlsx or CSV."
        ) from None


def _needs_openpyxl(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if name.endswith("xl/styles.xml") and re.search(rb'formatCode="00+"', archive.read(name)):
                return True
            if "xl/worksheets/" in name and name.endswith(".xml"):
                xml = archive.read(name)
                has_error_cell = b't="e"' in xml
                if has_error_cell or _has_unsaved_formula(xml) or _is_vast(xml):
                    return True
    return False


def _has_unsaved_formula(xml: bytes) -> bool:
    may_have_formulas = b"<f" in xml or b":f" in xml  # much faster than the pattern
    return may_have_formulas and bool(_UNSAVED_FORMULA.search(xml))


def _is_vast(xml: bytes) -> bool:
    """Whether a worksheet's rectangle is too large. Every worksheet counts as reaching column Z and row 1000."""
    column_names = set(re.findall(rb' r="([A-Z]{2,})', xml))
    last_column = max(column_names, key=lambda letters: (len(letters), letters), default=b"Z")
    width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(last_column)))
    height = max(map(int, re.findall(rb'row r="([0-9]{4,12})', xml)), default=1000)
    return width * height > _LARGEST_RECTANGLE


def _with_calamine(path: PathLike, data: bytes, choice: SheetChoice) -> Iterator[Row]:
    from python_calamine import CalamineWorkbook

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    worksheets = {title: workbook.get_sheet_by_name(title) for title in workbook.sheet_names}
    title = choice.among([title for title, worksheet in worksheets.items() if worksheet.height], path)
    if title is None:
        return

    worksheet = worksheets[title]
    check_limit("rows in a file", worksheet.total_height, str(path))
    check_limit("cells in a table", worksheet.total_height * worksheet.total_width, str(path))
    for line, values in enumerate(worksheet.to_python(skip_empty_area=False), 1):
        yield Row(line, [_text(value) for value in values])


def _with_openpyxl(path: PathLike, data: bytes, choice: SheetChoice) -> list[Row]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns about styles, which aren't read
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        for worksheet in (*values.worksheets, *formulas.worksheets):
            worksheet.reset_dimensions()  # a declared size can be wrong, or vast

        title = choice.among([worksheet.title for worksheet in values.worksheets if _is_in_use(worksheet)], path)
        return [] if title is None else list(_worksheet_rows(path, values[title], formulas[title]))


def _is_in_use(worksheet: Any) -> bool:
    return any(any(row) for row in islice(worksheet.values, _ROWS_SEARCHED))


def _worksheet_rows(path: PathLike, values: Any, formulas: Any) -> Iterator[Row]:
    """The rows of one worksheet, which is loaded once with its saved ``values`` and once with its ``formulas``."""
    cells_read = 0
    for line, (row, row_formulas) in enumerate(zip(values.iter_rows(), formulas.values), 1):
        cells_read += len(row)
        check_limit("rows in a file", line, str(path))
        check_limit("cells in a table", cells_read, str(path))

        for cell, formula in zip(row, row_formulas):
            if cell.value is None and formula is not None and cell.data_type == "n":
                raise InputError(
                    f"{path}, line {line}: the formula {formula!r} has no saved value. "
                    "Open the workbook in a spreadsheet program and save it."
                )
        yield Row(line, [_formatted_text(cell) for cell in row])


def _formatted_text(cell: Any) -> str:
    """An openpyxl cell's text, with the leading zeros of a format such as 000."""
    text = _text(cell.value)
    if text.isdigit() and cell.data_type == "n" and re.fullmatch("0+", cell.number_format or ""):
        return text.zfill(len(cell.number_format))
    return text


def _text(value: Any) -> str:
    if isinstance(value, str):
        return clean(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)
