"""Cells that name objects: one, a ranking such as ``a = b > c``, or a list such as ``a; b``."""

import re
from collections import Counter
from collections.abc import Sequence

from semgym.errors import InputError, fold
from semgym.limits import check_limit
from semgym.market.rankings import OUTSIDE, Names, Ranking, canonical, plain_id, split_ranking
from semgym.readers import titles as t
from semgym.readers.numbers import MISSING
from semgym.readers.sheet import Sheet

_MARKS = (";", "|", ",", " / ", "/", " ")  # the last three only between known names
_BRACKETED = re.compile(r"\[(.*)\]")
_NUMBERING = re.compile(r"(?:^|[,;]? )[0-9]{1,3}[.)] ")
_SPACED_IDS = re.compile(r"[A-Za-z]?[0-9]+(?: [A-Za-z]?[0-9]+)+")
_LONGEST_NAME = 12  # pieces, of a name that holds the list's own mark
_BLANK = MISSING - {"none"}


def _opened(cell: str) -> tuple[str, bool]:
    """Without a programme's brackets or a numbering, and whether those showed an order."""
    if found := _BRACKETED.fullmatch(cell):
        return found[1], True
    if cell.startswith(("1. ", "1) ")):
        return _NUMBERING.sub(";", cell), True
    return cell, False


def _pieces(text: str, mark: str) -> list[str]:
    return [piece for piece in text.split(mark) if piece.strip()]


def _bare(piece: str) -> str:
    piece = piece.strip()
    return piece[1:-1] if len(piece) > 1 and piece[0] == piece[-1] and piece[0] in "'\"" else piece


def _known_names(text: str, mark: str, names: Names) -> list[str] | None:
    pieces = _pieces(text, mark)
    found = []
    while pieces:
        for size in range(min(len(pieces), _LONGEST_NAME), 0, -1):
            name = _bare(mark.join(pieces[:size]))
            if names.get(name) is not None:
                break
        else:
            return None
        found.append(name)
        pieces = pieces[size:]
    return found


def listed_names(cell: str, names: Names) -> list[str] | None:
    """The names in a cell, if it holds nothing but known ones."""
    if names.get(cell) is not None:
        return [cell]
    text = re.sub("[>=]", ";", _opened(cell)[0])
    for mark in _MARKS:
        if (mark in text or mark == ";") and (found := _known_names(text, mark, names)) is not None:
            return found
    return None


