"""Recognises and transposes a table that has a column, rather than a row, for each person."""

from semgym.errors import fold
from semgym.limits import check_limit
from semgym.market.rankings import Names
from semgym.readers import vocabulary as vocab
from semgym.readers.answers import is_answer
from semgym.readers.numbers import MISSING
from semgym.readers.sheet import Row, Sheet
from semgym.readers.titles import choice_number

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


def has_options_as_rows(sheet: Sheet, header: Row, body: list[Row], object_names: Names | None) -> bool:
    """Whether the rows are labelled with objects or ranks, and each column is a person."""
    label_column = _label_column(body)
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
        raise sheet.error(
            header.line,
            f"the rows under {corner!r} could be objects or people. "
            "Settle it with --options-as-rows or --people-as-rows.",
        )
    return False


def transposed(sheet: Sheet, header: Row, body: list[Row]) -> tuple[Row, list[Row]]:
    """The header and the body with a row for each person. From here on, the sheet's messages speak of columns."""
    check_limit("cells in a table", len(header.cells) * len(body), str(sheet.path))
    sheet.note("each column is a person (--options-as-rows).")
    sheet.row_noun = "column"
    label_column = _label_column(body)

    people = []
    for c, name in enumerate(header.cells):
        if c == label_column:
            continue
        cells = [name, *(row.at(c) for row in body)]
        if vocab.is_just(name, vocab.CAPACITY, vocab.AVAILABLE, vocab.ATTRIBUTE, vocab.REMARK):
            sheet.note(f"skipped column {c + 1}, {name!r}, which is no person.")
        elif any(cells):
            people.append(Row(c + 1, cells))
    if not people:
        raise sheet.error(1, "there is no column beside it. Give each person one, or pass --people-as-rows.")

    labels = [row.at(label_column) for row in body]
    return Row(1, ["name", *labels]), people


def _label_column(body: list[Row]) -> int:
    """The column of the rows' labels: the only column of words in a grid, and otherwise the first column."""
    worded = {
        c
        for row in body[:_ROWS_SEARCHED_FOR_LABELS]
        for c, cell in enumerate(row.cells[:_COLUMNS_SEARCHED_FOR_LABELS])
        if not is_answer(cell) and fold(cell) not in MISSING
    }
    return worded.pop() if len(worded) == 1 else 0


def _without_column(row: Row, c: int) -> list[str]:
    return row.cells[:c] + row.cells[c + 1 :]
