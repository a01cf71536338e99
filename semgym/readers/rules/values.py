"""The values that rules compare: numbers, words, and lists of words."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from semgym.errors import fold

Value = str | float | Sequence[str]  # as a table, a market file or a caller gave it; "" is a blank
Facts = Mapping[str, Value]  # a person's facts or an object's attributes, by folded column title

_BLANKS = frozenset(("", "-", "–", "—", "n/a", "#n/a", "nan", "null"))
_UNKNOWN = {"?", "unknown"}  # a blank for a person, but an unknown limit mustn't let everybody in
_NO_LIMIT = _BLANKS | {"any", "no limit"}
_NO_ITEM = _BLANKS | {"none", "na"}
_YES_OR_NO = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}
_NUMBER = re.compile(r"[-+]?[0-9]{1,15}(?:[.,][0-9]+)?")
_LIST_SEPARATOR = re.compile(r"[,;|>=]")  # a list in JSON or in a DataFrame becomes a cell with > or = in it


def as_text(value: Value) -> str:
    """The value as messages show it."""
    if isinstance(value, str):
        return value
    if isinstance(value, Sequence):
        return ", ".join(value)
    return f"{value:.15g}"


def is_blank(value: Value) -> bool:
    return fold(as_text(value)) in _BLANKS | _UNKNOWN


def is_no_limit(value: Value) -> bool:
    """Whether an object's value rules nobody out."""
    return fold(as_text(value)) in _NO_LIMIT


def is_yes_or_no(text: str) -> bool:
    return fold(text) in _YES_OR_NO


def comparable(value: Value) -> str | float:
    """A number if the value is one, with 1 for yes and 0 for no. Otherwise the text, without case, spacing or stop."""
    return float(value) if isinstance(value, int | float) else _comparable_text(as_text(value))


@lru_cache(maxsize=10_000)
def _comparable_text(text: str) -> str | float:
    folded = fold(text).removesuffix(".")
    if _NUMBER.fullmatch(folded):
        return float(folded.replace(",", "."))
    return _YES_OR_NO.get(folded, folded)


def items(value: Value) -> list[str]:
    """The items of a list such as ``medical, wheelchair`` or ``['medical', 'wheelchair']``."""
    pieces = _LIST_SEPARATOR.split(as_text(value).strip("[]{}"))
    unquoted = (piece.strip().strip("'\"") for piece in pieces)
    return [item for item in unquoted if fold(item) not in _NO_ITEM]
