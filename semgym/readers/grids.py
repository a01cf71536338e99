"""Finds a grid: a column of answers for each object."""

from collections import Counter, defaultdict
from statistics import median

from semgym.readers import titles as t
from semgym.readers.columns import Columns
from semgym.readers.forms import Form, Wishes
from semgym.readers.numbers import magnitude
from semgym.readers.options import ReadOptions, several

_LONGEST_SCALE = 7
_OUTLYING = 10  # times a typical column's largest number


def object_in_title(columns: Columns, c: int) -> tuple[str, str] | None:
    """The rest of the title and the object that it names, as in ``Elm``, ``Homes [Elm]`` or ``rank_Elm``."""
    title = columns.titles[c]
    if columns.is_object(title):
        return "", title
    parts = t.question_and_option(title)
    if columns.names is None or (parts and columns.is_object(parts[1])):
        return parts
    for at in (i for i, mark in enumerate(title[:200]) if mark in " _.:-"):
        before = title[:at].strip(" _.:-")
        after = title[at + 1 :].strip(" _.:-")
        for rest, name in ((before, after), (after, before)):
            if columns.is_object(name) and any(each.is_in(rest) for each in (t.WISH, t.IN_ORDER, t.SCORE, t.OBJECT)):
                return rest, name
    return None


def grid_of(columns: Columns, found: list[int]) -> Wishes:
    parts = [
        object_in_title(columns, c) or t.question_and_option(columns.titles[c]) or ("", columns.titles[c])
        for c in found
    ]
    objects = [name for _, name in parts]
    if not any(columns.titles):
        known = [str(number + 1) for number in range(len(found))] if columns.names is None else columns.names.names
        if len(known) != len(found):
            raise columns.question(f"has {len(found)} columns of scores for {len(known)} objects. Add a header.")
        objects = list(known)
        columns.sheet.warn(f"with no header, the scores are taken to be for {', '.join(objects[:5])}... in that order.")
    return Wishes(Form.GRID, columns.take(found), None, tuple(objects), parts[0][0] if parts else "")


def find_grid(columns: Columns, options: ReadOptions) -> Wishes:
    """A column of answers for each object."""
    questions = defaultdict(list)
    for c in columns.free:
        if parts := object_in_title(columns, c):
            questions[parts[0]].append(c)
    bare = questions.pop("", []) if columns.names is not None else []  # titled with just an object's name
    asked = {question: found for question, found in questions.items() if len(found) > 1}
    if len(asked) + bool(bare) > 1:
        firsts = [found[0] for found in (bare, *asked.values()) if found]
        raise columns.question(
            f"{columns.quoted(firsts)} each begin a grid. Name one grid's columns with --score-column."
        )
    if asked:
        (question,) = asked
        alike = [c for c in columns.free if (t.question_and_option(columns.titles[c]) or (None,))[0] == question]
        return grid_of(columns, sorted({*asked[question], *alike}))
    named = bare or [c for found in questions.values() for c in found if columns.names is not None]
    others = [c for c in columns.free if c not in named and _could_be_scores(columns, c, bool(named), options)]
    if not others and not named:
        others = _sharing_words(columns)
    doubtful = [] if not named and _are_places(columns, others) else _attributes(columns, others)
    if named:  # any other column of scores names an object that the supply lacks, and is reported as that
        return grid_of(columns, sorted(named + [c for c in others if c not in doubtful]))
    if len(doubtful) == len(others):
        naming = [c for c in columns.free if columns.holds_objects(c)]
        raise columns.question(
            "no column holds preferences. "
            + (f"{columns.quoted(naming)} names objects, but its title isn't a wish's. " if naming else "")
            + "Name theirs with --ranking-column, --choice-column or --score-column."
        )
    if len(others) == 1 and columns.names is None and len(columns.free) > 1:
        raise columns.question(
            f"{columns.quoted(others)} could be the only object, or the ranks of objects named in another column. "
            "Settle it with --score-column, or with --option-column and --rank-column."
        )
    if doubtful and columns.names is None:
        raise columns.question(
            f"{columns.quoted(doubtful, ', ')} could be objects, or facts about the person. Name the objects with "
            "--supply or --score-column, or leave the rest out with --ignore."
        )
    if columns.names is None and options.lower_is_better is None and _could_be_choices_by_id(columns, others):
        columns.sheet.warn(
            f"the numbers under {columns.quoted(others)} are read as scores, but could be the ids of first, second "
            "and later choices. Settle it with --choice-column or --score-column for each."
        )
    return grid_of(columns, [c for c in others if c not in doubtful])


def _filled(columns: Columns, chosen: list[int]) -> list[list[str]]:
    return [cells for row in columns.sampled_rows[:200] if (cells := [row.at(c) for c in chosen if row.at(c)])]


def _are_places(columns: Columns, chosen: list[int]) -> bool:
    """Whether every row holds 1 to n across these columns, which no mix of facts about a person does."""
    places = {str(place + 1) for place in range(len(chosen))}
    return len(chosen) > 2 and all(set(cells) == places for cells in _filled(columns, chosen))


def _could_be_choices_by_id(columns: Columns, chosen: list[int]) -> bool:
    series = [t.numbered(columns.titles[c]) for c in chosen]
    if None in series or len(chosen) < 2 or len({each[0] for each in series if each}) > 1:
        return False
    rows = _filled(columns, chosen)
    are_ids = all(cell.isdigit() for cells in rows for cell in cells) and all(len(set(row)) == len(row) for row in rows)
    return are_ids and len({cell for cells in rows for cell in cells}) > len(chosen) + 1


def _sharing_words(columns: Columns) -> list[int]:
    """Columns that answer in the same few words, as a grid with a scale does."""
    words = {c: set(columns.sample(c)) for c in columns.free if len(set(columns.sample(c))) <= _LONGEST_SCALE}
    uses = Counter(word for each in words.values() for word in each)
    return [c for c, each in words.items() if any(uses[word] > 1 for word in each)]


def _could_be_scores(columns: Columns, c: int, has_objects: bool, options: ReadOptions) -> bool:
    if not columns.sample(c):
        return columns.names is None and not columns.says(c, t.REMARK, t.EMAIL, t.NAME)
    if columns.says(c, t.REMARK) and not columns.is_numeric(c):
        return False
    if options.scale and not has_objects:
        return not {word.casefold() for word in several(options.scale)}.isdisjoint(map(str.casefold, columns.sample(c)))
    return columns.is_numeric(c) or (columns.holds_answers(c) and not has_objects)


def _attributes(columns: Columns, candidates: list[int]) -> list[int]:
    """Those whose title or numbers are unlike an object's."""
    sizes = {c: max(map(magnitude, set(columns.sample(c))), default=0.0) for c in candidates}
    typical = median([size for size in sizes.values() if size] or [0])
    numeric = [c for c in candidates if sizes[c]]
    worded = [c for c in candidates if columns.sample(c) and not columns.is_numeric(c)]
    odd_kind = min(numeric, worded, key=len) if len(numeric) != len(worded) else numeric + worded
    return [
        c
        for c in candidates
        if columns.says(c, t.ATTRIBUTE, t.STAY, t.CAPACITY)
        or t.words(columns.titles[c]).split()[-1:] == ["id"]
        or sizes[c] > _OUTLYING * max(typical, 1)
        or c in odd_kind
    ]
