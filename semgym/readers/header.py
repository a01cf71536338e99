"""Finds a table's header, and brings the table to one shape: a row of titles, and a row for each entry."""

import re
from itertools import zip_longest
from statistics import median

from semgym.errors import fold
from semgym.limits import check_limit
from semgym.market.rankings import Names
from semgym.readers import titles as t
from semgym.readers.answers import is_answer
from semgym.readers.dates import readings
from semgym.readers.lists import listed_names
from semgym.readers.numbers import MISSING, is_number
from semgym.readers.options import NONE, ReadOptions, several
from semgym.readers.sheet import Row, Sheet

_TOP = 50  # rows in which a header is looked for
_ORDER = re.compile(r"[^<]*\w ?> ?\w[^<]*")
_SURVEY_CODE = re.compile(r"Q[0-9]+(?:[_.#][0-9A-Za-z]+)*")
_PLACEHOLDERS = ("response", "open-ended response")
_SETTLE = "Settle it with --header {} or --header none."


def split_header(sheet: Sheet, names: Names | None, options: ReadOptions) -> tuple[Row, list[Row]]:
    """The header, whose titles are blank if the file has none, and the rows below it."""
    at = _header_row(sheet, names, options)
    if at is None:
        body = sheet.body(-1)
        sheet.note(f"there is no header, so {sheet.unit} {body[0].line} is the first entry (--header).")
        header = Row(body[0].line, [""] * max(len(row.cells) for row in body))
    else:
        header = sheet.rows[at]
        body = sheet.body(at)
    is_turned = options.options_as_rows
    if is_turned is False or (is_turned is None and at is None):
        return header, body
    labels = _label_column(body)
    corner, *sample = (_with_first(row, labels) for row in (header, *body[:500]))
    if is_turned or _has_options_as_rows(sheet, corner, sample, names):
        return _turned(sheet, header, body, labels)
    return header, body


def _label_column(body: list[Row]) -> int:
    """Where the rows' labels would be: the only column of words in a grid, and otherwise the first."""
    top = body[:5]
    worded = {
        c for row in top for c, cell in enumerate(row.cells[:200]) if not (is_answer(cell) or fold(cell) in MISSING)
    }
    return worded.pop() if len(worded) == 1 else 0


def _with_first(row: Row, c: int) -> Row:
    return Row(row.line, [row.at(c), *row.cells[:c], *row.cells[c + 1 :]])


def _header_row(sheet: Sheet, names: Names | None, options: ReadOptions) -> int | None:
    sheet.rows = [row for row in sheet.rows[:_TOP] if '{"ImportId"' not in row.cells[0]] + sheet.rows[_TOP:]
    if str(options.header) in (NONE, "0"):
        return None
    if options.header is not None:
        for at, row in enumerate(sheet.rows):
            if row.line == int(options.header):
                return at
        raise sheet.error(int(options.header), "has nothing on it, so it can't be the --header.")
    at = _likeliest(sheet, names, options)
    for i, row in enumerate(sheet.rows[: at + 1]):
        if (i == at or len(row.cells) > 1) and _is_entry(sheet, i, names):
            for title in sheet.rows[:i]:
                sheet.note(f"skipped {sheet.unit} {title.line}, above the entries.")
            sheet.rows = sheet.rows[i:]
            return None
    return _with_second_row(sheet, at)


def _likeliest(sheet: Sheet, names: Names | None, options: ReadOptions) -> int:
    usual = median(sum(map(bool, row.cells)) for row in sheet.rows[-_TOP:])
    wide = [(i, row) for i, row in enumerate(sheet.rows[:_TOP]) if sum(map(bool, row.cells)) >= min(2, usual)]
    asked = {fold(title) for name, given in options.given().items() if "column" in name for title in several(given)}
    for i, row in wide:
        titles = [cell for cell in row.cells if cell and not (names and names.get(cell) is not None)]
        if any(fold(title) in asked or t.RANKING.is_all_of(title) for title in titles):
            return i
        # In a grid, ordinals are the answers. Above the choices' columns they have no answers below them.
        below = sheet.rows[i + 1].cells if i + 1 < len(sheet.rows) else []
        if any(map(t.choice_number, titles)):
            if any(map(t.choice_number, below)) or (i > wide[0][0] and len(sheet.rows[i - 1].cells) >= len(row.cells)):
                break
            return i
    for i, row in wide:
        rows = sheet.rows[i + 1 : i + _TOP]
        if rows and len(row.cells) >= median(len(other.cells) for other in rows):
            return i
        if rows and (_is_entry(sheet, i, names) or _is_second_row(row, rows[0])):
            return i
    return wide[0][0] if wide else 0


def _is_entry(sheet: Sheet, at: int, names: Names | None) -> bool:
    """Whether a row that stands where the header would is like those below it."""
    row = sheet.rows[at]
    below = sheet.rows[at + 1 : at + 500]
    cells = [cell for cell in row.cells if cell]
    is_known = [names is not None and names.get(cell) is not None for cell in cells]
    if any(_ORDER.fullmatch(cell) and not known for cell, known in zip(cells, is_known)):
        return True
    if any(
        t.choice_number(cell) or any(each.is_all_of(cell) for each in (t.PERSON, t.NAME, t.RANKING)) for cell in cells
    ):
        return False
    values = {fold(cell) for other in below for cell in other.cells}
    if all(map(is_number, cells[1:] or cells)):
        return _numbers_are_an_entry(sheet, row, values, names)
    if readings(cells[0]) and any(readings(other.cells[0]) for other in below[:1]):
        return True
    if names is not None:
        held = [c for c, cell in enumerate(row.cells) if cell and listed_names(cell, names)]
        under = [other.at(c) for other in below[:20] for c in held if other.at(c)]
        if held and not below:
            return sum(is_known) < len(names.names)
        return 2 * sum(bool(listed_names(cell, names)) and not is_answer(cell) for cell in under) >= len(under) > 0
    return 2 * sum(fold(cell) in values for cell in cells[1:] or cells) > len(cells[1:] or cells)


