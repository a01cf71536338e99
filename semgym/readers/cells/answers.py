"""The answers in a grid or a column of ranks: numbers, ordinals, yes and no, or the words of a scale."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from semgym.errors import fold
from semgym.market.rankings import Ranking, canonical
from semgym.readers import vocabulary as vocab
from semgym.readers.cells.numbers import MISSING, NumberReader, is_number
from semgym.readers.cells.titles import choice_number
from semgym.readers.formats.sheet import Sheet
from semgym.readers.options import ReadOptions, as_list

_TICKS = ("✓", "✔", "✔️", "☑", "✅")
_YES = frozenset(("yes", "y", "true", "x", "ok", "checked", "selected", "ja", "oui", "si", "sí", *_TICKS))
_MAYBE = frozenset(("maybe", "if need be", "if needed", "(yes)", "(ok)"))
_NO = frozenset(("no", "n", "false", "unchecked", "not selected", "nein", "non", "✗", "✘", "❌", "☐"))
_LABELLED_NUMBER = re.compile(r"([0-9]{1,4}) ?(?:[-–=:] ?|\()[^\W\d].*")  # such as "5 - very keen"

_SAMPLED_PEOPLE = 2000  # whose answers decide between ranks and scores
_RANKED_SHARE = 0.8  # the share of the rows that must run 1, 2, 3 for the numbers to look like ranks
_MOST_QUOTED = 8


class Location(NamedTuple):
    """Where a cell is, for messages."""

    line: int  # the line of its row
    title: str  # the title of its column


Answers = list[tuple[int, str]]  # one person's objects, each with her answer
FirstSeen = Mapping[str, Location]  # where each distinct answer first stands
Levels = dict[str, float]  # each acceptable answer's level. A lower level is better.


def is_answer(cell: str) -> bool:
    return (
        is_number(cell) or _is_yes_or_no(cell) or bool(_LABELLED_NUMBER.fullmatch(cell)) or _ordinal(cell) is not None
    )


def _is_yes_or_no(cell: str) -> bool:
    word = fold(cell)
    return word in _YES or word in _MAYBE or word in _NO


def _ordinal(cell: str) -> int | None:
    return None if is_number(cell) else choice_number(cell)


def answer_ranker(
    sheet: Sheet, people: list[Answers], first_seen: FirstSeen, question: str, options: ReadOptions
) -> Callable[[Answers], Ranking]:
    """A function that turns one person's answers into her ranking. ``question`` is the title above the answers."""
    in_file_order = sorted(first_seen, key=first_seen.__getitem__)
    given = {cell: first_seen[cell] for cell in in_file_order if fold(cell) not in MISSING}

    if options.scale:
        levels = _levels_of_scale(sheet, given, as_list(options.scale))
    elif all(map(_is_yes_or_no, given)):
        levels = _levels_of_yes_and_no(sheet, given)
    else:
        levels = _levels_of_numbers(sheet, people[:_SAMPLED_PEOPLE], given, question, options)
    if blank_markers := sorted(first_seen.keys() - given.keys() - {""}):
        sheet.note(f"{' or '.join(map(repr, blank_markers))} counts as blank.")

    def ranking(answers: Answers) -> Ranking:
        # An object with two answers keeps the better, which comes last here.
        worst_first = sorted([(levels[cell], x) for x, cell in answers if cell in levels], reverse=True)
        best_level = {x: level for level, x in worst_first}

        classes: dict[float, list[int]] = {}
        for x, level in best_level.items():
            classes.setdefault(level, []).append(x)
        return canonical(classes[level] for level in sorted(classes))

    return ranking


def _levels_of_scale(sheet: Sheet, given: FirstSeen, scale: list[str]) -> Levels:
    level_of_word = {fold(word): float(level) for level, word in enumerate(scale)}
    levels = {cell: level_of_word[fold(cell)] for cell in given if fold(cell) in level_of_word}
    refusals = [cell for cell in given if cell not in levels]
    if given and not levels:
        raise sheet.error(
            min(given.values()).line, f"no answer is on the --scale. The answers in the table are {_quoted(refusals)}."
        )

    unused = [word for word in scale if fold(word) not in map(fold, given)]
    if unused and refusals:
        sheet.warn(
            f"nobody answers {_quoted(unused)}, and these answers aren't on the scale, so they count as unacceptable: "
            f"{_quoted(refusals)}. Check --scale for a misspelling."
        )
    sheet.note(f"answers run {' > '.join(scale)}. Unacceptable: {_quoted(['', *refusals])}.")
    return levels


def _levels_of_yes_and_no(sheet: Sheet, given: FirstSeen) -> Levels:
    # Where people write another word for yes and none for no, an x may be their no.
    words = {fold(cell) for cell in given}
    other_yeses = (words & _YES) - {"x"}
    if "x" in words and other_yeses and not words & _NO:
        line, title = next(location for cell, location in given.items() if fold(cell) == "x")
        scale = ",".join(sorted(other_yeses))
        raise sheet.error(
            line, f"'x' under {title!r} could be yes or no. Say which with --scale {scale}, or write yes."
        )

    levels = {cell: 1.0 if fold(cell) in _MAYBE else 0.0 for cell in given if fold(cell) not in _NO}
    sheet.note(f"acceptable answers: {_quoted(sorted(levels, key=levels.__getitem__))}. Blank is unacceptable.")
    return levels


