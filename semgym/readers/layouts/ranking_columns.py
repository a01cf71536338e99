"""Finds the columns whose cells name the wanted objects: one column of rankings, or a column for each choice."""

from collections import Counter, defaultdict
from typing import NamedTuple

from semgym.readers import vocabulary as vocab
from semgym.readers.cells.titles import choice_number, grid_title, mentioned_choice, numbered_title
from semgym.readers.layouts.forms import Form, PreferenceColumns
from semgym.readers.layouts.grids import object_in_title
from semgym.readers.roles.columns import Columns

_ROWS_PER_REPEAT = 5  # at most one row in this many may name a choice twice


class _NumberedColumn(NamedTuple):
    """A column that may hold one of the choices."""

    number: int  # the number in its title, such as the 2 of "second choice"
    column: int  # its place in the table


def find_rankings_or_choices(columns: Columns) -> PreferenceColumns | None:
    """Find and claim the columns of rankings or of choices. Returns None if the table may be a grid instead."""
    choices = _choice_columns(columns)
    listing = [c for c in columns.candidates() if c not in choices and _lists_wanted_objects(columns, c)]
    others = [c for c in columns.unclaimed if c not in choices]  # "choice 1" is no grid's title for an object 1
    grid = [c for c in others if object_in_title(columns, c) and columns.holds_answers(c)]

    if len(choices) == 1 and any(map(columns.holds_rankings, listing)):  # a first choice beside the whole ranking
        choices = []
    if not columns.has_header and len(listing) > 1:
        listing = listing if columns.knows_objects else _without_leading_facts(columns, listing)
        choices = listing

    if choices:
        found = PreferenceColumns(Form.CHOICES, choices)
    else:
        ranking_column = _claim_ranking_column(columns, listing, has_grid=len(grid) > 1)
        if ranking_column is None:
            return None
        found = PreferenceColumns(Form.RANKING, [ranking_column])

    if len(grid) > 1:
        raise columns.error(
            f"both {columns.quoted(found.columns)} and the grid under {columns.quoted(grid)} could hold the "
            "preferences. Settle it with --ranking-column, --choice-column or --score-column."
        )
    if unused := [c for c in listing if c not in found.columns]:
        columns.sheet.warn(
            f"objects are named under {columns.quoted(unused)} too, which isn't used. "
            "Settle it with --choice-column for each choice in order, or with --ignore."
        )
    columns.claim(found.columns)
    return found


def _claim_ranking_column(columns: Columns, listing: list[int], has_grid: bool) -> int | None:
    """The column of whole rankings among those ``listing`` objects. Weak evidence gives way to a grid."""
    titled = [c for c in listing if _is_titled_ranking(columns, c)]
    titled = titled or [c for c in listing if columns.mentions(c, vocab.PREFERENCE)]
    written_out = [c for c in listing if columns.holds_rankings(c)]

    is_sure = bool(written_out) or any(_is_titled_ranking(columns, c) or columns.holds_objects(c) for c in titled)
    if not is_sure and (has_grid or _looks_like_scores(columns)):
        return None
    return columns.claim_only(
        titled or written_out or listing, "the preferences", "--ranking-column or --choice-column"
    )


def _looks_like_scores(columns: Columns) -> bool:
    """Whether a table of unknown objects has distinct names first, and then several columns of numbers."""
    names = columns.unclaimed[:1]
    rest = columns.unclaimed[1:]
    return not columns.knows_objects and sum(map(columns.holds_numbers, rest)) > 1 and not columns.has_repeats(names)


def _is_titled_ranking(columns: Columns, c: int) -> bool:
    return vocab.RANKING.is_all_of(columns.titles[c]) and not columns.mentions(c, vocab.NOT_PREFERENCE)


def _lists_wanted_objects(columns: Columns, c: int) -> bool:
    """Whether the column names objects, under a title that isn't like "previous home"."""
    is_something_else = columns.mentions(c, vocab.NOT_PREFERENCE, vocab.REMARK, vocab.PERSON)
    return _names_objects(columns, c) and (_is_titled_ranking(columns, c) or not is_something_else)


def _names_objects(columns: Columns, c: int) -> bool:
    if columns.holds_rankings(c):
        return True

    # Numbers can be objects' ids, but more often aren't, so they need a title that says so.
    if columns.holds_answers(c):
        could_be_ids = columns.holds_numbers(c) and (not columns.knows_objects or columns.holds_objects(c))
        ranks_another_column = any(columns.mentions(other, vocab.OBJECT) for other in columns.unclaimed if other != c)
        return could_be_ids and _is_titled_ranking(columns, c) and not ranks_another_column

    if _is_titled_ranking(columns, c) or columns.holds_objects(c):
        return True
    if columns.knows_objects or not columns.sample(c) or grid_title(columns.titles[c]):
        return False
    if columns.has_header:
        return columns.mentions(c, vocab.PREFERENCE) and not columns.mentions(c, vocab.NAME)
    return _holds_untitled_choices(columns, c)