def _numbers_are_an_entry(sheet: Sheet, row: Row, values: set[str], names: Names | None) -> bool:
    """A row of numbers may be the objects' ids, or the first person's answers."""
    first = row.cells[0]
    numbers = [cell for cell in row.cells[1:] if cell]
    is_corner = not first or any(each.is_in(first) for each in (t.PERSON, t.NAME, t.IDENTIFIER, t.OBJECT, t.IN_ORDER))
    if (
        not numbers
        or (is_corner and not re.search("[0-9]", first))
        or not any(fold(cell) in values for cell in numbers)
    ):
        return False
    are_objects = names is None or all(names.get(cell) is not None for cell in numbers)
    if not are_objects or len(set(numbers)) < len(numbers):
        return True
    if numbers != sorted(numbers, key=lambda cell: (len(cell), cell)):
        raise sheet.error(row.line, f"could be a header of objects, or the first entry. {_SETTLE.format(row.line)}")
    sheet.warn(f"{sheet.unit} {row.line} is read as a header, but could be an entry. {_SETTLE.format(row.line)}")
    return False


def _is_second_row(upper: Row, lower: Row) -> bool:
    """Whether ``lower`` holds the titles beneath a question that spans several columns."""
    first = next(c for c, title in enumerate(upper.cells) if title)
    return not lower.at(first) and any(cell and not upper.at(c) for c, cell in enumerate(lower.cells) if c > first)


def _with_second_row(sheet: Sheet, at: int) -> int:
    """Surveys write a row of codes above the titles, or the options below their question."""
    if at + 2 >= len(sheet.rows):
        return at
    upper, lower = sheet.rows[at : at + 2]
    has_codes = any(map(_SURVEY_CODE.fullmatch, upper.cells)) and len(lower.cells) == len(upper.cells)
    labels = [cell for code, cell in zip(upper.cells, lower.cells) if _SURVEY_CODE.fullmatch(code)]
    entries = {cell for row in sheet.rows[at + 2 : at + _TOP] for cell in row.cells}
    if (
        has_codes
        and not any(map(is_answer, lower.cells))
        and all(" " in cell and cell not in entries for cell in labels)
    ):
        return at + 1
    if _is_second_row(upper, lower):
        titles = []
        question = ""
        for above, below in zip_longest(upper.cells, lower.cells, fillvalue=""):
            question = above or question
            titles.append(f"{question} [{below}]" if below and fold(below) not in _PLACEHOLDERS else above)
        sheet.note(f"the header takes {sheet.unit}s {upper.line} and {lower.line}.")
        sheet.rows[at : at + 2] = [Row(upper.line, titles)]
    return at


def _has_options_as_rows(sheet: Sheet, header: Row, body: list[Row], names: Names | None) -> bool:
    corner = header.cells[0]
    titles = header.cells[1:]
    labels = [row.cells[0] for row in body[:500]]
    cells = [cell for row in body[:_TOP] for cell in row.cells[1:_TOP] if cell]
    roles = (t.RANKING, t.PERSON, t.NAME, t.COUNT, t.IN_ORDER, t.SCORE, t.IDENTIFIER, t.BARE_DATE)
    if not cells or len(set(labels)) < len(labels) or t.PERSON.is_in(corner) or t.RANKING.is_all_of(corner):
        return False
    if any(t.choice_number(title) or any(each.is_all_of(title) for each in roles) for title in titles):
        return False
    if 2 * sum(map(is_answer, cells)) < len(cells):  # a column of choices for each person
        is_counted = t.WISH.is_in(corner) and labels == [str(i + 1) for i in range(len(labels))]
        return is_counted or all(map(t.choice_number, labels))
    if names is not None:
        down, across = (sum(names.get(cell) is not None for cell in line) for line in (labels, titles))
        if down < len(labels) or across < len(titles) or not t.OBJECT.is_in(corner):
            return 2 * down > len(labels) and not across
    if t.OBJECT.is_in(corner):
        raise sheet.error(
            header.line,
            f"the rows under {corner!r} could be objects or people. "
            "Settle it with --options-as-rows or --people-as-rows.",
        )
    return False


def _turned(sheet: Sheet, header: Row, body: list[Row], label_column: int) -> tuple[Row, list[Row]]:
    check_limit("cells in a table", len(header.cells) * len(body), str(sheet.path))
    sheet.note("each column is a person (--options-as-rows).")
    labels = [row.at(label_column) for row in body]
    sheet.unit = "column"
    people = []
    for c, name in enumerate(header.cells):
        if c == label_column:
            continue
        cells = [name, *(row.at(c) for row in body)]
        if any(each.is_all_of(name) for each in (t.CAPACITY, t.ROOM, t.ATTRIBUTE, t.REMARK)):
            sheet.note(f"skipped column {c + 1}, {name!r}, which is no person.")
        elif any(cells):
            people.append(Row(c + 1, cells))
    if not people:
        raise sheet.error(1, "there is no column beside it. Give each person one, or pass --people-as-rows.")
    return Row(1, ["name", *labels]), people
