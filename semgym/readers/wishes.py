"""Finds the columns whose cells name the objects that each person wants."""

from collections import Counter, defaultdict

from semgym.errors import InputError
from semgym.readers import titles as t
from semgym.readers.columns import Columns
from semgym.readers.forms import Form, Wishes
from semgym.readers.grids import grid_of, object_in_title
from semgym.readers.options import NONE, WISH_ROLES, ReadOptions


def given_wishes(columns: Columns, options: ReadOptions) -> Wishes | None:
    given = [role for role in WISH_ROLES[:4] if getattr(options, role) and getattr(options, role) != NONE]
    if len(given) > 1:
        flags = " and ".join("--" + role.replace("_", "-") for role in given)
        raise InputError(f"{flags} describe different layouts. Give one of them.")
    if not given:
        return None
    found = columns.take(columns.called(getattr(options, given[0])))
    if options.score_column:
        return grid_of(columns, found)
    return Wishes(
        Form.RANKING if options.ranking_column else Form.CHOICES if options.choice_column else Form.LONG, found
    )


def find_named_wishes(columns: Columns) -> Wishes | None:
    """Preferences whose cells name the objects."""
    choices = _choices(columns)
    naming = [c for c in columns.others() if c not in choices and _names_objects(columns, c)]
    wanting = [c for c in naming if not columns.says(c, t.NO_WISH, t.REMARK, t.PERSON) or _is_titled(columns, c)]
    in_grid = [c for c in columns.free if object_in_title(columns, c) and columns.holds_answers(c)]
    if len(choices) == 1 and any(map(columns.holds_orders, wanting)):  # a first choice beside the whole ranking
        choices = []
    if not any(columns.titles) and len(wanting) > 1:
        choices = wanting
        wanting = []
    if choices:
        found = Wishes(Form.CHOICES, choices)
        rivals = wanting
    else:
        titled = [c for c in wanting if _is_titled(columns, c)] or [c for c in wanting if columns.says(c, t.WISH)]
        ordered = [c for c in wanting if columns.holds_orders(c)]
        is_sure = ordered or any(_is_titled(columns, c) or columns.holds_objects(c) for c in titled)
        has_scores = columns.names is None and sum(map(columns.is_numeric, columns.free[1:])) > 1
        if not is_sure and (len(in_grid) > 1 or (has_scores and not columns.repeats(columns.free[:1]))):
            return None
        chosen = columns.take_one(
            titled or ordered or wanting, "the preferences", "--ranking-column or --choice-column"
        )
        if chosen is None:
            return None
        found = Wishes(Form.RANKING, [chosen])
        rivals = [c for c in wanting if c != chosen]
    if len(in_grid) > 1:
        raise columns.question(
            f"both {columns.quoted(found.columns)} and the grid under {columns.quoted(in_grid)} could hold the "
            "preferences. Settle it with --ranking-column, --choice-column or --score-column."
        )
    if rivals:
        columns.sheet.warn(
            f"objects are named under {columns.quoted(rivals)} too, which isn't used. "
            "Settle it with --choice-column for each choice in order, or with --ignore."
        )
    columns.take(found.columns)
    return found


def _is_titled(columns: Columns, c: int) -> bool:
    return t.RANKING.is_all_of(columns.titles[c]) and not columns.says(c, t.NO_WISH)


def _names_objects(columns: Columns, c: int) -> bool:
    """Numbers can be objects' ids, but more often aren't, so they need a title that says so."""
    if columns.holds_orders(c):
        return True
    if columns.holds_answers(c):
        is_rank = any(columns.says(other, t.OBJECT) for other in columns.free if other != c)
        is_id = columns.is_numeric(c) and (columns.names is None or columns.holds_objects(c))
        return is_id and _is_titled(columns, c) and not is_rank
    if _is_titled(columns, c) or columns.holds_objects(c):
        return True
    if columns.names is not None or not columns.sample(c) or t.question_and_option(columns.titles[c]):
        return False
    return columns.says(c, t.WISH) and not columns.says(c, t.NAME) if any(columns.titles) else _recurs(columns, c)


def _recurs(columns: Columns, c: int) -> bool:
    """With no header and no supply: a column after the first holds choices, as does a first whose cells come again."""
    others = {cell for other in columns.free if other != c for cell in columns.sample(other)}
    return c != columns.free[0] or len(columns.free) == 1 or bool(others & set(columns.sample(c)))


