"""Recognises a long table, which has a row for each person and object."""

from semgym.readers import vocabulary as vocab
from semgym.readers.cells.dates import day_key
from semgym.readers.layouts.forms import Form, PreferenceColumns
from semgym.readers.options import NONE, ReadOptions
from semgym.readers.roles.columns import Columns

_ROWS_COMPARED = 1000


def find_long_table(
    columns: Columns,
    found: PreferenceColumns | None,
    name_columns: list[int],
    date_column: int | None,
    options: ReadOptions,
) -> PreferenceColumns | None:
    """Claim a long table's columns of objects and ranks. ``found`` is what has been taken for preferences so far."""
    is_asked_for = bool(options.rank_column) or (found is not None and found.form == Form.LONG)
    is_ruled_out = options.option_column == NONE or bool(options.ranking_column or options.keep_latest)
    if not is_asked_for and (is_ruled_out or not columns.has_repeats(name_columns)):
        return None

    objects = _object_columns(columns, found)
    if not objects and is_asked_for:
        raise columns.error("--rank-column needs a column of objects. Name it with --option-column.")
    if not objects or (not is_asked_for and columns.holds_rankings(objects[0])):
        return None
    if not name_columns:
        raise columns.error("a row for each person and object needs a column of names. Name it with --id-column.")

    answers = [c for c in columns.candidates() if c not in objects and columns.holds_answers(c)]
    if options.rank_column:
        ranks = columns.titled(options.rank_column)
    else:
        ranks = [c for c in answers if columns.mentions(c, vocab.IN_ORDER, vocab.SCORE, vocab.RANK_OR_SCORE)]

    # Without ranks, repeated names alone don't make a long table, since a person may arrive twice.
    if not ranks and not is_asked_for:
        if (
            found is not None
            and _repeat_on_one_day(columns, name_columns, date_column)
            and not columns.has_repeats([*name_columns, *objects])
        ):
            columns.sheet.warn(
                f"names repeat under {columns.quoted(name_columns)}, and each row is read as an arrival of its own. "
                f"If a person has a row for each object, pass --option-column {columns.label(objects[0])!r}. If not, "
                "pass --option-column none."
            )
        return None
    if not ranks and answers and not options.rank_column:
        raise columns.error(
            f"{columns.quoted(answers)} could hold the ranks. Name the column of ranks with --rank-column, or pass "
            "--rank-column none."
        )

    objects = columns.claim(objects)
    return PreferenceColumns(Form.LONG, objects, columns.claim_only(ranks, "the ranks", "--rank-column"))


def _repeat_on_one_day(columns: Columns, name_columns: list[int], date_column: int | None) -> bool:
    """Whether a name has two rows with one date. Rows of different days would be different arrivals in any case."""
    if date_column is None:
        return True
    arrivals = [(day_key(row.at(date_column)), *map(row.at, name_columns)) for row in columns.body[:_ROWS_COMPARED]]
    return len(set(arrivals)) < len(arrivals)


def _object_columns(columns: Columns, found: PreferenceColumns | None) -> list[int]:
    """The column that would name each row's object, or an empty list."""
    if found is not None:
        return found.columns if found.form in (Form.RANKING, Form.LONG) else []
    if any(map(columns.is_object, columns.titles)):  # the table is a grid
        return []

    titled = [
        c
        for c in columns.candidates()
        if columns.mentions(c, vocab.OBJECT) and not columns.mentions(c, vocab.NOT_PREFERENCE)
    ]
    return titled if len(titled) == 1 else []
