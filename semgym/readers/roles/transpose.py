"""Recognises and transposes a table that has a column, rather than a row, for each person."""

from typing import NamedTuple

from semgym._internal.limits import check_limit
from semgym.errors import InputError, fold
from semgym.market.rankings import Names
from semgym.readers import vocabulary as vocab
from semgym.readers.cells.answers import is_answer
from semgym.readers.cells.numbers import MISSING, is_number
from semgym.readers.cells.titles import choice_number
from semgym.readers.formats.sheet import Row, Sheet

_SAMPLED_LABELS = 500
_SAMPLED_SQUARE = 50  # the rows and columns whose cells are looked at
_ROWS_SEARCHED_FOR_LABELS = 5
_COLUMNS_SEARCHED_FOR_LABELS = 200

# A column with one of these titles shows that the columns aren't people.
_ORDINARY_TITLES = (
    vocab.RANKING,
    vocab.PERSON,
    vocab.NAME,
    vocab.COUNT,
    vocab.IN_ORDER,
    vocab.SCORE,
    vocab.IDENTIFIER,
    vocab.BARE_DATE,
)
_NO_PERSON = (vocab.CAPACITY, vocab.AVAILABLE, vocab.ATTRIBUTE, vocab.REMARK, vocab.ROW_NUMBER, vocab.BARE_IDENTIFIER)


class _Labels(NamedTuple):
    """The columns that describe a turned table's rows, rather than hold a person's answers."""

    columns: list[int]  # all of them, such as a code and a title
    naming: int  # the column that names each row's object or rank


def has_options_as_rows(sheet: Sheet, header: Row, body: list[Row], object_names: Names | None) -> bool:
    """Whether the rows are labelled with objects or ranks, and each column is a person."""
    found = _find_labels(header, body, object_names)
    if len(found.columns) > 1:
        _ask_about_several_labels(sheet, header, body, found, object_names)
        return False

    label_column = found.naming
    corner = header.at(label_column)
    titles = _without_column(header, label_column)
    labels = [row.at(label_column) for row in body[:_SAMPLED_LABELS]]
    square = [_without_column(row, label_column)[: _SAMPLED_SQUARE - 1] for row in body[:_SAMPLED_SQUARE]]
    cells = [cell for row in square for cell in row if cell]

    if not cells or len(set(labels)) < len(labels) or vocab.PERSON.is_in(corner) or vocab.RANKING.is_all_of(corner):
        return False
    if any(choice_number(title) or vocab.is_just(title, *_ORDINARY_TITLES) for title in titles):
        return False

    # If the cells aren't answers, each column may list one person's choices, with the ranks as labels.
    if 2 * sum(map(is_answer, cells)) < len(cells):
        counts_up = labels == [str(rank) for rank in range(1, len(labels) + 1)]
        return (counts_up and vocab.PREFERENCE.is_in(corner)) or all(map(choice_number, labels))

    # Otherwise the table is a grid, and the side that names the objects decides.
    corner_says_objects = vocab.OBJECT.is_in(corner)
    if object_names is not None:
        objects_down = sum(object_names.get(label) is not None for label in labels)
        objects_across = sum(object_names.get(title) is not None for title in titles)
        both_sides_fit = objects_down == len(labels) and objects_across == len(titles)
        if not (both_sides_fit and corner_says_objects):
            return 2 * objects_down > len(labels) and not objects_across
    if corner_says_objects:
        raise _which_way_round(sheet, header, corner)
    return False


