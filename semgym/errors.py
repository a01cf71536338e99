"""The errors that semgym raises on purpose, and helpers that word them."""

import difflib
import numbers
import unicodedata
import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Any

_MOST_CHOICES_LISTED = 12
_LONGEST_COMPARED = 200  # characters of a misspelt name, since difflib's time grows with the square
_UNPRINTABLE = ("Cc", "Cs")  # Unicode's categories for control characters and lone surrogates


class InputError(ValueError):
    """An argument or an input file is invalid.

    If the mistake is in the mapping that defines a market, ``key`` is the path of keys that leads to the mistake.
    """

    def __init__(self, message: str, key: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


class TooLargeError(InputError):
    """The job exceeds one of semgym's size limits, so it was refused before it began."""


class ConvergenceError(RuntimeError):
    """The solver for random tie-breaking found no prices that clear the market."""


class ClusterError(RuntimeError):
    """The Dask cluster was lost while work was running on it."""


class ResultWarning(UserWarning):
    """A result depends on an assumption or an input that the caller may not have intended.

    The message names the option that resolves the doubt.
    """


def fold(name: str) -> str:
    """Normalise a name's letter case, spacing and Unicode form, so that spellings can be compared."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to ``name``, or else lists the known names."""
    by_folded = {fold(other): other for other in known}
    close = difflib.get_close_matches(fold(str(name))[:_LONGEST_COMPARED], by_folded, n=1)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"

    listed = ", ".join(map(repr, islice(by_folded.values(), _MOST_CHOICES_LISTED)))
    ending = ", ..." if len(by_folded) > _MOST_CHOICES_LISTED else "."
    return f"Choose from {listed}{ending}"


def one_of(value: Any, choices: Collection[str], what: str) -> str:
    """Return ``value`` if it is among ``choices``. Otherwise raise an error that calls it ``what``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {what} {value!r}. {suggest(value, choices)}", (what,))
    return value


def whole(value: Any, what: str, least: int = 1) -> int:
    """Return ``value`` if it is a whole number of at least ``least``. Otherwise raise an error about ``what``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.", (what,))
    return int(value)


def is_utf8_text(name: Any) -> bool:
    """Whether a name is a string that a UTF-8 file can hold, which rules out lone surrogates."""
    return isinstance(name, str) and name.encode(errors="replace").decode() == name


def is_text(name: Any) -> bool:
    """Whether a name is a string that isn't blank, and that a UTF-8 file can hold."""
    return is_utf8_text(name) and bool(name.strip())


def printable(text: object) -> str:
    """Text with its control characters escaped, so that a name can't send commands to a terminal."""
    return "".join(
        ascii(character).strip("'") if unicodedata.category(character) in _UNPRINTABLE else character
        for character in str(text)
    )


def warn(message: str) -> None:
    """Say that a score may not be what the caller thinks it is."""
    warnings.warn(message, ResultWarning, stacklevel=2)
