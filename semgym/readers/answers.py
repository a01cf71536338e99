"""The answers in a grid or a column of ranks: numbers, ordinals, yes and no, or the words of a scale."""

import re
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter

from semgym.errors import fold
from semgym.market.rankings import Ranking, canonical
from semgym.readers import titles as t
from semgym.readers.numbers import MISSING, Numbers, is_number
from semgym.readers.options import ReadOptions, several
from semgym.readers.sheet import Sheet

_TICKS = ("✓", "✔", "✔️", "☑", "✅")
_YES = frozenset(("yes", "y", "true", "x", "ok", "checked", "selected", "ja", "oui", "si", "sí", *_TICKS))
_MAYBE = frozenset(("maybe", "if need be", "if needed", "(yes)", "(ok)"))
_NO = frozenset(("no", "n", "false", "unchecked", "not selected", "nein", "non", "✗", "✘", "❌", "☐"))
_LABELLED = re.compile(r"([0-9]{1,4}) ?(?:[-–=:] ?|\()[^\W\d].*")  # such as "5 - very keen"
_RANKED_ROWS = 0.8  # the share of rows that must run 1, 2, 3 for a warning

Answers = list[tuple[int, str]]  # one person's objects, each with her answer
Places = Mapping[str, tuple[int, str]]  # each distinct answer's first line and column title


def is_answer(cell: str) -> bool:
    return is_number(cell) or _is_verdict(cell) or bool(_LABELLED.fullmatch(cell)) or _ordinal(cell) is not None


def _is_verdict(cell: str) -> bool:
    return any(fold(cell) in words for words in (_YES, _MAYBE, _NO))


def _ordinal(cell: str) -> int | None:
    return None if is_number(cell) else t.choice_number(cell)


def rank_answers(
    sheet: Sheet, sample: list[Answers], places: Places, topic: str, options: ReadOptions
) -> Callable[[Answers], Ranking]:
    """What turns a person's answers into her ranking. ``topic`` is the question or title above them, if any."""
    said = {cell: place for cell, place in sorted(places.items(), key=itemgetter(1)) if fold(cell) not in MISSING}
    if options.scale:
        order = _by_scale(sheet, said, several(options.scale))
    elif all(map(_is_verdict, said)):
        order = _by_verdict(sheet, said)
    else:
        order = _by_number(sheet, sample, said, topic, options)
    if markers := sorted(places.keys() - said.keys() - {""}):
        sheet.note(f"{' or '.join(map(repr, markers))} counts as blank.")

    def ranking(answers: Answers) -> Ranking:
        worst_first = sorted([(order[cell], x) for x, cell in answers if cell in order], reverse=True)
        best_place = {x: level for level, x in worst_first}
        classes: dict[float, list[int]] = {}
        for x, level in best_place.items():
            classes.setdefault(level, []).append(x)
        return canonical(classes[level] for level in sorted(classes))

    return ranking


def _by_scale(sheet: Sheet, said: Places, scale: list[str]) -> dict[str, float]:
    levels = {fold(word): float(level) for level, word in enumerate(scale)}
    order = {cell: levels[fold(cell)] for cell in said if fold(cell) in levels}
    refusals = [cell for cell in said if cell not in order]
    unused = [word for word in scale if fold(word) not in map(fold, said)]
    if said and not order:
        raise sheet.error(min(said.values())[0], f"no answer is on the --scale. They are {_some(refusals)}.")
    if unused and refusals:
        sheet.warn(f"nobody answers {_some(unused)}, and {_some(refusals)} is unacceptable. Check --scale for a slip.")
    sheet.note(f"answers run {' > '.join(scale)}. Unacceptable: {_some(['', *refusals])}.")
    return order


def _by_verdict(sheet: Sheet, said: Places) -> dict[str, float]:
    words = {fold(cell) for cell in said}
    if "x" in words and words & _YES != {"x"} and not words & _NO:
        line, title = next(place for cell, place in said.items() if fold(cell) == "x")
        yes = ",".join(sorted(words & _YES - {"x"}))
        raise sheet.error(line, f"'x' under {title!r} could be yes or no. Say which with --scale {yes}, or write yes.")
    order = {cell: float(fold(cell) in _MAYBE) for cell in said if fold(cell) not in _NO}
    sheet.note(f"acceptable answers: {_some(sorted(order, key=order.__getitem__))}. Blank is unacceptable.")
    return order


