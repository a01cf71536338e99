"""Tables and notes as a Markdown page."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from semgym._internal.storage import PathLike, write_atomically
from semgym.errors import printable
from semgym.report.table import Finding, Part, Table


def write_markdown(path: PathLike, title: str, parts: Sequence[Part], picture: PathLike | None, command: str) -> None:
    """Write a page that links to the ``picture``, if there is one, and quotes the ``command`` that made the page."""
    findings = [part for part in parts if isinstance(part, Finding)]
    blocks = [f"# {_escape(title)}", *(f"**{_escape(finding)}**" for finding in findings)]
    if picture:
        link = Path(os.path.relpath(picture, Path(path).parent)).as_posix()
        blocks.append(f"![{_escape(title)}]({quote(link)})")
    blocks += ["This page is the output of:", f"    {printable(command)}"]
    blocks += [_table(part) if isinstance(part, Table) else _escape(part) for part in parts if part not in findings]
    write_atomically(path, "\n\n".join(blocks) + "\n")


def _table(table: Table) -> str:
    alignments = ["---" if column < table.text_columns else "--:" for column in range(len(table.header))]
    grid = "\n".join(_row(cells) for cells in [table.header, alignments, *table.rows])
    key = "\n".join(f"- **{_escape(term)}**: {_escape(meaning)}" for term, meaning in table.key)
    blocks = [f"## {_escape(table.title)}", grid if table.rows else "", _escape(table.note), key]
    return "\n\n".join(block for block in blocks if block)


def _row(cells: Sequence[str]) -> str:
    return "| " + " | ".join(map(_escape, cells)) + " |"


def _escape(text: str) -> str:
    """Put a backslash before each character that Markdown would read as markup."""
    return re.sub(r"([\\`*_\[\]<>|#&])", r"\\\1", printable(text))
