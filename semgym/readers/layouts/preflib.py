"""PrefLib's soc, soi, toc, toi and cat files (Mattei and Walsh, 2013)."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from semgym._internal.limits import check_limit
from semgym._internal.storage import PathLike, read_bytes
from semgym.errors import InputError, fold, suggest
from semgym.market.rankings import Names, canonical
from semgym.readers.formats.files import read_text
from semgym.readers.formats.sheet import clean
from semgym.readers.options import ReadOptions, as_list
from semgym.readers.profile import PreferenceProfile

PREFLIB_ENDINGS = (".soc", ".soi", ".toc", ".toi", ".cat")

_CLASS = re.compile(r"(?:[0-9]{1,9}|\{(?:[0-9]{1,9}(?:,[0-9]{1,9})*)?\})")  # such as 1 or {4,3}
_ORDER = re.compile(rf"([0-9]{{1,15}}):((?:{_CLASS.pattern}(?:,{_CLASS.pattern})*)?)")
_SPACED_PUNCTUATION = re.compile(r" ?([:,{}]) ?")
_REFUSAL = re.compile(r"\b(no|not|none|never|conflict|unacceptable|disapproved?|reject(ed)?)\b")


class _Field(NamedTuple):
    """A line of the header, such as ``# NUMBER VOTERS: 4``."""

    line: int  # its line in the file
    value: str  # the text after the colon


class _Order(NamedTuple):
    """A line of preferences, such as ``13: 1, {4, 3}, 2``."""

    line: int  # its line in the file
    voters: int  # how many voters have this order
    classes: list[list[int]]  # the tied alternatives, or the categories, best first. Alternatives count from 1.


_Header = dict[str, _Field]  # by folded key
_ABSENT = _Field(line=1, value="")


def read_preflib(
    path: PathLike, objects: Sequence[str] | None, options: ReadOptions, notes: list[str]
) -> PreferenceProfile:
    text = read_text(path, read_bytes(path), options.encoding, notes)
    check_limit("rows in a file", text.count("\n"), str(path))
    header, orders = _parse(path, text)
    alternatives = _alternatives(path, header, orders)
    object_numbers = _object_numbers(path, alternatives, header, objects)

    categories = None
    if Path(path).suffix.lower() == ".cat":
        categories = _categories(header, orders)
        acceptable = _acceptable_categories(path, categories, as_list(options.acceptable), notes)
    elif options.acceptable:
        raise InputError(f"{path}: has orders, not categories, so --acceptable doesn't apply. Leave it out.")

    rankings = []
    for order in orders:
        _check_order(path, order, alternatives, categories)
        classes = order.classes if categories is None else [order.classes[i] for i in acceptable]
        rankings.append(canonical([object_numbers[number - 1] for number in tied] for tied in classes))

    counts = [order.voters for order in orders]
    _check_voters(path, header, sum(counts))
    notes.append(f"{path}: {sum(counts):,} voters rank {len(alternatives):,} alternatives; unlisted is unacceptable.")
    return PreferenceProfile(
        objects=tuple(objects or alternatives),
        lines=[order.line for order in orders],
        rankings=rankings,
        counts=counts,
        options=ReadOptions(acceptable=options.acceptable),
    )


def _parse(path: PathLike, text: str) -> tuple[_Header, list[_Order]]:
    header: _Header = {}
    orders = []
    for line, content in enumerate(map(clean, text.split("\n")), 1):
        if content.startswith("#"):
            key, _, value = content[1:].partition(":")
            header[fold(key)] = _Field(line, value.strip())
        elif content:
            orders.append(_parse_order(path, line, content))

    if not orders:
        raise InputError(f"{path}, line 1: the file has no orders. Add lines like '13: 1, {{4, 3}}, 2'.")
    return header, orders


def _parse_order(path: PathLike, line: int, content: str) -> _Order:
    found = _ORDER.fullmatch(_SPACED_PUNCTUATION.sub(r"\1", content))
    if found is None:
        raise InputError(f"{path}, line {line}: {content[:40]!r} isn't an order. Write it like '13: 1, {{4, 3}}, 2'.")
    voters, written = found.groups()
    classes = [list(map(int, re.findall("[0-9]+", tied))) for tied in _CLASS.findall(written)]
    return _Order(line, int(voters), classes)


def _numbered_values(header: _Header, prefix: str) -> dict[int, str]:
    """The values of keys such as ``alternative name 3``, by number."""
    pattern = re.compile(prefix + " ([0-9]{1,9})")
    return {int(found[1]): field.value for key, field in header.items() if (found := pattern.fullmatch(key))}