def _by_number(sheet: Sheet, people: list[Answers], said: Places, topic: str, options: ReadOptions) -> dict[str, float]:
    numbers = Numbers(sheet, said, options.decimal)
    ordinals = {cell: float(place) for cell in said if (place := _ordinal(cell)) is not None}
    values = dict(ordinals)
    for cell, (line, title) in said.items():
        if labelled := _LABELLED.fullmatch(cell):
            values[cell] = float(labelled[1])
        elif cell not in ordinals and fold(cell) not in _NO:
            values[cell] = numbers.read(cell, line, title, "list the acceptable answers with --scale")
    rows = [sorted(values[cell] for _, cell in answers if cell in values) for answers in people]
    rows = [row for row in rows if row]
    is_rank = options.lower_is_better
    if is_rank is None:
        is_rank = bool(ordinals) or _titled_as_ranks(sheet, rows, topic)
    zero_is_best = is_rank and 0 in values.values() and _zero_is_best(sheet, rows, said, values, options.zero)
    kept = {cell: value for cell, value in values.items() if value > 0 or (zero_is_best and value == 0)}
    refusals = ["blank", *["0"] * (not zero_is_best), *["negative"] * (min(values.values(), default=0) < 0)]
    sheet.note(f"{'lower' if is_rank else 'higher'} is better, and {' or '.join(refusals)} is unacceptable.")
    return {cell: value if is_rank else -value for cell, value in kept.items()}


def _titled_as_ranks(sheet: Sheet, rows: list[list[float]], topic: str) -> bool:
    """Numbers are scores unless their title says otherwise. Where they may be ranks, it warns."""
    says_ranks, says_scores = t.IN_ORDER.is_in(topic), t.SCORE.is_in(topic)
    settle = "Settle it with --lower-is-better or --higher-is-better."
    if _run_from_one(rows):
        if says_ranks and not says_scores:
            return True
        if t.RANK_OR_SCORE.is_in(topic) and not says_scores:
            sheet.warn(f"the numbers under {topic!r} run 1, 2, 3, so 1 is read as the best. {settle}")
            return True
        sheet.warn(f"the rows run 1, 2, 3, as ranks do, but are read as scores, with 1 the worst. {settle}")
    elif says_ranks:
        if any(len(set(row) - {0}) > 1 for row in rows):
            sheet.warn(f"{topic!r} speaks of ranks, so lower is read as better, but the numbers skip or tie. {settle}")
        return True
    return False


def _run_from_one(rows: list[list[float]]) -> bool:
    """Whether the rows are ranks: 1, 2, 3, or with ties 1, 1, 3 or 1, 1, 2, perhaps with a 99 for the rest."""
    largest = max(map(max, rows), default=0)
    filler = largest if largest > 2 * max(map(len, rows), default=0) else None
    positive = [[value for value in row if value > 0 and value != filler] for row in rows]
    varied = [row for row in positive if len(set(row)) > 1]

    def is_ranked(row: list[float]) -> bool:
        is_dense = row[-1] == len(set(row)) and all(value.is_integer() for value in row)
        return all(value == row.index(value) + 1 for value in set(row)) or (is_dense and largest > 2)

    return bool(varied) and sum(map(is_ranked, varied)) >= _RANKED_ROWS * len(varied)


def _zero_is_best(
    sheet: Sheet, rows: list[list[float]], said: Places, values: Mapping[str, float], zero: str | None
) -> bool:
    if zero is not None:
        return zero == "best"
    line, title = next(said[cell] for cell, value in values.items() if value == 0)
    settle = "Settle it with --zero best or --zero unacceptable."
    if all(row.count(0) == 1 for row in rows):
        raise sheet.error(line, f"the rank 0 under {title!r} could be the best or unacceptable. {settle}")
    if all(0 in row for row in rows) or any(0 in row and 1 not in row for row in rows):
        sheet.warn(f"a rank of 0, as on {sheet.unit} {line}, is read as unacceptable, but could be the best. {settle}")
    return False


def _some(cells: Sequence[str]) -> str:
    return ", ".join(repr(cell) if cell else "blank" for cell in cells[:8]) + ", ..." * (len(cells) > 8) or "none"
