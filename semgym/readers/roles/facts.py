"""The columns that rules compare: the people's facts, and the objects' attributes."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from semgym.errors import fold, suggest
from semgym.readers.cells.numbers import NumberReader, is_number
from semgym.readers.formats.sheet import Row
from semgym.readers.options import ReadOptions
from semgym.readers.roles.columns import Columns
from semgym.readers.rules.rule import SIZE, Rule
from semgym.readers.rules.rulebook import Rulebook
from semgym.readers.rules.values import Facts, Value, as_text, comparable, is_blank, is_no_limit, is_yes_or_no, items

_JOINTS = re.compile(r"[,;|/&+]| and | or ")  # what may join several values in one cell
_LIKELY_TYPO = 0.85  # the similarity above which a word may be a slip for another
_MOST_VALUES_CHECKED = 200


def find_attribute_columns(columns: Columns, rules: Rulebook) -> dict[str, int]:
    """The supply's column for each attribute that the rules compare."""
    found = {}
    for rule in rules.rules:
        c = _column_titled(columns, rule.attribute)
        if c is None:
            is_reversed = rule.operator != "in" and _column_titled(columns, rule.fact) is not None
            advice = f"The person's column goes on the left, as in {rule.mirrored()!r}." if is_reversed else ""
            if is_number(rule.attribute):
                advice = "Both sides of a rule are columns, so put that number in a column of the supply."
            raise columns.error(_no_such_column(columns, rule, rule.attribute, advice))
        found[rule.attribute] = c
    return found


def find_fact_columns(columns: Columns, rules: Rulebook, options: ReadOptions, has_households: bool) -> dict[str, int]:
    """The people's column for each fact that the rules compare. A household's size needs no column."""
    found = {}
    for rule in rules.rules:
        c = _column_titled(columns, rule.fact)
        if rule.fact == SIZE and (c is None or SIZE in map(fold, options.ignored)):
            continue
        if c is None:
            raise columns.error(_no_such_column(columns, rule, rule.fact))
        if rule.fact == SIZE and has_households:
            raise columns.error(
                f"in the rule {rule.text!r}, 'size' could be this table's column or the number in the household. "
                "Pass --ignore size for the household, or rename the column."
            )
        found[rule.fact] = c
    return found


def _column_titled(columns: Columns, title: str) -> int | None:
    """A rule may compare a column that has another role too, such as the objects' names."""
    found = [c for c, own in enumerate(columns.titles) if fold(own) == title]
    if len(found) > 1:
        raise columns.error(f"has {len(found)} columns {title!r}, and a rule compares that column. Rename one.")
    return found[0] if found else next((c for c in range(len(columns.titles)) if title == f"column {c + 1}"), None)


def _no_such_column(columns: Columns, rule: Rule, title: str, advice: str = "") -> str:
    advice = advice or suggest(title, map(columns.label, range(len(columns.titles))))
    return f"has no column {title!r}, which the rule {rule.text!r} compares. {advice}"


def read_attributes(columns: Columns, found: dict[str, int], rules: Rulebook, decimal: str | None) -> list[Facts]:
    """The attributes of the object on each row of the supply."""
    numeric = {rule.attribute for rule in rules.rules if rule.compares_numbers}
    return _read_values(columns, columns.body, found, numeric, decimal, is_supply=True)


def read_facts(
    columns: Columns, rows: list[Row], found: dict[str, int], rules: Rulebook, options: ReadOptions
) -> list[Facts]:
    """The facts about the person on each of the rows."""
    numeric = {rule.fact for rule in rules.rules if rule.compares_numbers}
    facts = _read_values(columns, rows, found, numeric, options.decimal, is_supply=False)

    for rule in rules.rules:
        if rule.fact not in found:
            continue
        values = [person[rule.fact] for person in facts]
        if rule in rules.require and rule.operator != "in" and options.blanks is None:
            _refuse_blanks(columns, rows, values, rule)
        if not rule.compares_numbers:
            _warn_of_near_misses(columns, values, rule, rules)
    return facts


