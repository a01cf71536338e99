"""The errors that semgym raises on purpose, and helpers that word them."""

import difflib
import numbers
import unicodedata
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Any


class InputError(ValueError):
    """Something that the caller gave is wrong. ``key`` is its place in a market's mapping, where it has one."""

    def __init__(self, message: str, key: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


class TooLargeError(InputError):
    """The job is past a stated limit, and was refused before it began."""


class ConvergenceError(RuntimeError):
    """Random tie-breaking found no prices that clear the market."""


class ClusterError(RuntimeError):
    """The Dask cluster was lost while work was running on it."""


class ResultWarning(UserWarning):
    """A result rests on something that the caller may not have meant. The message names the option that settles it."""


def fold(name: str) -> str:
    """A name with its letter case, spacing and Unicode spelling evened out."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists some."""
    names = {fold(other): other for other in known}
    close = difflib.get_close_matches(fold(str(name))[:200], names, n=1)
    if close:
        return f"Did you mean {names[close[0]]!r}?"
    more = ", ..." if len(names) > 12 else "."
    return "Choose from " + ", ".join(map(repr, islice(names.values(), 12))) + more


def one_of(value: Any, choices: Collection[str], what: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {what} {value!r}. {suggest(value, choices)}", (what,))
    return value


def whole(value: Any, what: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.", (what,))
    return int(value)


def is_text(name: Any) -> bool:
    """Whether a name is text that isn't blank, and that a file can hold."""
    return isinstance(name, str) and bool(name.strip()) and name.encode(errors="replace").decode() == name


def printable(text: object) -> str:
    """Text with its control characters spelt out, so that a name can't drive a terminal."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") else c for c in str(text))
