"""Opens a table, whatever kind of file holds it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from semgym._internal.limits import check_limit
from semgym._internal.storage import PathLike, read_bytes
from semgym._internal.text import LEGACY, decode, is_unicode
from semgym.errors import InputError
from semgym.readers.formats.dataframes import LabelledDataFrame, Source, file_ending
from semgym.readers.formats.documents import json_rows
from semgym.readers.formats.sheet import Row, Sheet, clean, tidy
from semgym.readers.formats.workbooks import SheetChoice, is_workbook, workbook_rows
from semgym.readers.options import ReadOptions

# Each separator has a bonus that breaks near ties. A comma's is low, since commas also stand in numbers.
_SEPARATOR_BONUS = {"\t": 1.5, ";": 1.0, ",": 0.0, "|": -0.5}
_SAMPLED_LINES = 200
_SAMPLED_CHARACTERS = 200_000

_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;]*\n', re.IGNORECASE)  # Excel's optional first line
_NAME_AND_COLON = re.compile(r'[^,;\t|:"]+:(?: |$)')
_JSON = re.compile(r'\s*(?:\{\s*"|\[\s*[\[{])')
_NON_ASCII_WORD = re.compile(r"\w*[^\x00-\x7f]\w*")


def read_text(path: PathLike, data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The file's text. If its encoding had to be guessed, a note shows some words to check."""
    text, used = decode(data, path, encoding)
    if used == LEGACY and encoding is None:
        non_ascii = list(dict.fromkeys(_NON_ASCII_WORD.findall(text[:100_000])))
        examples = ", ".join(non_ascii[:3])
        notes.append(f"{path}: isn't UTF-8, so read as Windows-1252 ({examples}). If that looks wrong, use --encoding.")
    return text


def read_sheet(
    path: Source, notes: list[str], options: ReadOptions, remembered: ReadOptions, sheet_flag: str = "--sheet"
) -> Sheet:
    """The rows of a workbook, a JSON document, a text table or a DataFrame. ``remembered`` has the market's options."""
    if isinstance(path, LabelledDataFrame):
        return _frame_sheet(path, notes)

    ending = file_ending(path)
    if ending in (".yml", ".yaml"):
        raise InputError(f"{path}: YAML is not supported. Save it as JSON or CSV.")
    data = read_bytes(path)

    choice = SheetChoice(options.sheet, sheet_flag, remembered.sheet)
    if is_workbook(data):
        sheet = Sheet(path, workbook_rows(path, data, choice), separator=None, notes=notes)
    else:
        text = read_text(path, data, _encoding(data, options, remembered), notes)
        check_limit("rows in a file", text.count("\n"), str(path))
        if ending == ".json" or _JSON.match(text):
            rows = json_rows(path, text, choice, notes, options.ignored + remembered.ignored)
            sheet = Sheet(path, rows, separator=None, notes=notes, row_noun="entry")
        elif _is_names_and_colons(text):
            sheet = Sheet(path, _colon_rows(text), separator=None, notes=notes)
        elif _is_names_and_spaces(text):
            sheet = Sheet(path, _spaced_rows(text), separator=" ", notes=notes)
        else:
            sheet = csv_sheet(path, text, notes)

    if not sheet.rows:
        raise InputError(f"{path}, line 1: the file is empty. It needs a header and a row for each entry.")
    return sheet


def _frame_sheet(frame: LabelledDataFrame, notes: list[str]) -> Sheet:
    rows = tidy(Row(number, list(map(clean, cells))) for number, cells in enumerate(frame.cells()))
    if not rows or rows[0].line != 0:
        raise InputError(f"{frame}: has no columns.")
    return Sheet(frame, rows, separator=None, notes=notes, row_noun="row", header_line=0)


def _encoding(data: bytes, options: ReadOptions, remembered: ReadOptions) -> str | None:
    """The encoding that was asked for. A remembered encoding applies only to a file that isn't Unicode."""
    if options.encoding:
        return options.encoding
    if remembered.encoding and not is_unicode(data):
        return remembered.encoding
    return None


def _is_names_and_colons(text: str) -> bool:
    """Whether the lines are like ``Ada: Elm > Oak``."""
    lines = [line for line in text.split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES] if line.strip()]
    return len(lines) > 1 and all(map(_NAME_AND_COLON.match, lines))


def _colon_rows(text: str) -> list[Row]:
    rows = (Row(number, list(map(clean, line.split(":", 1)))) for number, line in enumerate(text.split("\n"), 1))
    return [Row(1, ["name", "preferences"]), *tidy(rows)]


def _is_names_and_spaces(text: str) -> bool:
    """Whether the lines are like ``s1 p1 p2``: a name that no other line has, and then words that recur."""
    sample = text[:_SAMPLED_CHARACTERS]
    if any(mark in sample for mark in (*_SEPARATOR_BONUS, ">", "=", '"')):
        return False

    lines = [line.split() for line in sample.split("\n")[:_SAMPLED_LINES] if line.strip()]
    names = {words[0] for words in lines}
    later = Counter(word for words in lines for word in words[1:])
    has_own_names = len(names) == len(lines) and names.isdisjoint(later)
    widths = list(map(len, lines))
    return has_own_names and len(later) < later.total() and min(widths) > 1 and max(widths) > 2


def _spaced_rows(text: str) -> list[Row]:
    return tidy(Row(number, clean(line).split()) for number, line in enumerate(text.split("\n"), 1))


def csv_sheet(path: PathLike, text: str, notes: list[str]) -> Sheet:
    separator = None
    if declared := _DECLARED_SEPARATOR.match(text):
        separator = declared[1]
        text = "\n" + text[declared.end() :]  # the empty line keeps the lines' numbers
    if separator is None or separator not in _SEPARATOR_BONUS:
        separator = max(_SEPARATOR_BONUS, key=lambda candidate: _separator_score(text, candidate))
    return Sheet(path, tidy(_csv_rows(path, text, separator)), separator, notes)


def _separator_score(text: str, separator: str) -> float:
    """A separator scores for each row that it splits, and again for each row of the commonest width.

    A mark that only separates the items of lists within cells misses the header, and so scores less.
    """
    reader = csv.reader(io.StringIO(text[:_SAMPLED_CHARACTERS]), delimiter=separator, skipinitialspace=True)
    try:
        widths = Counter(len(row) for row in islice(reader, _SAMPLED_LINES) if len(row) > 1)
    except csv.Error:
        return -2
    if not widths:  # if nothing splits the rows, the comma wins
        return -1 if separator == "," else -2
    return widths.total() + max(widths.values()) + _SEPARATOR_BONUS[separator]


def _csv_rows(path: PathLike, text: str, separator: str) -> Iterator[Row]:
    if '"' in text:  # spaces after a closing quote are harmless, but strict mode would refuse them
        text = re.sub(rf'"[ \xa0]+(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)

    # In plain text, stripping a cell does all that ``clean`` would do, and is faster.
    is_plain = text.isascii() and not any(mark in text for mark in {'"', "  ", "\t"} - {separator})
    clean_cell = str.strip if is_plain else clean

    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield Row(line, list(map(clean_cell, cells)))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: can't be split into cells ({error}). Look for a stray quote.") from None