def _read_values(
    columns: Columns, rows: list[Row], found: dict[str, int], numeric: set[str], decimal: str | None, is_supply: bool
) -> list[Facts]:
    """Each row's values in the ``found`` columns. The ``numeric`` columns hold numbers, yes and no, or blanks."""
    is_empty = is_no_limit if is_supply else is_blank
    values: list[dict[str, Value]] = [{} for _ in rows]
    for title, c in found.items():
        cells = [row.at(c) for row in rows]
        numbers = NumberReader(columns.sheet, cells, decimal) if title in numeric else None

        for row, cell, own in zip(rows, cells, values):
            if numbers is None or is_empty(cell) or is_yes_or_no(cell):
                own[title] = cell
            elif is_number(cell):
                number = numbers.read(cell, row.line, columns.label(c))
                own[title] = int(number) if number.is_integer() and abs(number) < 2**53 else number
            else:
                remedy = "Write a number, or leave it blank for no limit." if is_supply else "Write a number."
                raise columns.sheet.error(
                    row.line, f"{cell!r} under {columns.label(c)!r} isn't a number, which a rule needs. {remedy}"
                )
    return list(values)


def _refuse_blanks(columns: Columns, rows: list[Row], values: list[Value], rule: Rule) -> None:
    for row, value in zip(rows, values):
        if is_blank(value):
            raise columns.sheet.error(
                row.line,
                f"has nothing under {rule.fact!r}, which the rule {rule.text!r} compares. Fill it in, or pass "
                "--blanks pass to let a blank meet the rule, or --blanks fail to allow only objects with no limit.",
            )


def _warn_of_near_misses(columns: Columns, facts: list[Value], rule: Rule, rules: Rulebook) -> None:
    """Words are compared exactly, so warn of a word that matches nothing but looks as if it was meant to."""
    attributes = [own[rule.attribute] for own in rules.attributes if rule.attribute in own]
    fact_words = _words([value for value in facts if not is_blank(value)], rule)
    attribute_words = _words([value for value in attributes if not is_no_limit(value)], rule)
    about = f"the rule {rule.text!r} compares whole words"

    for unmatched, others, title in (
        (fact_words, attribute_words, rule.fact),
        (attribute_words, fact_words, rule.attribute),
    ):
        for key in [key for key in unmatched if key not in others][:_MOST_VALUES_CHECKED]:
            pieces = _JOINTS.split(str(key))
            if len(pieces) > 1 and any(comparable(piece) in others for piece in pieces):
                advice = "Separate a list's items with commas." if rule.operator == "in" else "Only 'in' reads lists."
                columns.sheet.warn(f"{about}, and {unmatched[key]!r} under {title!r} is read as one. {advice}")
                return

    spellings = [key for key in attribute_words if isinstance(key, str)]
    for key in [key for key in fact_words if key not in attribute_words and isinstance(key, str)][
        :_MOST_VALUES_CHECKED
    ]:
        close = [
            other for other in get_close_matches(key, spellings, cutoff=_LIKELY_TYPO) if _digits(other) == _digits(key)
        ]
        if close:
            columns.sheet.warn(
                f"{about}, and no object has {fact_words[key]!r}. Did you mean {attribute_words[close[0]]!r}?"
            )
            return

    if (
        rule.operator != "!="
        and len(fact_words) > 1
        and attribute_words
        and fact_words.keys().isdisjoint(attribute_words)
    ):
        columns.sheet.warn(
            f"{about}, and the two tables share none: the people have {_some(fact_words.values())}, "
            f"and the objects have {_some(attribute_words.values())}."
        )


def _words(values: Sequence[Value], rule: Rule) -> dict[str | float, str]:
    """The distinct things that the rule compares among the values, each with a spelling to show."""
    texts = dict.fromkeys(map(as_text, values))
    words = [item for text in texts for item in items(text)] if rule.operator == "in" else texts
    return {comparable(word): word for word in words}


def _digits(text: str) -> list[str]:
    return re.findall("[0-9]+", text)


def _some(words: Iterable[str]) -> str:
    return " and ".join(map(repr, list(words)[:2]))
