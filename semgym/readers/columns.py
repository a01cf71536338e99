"""What each column of a table holds, and which columns have no role yet."""

import re
from collections.abc import Iterable, Sequence
from functools import cache, cached_property

from semgym.errors import InputError, fold, suggest
from semgym.market.rankings import Names
from semgym.readers import titles as t
from semgym.readers.answers import is_answer
from semgym.readers.dates import readings
from semgym.readers.lists import listed_names
from semgym.readers.numbers import MISSING, is_number
from semgym.readers.options import NONE, Titles, several
from semgym.readers.sheet import Row, Sheet

_SAMPLED = 1000  # rows, spread over the file
_LOOKED_AT = 40  # distinct cells, for the slower tests


class Columns:
    def __init__(self, sheet: Sheet, header: Row, body: list[Row], names: Names | None) -> None:
        self.sheet = sheet
        self.header = header
        self.body = body
        self.names = names
        self.titles = header.cells
        self.sampled_rows = body[:: len(body) // _SAMPLED + 1]
        self.free = [c for c, title in enumerate(self.titles) if title or any(row.at(c) for row in body)]
        self.sample = cache(self._sample)

    def _sample(self, c: int) -> list[str]:
        """Cells of column c that say something."""
        cells = [row.at(c) for row in self.sampled_rows]
        if not any(cells):
            cells = [cell for row in self.body if (cell := row.at(c))][:_SAMPLED]
        blanks = {cell for cell in set(cells) if fold(cell) in MISSING and not self.is_object(cell)}
        return [cell for cell in cells if cell not in blanks]

    def _distinct(self, c: int) -> list[str]:
        return list(dict.fromkeys(self.sample(c)))[:_LOOKED_AT]

    def title(self, c: int) -> str:
        return self.titles[c] or f"column {c + 1}"

    def quoted(self, columns: Iterable[int], joint: str = " and ") -> str:
        shown = [repr(self.title(c)) for c in columns]
        if len(shown) > 8:
            return f"{', '.join(shown[:6])}, ... {shown[-1]}"
        return joint.join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))

    def question(self, text: str) -> InputError:
        return self.sheet.error(self.header.line, text)

    def is_object(self, name: str) -> bool:
        return bool(name) and self.names is not None and self.names.get(name) is not None

    def others(self) -> list[int]:
        """The free columns that aren't titled with an object's name."""
        return [c for c in self.free if not self.is_object(self.titles[c])]

    def says(self, c: int, *vocabularies: t.Vocabulary) -> bool:
        return any(vocabulary.is_in(self.titles[c]) for vocabulary in vocabularies)

    def is_numeric(self, c: int) -> bool:
        return _most(map(is_number, self._distinct(c)))

    def holds_answers(self, c: int) -> bool:
        """Numbers, ordinals, or yes and no."""
        return _most(is_answer(cell) and not self._is_a_name(cell) for cell in self._distinct(c))

    def _is_a_name(self, answer: str) -> bool:
        """X and Y may be yes, or objects."""
        if is_number(answer):
            return False
        return self.is_object(answer) or (self.names is None and len(answer) == 1 and self._letters_are_names)

    @cached_property
    def _letters_are_names(self) -> bool:
        cells = {cell for row in self.sampled_rows[:50] for cell in row.cells[1:]}
        letters = {cell.casefold() for cell in cells if len(cell) == 1 and cell.isalpha()}
        return "n" not in letters and ({"x", "y"} <= letters or "z" in letters)

    def holds_dates(self, c: int) -> bool:
        return _most(bool(readings(cell)) for cell in self._distinct(c))

    def holds_orders(self, c: int) -> bool:
        return any(re.search(r"\w\W? ?> ?\W?\w", cell) and "<" not in cell for cell in self.sample(c))

    def holds_objects(self, c: int) -> bool:
        """The supply's names, alone or in lists."""
        names = self.names
        return names is not None and _most(bool(listed_names(cell, names)) for cell in self._distinct(c))

    def repeats(self, columns: Sequence[int]) -> bool:
        keys = [key for row in self.body[:_SAMPLED] if any(key := tuple(map(row.at, columns)))]
        return len(set(keys)) < len(keys)

    def called(self, titles: Titles | None) -> list[int]:
        """The columns that an option names."""
        return [self._one_called(title) for title in several(titles) if fold(title) != NONE]

    def matching(self, title: str) -> list[int]:
        exact = [c for c in self.free if fold(title) == fold(self.titles[c])]
        return exact or [c for c in self.free if fold(title) in (f"column {c + 1}", self._option_in(c))]

    def _option_in(self, c: int) -> str | None:
        parts = t.question_and_option(self.titles[c])
        return parts and fold(parts[1])

    def _one_called(self, title: str) -> int:
        found = self.matching(title)
        if len(found) > 1:
            raise self.question(f"has {len(found)} columns {title!r}. Name one like 'column {found[0] + 1}'.")
        if not found and fold(title) in map(fold, self.titles):
            raise self.question(f"the column {title!r} is given two roles. Give it one.")
        if not found:
            raise self.question(f"has no column {title!r}. {suggest(title, map(self.title, self.free))}")
        return found[0]

    def take(self, columns: Iterable[int]) -> list[int]:
        taken = list(dict.fromkeys(columns))
        gone = set(taken)
        self.free = [c for c in self.free if c not in gone]
        return taken

    def ignore(self, titles: Titles | None) -> list[int]:
        return self.take(c for title in several(titles) for c in self.matching(title))

    def take_one(self, candidates: list[int], what: str, option: str) -> int | None:
        if len(candidates) > 1:
            raise self.question(f"{self.quoted(candidates)} could each hold {what}. Settle it with {option}.")
        return self.take(candidates)[0] if candidates else None


def _most(verdicts: Iterable[bool]) -> bool:
    """At least half, so that a slip in a cell is reported as one, and doesn't change its column's role."""
    found = list(verdicts)
    return bool(found) and 2 * sum(found) >= len(found)