def _holds_untitled_choices(columns: Columns, c: int) -> bool:
    """With no header and no supply, every column holds choices, except a first column whose cells never recur."""
    if c != columns.unclaimed[0] or len(columns.unclaimed) == 1:
        return True
    elsewhere = {cell for other in columns.unclaimed[1:] for cell in columns.sample(other)}
    return not elsewhere.isdisjoint(columns.sample(c))


def _without_leading_facts(columns: Columns, listing: list[int]) -> list[int]:
    """Untitled choices without the surnames or other facts that stand before them.

    An object turns up in several columns, and a fact in only its own.
    """
    columns_with = Counter(cell for c in listing for cell in set(columns.sample(c)))
    sharing = [c for c in listing if any(columns_with[cell] > 1 for cell in columns.sample(c))]
    if not sharing or sharing[0] == listing[0]:
        return listing

    choices = listing[listing.index(sharing[0]) :]
    neighbour = sharing[0] - 1
    if neighbour in listing:  # no column of numbers or dates marks where the choices begin
        is_popular = 2 * len(set(columns.sample(neighbour))) <= len(columns.sample(neighbour))
        columns.sheet.warn(
            f"{columns.label(neighbour)} could hold first choices or facts about the person, and is read as "
            f"{'choices' if is_popular else 'facts'}. Settle it with --choice-column for each choice, or with --supply."
        )
        if is_popular:
            return [neighbour, *choices]
    return choices


def _choice_columns(columns: Columns) -> list[int]:
    """The columns of first, second and later choices, which may be numbered from 0 or from 1."""
    choices = sorted(_numbered_choices(columns))
    start = min(choices[0].number, 1) if choices else 1
    for expected, (number, c) in enumerate(choices, start):
        if number != expected:
            raise columns.error(
                f"{columns.titles[c]!r} stands where choice {expected} should. "
                "Renumber them, or name each choice in order with --choice-column."
            )
    return [choice.column for choice in choices]


def _numbered_choices(columns: Columns) -> list[_NumberedColumn]:
    """The columns whose titles speak of a numbered choice, or else the only series such as Home 1, Home 2."""
    has_surnames = any(vocab.SURNAME.is_all_of(title) for title in columns.titles)
    choices = []
    by_stem = defaultdict(list)
    for c in columns.unclaimed:
        title = columns.titles[c]
        is_first_name = has_surnames and vocab.words(title) == "first"
        is_in_grid = columns.is_object(title) and (columns.holds_answers(c) or not columns.sample(c))
        if is_first_name or is_in_grid:
            continue

        exact = choice_number(title)
        mentioned = mentioned_choice(title)
        numbered = numbered_title(title)
        if exact is not None:
            choices.append(_NumberedColumn(exact, c))
        elif mentioned is not None and (_could_hold_choices(columns, c) or _could_hold_ids(columns, c)):
            choices.append(_NumberedColumn(mentioned, c))
        elif numbered is not None and _could_be_in_series(columns, c):
            by_stem[numbered.stem].append(_NumberedColumn(numbered.number, c))
    if choices:
        return choices

    series = [group for group in by_stem.values() if len(group) > 1 and any(columns.sample(c) for _, c in group)]
    if len(series) == 1 and (columns.knows_objects or _cells_look_like_choices(columns, [c for _, c in series[0]])):
        return series[0]
    return []


def _could_hold_choices(columns: Columns, c: int) -> bool:
    if not columns.sample(c):
        return not columns.mentions(c, vocab.REMARK)
    if columns.mentions(c, vocab.REMARK, vocab.NAME) and not columns.mentions(c, vocab.OBJECT):
        return False
    if columns.knows_objects:
        return columns.holds_objects(c)
    return not (columns.holds_answers(c) or columns.holds_dates(c) or columns.mentions(c, vocab.REMARK))


def _could_hold_ids(columns: Columns, c: int) -> bool:
    return not columns.knows_objects and columns.holds_numbers(c)


def _could_be_in_series(columns: Columns, c: int) -> bool:
    return _could_hold_choices(columns, c) and not columns.mentions(c, vocab.NOT_PREFERENCE, vocab.SOMEBODY_ELSE)


def _cells_look_like_choices(columns: Columns, series: list[int]) -> bool:
    """Choices recur between columns, unlike the lines of an address, and seldom within a row, unlike a grid's words."""
    columns_with = Counter(cell for c in series for cell in set(columns.sample(c)))
    if not columns.mentions(series[0], vocab.PREFERENCE) and max(columns_with.values()) <= 1:
        return False

    rows = [[row.at(c) for c in series if row.at(c)] for row in columns.sampled_rows]
    rows_with_repeats = sum(len(set(cells)) < len(cells) for cells in rows)
    return _ROWS_PER_REPEAT * rows_with_repeats <= len(rows)
