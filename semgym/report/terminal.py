"""Prints tables and notes. Everything goes in as ``Text``, so Rich reads no markup in it."""

import io
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from semgym.errors import printable
from semgym.report.table import Finding, Part


def as_text(parts: Iterable[Part]) -> str:
    text = io.StringIO()
    show(parts, Console(file=text, highlight=False, force_terminal=False, force_jupyter=False))
    return text.getvalue().strip("\n")


def show(parts: Iterable[Part], console: Console | None = None) -> None:
    console = console or Console(highlight=False)
    if not console.is_terminal:
        console.width = 160  # a file or a pipe has no edge to wrap at
    for part in parts:
        if isinstance(part, str):
            console.print(Text(printable(part), style="bold" if isinstance(part, Finding) else ""), soft_wrap=True)
            continue
        console.print()
        console.print(Text(printable(part.title), style="bold"), soft_wrap=True)
        table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for column, title in enumerate(part.header):
            table.add_column(
                Text(printable(title)), justify="left" if column < part.text_columns else "right", overflow="fold"
            )
        for row in part.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        if part.rows:
            console.print(table)
        if part.note:
            console.print(Text(printable(part.note.strip()), style="dim"), soft_wrap=True)
        for term, meaning in part.key:
            console.print(Text(printable(f"  {term}: {meaning}"), style="dim"), soft_wrap=True)
