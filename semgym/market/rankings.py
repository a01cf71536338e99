"""Rankings, and their written forms.

A ranking is a tuple of indifference classes of object numbers, best first. Its last class holds the objects tied
with the outside option, and is usually empty. An object that isn't listed is unacceptable.

>>> names = Names(["a", "b", "c"])
>>> parse_ranking("b = a > none > c", names)
((0, 1), ())
>>> format_ranking(((2,), (0,)), names.names)
'c > a = none'
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from semgym.errors import InputError, fold, suggest

Ranking = tuple[tuple[int, ...], ...]
OUTSIDE = -1  # the outside option's number while a ranking is being read; it sorts before every object


def plain_id(name: str) -> str:
    """Turn ``1.0``, which is how spreadsheets and data frames write the id 1, into ``1``. Leading zeros are kept."""
    return re.sub(r"^([0-9]+)[.,]0+$", r"\1", name)


def _loose_spelling(name: str) -> str:
    """A name without its differences of letter case, spacing, leading zeros or a trailing ``.0``."""
    return re.sub(r"^0+(?=[0-9]+$)", "", plain_id(fold(name)))


class Names:
    """Finds an object by its exact name, or else by the only name that differs in case, spacing or zeros alone."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._exact = {name: x for x, name in enumerate(names)}
        spellings = [_loose_spelling(name) for name in names]
        uses = Counter(spellings)
        self._loose = {spelling: x for x, spelling in enumerate(spellings) if uses[spelling] == 1}

    def get(self, name: str) -> int | None:
        """The object's number, or None if there is no such object."""
        found = self._exact.get(name)
        return self._loose.get(_loose_spelling(name)) if found is None else found

    def find(self, name: str) -> int:
        """The object's number. An unknown name raises an error that suggests a known name."""
        found = self.get(name)
        if found is None:
            raise InputError(f"unknown object {name!r}. {suggest(name, self.names)}", ("object",))
        return found


def split_ranking(text: str) -> list[list[str]]:
    """Split ``"a = b > c"`` into ``[["a", "b"], ["c"]]``."""
    if not text.strip():
        return []
    classes = [[name.strip() for name in part.split("=")] for part in text.split(">")]
    if any("" in names for names in classes):
        raise InputError(f"the ranking {text!r} has a '>' or '=' with no name beside it. Write it like 'a = b > c'.")
    return classes


def _object_number(name: Any, names: Names) -> int:
    """The outside option is written as None or False, or as "none" unless an object has that name."""
    if name is None or name is False:
        return OUTSIDE
    if not isinstance(name, str):
        raise InputError(f"{name!r} isn't an object's name. Put names in quotes.")
    if names.get(name) is None and fold(name) == "none":
        return OUTSIDE
    return names.find(name)


def parse_ranking(written: Any, names: Names) -> Ranking:
    """Read ``"a = b > c"`` or ``[["a", "b"], ["c"]]``."""
    if isinstance(written, str):
        is_one_name = written != "" and names.get(written) is not None  # a name may itself contain > or =
        written = [[written]] if is_one_name else split_ranking(written)
    if not isinstance(written, list | tuple):
        raise InputError(f"a ranking is text like 'a = b > c' or lists like [['a', 'b'], ['c']], not {written!r}.")

    classes = []
    seen = set()
    for entry in written:
        tied_names = entry if isinstance(entry, list | tuple) else [entry]
        tied = [_object_number(name, names) for name in tied_names]
        for x in tied:
            if x in seen:
                repeated = "none" if x == OUTSIDE else names.names[x]
                raise InputError(f"ranks {repeated!r} twice. Keep one of the two.")
            seen.add(x)
        classes.append(tied)
    return canonical(classes)


def canonical(classes: Iterable[Iterable[int]]) -> Ranking:
    """Sort each class, drop the empty classes, and cut the order at the outside option."""
    kept: list[tuple[int, ...]] = []
    for tied in classes:
        members = tuple(sorted(tied))
        if not members:
            continue
        if members[0] == OUTSIDE:
            return (*kept, members[1:])
        kept.append(members)
    return (*kept, ())


def format_ranking(ranking: Ranking, objects: Sequence[str]) -> str:
    """Write a ranking as ``"a = b > c"``. The outside option appears only if it is tied with an object, or alone."""
    *preferred, tied_with_outside = ranking
    classes = [objects[tied[0]] if len(tied) == 1 else " = ".join([objects[x] for x in tied]) for tied in preferred]
    if tied_with_outside or not classes:
        classes.append(" = ".join([*(objects[x] for x in tied_with_outside), "none"]))
    return " > ".join(classes)


def write_ranking(ranking: Ranking, names: Names) -> str | list[list[Any]]:
    """A ranking as a market file holds it: as text if that reads back the same, and otherwise as lists."""
    text = format_ranking(ranking, names.names)
    with suppress(InputError):
        if parse_ranking(text, names) == ranking:
            return text

    classes: list[list[Any]] = [[names.names[x] for x in tied] for tied in ranking]
    if classes[-1]:
        outside_option = "none" if names.get("none") is None else False
        classes[-1].append(outside_option)
    return [tied for tied in classes if tied]
