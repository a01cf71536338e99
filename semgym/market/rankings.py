"""Rankings, and their written forms.

A ranking is a tuple of indifference classes of object numbers, best first. Its last class holds the objects tied
with the outside option, and is usually empty. What it doesn't list is unacceptable.

>>> names = Names(["a", "b", "c"])
>>> parse_ranking("b = a > none > c", names)
((0, 1), ())
>>> format_ranking(((2,), (0,)), names.names)
'c > a = none'
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from semgym.errors import InputError, fold, suggest

Ranking = tuple[tuple[int, ...], ...]
OUTSIDE = -1


def plain_id(name: str) -> str:
    """``1.0`` is how spreadsheets and data frames write the id 1. Leading zeros are kept."""
    return re.sub(r"^([0-9]+)[.,]0+$", r"\1", name)


def _loose(name: str) -> str:
    return re.sub(r"^0+(?=[0-9]+$)", "", plain_id(fold(name)))


class Names:
    """Finds an object by its exact name, or else by the only name that differs in case, spacing or zeros alone."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._exact = {name: x for x, name in enumerate(names)}
        keys = [_loose(name) for name in names]
        uses = Counter(keys)
        self._loose = {key: x for x, key in enumerate(keys) if uses[key] == 1}

    def get(self, name: str) -> int | None:
        found = self._exact.get(name)
        return self._loose.get(_loose(name)) if found is None else found

    def find(self, name: str) -> int:
        found = self.get(name)
        if found is None:
            raise InputError(f"unknown object {name!r}. {suggest(name, self.names)}")
        return found


def split_ranking(text: str) -> list[list[str]]:
    if not text.strip():
        return []
    classes = [[name.strip() for name in part.split("=")] for part in text.split(">")]
    if any("" in names for names in classes):
        raise InputError(f"the ranking {text!r} has a '>' or '=' with no name beside it. Write it like 'a = b > c'.")
    return classes


def _find(name: Any, names: Names) -> int:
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
        written = [[written]] if written and names.get(written) is not None else split_ranking(written)
    if not isinstance(written, list | tuple):
        raise InputError(f"a ranking is text like 'a = b > c' or lists like [['a', 'b'], ['c']], not {written!r}.")
    classes = []
    seen = set()
    for tied in written:
        members = [_find(name, names) for name in (tied if isinstance(tied, list | tuple) else [tied])]
        for x in members:
            if x in seen:
                raise InputError(f"ranks {'none' if x == OUTSIDE else names.names[x]!r} twice. Keep one of the two.")
            seen.add(x)
        classes.append(members)
    return canonical(classes)


def canonical(classes: Iterable[Iterable[int]]) -> Ranking:
    """Sort each class, drop empty ones, and cut the order at the outside option."""
    kept: list[tuple[int, ...]] = []
    for tied in classes:
        members = tuple(sorted(tied))
        if members and members[0] == OUTSIDE:
            return (*kept, members[1:])
        if members:
            kept.append(members)
    return (*kept, ())


def format_ranking(ranking: Ranking, objects: Sequence[str]) -> str:
    classes = [objects[tied[0]] if len(tied) == 1 else " = ".join([objects[x] for x in tied]) for tied in ranking[:-1]]
    if ranking[-1] or not classes:
        classes.append(" = ".join([*(objects[x] for x in ranking[-1]), "none"]))
    return " > ".join(classes)


def write_ranking(ranking: Ranking, names: Names) -> str | list[list[Any]]:
    """The text form where it reads back the same, else the list form."""
    text = format_ranking(ranking, names.names)
    try:
        if parse_ranking(text, names) == ranking:
            return text
    except InputError:
        pass
    classes: list[list[Any]] = [[names.names[x] for x in tied] for tied in ranking]
    if classes[-1]:
        classes[-1].append("none" if names.get("none") is None else False)
    return [tied for tied in classes if tied]
