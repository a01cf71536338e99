"""Finds a grid, which has a column of answers for each object."""

from collections import Counter, defaultdict
from statistics import median
from typing import cast

from semgym.errors import InputError
from semgym.readers import vocabulary as vocab
from semgym.readers.cells.numbers import magnitude
from semgym.readers.cells.titles import GridTitle, grid_title, numbered_title
from semgym.readers.layouts.forms import Form, PreferenceColumns
from semgym.readers.options import ReadOptions, as_list
from semgym.readers.roles.columns import Columns

_LONGEST_SCALE = 7  # in distinct words
_OUTLIER_FACTOR = 10  # a column with numbers this many times a typical column's holds no scores
_SAMPLED_ROWS = 200
_TITLE_JOINTS = " _.:-"  # what may stand between the parts of a title such as rank_Elm
_CHARACTERS_SEARCHED = 200  # of a title, for those joints


def object_in_title(columns: Columns, c: int) -> GridTitle | None:
    """The question and the object in a title such as ``Elm``, ``Homes [Elm]`` or ``rank_Elm``."""
    title = columns.titles[c]
    if columns.is_object(title):
        return GridTitle("", title)
    parts = grid_title(title)
    if not columns.knows_objects or (parts and columns.is_object(parts.option)):
        return parts

    # Try each cut of the title, with the object on either side.
    cuts = [i for i, character in enumerate(title[:_CHARACTERS_SEARCHED]) if character in _TITLE_JOINTS]
    for cut in cuts:
        before = title[:cut].strip(_TITLE_JOINTS)
        after = title[cut + 1 :].strip(_TITLE_JOINTS)
        for question, name in ((before, after), (after, before)):
            if columns.is_object(name) and _asks_for_preferences(question):
                return GridTitle(question, name)
    return None


def _asks_for_preferences(question: str) -> bool:
    return vocab.mentions(question, vocab.PREFERENCE, vocab.IN_ORDER, vocab.SCORE, vocab.OBJECT)


def claim_grid(columns: Columns, grid: list[int]) -> PreferenceColumns:
    """Claim these columns as the grid, and work out each column's object."""
    whole_titles = [GridTitle("", columns.titles[c]) for c in grid]
    parts = [object_in_title(columns, c) or grid_title(whole.option) or whole for c, whole in zip(grid, whole_titles)]
    if not columns.knows_objects and len({part.question for part in parts}) > 1:  # a question is the same for all
        parts = whole_titles
    objects = [part.option for part in parts] if columns.has_header else _objects_by_position(columns, len(grid))
    question = parts[0].question if parts else ""
    return PreferenceColumns(Form.GRID, columns.claim(grid), objects=tuple(objects), question=question)


def _objects_by_position(columns: Columns, width: int) -> list[str]:
    if columns.object_names is None:
        objects = [str(number) for number in range(1, width + 1)]
    else:
        objects = list(columns.object_names.names)
    if len(objects) != width:
        raise columns.error(f"has {width} columns of scores for {len(objects)} objects. Add a header.")
    columns.sheet.warn(f"with no header, the scores are taken to be for {', '.join(objects[:5])}... in that order.")
    return objects


def find_grid(columns: Columns, options: ReadOptions) -> PreferenceColumns:
    """Find and claim the grid. A grid is the last form that is tried, so a table without a grid is an error."""
    by_question = defaultdict(list)
    for c in columns.unclaimed:
        if parts := object_in_title(columns, c):
            by_question[parts.question].append(c)

    bare = by_question.pop("", []) if columns.knows_objects else []  # titled with just an object's name
    shared = {question: group for question, group in by_question.items() if len(group) > 1}
    if not columns.knows_objects:
        shared = {question: group for question, group in shared.items() if _is_question(columns, group, options)}
    first_columns = [group[0] for group in (bare, *shared.values()) if group]
    if len(first_columns) > 1:
        raise columns.error(
            f"{columns.quoted(first_columns)} each begin a grid. Name one grid's columns with --score-column."
        )

    if shared:
        ((question, group),) = shared.items()
        return claim_grid(columns, sorted({*group, *_under_question(columns, question)}))

    named = bare or [c for group in by_question.values() for c in group]
    if named and columns.knows_objects:
        return claim_grid(columns, sorted(named + _unknown_objects(columns, named, options)))
    return claim_grid(columns, _grid_by_contents(columns, options))


def _is_question(columns: Columns, group: list[int], options: ReadOptions) -> bool:
    """Whether the words that begin these columns' titles are a question, and not the start of some objects' names."""
    title = columns.titles[group[0]]
    question = cast(GridTitle, grid_title(title)).question
    if title.endswith("]") or question.endswith("?") or _asks_for_preferences(question):
        return True

    answered = [c for c in columns.unclaimed if columns.sample(c) and _could_be_scores(columns, c, options)]
    return set(answered) <= {*group, *_attributes(columns, answered)}


def _under_question(columns: Columns, question: str) -> list[int]:
    """The columns with this question, whether or not their object is known."""
    return [c for c in columns.unclaimed if (parts := grid_title(columns.titles[c])) and parts.question == question]


def _unknown_objects(columns: Columns, named: list[int], options: ReadOptions) -> list[int]:
    """The other columns of scores. Each names an object that the supply lacks, and will be reported as such."""
    scores = [
        c for c in columns.unclaimed if c not in named and _could_be_scores(columns, c, options, only_numbers=True)
    ]
    attributes = _attributes(columns, scores)
    return [c for c in scores if c not in attributes]


