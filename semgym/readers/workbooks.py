"""Excel and OpenDocument workbooks as rows of text.

calamine reads them quickly. It can't see a formula with no saved value, an error or a format such as 000, and it holds
the whole rectangle in memory, so an xlsx file with any of those, or with a far-flung cell, goes to openpyxl instead.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from semgym.errors import InputError, fold, suggest
from semgym.limits import check_limit
from semgym.readers.sheet import Row, clean, tidy
from semgym.storage import PathLike, check_archive

ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_LARGEST_RECTANGLE = 20_000_000
_UNSAVED_FORMULA = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)(?!\s*<(?:\w+:)?v>[^<])")


class SheetChoice:
    """Which sheet to read: the one asked for, the only one in use, or the one that the market was made from."""

    def __init__(self, asked: str | None, option: str, usual: str | None = None) -> None:
        self._asked = asked
        self._option = option
        self._usual = usual

    def among(self, used: list[str], path: PathLike) -> str | None:
        chosen = [title for title in used if self._asked is None or fold(title) == fold(self._asked)]
        chosen = [title for title in chosen if fold(title) == fold(self._usual or "")] or chosen
        if len(chosen) > 1:
            raise InputError(f"{path}: has the sheets {', '.join(map(repr, used))}. Choose one with {self._option}.")
        if self._asked is not None and not chosen:
            raise InputError(f"{path}: has no sheet {self._asked!r} with anything in it. {suggest(self._asked, used)}")
        return chosen[0] if chosen else None


def workbook_rows(path: PathLike, data: bytes, choice: SheetChoice) -> list[Row]:
    try:
        if data.startswith(ZIP):
            check_archive(data, path)
        read = _with_openpyxl if data.startswith(ZIP) and _needs_care(data) else _with_calamine
        return tidy(read(path, data, choice))
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the parsers raise what they like, and a panic in calamine is no Exception
        raise InputError(
            f"{path}: isn't a readable workbook ({error}). Save it again without a password, as .xlsx or CSV."
        ) from None


def _needs_care(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if name.endswith("xl/styles.xml") and re.search(rb'formatCode="00+"', archive.read(name)):
                return True
            if "xl/worksheets/" in name and name.endswith(".xml"):
                xml = archive.read(name)
                has_formulas = b"<f" in xml or b":f" in xml
                if b't="e"' in xml or (has_formulas and _UNSAVED_FORMULA.search(xml)) or _is_vast(xml):
                    return True
    return False


def _is_vast(xml: bytes) -> bool:
    last = max(set(re.findall(rb' r="([A-Z]{2,})', xml)), key=lambda letters: (len(letters), letters), default=b"Z")
    width = sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(last)))
    height = max(map(int, re.findall(rb'row r="([0-9]{4,12})', xml)), default=1000)
    return width * height > _LARGEST_RECTANGLE


def _with_calamine(path: PathLike, data: bytes, choice: SheetChoice) -> Iterator[Row]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    pages = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
    title = choice.among([title for title, page in pages.items() if page.height], path)
    if title is not None:
        check_limit("rows in a file", pages[title].total_height, str(path))
        check_limit("cells in a table", pages[title].total_height * pages[title].total_width, str(path))
        for line, values in enumerate(pages[title].to_python(skip_empty_area=False), 1):
            yield Row(line, [_text(value) for value in values])


def _with_openpyxl(path: PathLike, data: bytes, choice: SheetChoice) -> Iterator[Row]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles, which aren't read
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        for page in (*values.worksheets, *formulas.worksheets):
            page.reset_dimensions()  # a declared size can be wrong, or vast
        used = [page.title for page in values.worksheets if any(any(row) for row in islice(page.values, 1000))]
        title = choice.among(used, path)
        return iter([] if title is None else list(_page_rows(path, values[title], formulas[title])))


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
        yield Row(line, [_padded(_text(cell.value), cell) for cell in row])


def _padded(text: str, cell: Any) -> str:
    is_padded = text.isdigit() and cell.data_type == "n" and re.fullmatch("0+", cell.number_format or "")
    return text.zfill(len(cell.number_format)) if is_padded else text


def _text(value: Any) -> str:
    if isinstance(value, str):
        return clean(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)
