"""Opens a table, whatever kind of file holds it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from semgym.errors import InputError
from semgym.limits import check_limit
from semgym.market.text import LEGACY, decode, is_unicode
from semgym.readers.documents import json_rows
from semgym.readers.options import ReadOptions
from semgym.readers.sheet import Row, Sheet, clean, tidy
from semgym.readers.workbooks import OLD_EXCEL, ZIP, SheetChoice, workbook_rows
from semgym.storage import PathLike, read_bytes

_SEPARATORS = {"\t": 1.5, ";": 1.0, ",": 0.0, "|": -0.5}  # with a head start, as commas also stand in numbers
_NAME_AND_LIST = re.compile(r'[^,;\t|:"]+:(?: |$)')
_JSON = re.compile(r'\s*(?:\{\s*"|\[\s*[\[{])')


def read_text(path: PathLike, data: bytes, encoding: str | None, notes: list[str]) -> str:
    text, used = decode(data, path, encoding)
    if used == LEGACY and encoding is None:
        odd = ", ".join(list(dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]\w*", text[:100_000])))[:3])
        notes.append(f"{path}: isn't UTF-8, so read as Windows-1252 ({odd}). If that looks wrong, use --encoding.")
    return text


def read_sheet(
    path: PathLike, notes: list[str], options: ReadOptions, usual: ReadOptions, sheet_option: str = "--sheet"
) -> Sheet:
    ending = Path(path).suffix.lower()
    if ending in (".yml", ".yaml"):
        raise InputError(f"{path}: YAML is not supported. Save it as JSON or CSV.")
    data = read_bytes(path)
    if data.startswith((ZIP, OLD_EXCEL)):
        sheet = Sheet(
            path, workbook_rows(path, data, SheetChoice(options.sheet, sheet_option, usual.sheet)), None, notes
        )
    else:
        encoding = options.encoding or (usual.encoding if usual.encoding and not is_unicode(data) else None)
        text = read_text(path, data, encoding, notes)
        check_limit("rows in a file", text.count("\n"), str(path))
        if ending == ".json" or _JSON.match(text):
            sheet = Sheet(path, json_rows(path, text), None, notes, "entry")
        else:
            sheet = _separated(path, text, notes)
    if not sheet.rows:
        raise InputError(f"{path}, line 1: the file is empty. It needs a header and a row for each entry.")
    return sheet


def _separated(path: PathLike, text: str, notes: list[str]) -> Sheet:
    lines = [(number, line) for number, line in enumerate(text.split("\n", 200)[:200], 1) if line.strip()]
    if len(lines) > 1 and all(_NAME_AND_LIST.match(line) for _, line in lines):
        rows = (Row(number, [*map(clean, line.split(":", 1))]) for number, line in enumerate(text.split("\n"), 1))
        return Sheet(path, [Row(1, ["name", "preferences"]), *tidy(rows)], None, notes)
    declared = re.match(r'"?sep=(.)"?[,;]*\n', text, re.IGNORECASE)
    text = "\n" + text[declared.end() :] if declared else text
    separator = declared[1] if declared and declared[1] in _SEPARATORS else _separator(text)
    return Sheet(path, tidy(_text_rows(path, text, separator)), separator, notes)


def _separator(text: str) -> str:
    """The one that splits the most rows to one width. One that only lists within cells use misses the header."""

    def score(separator: str) -> float:
        reader = csv.reader(io.StringIO(text[:200_000]), delimiter=separator, skipinitialspace=True)
        try:
            rows = [row for row in islice(reader, 200) if row]
        except csv.Error:
            return -2
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return widths.total() + max(widths.values()) + _SEPARATORS[separator] if widths else -1 - (separator != ",")

    return max(_SEPARATORS, key=score)


def _text_rows(path: PathLike, text: str, separator: str) -> Iterator[Row]:
    if '"' in text:  # spaces after a closing quote are harmless, but strict mode would refuse them
        text = re.sub(rf'"[ \xa0]+(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    is_plain = text.isascii() and not any(mark in text for mark in {'"', "  ", "\t"} - {separator})
    tidied = str.strip if is_plain else clean
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield Row(line, list(map(tidied, cells)))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: can't be split into cells ({error}). Look for a stray quote.") from None