def _choices(columns: Columns) -> list[int]:
    """The columns of first, second and later choices."""

    def could_hold_choices(c: int) -> bool:
        if not columns.sample(c) or columns.says(c, t.REMARK, t.NAME) > columns.says(c, t.OBJECT):
            return not columns.sample(c) and not columns.says(c, t.REMARK)
        if columns.names is not None:
            return columns.holds_objects(c)
        return not columns.holds_answers(c) and not columns.holds_dates(c) and not columns.says(c, t.REMARK)

    has_surnames = any(t.SURNAME.is_all_of(title) for title in columns.titles)
    places = list[tuple[int, int]]()
    stems = defaultdict(list)
    for c in columns.free:
        title = columns.titles[c]
        if has_surnames and t.words(title) == "first":
            continue
        plain = t.choice_number(title)
        mentioned = t.mentioned_choice(title)
        stem = t.numbered(title)
        if columns.is_object(title) and (columns.holds_answers(c) or not columns.sample(c)):
            continue
        if plain is not None:
            places.append((plain, c))
        elif mentioned is not None and (could_hold_choices(c) or (columns.names is None and columns.is_numeric(c))):
            places.append((mentioned, c))
        elif stem is not None and could_hold_choices(c) and not columns.says(c, t.NO_WISH, t.SOMEBODY_ELSE):
            stems[stem[0]].append((stem[1], c))
    series = [each for each in stems.values() if len(each) > 1 and any(columns.sample(c) for _, c in each)]
    if not places and len(series) == 1 and (columns.names is not None or _could_be_a_series(columns, series[0])):
        places = series[0]
    places.sort()
    for expected, (number, c) in enumerate(places, min(places[0][0], 1) if places else 1):
        if number != expected:
            raise columns.question(
                f"{columns.titles[c]!r} stands where choice {expected} should. "
                "Renumber them, or name each choice in order with --choice-column."
            )
    return [c for _, c in places]


def _could_be_a_series(columns: Columns, series: list[tuple[int, int]]) -> bool:
    """Choices seldom repeat within a row, as a grid's words do, and recur between columns, as addresses don't."""
    rows = [[row.at(c) for _, c in series if row.at(c)] for row in columns.sampled_rows]
    uses = Counter(cell for _, c in series for cell in set(columns.sample(c)))
    is_titled = columns.says(series[0][1], t.WISH) or max(uses.values()) > 1
    return is_titled and 5 * sum(len(set(row)) < len(row) for row in rows) <= len(rows)


def as_long_table(columns: Columns, wishes: Wishes | None, name: list[int], options: ReadOptions) -> Wishes | None:
    """The table as one with a row for each person and object, if it is one."""
    is_given = bool(options.rank_column) or (wishes is not None and wishes.form == Form.LONG)
    if not is_given and (options.option_column == NONE or options.ranking_column or not columns.repeats(name)):
        return None
    if wishes is None:
        titled = [c for c in columns.others() if columns.says(c, t.OBJECT) and not columns.says(c, t.NO_WISH)]
        objects = titled if len(titled) == 1 and not any(map(columns.is_object, columns.titles)) else []
    else:
        objects = wishes.columns if wishes.form in (Form.RANKING, Form.LONG) else []
    if not objects and is_given:
        raise columns.question("--rank-column needs a column of objects. Name it with --option-column.")
    if not objects or (not is_given and columns.holds_orders(objects[0])):
        return None
    if not name:
        raise columns.question("a row for each person and object needs a column of names. Name it with --id-column.")
    answers = [c for c in columns.others() if c not in objects and columns.holds_answers(c)]
    ranks = [c for c in answers if columns.says(c, t.IN_ORDER, t.SCORE, t.RANK_OR_SCORE)]
    ranks = columns.called(options.rank_column) if options.rank_column else ranks
    if not ranks and not is_given:
        if wishes is not None and not columns.repeats([*name, *objects]):
            columns.sheet.warn(
                f"names repeat under {columns.quoted(name)}, and each row is read as an arrival of its own. If a "
                f"person has a row for each object, pass --option-column {columns.title(objects[0])!r}; if not, none."
            )
        return None
    if not ranks and answers and not options.rank_column:
        raise columns.question(f"{columns.quoted(answers)} could hold the ranks. Name it, or none, with --rank-column.")
    return Wishes(Form.LONG, columns.take(objects), columns.take_one(ranks, "the ranks", "--rank-column"))
