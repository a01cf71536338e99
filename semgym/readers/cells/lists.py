"""Cells that name objects: a single object, a ranking such as ``a = b > c``, or a list such as ``a; b``."""

import re
from collections import Counter
from collections.abc import Sequence

from semgym._internal.limits import check_limit
from semgym.errors import InputError, fold
from semgym.market.rankings import OUTSIDE, Names, Ranking, canonical, plain_id, split_ranking
from semgym.readers import vocabulary as vocab
from semgym.readers.cells.numbers import MISSING
from semgym.readers.formats.sheet import Sheet

_SEPARATORS = (";", "|", ",")
_SEPARATORS_OF_KNOWN_NAMES = (*_SEPARATORS, " / ", "/", " ", "_", "+", "&", "-", ":")
_UNUSUAL_SEPARATORS = "_/+&-:"  # these also stand within names, so a column's cells must show that they separate
_MOST_PIECES_IN_A_NAME = 12  # for a name that holds its list's separator, such as "Leeds, UK"
_BRACKETED = re.compile(r"\[(.*)\]")
_NUMBERING = re.compile(r"(?:^|[,;]? )[0-9]{1,3}[.)] ")
_SPACED_IDS = re.compile(r"[A-Za-z]?[0-9]+(?: [A-Za-z]?[0-9]+)+")
_BLANK = MISSING - {"none"}  # in a ranking, "none" is the outside option


def listed_names(cell: str, object_names: Names) -> list[str] | None:
    """The names in a cell, if it holds nothing but the names of known objects."""
    if object_names.get(cell) is not None:
        return [cell]

    text = re.sub("[>=]", ";", _without_markup(cell))
    for separator in _SEPARATORS_OF_KNOWN_NAMES:
        if separator in text or separator == ";":  # splitting at ";" also finds a single name
            names = _split_into_known(text, separator, object_names)
            if names is not None:
                return names
    return None


def _split_into_known(text: str, separator: str, object_names: Names) -> list[str] | None:
    """Split the text into known names, taking the longest name that fits at each step."""
    pieces = _pieces(text, separator)
    names = []
    while pieces:
        for size in range(min(len(pieces), _MOST_PIECES_IN_A_NAME), 0, -1):
            name = _unquoted(separator.join(pieces[:size]))
            if object_names.get(name) is not None:
                break
        else:
            return None
        names.append(name)
        pieces = pieces[size:]
    return names


def _unusual_separator(cells: Sequence[str]) -> str | None:
    """The mark in cells like ``Elm_Oak``, if most of the pieces that come after it also come first in some cell."""
    if any(mark in cell for cell in cells for mark in (*_SEPARATORS, ">", "=")):
        return None

    for mark in _UNUSUAL_SEPARATORS:
        lists = [pieces for cell in set(cells) if (pieces := list(map(fold, _pieces(cell, mark))))]
        first = {pieces[0] for pieces in lists}
        later = {piece for pieces in lists for piece in pieces[1:]}
        if len(first & later) > 1 or (later and later <= first):
            return mark
    return None


def _is_numbered(cell: str) -> bool:
    return cell.startswith(("1. ", "1) "))


def _has_ordering_markup(cell: str) -> bool:
    """Whether the cell is like ``['a', 'b']`` or ``1. a 2. b``, both of which show an order."""
    return bool(_BRACKETED.fullmatch(cell)) or _is_numbered(cell)


def _without_markup(cell: str) -> str:
    if found := _BRACKETED.fullmatch(cell):
        return found[1]
    return _NUMBERING.sub(";", cell) if _is_numbered(cell) else cell


def _pieces(text: str, separator: str) -> list[str]:
    return [piece for piece in text.split(separator) if piece.strip()]


def _unquoted(piece: str) -> str:
    piece = piece.strip()
    is_quoted = len(piece) > 1 and piece[0] == piece[-1] and piece[0] in "'\""
    return piece[1:-1] if is_quoted else piece