class CellReader:
    """Turns cells into rankings. Without the supply's names, the objects are whatever the cells name."""

    def __init__(self, sheet: Sheet, names: Names | None, lists_title: str | None, lists: str | None) -> None:
        """``lists_title`` is the title of a column of whole rankings. In any other, a list is a tie."""
        self._sheet = sheet
        self._names = names
        self._title = lists_title
        self._lists = lists
        self._found: dict[str, int] = {}  # by folded name, where there is no supply
        self.objects = list(names.names) if names else []
        self._classes: dict[str, tuple[int, ...]] = {}  # by the text of each class met
        self._blanks: set[str] = set()
        self._twice: list[tuple[int, int]] = []  # (line, object)

    def settle_lists(self, cells: Sequence[str]) -> None:
        """Decide from the title and some cells whether lists are ordered, where either shows it."""
        if self._lists is not None or self._title is None:
            return
        if t.IN_NO_ORDER.is_in(self._title):
            self._lists = "tied"
        elif t.IN_ORDER.is_in(self._title):
            self._lists = "ordered"
        else:
            orders = {tuple(self._list(cell)) for cell in cells if ">" not in cell and "=" not in cell}
            if len(orders) > 1 and len({frozenset(order) for order in orders}) == 1:  # everybody lists the same
                self._lists = "ordered"

    def ranking(self, cells: Sequence[str], line: int) -> Ranking:
        """The ranking that ``cells`` make, best first. An object that is named again keeps its better place."""
        try:
            classes = [tied for cell in cells for tied in self._cell(cell)]
        except InputError as error:
            raise type(error)(str(self._sheet.error(line, str(error)))) from None
        members = [x for tied in classes for x in tied]
        distinct = set(members)
        if len(distinct) == len(members) and OUTSIDE not in distinct:
            return (*classes, ())
        return self._without_repeats(classes, line)

    def _without_repeats(self, classes: list[tuple[int, ...]], line: int) -> Ranking:
        seen = set()
        kept = list[list[int]]()
        for tied in classes:
            kept.append([])
            for x in tied:
                if x not in seen:
                    kept[-1].append(x)
                elif x != OUTSIDE:
                    self._twice.append((line, x))
                seen.add(x)
        ranking = canonical(kept)
        if self._title is None and len(canonical(tied for tied in kept if tied != [OUTSIDE])) > len(ranking):
            self._sheet.warn(f"{self._sheet.unit} {line} has choices after 'none', which are read as unacceptable.")
        return ranking

    def _cell(self, cell: str) -> list[tuple[int, ...]]:
        known = self._classes
        if cell in known:
            return [known[cell]]
        if ">" in cell and (self._names is None or self._names.get(cell) is None):
            return [known.get(part) or self._tie(part, cell) for part in cell.split(">")]
        if fold(cell) in _BLANK and not (cell and self._names and self._names.get(cell) is not None):
            self._blanks.add(cell)
            return []
        if self._title is None or "=" in cell:
            return [self._tie(cell, cell)]
        listed = [self._number(name) for name in self._list(cell)]
        lists = self._lists or ("ordered" if _opened(cell)[1] or len(listed) < 2 else None)
        if lists is None:
            raise InputError(
                f"{cell!r} under {self._title!r} could be in order of preference, or tied. Settle it with --lists "
                "ordered or --lists tied." + ("" if self._names else " If it is one name, list it in --supply.")
            )
        return [(x,) for x in listed] if lists == "ordered" or not listed else [tuple(sorted(listed))]

    def _list(self, cell: str) -> list[str]:
        if self._names is not None and (found := listed_names(cell, self._names)) is not None:
            return found
        text = _opened(cell)[0]
        mark = next((mark for mark in _MARKS[:3] if mark in text), " " if _SPACED_IDS.fullmatch(text) else ";")
        return [_bare(piece) for piece in _pieces(text, mark)]

    def _tie(self, text: str, cell: str) -> tuple[int, ...]:
        names = self._names
        members = [name.strip() for name in text.split("=")]
        if "" in members:
            split_ranking(cell)  # which words the error
        if names is not None and any(names.get(name) is None for name in members):
            members = listed_names(text.strip(), names) or members
        self._classes[text] = tuple(sorted(map(self._number, members)))
        return self._classes[text]

    def _number(self, name: str) -> int:
        known = self._found.get(name) if self._names is None else self._names.get(name)
        if known is not None:
            return known
        if fold(name) == "none":
            return OUTSIDE
        if self._names is not None:
            return self._names.find(name)
        if self._title is not None and any(mark in name for mark in ",;<"):
            raise InputError(
                f"{name!r} could be one name or several. Separate names with '>' or '=', or list them in --supply."
            )
        key = fold(plain_id(name))
        if key not in self._found:
            self._found[key] = len(self.objects)
            self.objects.append(plain_id(name))
            check_limit("objects", len(self.objects))
        return self._found[key]

    def note_repeats(self, objects: list[int], line: int) -> None:
        self._twice += [(line, x) for x, uses in Counter(objects).items() if uses > 1]

    def report(self) -> None:
        if markers := sorted(self._blanks - {""}):
            self._sheet.note(f"{' or '.join(map(repr, markers))} counts as blank.")
        spellings: dict[str, str] = {}
        for name in self.objects if self._names is None else ():
            if (other := spellings.setdefault(fold(name).strip(".!?'\" "), name)) != name:
                self._sheet.warn(f"{other!r} and {name!r} are read as two objects. List the real ones in --supply.")
        if self._lists is not None:
            self._sheet.note(f"a list in one cell is read as {self._lists} (--lists).")
        if self._twice:
            line, x = self._twice[0]
            more = f", and so do {len(self._twice) - 1:,} other repeats" if len(self._twice) > 1 else ""
            self._sheet.warn(
                f"{self._sheet.unit} {line} ranks {self.objects[x]!r} twice. It keeps the better place{more}."
            )