def _alternatives(path: PathLike, header: _Header, orders: list[_Order]) -> list[str]:
    """The alternatives' names. An unnamed alternative goes by its number, and a repeated name gains the number."""
    named = _numbered_values(header, "alternative name")
    line, declared = header.get("number alternatives", _ABSENT)
    if declared and not re.fullmatch("[0-9]{1,15}", declared):
        raise InputError(f"{path}, line {line}: {declared[:40]!r} isn't a number of alternatives. Correct it.")

    ranked = (number for order in orders for tied in order.classes for number in tied)
    count = int(declared) if declared else max(named or ranked, default=0)
    check_limit("objects", count, str(path))
    if count == 0:
        raise InputError(f"{path}, line {line}: the file has no alternatives. List them in its header.")

    by_folded_name: dict[str, str] = {}
    for number in range(1, count + 1):
        name = named.get(number) or str(number)
        while fold(name) in by_folded_name:
            name = f"{name} ({number})"
        by_folded_name[fold(name)] = name
    return list(by_folded_name.values())


def _object_numbers(
    path: PathLike, alternatives: list[str], header: _Header, objects: Sequence[str] | None
) -> list[int]:
    """Each alternative's index among the objects. They are all matched by name, or else all by number."""
    if objects is None:
        return list(range(len(alternatives)))

    names = Names(objects)
    by_name = [names.get(name) for name in alternatives]
    by_number = [names.get(str(number)) for number in range(1, len(alternatives) + 1)]
    for matches in (by_name, by_number):
        matched = [x for x in matches if x is not None]
        if len(set(matched)) == len(alternatives):
            return matched

    unmatched = next(i for i, x in enumerate(by_name) if x is None or x in by_name[:i])
    name = alternatives[unmatched]
    line = header.get(f"alternative name {unmatched + 1}", _ABSENT).line
    raise InputError(f"{path}, line {line}: unknown object {name!r}. {suggest(name, objects)}")


def _categories(header: _Header, orders: list[_Order]) -> list[str]:
    """The categories' names, best first. Unnamed categories go by their numbers."""
    named = _numbered_values(header, "category name")
    if named:
        return [clean(named[number]) for number in sorted(named)]
    return [str(number) for number in range(1, len(orders[0].classes) + 1)]


def _acceptable_categories(path: PathLike, categories: list[str], asked: Sequence[str], notes: list[str]) -> list[int]:
    """The indices of the categories that were ``asked`` for, by name or number.

    By default, a category is acceptable unless its name is a refusal. If no name is, the last category is the refusal.
    """
    index_of = {str(i + 1): i for i in range(len(categories))} | {fold(name): i for i, name in enumerate(categories)}
    for name in asked:
        if fold(name) not in index_of:
            raise InputError(f"{path}: has no category {name!r}. {suggest(name, categories)}")

    if asked:
        acceptable = sorted({index_of[fold(name)] for name in asked})
    else:
        acceptable = [i for i, name in enumerate(categories) if not _REFUSAL.search(fold(name))]
        if len(acceptable) == len(categories) > 1:
            acceptable.pop()

    accepted = ", ".join(categories[i] for i in acceptable) or "nothing"
    refused = ", ".join(name for i, name in enumerate(categories) if i not in acceptable) or "nothing"
    notes.append(f"{path}: acceptable, best first: {accepted}. Unacceptable: {refused}. --acceptable changes this.")
    return acceptable


def _check_order(path: PathLike, order: _Order, alternatives: list[str], categories: list[str] | None) -> None:
    line = order.line
    listed = [number for tied in order.classes for number in tied]
    if not all(1 <= number <= len(alternatives) for number in listed):
        raise InputError(f"{path}, line {line}: alternatives run from 1 to {len(alternatives)}. Correct the order.")
    if len(set(listed)) < len(listed):
        twice = next(number for number in listed if listed.count(number) > 1)
        raise InputError(f"{path}, line {line}: ranks {alternatives[twice - 1]!r} twice. Keep one of the two.")
    if categories is not None and len(order.classes) != len(categories):
        raise InputError(
            f"{path}, line {line}: has {len(order.classes)} categories of {len(categories)}. "
            "Write an empty one as {}."
        )


def _check_voters(path: PathLike, header: _Header, voters: int) -> None:
    line, declared = header.get("number voters", _ABSENT)
    if declared and declared.lstrip("0") != str(voters).lstrip("0"):  # as text, since the field may be no number
        raise InputError(
            f"{path}, line {line}: promises {declared} voters, and the orders add up to {voters}. "
            "The file may be cut short; if not, correct that line."
        )
