"""Prints tables and notes. Everything goes in as ``Text``, so Rich reads no markup in it."""

import io
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from semgym.errors import printable
from semgym.printing import encodable
from semgym.report.table import Finding, Part, Table

_PIPE_WIDTH = 160  # a file or a pipe has no edge to wrap at
_HYPHEN_RULE = box.Box(str(box.SIMPLE_HEAD).replace("─", "-"), ascii=True)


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
    if not console.is_terminal:
        console.width = _PIPE_WIDTH

    for part in parts:
        if isinstance(part, Table):
            _print_table(console, part, rule)
        else:
            _print_line(console, part, style="bold" if isinstance(part, Finding) else "")


def _print_table(console: Console, table: Table, rule: box.Box) -> None:
    console.print()
    _print_line(console, table.title, style="bold")

    if table.rows:
        grid = RichTable(box=rule, show_edge=False, pad_edge=False, collapse_padding=True)
        for column, title in enumerate(table.header):
            grid.add_column(_text(title), justify="left" if column < table.text_columns else "right", overflow="fold")
        for row in table.rows:
            grid.add_row(*map(_text, row))
        console.print(grid)

    if table.note:
        _print_line(console, table.note.strip(), style="dim")
    for term, meaning in table.key:
        _print_line(console, f"  {term}: {meaning}", style="dim")


def _print_line(console: Console, line: str, style: str) -> None:
    console.print(_text(line, style), soft_wrap=True)


def _text(text: str, style: str = "") -> Text:
    """Characters are replaced before Rich measures the text, so that columns stay aligned."""
    return Text(encodable(printable(text)), style=style)
