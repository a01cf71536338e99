"""Finds a table's header, and brings the table to one shape: a row of titles, and a row for each entry."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import zip_longest
from statistics import median, median_low

from semgym.errors import fold
from semgym.market.rankings import Names
from semgym.readers import vocabulary as vocab
from semgym.readers.cells.answers import is_answer
from semgym.readers.cells.dates import date_readings
from semgym.readers.cells.lists import listed_names
from semgym.readers.cells.numbers import MISSING, is_number
from semgym.readers.cells.titles import choice_number
from semgym.readers.formats.sheet import Row, Sheet
from semgym.readers.options import NONE, ReadOptions, as_list
from semgym.readers.roles.transpose import has_options_as_rows, transposed

_TOP_ROWS = 50  # the rows in which a header is looked for
_ROWS_COMPARED = 500  # the rows from a possible header down, whose cells it is compared with
_ROWS_CHECKED_FOR_OBJECTS = 20
_WRITTEN_RANKING = re.compile(r"[^<]*\w ?> ?\w[^<]*")

# What survey tools write in and around their headers.
_QUESTION_CODE = re.compile(r"Q[0-9]+(?:[_.#][0-9A-Za-z]+)*")
_METADATA = '{"ImportId"'
_PLACEHOLDERS = ("response", "open-ended response")


def split_header(
    sheet: Sheet, object_names: Names | None, options: ReadOptions, rule_titles: Collection[str] = ()
) -> tuple[Row, list[Row]]:
    """The header, whose titles are blank if the file has none, and the rows below it.

    ``rule_titles`` are the folded titles of the columns that rules compare.
    """
    if options.header is None and (titled := row_with_titles(sheet, rule_titles)):
        sheet.header_line = titled.line
        options = replace(options, options_as_rows=bool(options.options_as_rows))

    index = _header_index(sheet, object_names, options)
    body = sheet.body(index)
    if index is None:
        sheet.note(f"there is no header, so {sheet.row_noun} {body[0].line} is the first entry (--header).")
        header = Row(body[0].line, [""] * max(len(row.cells) for row in body))
    else:
        header = sheet.rows[index]

    options_as_rows = options.options_as_rows
    if options_as_rows is None:
        options_as_rows = index is not None and has_options_as_rows(sheet, header, body, object_names)
    if options_as_rows:
        return transposed(sheet, header, body, object_names)
    sheet.check_widths(header, body)
    return header, body


def row_with_titles(sheet: Sheet, titles: Collection[str]) -> Row | None:
    """The first of the top rows that has most of these folded titles, if any row has one."""

    def found(row: Row) -> int:
        return len(set(map(fold, row.cells)).intersection(titles))

    best = max(sheet.rows[:_TOP_ROWS], key=found)
    return best if found(best) else None


def _header_index(sheet: Sheet, object_names: Names | None, options: ReadOptions) -> int | None:
    """The header's index in ``sheet.rows``, or None. Rows that are neither header nor entry may be removed."""
    sheet.rows[:_TOP_ROWS] = [row for row in sheet.rows[:_TOP_ROWS] if _METADATA not in row.cells[0]]
    if sheet.header_line is not None:
        return _index_of_line(sheet, sheet.header_line)
    if str(options.header) in (NONE, "0"):
        return None
    if options.header is not None:
        return _index_of_line(sheet, int(options.header))

    # If the entries begin at or above the likeliest header, the table has no header after all.
    likeliest = _likeliest_header(sheet, object_names, options)
    for i, row in enumerate(sheet.rows[: likeliest + 1]):
        if (i == likeliest or len(row.cells) > 1) and _is_entry(sheet, i, object_names):
            for skipped in sheet.rows[:i]:
                sheet.note(f"skipped {sheet.row_noun} {skipped.line}, above the entries.")
            sheet.rows = sheet.rows[i:]
            return None
    return _resolve_two_row_header(sheet, likeliest, object_names, options)


def _index_of_line(sheet: Sheet, line: int) -> int:
    for i, row in enumerate(sheet.rows):
        if row.line == line:
            return i
    raise sheet.error(line, "has nothing on it, so it can't be the --header.")


