"""Prints tables and notes. Everything goes in as ``Text``, so Rich reads no markup in it."""

import io
import os
import textwrap
from collections.abc import Iterable, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.table import Table as RichTable
from rich.text import Text

from semgym._internal.printing import encodable
from semgym.errors import printable
from semgym.report.table import Code, Finding, Part, Table

_PIPE_WIDTH = 160  # a file or a pipe has no edge to wrap at
_HYPHEN_RULE = box.Box(str(box.SIMPLE_HEAD).replace("─", "-"), ascii=True)

Column = Sequence[str]  # the title, and then the cells


def as_text(parts: Iterable[Part]) -> str:
    """The parts as plain text. It may be written anywhere, so its tables have no box-drawing characters."""
    text = io.StringIO()
    console = Console(file=text, highlight=False, force_terminal=False, force_jupyter=False)
    _print_parts(console, parts, _HYPHEN_RULE)
    return text.getvalue().strip("\n")


def show(parts: Iterable[Part]) -> None:
    """Print the parts to standard output."""
    console = Console(highlight=False)
    _print_parts(console, parts, _HYPHEN_RULE if console.options.ascii_only else box.SIMPLE_HEAD)


def _print_parts(console: Console, parts: Iterable[Part], rule: box.Box) -> None:
    has_edge = console.is_terminal or os.environ.get("COLUMNS", "").isdigit()
    if not has_edge:
        console.width = _PIPE_WIDTH

    def print_line(line: str, style: str) -> None:
        text = _plain(line)
        if has_edge:  # a terminal would break the line in the middle of a word
            indent = " " * 4 if text.startswith(" ") else ""
            text = textwrap.fill(
                text, console.width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
            )
        console.print(Text(text, style=style), soft_wrap=True)

    for part in parts:
        if isinstance(part, Code):
            console.print(Text(f"  {_plain(part)}"), soft_wrap=True)
            continue
        if not isinstance(part, Table):
            print_line(part, style="bold" if isinstance(part, Finding) else "")
            continue

        console.print()
        print_line(part.title, style="bold")
        if part.rows:
            _print_grid(console, part, rule)
        if part.note:
            print_line(part.note.strip(), style="dim")
        for term, meaning in part.key:
            print_line(f"  {term}: {meaning}", style="dim")


def _print_grid(console: Console, table: Table, rule: box.Box) -> None:
    """Print the rows. A table that is too wide comes in parts, one below another."""
    columns = [list(map(_plain, column)) for column in zip(table.header, *table.rows)]
    for number, block in enumerate(blocks(columns, console.width)):
        if number:
            console.print()

        shown = [columns[c] for c in block]
        text_columns = sum(c < table.text_columns for c in block)
        console.print(_grid(shown, column_widths(shown, console.width), text_columns, rule))


def _grid(columns: list[list[str]], widths: list[int], text_columns: int, rule: box.Box) -> RichTable:
    """The cells carry their own padding, since older releases of Rich count a table's padding after its last column."""
    margins = [GAP - 1] * (len(columns) - 1) + [0]  # the box puts one more space between columns
    header, *rows = (
        [Padding(Text(cell), (0, margin, 0, 0)) for cell, margin in zip(row, margins)] for row in zip(*columns)
    )

    grid = RichTable(box=rule, show_edge=False, padding=0)
    for c, (title, width, margin) in enumerate(zip(header, widths, margins)):
        grid.add_column(title, justify="left" if c < text_columns else "right", width=width + margin, overflow="fold")
    for row in rows:
        grid.add_row(*row)
    return grid


def _plain(text: str) -> str:
    """Characters are replaced before the text is measured, so that columns stay aligned."""
    return encodable(printable(text))


GAP = 2  # between two columns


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
