"""What each column of a table holds, and which columns have no role yet."""

import re
from collections.abc import Iterable, Sequence
from functools import cache, cached_property

from semgym.errors import InputError, fold, suggest
from semgym.market.rankings import Names
from semgym.readers import vocabulary as vocab
from semgym.readers.cells.answers import is_answer
from semgym.readers.cells.dates import date_readings
from semgym.readers.cells.lists import listed_names
from semgym.readers.cells.numbers import MISSING, is_number
from semgym.readers.cells.titles import grid_title
from semgym.readers.formats.sheet import Row, Sheet
from semgym.readers.options import NONE, Titles, as_list

_SAMPLED_ROWS = 1000
_SAMPLED_VALUES = 40  # the distinct cells that the slower tests look at
_ROWS_SEARCHED_FOR_LETTERS = 50
_MOST_QUOTED = 8
_WRITTEN_RANKING = re.compile(r"\w\W? ?> ?\W?\w")


class Columns:
    """A table's columns, by number. The functions that find a role claim its columns, so that each has one role."""

    def __init__(self, sheet: Sheet, header: Row, body: list[Row], object_names: Names | None) -> None:
        self.sheet = sheet
        self.header = header
        self.body = body
        self.object_names = object_names  # from the supply or the market. Without them, the table names the objects.
        self.titles = header.cells  # all blank if the file has no header
        self.sampled_rows = body[:: len(body) // _SAMPLED_ROWS + 1]  # spread over the file
        self.unclaimed = [c for c, title in enumerate(self.titles) if title or any(row.at(c) for row in body)]
        self.sample = cache(self._sample)

    @property
    def knows_objects(self) -> bool:
        return self.object_names is not None

    @property
    def has_header(self) -> bool:
        return any(self.titles)

    def is_object(self, name: str) -> bool:
        return bool(name) and self.object_names is not None and self.object_names.get(name) is not None

    # Messages

    def label(self, c: int) -> str:
        """The column's title, or ``column 3`` if it has none."""
        return self.titles[c] or f"column {c + 1}"

    def quoted(self, columns: Iterable[int], last_joint: str = " and ") -> str:
        labels = [repr(self.label(c)) for c in columns]
        if len(labels) > _MOST_QUOTED:
            return f"{', '.join(labels[:6])}, ... {labels[-1]}"
        if len(labels) < 2:
            return "".join(labels)
        return ", ".join(labels[:-1]) + last_joint + labels[-1]

    def error(self, cause: str) -> InputError:
        """An error about the columns, which points at the header's line."""
        return self.sheet.error(self.header.line, cause)

    # Evidence from the titles and the cells

    def mentions(self, c: int, *vocabularies: vocab.Vocabulary) -> bool:
        """Whether the column's title has words from any of the vocabularies."""
        return vocab.mentions(self.titles[c], *vocabularies)

    def _sample(self, c: int) -> list[str]:
        """Some cells of the column, without blanks and markers such as ``n/a``."""
        cells = [row.at(c) for row in self.sampled_rows]
        if not any(cells):
            cells = [cell for row in self.body if (cell := row.at(c))][:_SAMPLED_ROWS]
        blanks = {cell for cell in set(cells) if fold(cell) in MISSING and not self.is_object(cell)}
        return [cell for cell in cells if cell not in blanks]

    def _distinct(self, c: int) -> list[str]:
        return list(dict.fromkeys(self.sample(c)))[:_SAMPLED_VALUES]

    def holds_numbers(self, c: int) -> bool:
        return _at_least_half(map(is_number, self._distinct(c)))

    def holds_dates(self, c: int) -> bool:
        return _at_least_half(bool(date_readings(cell)) for cell in self._distinct(c))

    def holds_rankings(self, c: int) -> bool:
        """Whether some cell is like ``a > b``."""
        return any(_WRITTEN_RANKING.search(cell) and "<" not in cell for cell in self.sample(c))

    def holds_objects(self, c: int) -> bool:
        """Whether the cells name known objects, alone or in lists."""
        names = self.object_names
        return names is not None and _at_least_half(bool(listed_names(cell, names)) for cell in self._distinct(c))

    def holds_answers(self, c: int) -> bool:
        """Whether the cells are numbers, ordinals, or yes and no."""
        return _at_least_half(is_answer(cell) and not self._names_an_object(cell) for cell in self._distinct(c))

    def _names_an_object(self, answer: str) -> bool:
        """Whether an apparent answer is really an object. X and Y may be either."""
        if is_number(answer):
            return False
        if self.knows_objects:
            return self.is_object(answer)
        return len(answer) == 1 and self._letters_are_objects

    @cached_property
    def _letters_are_objects(self) -> bool:
        """A table of yes and no would have an N, and would have neither a Z nor both X and Y."""
        cells = {cell for row in self.sampled_rows[:_ROWS_SEARCHED_FOR_LETTERS] for cell in row.cells[1:]}
        letters = {cell.casefold() for cell in cells if len(cell) == 1 and cell.isalpha()}
        return "n" not in letters and ({"x", "y"} <= letters or "z" in letters)

    def has_repeats(self, columns: Sequence[int]) -> bool:
        """Whether two of the first rows have the same cells in these columns, other than blanks."""
        keys = [tuple(map(row.at, columns)) for row in self.body[:_SAMPLED_ROWS]]
        filled = [key for key in keys if any(key)]
        return len(set(filled)) < len(filled)

    # Giving columns their roles

    def candidates(self) -> list[int]:
        """The unclaimed columns, apart from any titled with an object's name, since those belong to a grid."""
        return [c for c in self.unclaimed if not self.is_object(self.titles[c])]

    def claim(self, columns: Iterable[int]) -> list[int]:
        claimed = dict.fromkeys(columns)
        self.unclaimed = [c for c in self.unclaimed if c not in claimed]
        return list(claimed)

    def claim_only(self, candidates: list[int], role: str, flag: str) -> int | None:
        """Claim the only candidate, if there is any. With several, the error asks for the ``flag``."""
        if len(candidates) > 1:
            raise self.error(f"{self.quoted(candidates)} could each hold {role}. Settle it with {flag}.")
        return self.claim(candidates)[0] if candidates else None

    def claim_titled(self, titles: Titles | None) -> list[int]:
        return self.claim(self.titled(titles))

    def ignore(self, titles: Titles | None) -> list[int]:
        """Claim every column with one of the titles. A title that the table lacks is no error."""
        return self.claim(c for title in as_list(titles) for c in self._matching(title))

    def titled(self, titles: Titles | None) -> list[int]:
        """The columns that an option names, one for each title other than ``none``."""
        return [self._only_match(title) for title in as_list(titles) if fold(title) != NONE]

    def _only_match(self, title: str) -> int:
        found = self._matching(title)
        if len(found) > 1:
            raise self.error(f"has {len(found)} columns {title!r}. Name one like 'column {found[0] + 1}'.")
        if not found and fold(title) in map(fold, self.titles):
            raise self.error(f"the column {title!r} is given two roles. Give it one.")
        if not found:
            raise self.error(f"has no column {title!r}. {suggest(title, map(self.label, self.unclaimed))}")
        return found[0]

    def _matching(self, title: str) -> list[int]:
        """The unclaimed columns with this title. Failing that, ``column 3`` or the Elm of ``Homes [Elm]`` matches."""
        wanted = fold(title)
        exact = [c for c in self.unclaimed if fold(self.titles[c]) == wanted]
        return exact or [c for c in self.unclaimed if wanted in (f"column {c + 1}", self._option_in_title(c))]

    def _option_in_title(self, c: int) -> str | None:
        parts = grid_title(self.titles[c])
        return fold(parts.option) if parts else None


def _at_least_half(results: Iterable[bool]) -> bool:
    """Half is enough, so that a typo in a cell is reported as such and doesn't change its column's role."""
    passed = list(results)
    return bool(passed) and 2 * sum(passed) >= len(passed)
