"""Fits a table to a terminal's width without breaking a word."""

from collections.abc import Sequence

from rich.cells import cell_len

GAP = 2  # between two columns

Column = Sequence[str]  # the title, and then the cells


def _longest_word(column: Column) -> int:
    return max((cell_len(word) for text in column for word in text.split()), default=0)


def _longest_cell(column: Column) -> int:
    return max(_longest_word(column), *map(cell_len, column[1:]))


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + GAP * (len(widths) - 1)


def blocks(columns: Sequence[Column], width: int) -> list[list[int]]:
    """The columns of each part of a table that is too wide to print whole. Each part repeats the rows' names."""
    if _total(list(map(_longest_word, columns))) <= width:
        return [list(range(len(columns)))]

    # A cell of a few words, such as a mean with its interval, stays on one line. Sentences may wrap.
    least = [
        _longest_cell(column) if _longest_cell(column) <= width // 4 else _longest_word(column) for column in columns
    ]
    rows = list(zip(*columns))
    naming = next((count for count in (1, 2) if len({row[:count] for row in rows}) == len(rows)), 1)

    parts = [list(range(min(naming, len(columns))))]
    for c in range(naming, len(columns)):
        if len(parts[-1]) > naming and _total([least[each] for each in (*parts[-1], c)]) > width:
            parts.append(list(range(naming)))
        parts[-1].append(c)
    return parts


def column_widths(columns: Sequence[Column], width: int) -> list[int]:
    """Titles wrap first, then the longest cells. A word is broken only if a single word is too long to fit."""
    widths = [max(1, *map(cell_len, column)) for column in columns]
    for floors in (list(map(_longest_cell, columns)), list(map(_longest_word, columns)), [1] * len(columns)):
        while _total(widths) > width:
            shrinkable = [c for c, floor in enumerate(floors) if widths[c] > max(floor, 1)]
            if not shrinkable:
                break
            widths[max(shrinkable, key=widths.__getitem__)] -= 1
    return widths