def _ask_about_several_labels(
    sheet: Sheet, header: Row, body: list[Row], labels: _Labels, object_names: Names | None
) -> None:
    """Ask which way round a grid is, if its rows begin with several words of which one seems to name an object."""
    titles = [header.at(c) for c in labels.columns]
    people = [title for c, title in enumerate(header.cells) if c not in labels.columns]
    if any(vocab.mentions(title, vocab.PERSON, vocab.NOT_PREFERENCE) for title in titles):
        return
    if len(people) < 2 or any(
        vocab.mentions(title, *_ORDINARY_TITLES, vocab.ATTRIBUTE, vocab.STAY) for title in people
    ):
        return

    corner = header.at(labels.naming)
    names = [row.at(labels.naming) for row in body if row.at(labels.naming)]
    if object_names is None:
        seem_objects = vocab.OBJECT.is_in(corner) or vocab.words(corner) == "title"
    else:
        is_known = [object_names.get(name) is not None for name in names]
        seem_objects = all(is_known) and all(object_names.get(title) is None for title in people)
    if seem_objects and len(set(names)) == len(names):
        raise _which_way_round(sheet, header, corner)


def _which_way_round(sheet: Sheet, header: Row, corner: str) -> InputError:
    return sheet.error(
        header.line,
        f"the rows under {corner!r} could be objects or people. Settle it with --options-as-rows or --people-as-rows.",
    )


def transposed(sheet: Sheet, header: Row, body: list[Row], object_names: Names | None) -> tuple[Row, list[Row]]:
    """The header and the body with a row for each person. From here on, the sheet's messages speak of columns."""
    check_limit("cells in a table", len(header.cells) * len(body), str(sheet.path))
    sheet.note("each column is a person (--options-as-rows).")
    labels = _find_labels(header, body, object_names)
    body = _without_margins(sheet, header, body, labels)
    sheet.row_noun = "column"

    people = []
    for c, name in enumerate(header.cells):
        if c == labels.naming:
            continue
        cells = [name, *(row.at(c) for row in body)]
        if c in labels.columns or vocab.is_just(name, *_NO_PERSON):
            sheet.note(f"skipped column {c + 1}, {name!r}, which is no person.")
        elif any(cells):
            people.append(Row(c + 1, cells))
    if not people:
        raise sheet.error(1, "there is no column beside it. Give each person one, or pass --people-as-rows.")

    return Row(1, ["name", *(row.at(labels.naming) for row in body)]), people


def _without_margins(sheet: Sheet, header: Row, body: list[Row], labels: _Labels) -> list[Row]:
    """The rows without the headings between them. Remarks beside the table are passed over, but answers are refused."""
    width = len(header.cells)
    sheet.check_widths(header, [row for row in body if any(map(is_number, row.cells[width:]))])

    kept = []
    for row in body:
        if row.at(labels.naming) or any(row.at(c) for c in range(width) if c not in labels.columns):
            kept.append(row)
        else:
            sheet.note(f"skipped line {row.line}, which is a heading.")
    if beside := [row.line for row in kept if len(row.cells) > width]:
        sheet.note(f"cells beyond the header, as on line {beside[0]}, aren't used.")
    return kept


def _find_labels(header: Row, body: list[Row], object_names: Names | None) -> _Labels:
    """A grid's labels are its only column of words, or the columns of words that it begins with.

    Any other table is labelled by its first column.
    """
    width = min(len(header.cells), _COLUMNS_SEARCHED_FOR_LABELS)
    rows = body[:_ROWS_SEARCHED_FOR_LABELS]
    worded = [c for c in range(width) if any(_is_word(row.at(c)) for row in rows)]
    if len(worded) == 1:
        return _Labels(worded, worded[0])
    if not worded or worded != list(range(len(worded))) or len(worded) == width:
        return _Labels([0], 0)

    # A code usually comes before the name, so the last column wins a tie.
    def evidence(c: int) -> tuple[int, bool, int]:
        known = sum(object_names.get(row.at(c)) is not None for row in rows) if object_names else 0
        is_titled = vocab.is_just(header.at(c), vocab.OBJECT, vocab.NAME) or vocab.words(header.at(c)) == "title"
        return known, is_titled, c

    return _Labels(worded, max(worded, key=evidence))


def _is_word(cell: str) -> bool:
    return not is_answer(cell) and fold(cell) not in MISSING


def _without_column(row: Row, c: int) -> list[str]:
    return row.cells[:c] + row.cells[c + 1 :]