class CellReader:
    """Turns cells into rankings. Without ``object_names``, the objects are whatever the cells name.

    ``ranking_title`` is the title of a column of whole rankings, and ``lists`` says whether the lists there are
    ordered or tied. Without that title, each cell is one choice, and a list is a tie.
    """

    def __init__(
        self, sheet: Sheet, object_names: Names | None, ranking_title: str | None = None, lists: str | None = None
    ) -> None:
        self._sheet = sheet
        self._object_names = object_names
        self._ranking_title = ranking_title
        self._lists = lists
        self._own_separator: str | None = None

        self.objects = list(object_names.names) if object_names else []
        self._discovered: dict[str, int] = {}  # the objects that the cells have named, by folded name
        self._class_cache: dict[str, tuple[int, ...]] = {}  # each class of tied objects, by its text

        self._blank_markers: set[str] = set()  # such as "n/a"
        self._repeats: list[tuple[int, int]] = []  # the line and the object, wherever a row names an object again

    def settle_lists(self, cells: Sequence[str]) -> None:
        """Decide what separates a list's items, and whether lists are ordered, if the title or these cells show it."""
        if self._ranking_title is None:
            return
        if self._object_names is None:
            self._own_separator = _unusual_separator(cells)
        if self._lists is not None or self._own_separator:  # only the user can confirm an unusual separator
            return

        if vocab.IN_NO_ORDER.is_in(self._ranking_title):
            self._lists = "tied"
        elif vocab.IN_ORDER.is_in(self._ranking_title):
            self._lists = "ordered"
        else:
            # If everybody lists the same objects, only their order can say anything.
            lists = {tuple(self._split_list(cell)) for cell in cells if ">" not in cell and "=" not in cell}
            if len(lists) > 1 and len(set(map(frozenset, lists))) == 1:
                self._lists = "ordered"

    def ranking(self, cells: Sequence[str], line: int) -> Ranking:
        """The ranking that ``cells`` make, best first. An object that is named again keeps its better place."""
        try:
            classes = [tied for cell in cells for tied in self._classes(cell)]
        except InputError as error:
            located = self._sheet.error(line, str(error))
            raise type(error)(str(located), error.key) from None  # a TooLargeError keeps its type

        members = [x for tied in classes for x in tied]
        distinct = set(members)
        if len(distinct) == len(members) and OUTSIDE not in distinct:  # the usual case needs no tidying
            return (*classes, ())
        return self._tidied(classes, line)

    def _tidied(self, classes: list[tuple[int, ...]], line: int) -> Ranking:
        """The ranking without repeats, cut at the outside option."""
        seen = set()
        kept = []
        for tied in classes:
            unseen = []
            for x in tied:
                if x not in seen:
                    unseen.append(x)
                elif x != OUTSIDE:
                    self._repeats.append((line, x))
                seen.add(x)
            kept.append(unseen)

        ranking = canonical(kept)
        if self._ranking_title is None:
            uncut = canonical(tied for tied in kept if tied != [OUTSIDE])
            if len(uncut) > len(ranking):
                self._sheet.warn(
                    f"{self._sheet.row_noun} {line} has choices after 'none', which are read as unacceptable."
                )
        return ranking

    def _classes(self, cell: str) -> list[tuple[int, ...]]:
        """The cell's classes of tied objects, best first."""
        cache = self._class_cache
        if cell in cache:
            return [cache[cell]]
        if ">" in cell and not self._is_known(cell):
            return [cache.get(part) or self._tie(part, cell) for part in cell.split(">")]
        if fold(cell) in _BLANK and not (cell and self._is_known(cell)):
            self._blank_markers.add(cell)
            return []
        if self._ranking_title is None or "=" in cell:
            return [self._tie(cell, cell)]
        return self._classes_of_list(cell)

    def _classes_of_list(self, cell: str) -> list[tuple[int, ...]]:
        listed = [self._object_number(name) for name in self._split_list(cell)]
        if self._lists == "tied" and listed:
            return [tuple(sorted(listed))]
        if self._lists == "ordered" or len(listed) < 2 or _has_ordering_markup(cell):
            return [(x,) for x in listed]

        hint = "" if self._object_names else " If it is one name, list it in --supply."
        raise InputError(
            f"{cell!r} under {self._ranking_title!r} could be in order of preference, or tied. "
            f"Settle it with --lists ordered or --lists tied.{hint}"
        )

    def _split_list(self, cell: str) -> list[str]:
        if self._object_names is not None and (names := listed_names(cell, self._object_names)) is not None:
            return names

        text = _without_markup(cell)
        fallback = " " if _SPACED_IDS.fullmatch(text) else self._own_separator or ";"
        separator = next((separator for separator in _SEPARATORS if separator in text), fallback)
        return [_unquoted(piece) for piece in _pieces(text, separator)]

    def _tie(self, text: str, cell: str) -> tuple[int, ...]:
        """The objects in ``text``, which is one class of the ranking in ``cell``."""
        names = [name.strip() for name in text.split("=")]
        if "" in names:
            split_ranking(cell)  # raises the error for a sign with no name beside it
        if self._object_names is not None and not all(map(self._is_known, names)):
            names = listed_names(text.strip(), self._object_names) or names

        tied = tuple(sorted(map(self._object_number, names)))
        self._class_cache[text] = tied
        return tied

    def _is_known(self, name: str) -> bool:
        return self._object_names is not None and self._object_names.get(name) is not None

    def _object_number(self, name: str) -> int:
        x = self._discovered.get(name) if self._object_names is None else self._object_names.get(name)
        if x is not None:
            return x
        if fold(name) == "none":
            return OUTSIDE
        if self._object_names is not None:
            return self._object_names.find(name)  # raises the error for an unknown object
        return self._discover(name)

    def _discover(self, name: str) -> int:
        """The number of an object that only the cells name. A new name gets the next number."""
        if self._ranking_title is not None and any(mark in name for mark in ",;<"):
            raise InputError(
                f"{name!r} could be one name or several. Separate names with '>' or '=', or list them in --supply."
            )

        key = fold(plain_id(name))
        if key not in self._discovered:
            self._discovered[key] = len(self.objects)
            self.objects.append(plain_id(name))
            check_limit("objects", len(self.objects))
        return self._discovered[key]

    def note_repeats(self, objects: list[int], line: int) -> None:
        """Keep for the report any object that one person's rows name more than once."""
        self._repeats += [(line, x) for x, uses in Counter(objects).items() if uses > 1]

    def report(self) -> None:
        """Note and warn about what was assumed, once every cell has been read."""
        sheet = self._sheet
        if markers := sorted(self._blank_markers - {""}):
            sheet.note(f"{' or '.join(map(repr, markers))} counts as blank.")
        if self._object_names is None:
            self._warn_of_near_duplicates()
        if self._lists is not None:
            sheet.note(f"a list in one cell is read as {self._lists} (--lists).")

        if self._repeats:
            (line, x), *others = self._repeats
            more = f", and so do {len(others):,} other repeats" if others else ""
            sheet.warn(f"{sheet.row_noun} {line} ranks {self.objects[x]!r} twice. It keeps the better place{more}.")

    def _warn_of_near_duplicates(self) -> None:
        """Warn of objects whose names differ only in the punctuation around them."""
        first_spelling: dict[str, str] = {}
        for name in self.objects:
            first = first_spelling.setdefault(fold(name).strip(".!?'\" "), name)
            if first != name:
                self._sheet.warn(f"{first!r} and {name!r} are read as two objects. List the real ones in --supply.")