def _likeliest_header(sheet: Sheet, object_names: Names | None, options: ReadOptions) -> int:
    # A row with one cell is a heading above the table, unless the entries have only one cell too.
    least_filled = min(2, median(map(_filled_count, sheet.rows[-_TOP_ROWS:])))
    candidates = [i for i, row in enumerate(sheet.rows[:_TOP_ROWS]) if _filled_count(row) >= least_filled]

    by_titles = _header_by_titles(sheet, candidates, object_names, options)
    if by_titles is not None:
        return by_titles
    return _header_by_shape(sheet, candidates, object_names)


def _filled_count(row: Row) -> int:
    return sum(map(bool, row.cells))


def _header_by_titles(
    sheet: Sheet, candidates: list[int], object_names: Names | None, options: ReadOptions
) -> int | None:
    """The first candidate with a title that an option names, or that announces rankings or choices."""
    given = options.given()
    asked = {fold(title) for option in given if "column" in option for title in as_list(given[option])}

    for i in candidates:
        row = sheet.rows[i]
        titles = [cell for cell in row.cells if cell and not _is_object(cell, object_names)]
        if any(fold(title) in asked or vocab.RANKING.is_all_of(title) for title in titles):
            return i

        if any(map(choice_number, titles)):
            # Ordinals may be a grid's answers instead. Then more follow, or the grid's header is just above.
            more_follow = i + 1 < len(sheet.rows) and any(map(choice_number, sheet.rows[i + 1].cells))
            is_below_a_header = i > candidates[0] and len(sheet.rows[i - 1].cells) >= len(row.cells)
            return None if more_follow or is_below_a_header else i
    return None


def _header_by_shape(sheet: Sheet, candidates: list[int], object_names: Names | None) -> int:
    """The first candidate at which the table proper begins."""
    for i in candidates:
        row = sheet.rows[i]
        below = sheet.rows[i + 1 : i + _TOP_ROWS]
        if not below:
            continue
        is_full_width = len(row.cells) >= median_low(len(other.cells) for other in below)
        if is_full_width or _is_entry(sheet, i, object_names) or _is_second_header_row(row, below[0]):
            return i
    return candidates[0] if candidates else 0


def _is_object(cell: str, object_names: Names | None) -> bool:
    return object_names is not None and object_names.get(cell) is not None


def _is_entry(sheet: Sheet, index: int, object_names: Names | None) -> bool:
    """Whether a row that stands where the header would be is like the rows below it."""
    row = sheet.rows[index]
    below = sheet.rows[index + 1 : index + _ROWS_COMPARED]
    cells = [cell for cell in row.cells if cell]

    # Some cells settle the matter alone.
    if any(_WRITTEN_RANKING.fullmatch(cell) and not _is_object(cell, object_names) for cell in cells):
        return True
    if any(choice_number(cell) or vocab.is_just(cell, vocab.PERSON, vocab.NAME, vocab.RANKING) for cell in cells):
        return False

    after_name = cells[1:] or cells
    values_below = {fold(cell) for other in below for cell in other.cells}
    if all(map(is_number, after_name)):
        return _numbers_are_an_entry(sheet, row, values_below, object_names)
    if date_readings(cells[0]) and below and date_readings(below[0].cells[0]):
        return True
    if object_names is not None:
        return _objects_are_an_entry(row, below, object_names)

    # An entry's words recur below it. Its numbers, such as an age, may or may not.
    words = [cell for cell in after_name if not is_number(cell)]
    return any(2 * sum(fold(cell) in values_below for cell in some) > len(some) for some in (words, after_name))


def _objects_are_an_entry(row: Row, below: list[Row], object_names: Names) -> bool:
    """Objects in a row are a person's choices if more objects stand below them, and a grid's titles if answers do."""
    naming = [c for c, cell in enumerate(row.cells) if cell and listed_names(cell, object_names)]
    if naming and not below:  # a grid's header would name every object
        named = sum(_is_object(cell, object_names) for cell in row.cells if cell)
        return named < len(object_names.names)

    cells_below = [other.at(c) for other in below[:_ROWS_CHECKED_FOR_OBJECTS] for c in naming if other.at(c)]
    objects_below = [cell for cell in cells_below if listed_names(cell, object_names) and not is_answer(cell)]
    return bool(cells_below) and 2 * len(objects_below) >= len(cells_below)


