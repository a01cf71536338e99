"""PrefLib's soc, soi, toc, toi and cat files (Mattei and Walsh, 2013)."""

import re
from collections.abc import Sequence
from pathlib import Path

from semgym.errors import InputError, fold, suggest
from semgym.limits import check_limit
from semgym.market.rankings import Names, canonical
from semgym.readers.files import read_text
from semgym.readers.options import ReadOptions, several
from semgym.readers.roster import Roster
from semgym.readers.sheet import clean
from semgym.storage import PathLike, read_bytes

ENDINGS = (".soc", ".soi", ".toc", ".toi", ".cat")
_ITEM = r"(?:[0-9]{1,9}|\{(?:[0-9]{1,9}(?:,[0-9]{1,9})*)?\})"
_REFUSAL = re.compile(r"\b(no|not|none|never|conflict|unacceptable|disapproved?|reject(ed)?)\b")


def read_preflib(path: PathLike, objects: Sequence[str] | None, options: ReadOptions, notes: list[str]) -> Roster:
    text = read_text(path, read_bytes(path), options.encoding, notes)
    check_limit("rows in a file", text.count("\n"), str(path))
    header, orders = _parse(path, text)
    alternatives = _alternatives(path, header, orders)
    columns = _match(path, alternatives, header, objects)
    is_categorical = Path(path).suffix.lower() == ".cat"
    if options.acceptable and not is_categorical:
        raise InputError(f"{path}: has orders, not categories, so --acceptable doesn't apply. Leave it out.")
    categories = [clean(name) for _, (_, name) in sorted(_numbered(header, "category name").items())]
    if is_categorical:
        categories = categories or [str(number + 1) for number in range(len(orders[0][2]))]
        kept = _acceptable(path, categories, several(options.acceptable), notes)
    roster = Roster(tuple(objects or alternatives), [], [], [], layout=ReadOptions(acceptable=options.acceptable))
    for line, count, order in orders:
        listed = [number for tied in order for number in tied]
        if not all(1 <= number <= len(alternatives) for number in listed):
            raise InputError(f"{path}, line {line}: alternatives run from 1 to {len(alternatives)}. Correct the order.")
        if len(set(listed)) < len(listed):
            twice = next(number for number in listed if listed.count(number) > 1)
            raise InputError(f"{path}, line {line}: ranks {alternatives[twice - 1]!r} twice. Keep one of the two.")
        if is_categorical and len(order) != len(categories):
            raise InputError(
                f"{path}, line {line}: has {len(order)} categories of {len(categories)}. Write an empty one as {{}}."
            )
        classes = [order[position] for position in kept] if is_categorical else order
        roster.lines.append(line)
        roster.counts.append(count)
        roster.rankings.append(canonical([columns[number - 1] for number in tied] for tied in classes))
    line, voters = header.get("number voters", (0, ""))
    if voters and voters.lstrip("0") != str(sum(roster.counts)).lstrip("0"):
        raise InputError(
            f"{path}, line {line}: promises {voters} voters, and the orders add up to {sum(roster.counts)}. "
            "The file may be cut short; if not, correct that line."
        )
    notes.append(
        f"{path}: {sum(roster.counts):,} voters rank {len(alternatives):,} alternatives; unlisted is unacceptable."
    )
    return roster


Header = dict[str, tuple[int, str]]  # key: (line, value)
Order = tuple[int, int, list[list[int]]]  # line, count, classes


def _parse(path: PathLike, text: str) -> tuple[Header, list[Order]]:
    header: Header = {}
    orders: list[Order] = []
    for line, content in enumerate(text.split("\n"), 1):
        content = clean(content)
        if content.startswith("#"):
            key, _, value = content[1:].partition(":")
            header[fold(key)] = line, value.strip()
        elif content:
            found = re.fullmatch(
                rf"([0-9]{{1,15}}):((?:{_ITEM}(?:,{_ITEM})*)?)", re.sub(r" ?([:,{}]) ?", r"\1", content)
            )
            if found is None:
                raise InputError(
                    f"{path}, line {line}: {content[:40]!r} isn't an order. Write it like '13: 1, {{4, 3}}, 2'."
                )
            classes = [list(map(int, re.findall("[0-9]+", item))) for item in re.findall(_ITEM, found[2])]
            orders.append((line, int(found[1]), classes))
    if not orders:
        raise InputError(f"{path}, line 1: the file has no orders. Add lines like '13: 1, {{4, 3}}, 2'.")
    return header, orders


def _numbered(header: Header, prefix: str) -> dict[int, tuple[int, str]]:
    return {
        int(found[1]): entry for key, entry in header.items() if (found := re.fullmatch(prefix + " ([0-9]{1,9})", key))
    }


def _alternatives(path: PathLike, header: Header, orders: list[Order]) -> list[str]:
    named = _numbered(header, "alternative name")
    line, declared = header.get("number alternatives", (1, ""))
    if declared and not re.fullmatch("[0-9]{1,15}", declared):
        raise InputError(f"{path}, line {line}: {declared[:40]!r} isn't a number of alternatives. Correct it.")
    used = (number for _, _, order in orders for tied in order for number in tied)
    size = int(declared) if declared else max(named or used, default=0)
    check_limit("objects", size, str(path))
    if size == 0:
        raise InputError(f"{path}, line {line}: the file has no alternatives. List them in its header.")
    names: dict[str, str] = {}
    for number in range(1, size + 1):
        name = named.get(number, (0, ""))[1] or str(number)
        while fold(name) in names:
            name = f"{name} ({number})"
        names[fold(name)] = name
    return list(names.values())


def _match(path: PathLike, alternatives: list[str], header: Header, objects: Sequence[str] | None) -> list[int]:
    """Each alternative's place among the objects: all by name, or else all by number."""
    if objects is None:
        return list(range(len(alternatives)))
    names = Names(objects)
    by_name = [names.get(name) for name in alternatives]
    for found in (by_name, [names.get(str(number + 1)) for number in range(len(alternatives))]):
        columns = [x for x in found if x is not None]
        if len(set(columns)) == len(alternatives):
            return columns
    at = next(i for i, x in enumerate(by_name) if x is None or x in by_name[:i])
    line = header.get(f"alternative name {at + 1}", (1, ""))[0]
    raise InputError(f"{path}, line {line}: unknown object {alternatives[at]!r}. {suggest(alternatives[at], objects)}")


def _acceptable(path: PathLike, categories: list[str], asked: Sequence[str], notes: list[str]) -> list[int]:
    """Unasked: those whose names don't refuse; or, if no name does, all but the last."""
    positions = {str(i + 1): i for i in range(len(categories))} | {fold(name): i for i, name in enumerate(categories)}
    for name in asked:
        if fold(name) not in positions:
            raise InputError(f"{path}: has no category {name!r}. {suggest(name, categories)}")
    kept = sorted({positions[fold(name)] for name in asked})
    if not asked:
        kept = [i for i, name in enumerate(categories) if not _REFUSAL.search(fold(name))]
        kept = kept[:-1] if len(kept) == len(categories) > 1 else kept
    refused = [name for i, name in enumerate(categories) if i not in kept]
    notes.append(
        f"{path}: acceptable, best first: {', '.join(categories[i] for i in kept) or 'nothing'}. "
        f"Unacceptable: {', '.join(refused) or 'nothing'}. --acceptable changes this."
    )
    return kept