def _grid_by_contents(columns: Columns, options: ReadOptions) -> list[int]:
    """The grid's columns where no title names a known object."""
    scores = [c for c in columns.unclaimed if _could_be_scores(columns, c, options)] or _sharing_words(columns)
    attributes = [] if _hold_permutations(columns, scores) else _attributes(columns, scores)
    if len(attributes) == len(scores):
        raise _no_preferences(columns)

    if not columns.knows_objects:
        _check_are_objects(columns, scores, attributes, options)
    return [c for c in scores if c not in attributes]


def _no_preferences(columns: Columns) -> InputError:
    naming = [c for c in columns.unclaimed if columns.holds_objects(c)]
    hint = f"{columns.quoted(naming)} names objects, but its title isn't a wish's. " if naming else ""
    return columns.error(
        f"no column holds preferences. {hint}Name theirs with --ranking-column, --choice-column or --score-column."
    )


def _check_are_objects(columns: Columns, scores: list[int], attributes: list[int], options: ReadOptions) -> None:
    """With no supply to confirm the objects, ask or warn if the columns of scores could be something else."""
    if len(scores) == 1 and len(columns.unclaimed) > 1:
        raise columns.error(
            f"{columns.quoted(scores)} could be the only object, or the ranks of objects named in another column. "
            "Settle it with --score-column, or with --option-column and --rank-column."
        )
    if attributes:
        raise columns.error(
            f"{columns.quoted(attributes, ', ')} could be objects, or facts about the person. Name the objects with "
            "--supply or --score-column, or leave the rest out with --ignore."
        )
    if options.lower_is_better is None and _could_be_choices_by_id(columns, scores):
        columns.sheet.warn(
            f"the numbers under {columns.quoted(scores)} are read as scores, but could be the ids of first, second "
            "and later choices. Settle it with --choice-column or --score-column for each."
        )


def _filled_cells(columns: Columns, chosen: list[int]) -> list[list[str]]:
    """Some rows' cells in these columns, without the blanks."""
    rows = [[row.at(c) for c in chosen if row.at(c)] for row in columns.sampled_rows[:_SAMPLED_ROWS]]
    return [cells for cells in rows if cells]


def _hold_permutations(columns: Columns, chosen: list[int]) -> bool:
    """Whether every row holds 1 to n across these columns, which no mix of facts about a person does."""
    ranks = {str(rank) for rank in range(1, len(chosen) + 1)}
    return len(chosen) > 2 and all(set(cells) == ranks for cells in _filled_cells(columns, chosen))


def _could_be_choices_by_id(columns: Columns, chosen: list[int]) -> bool:
    """Whether the titles are one numbered series, and the cells are too varied to be ranks."""
    series = [numbered_title(columns.titles[c]) for c in chosen]
    stems = {title.stem for title in series if title}
    if len(chosen) < 2 or None in series or len(stems) > 1:
        return False

    rows = _filled_cells(columns, chosen)
    values = {cell for cells in rows for cell in cells}
    has_ties = any(len(set(cells)) < len(cells) for cells in rows)
    return all(map(str.isdigit, values)) and not has_ties and len(values) > len(chosen) + 1


def _sharing_words(columns: Columns) -> list[int]:
    """The columns that answer in the same few words, as a grid with a scale does."""
    words_in = {c: set(columns.sample(c)) for c in columns.unclaimed}
    short = {c: words for c, words in words_in.items() if len(words) <= _LONGEST_SCALE}
    uses = Counter(word for words in short.values() for word in words)
    return [c for c, words in short.items() if any(uses[word] > 1 for word in words)]


def _could_be_scores(columns: Columns, c: int, options: ReadOptions, only_numbers: bool = False) -> bool:
    if not columns.sample(c):  # an empty column may be an object that nobody wants
        return not columns.knows_objects and not columns.mentions(c, vocab.REMARK, vocab.EMAIL, vocab.NAME)
    if columns.mentions(c, vocab.REMARK) and not columns.holds_numbers(c):
        return False
    if only_numbers:
        return columns.holds_numbers(c)
    if options.scale:
        scale = {word.casefold() for word in as_list(options.scale)}
        return any(cell.casefold() in scale for cell in columns.sample(c))
    return columns.holds_numbers(c) or columns.holds_answers(c)


def _attributes(columns: Columns, candidates: list[int]) -> list[int]:
    """The candidates that seem to be facts about the person, since their title or their cells are unlike scores."""
    largest = {c: max(map(magnitude, set(columns.sample(c))), default=0.0) for c in candidates}
    typical = median([size for size in largest.values() if size] or [0])

    # Where columns of numbers and of words are mixed, the rarer kind is suspect. In a tie, both are.
    numeric = [c for c in candidates if largest[c]]
    worded = [c for c in candidates if columns.sample(c) and not columns.holds_numbers(c)]
    rarer_kind = numeric + worded if len(numeric) == len(worded) else min(numeric, worded, key=len)

    return [
        c
        for c in candidates
        if columns.mentions(c, vocab.ATTRIBUTE, vocab.STAY, vocab.CAPACITY)
        or vocab.words(columns.titles[c]).split()[-1:] == ["id"]
        or largest[c] > _OUTLIER_FACTOR * max(typical, 1)
        or c in rarer_kind
    ]