def _levels_of_numbers(
    sheet: Sheet, people: list[Answers], given: FirstSeen, question: str, options: ReadOptions
) -> Levels:
    ordinals = {cell: float(rank) for cell in given if (rank := _ordinal(cell)) is not None}
    values = ordinals | _number_values(sheet, given, ordinals, options.decimal)
    rows = [sorted(values[cell] for _, cell in answers if cell in values) for answers in people]
    rows = [row for row in rows if row]

    are_ranks = options.lower_is_better
    if are_ranks is None:
        are_ranks = bool(ordinals) or _are_ranks(sheet, rows, question)
    zero_is_best = are_ranks and 0 in values.values() and _zero_is_best(sheet, rows, given, values, options.zero)

    refusals = ["blank"]
    if not zero_is_best:
        refusals.append("0")
    if any(value < 0 for value in values.values()):
        refusals.append("negative")
    sheet.note(f"{'lower' if are_ranks else 'higher'} is better, and {' or '.join(refusals)} is unacceptable.")

    acceptable = {cell: value for cell, value in values.items() if value > 0 or (zero_is_best and value == 0)}
    return {cell: value if are_ranks else -value for cell, value in acceptable.items()}


def _number_values(sheet: Sheet, given: FirstSeen, ordinals: dict[str, float], decimal: str | None) -> dict[str, float]:
    """The value of each answer that is neither an ordinal nor a word for no."""
    numbers = NumberReader(sheet, given, decimal)
    values = {}
    for cell, (line, title) in given.items():
        if labelled := _LABELLED_NUMBER.fullmatch(cell):
            values[cell] = float(labelled[1])
        elif cell not in ordinals and fold(cell) not in _NO:
            values[cell] = numbers.read(cell, line, title, remedy="list the acceptable answers with --scale")
    return values


def _are_ranks(sheet: Sheet, rows: list[list[float]], question: str) -> bool:
    """Numbers are scores unless their question says otherwise. Warns where the numbers and the question disagree."""
    says_ranks = vocab.IN_ORDER.is_in(question)
    says_scores = vocab.SCORE.is_in(question)
    settle = "Settle it with --lower-is-better or --higher-is-better."

    if not _look_like_ranks(rows):
        if says_ranks and any(len(set(row) - {0}) > 1 for row in rows):
            sheet.warn(
                f"{question!r} speaks of ranks, so lower is read as better, but the numbers skip or tie. {settle}"
            )
        return says_ranks

    if says_ranks and not says_scores:
        return True
    if vocab.RANK_OR_SCORE.is_in(question) and not says_scores:
        sheet.warn(f"the numbers under {question!r} run 1, 2, 3, so 1 is read as the best. {settle}")
        return True
    sheet.warn(f"the rows run 1, 2, 3, as ranks do, but are read as scores, with 1 the worst. {settle}")
    return False


def _look_like_ranks(rows: list[list[float]]) -> bool:
    """Whether the sorted rows run 1, 2, 3, or with ties 1, 1, 3 or 1, 1, 2, perhaps with a 99 for the rest."""
    largest = max(map(max, rows), default=0)
    longest = max(map(len, rows), default=0)
    filler = largest if largest > 2 * longest else None
    positive = [[value for value in row if value > 0 and value != filler] for row in rows]
    varied = [row for row in positive if len(set(row)) > 1]

    def is_ranked(row: list[float]) -> bool:
        skips_after_ties = all(value == row.index(value) + 1 for value in set(row))
        has_no_gaps = row[-1] == len(set(row)) and all(value.is_integer() for value in row)
        return skips_after_ties or (has_no_gaps and largest > 2)  # scores of only 1 and 2 have no gaps either

    return bool(varied) and sum(map(is_ranked, varied)) >= _RANKED_SHARE * len(varied)


def _zero_is_best(
    sheet: Sheet, rows: list[list[float]], given: FirstSeen, values: Mapping[str, float], zero: str | None
) -> bool:
    """A rank of 0 is unacceptable unless the ``zero`` option says otherwise. Asks or warns if ranks may start at 0."""
    if zero is not None:
        return zero == "best"

    line, title = next(given[cell] for cell, value in values.items() if value == 0)
    settle = "Settle it with --zero best or --zero unacceptable."
    if all(row.count(0) == 1 for row in rows):
        raise sheet.error(line, f"the rank 0 under {title!r} could be the best or unacceptable. {settle}")
    if all(0 in row for row in rows) or any(0 in row and 1 not in row for row in rows):
        sheet.warn(
            f"a rank of 0, as on {sheet.row_noun} {line}, is read as unacceptable, but could be the best. {settle}"
        )
    return False


def _quoted(cells: Sequence[str]) -> str:
    shown = [repr(cell) if cell else "blank" for cell in cells[:_MOST_QUOTED]]
    if len(cells) > _MOST_QUOTED:
        shown.append("...")
    return ", ".join(shown) or "none"