def _numbers_are_an_entry(sheet: Sheet, row: Row, values_below: set[str], object_names: Names | None) -> bool:
    """Whether a row of numbers is the first person's answers, rather than a header of the objects' ids."""
    first = row.cells[0]
    numbers = [cell for cell in row.cells[1:] if cell]
    is_titled = vocab.mentions(first, vocab.PERSON, vocab.NAME, vocab.IDENTIFIER, vocab.OBJECT, vocab.IN_ORDER)
    begins_like_a_header = not first or (is_titled and not re.search("[0-9]", first))
    if begins_like_a_header or not any(fold(cell) in values_below for cell in numbers):
        return False

    could_be_ids = object_names is None or all(_is_object(cell, object_names) for cell in numbers)
    if not could_be_ids or len(set(numbers)) < len(numbers):
        return True

    # Either reading is possible. Only numbers in rising order make a header the likelier reading.
    settle = f"Settle it with --header {row.line} or --header none."
    if numbers != sorted(numbers, key=lambda cell: (len(cell), cell)):
        raise sheet.error(row.line, f"could be a header of objects, or the first entry. {settle}")
    sheet.warn(f"{sheet.row_noun} {row.line} is read as a header, but could be an entry. {settle}")
    return False


def _resolve_two_row_header(sheet: Sheet, index: int, object_names: Names | None, options: ReadOptions) -> int:
    """The index of the titles, given that a survey may put codes above them, or options below their question."""
    entries = sheet.rows[index + 2 : index + _TOP_ROWS]
    if not entries:
        return index

    upper, lower = sheet.rows[index : index + 2]
    if _are_codes_and_titles(upper, lower, entries):
        return index + 1
    if _is_second_header_row(upper, lower):
        sheet.note(f"the header takes {sheet.row_noun}s {upper.line} and {lower.line}.")
        sheet.rows[index : index + 2] = [Row(upper.line, _joined_titles(upper, lower))]
    elif (titles := _words_above_numbers(lower, entries)) and not options.scale:
        if all(_is_object(title, object_names) for title in titles):
            return index + 1
        raise sheet.error(
            lower.line,
            f"has words such as {titles[0]!r} where the rows below have numbers. If they are the columns' titles, pass "
            f"--header {lower.line}. If not, pass --header {upper.line}.",
        )
    return index


def _words_above_numbers(row: Row, below: list[Row]) -> list[str]:
    """The row's cells in the columns that hold only numbers below it, if there are several and all are words."""

    def holds_numbers(c: int) -> bool:
        cells = [other.at(c) for other in below if other.at(c)]
        return len(cells) > 1 and all(map(is_number, cells))

    cells = [cell for c, cell in enumerate(row.cells) if holds_numbers(c)]
    are_words = all(fold(cell) not in MISSING and not is_answer(cell) for cell in cells)
    return cells if len(set(cells)) > 1 and are_words else []


def _are_codes_and_titles(upper: Row, lower: Row, entries: list[Row]) -> bool:
    """Whether ``upper`` holds codes such as Q4_1, and ``lower`` spells out their questions."""
    if len(lower.cells) != len(upper.cells) or any(map(is_answer, lower.cells)):
        return False
    questions = [cell for code, cell in zip(upper.cells, lower.cells) if _QUESTION_CODE.fullmatch(code)]
    values = {cell for row in entries for cell in row.cells}
    return bool(questions) and all(" " in question and question not in values for question in questions)


def _is_second_header_row(upper: Row, lower: Row) -> bool:
    """Whether ``lower`` holds the titles beneath a question that spans several columns."""
    first = next(c for c, title in enumerate(upper.cells) if title)
    fills_a_gap = any(cell and not upper.at(c) for c, cell in enumerate(lower.cells) if c > first)
    return fills_a_gap and not lower.at(first)


def _joined_titles(upper: Row, lower: Row) -> list[str]:
    """Titles like ``Homes [Elm]``, from a row of questions and a row of their options."""
    titles = []
    question = ""
    for above, option in zip_longest(upper.cells, lower.cells, fillvalue=""):
        question = above or question
        has_option = option and fold(option) not in _PLACEHOLDERS
        titles.append(f"{question} [{option}]" if has_option else above)
    return titles
