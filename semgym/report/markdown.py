"""Tables and notes as a Markdown page."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from semgym.errors import printable
from semgym.report.table import Part, Table
from semgym.storage import PathLike, write_atomically


def _text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|#&])", r"\\\1", printable(text))


def _table(table: Table) -> str:
    rule = ["---" if column < table.text_columns else "--:" for column in range(len(table.header))]
    rows = [list(map(_text, table.header)), rule, *(list(map(_text, row)) for row in table.rows)]
    lines = "\n".join("| " + " | ".join(row) + " |" for row in rows)
    key = "\n".join(f"- **{_text(term)}**: {_text(meaning)}" for term, meaning in table.key)
    return "\n\n".join(filter(None, [f"## {_text(table.title)}", lines, _text(table.note), key]))


def write_markdown(path: PathLike, title: str, parts: Sequence[Part], picture: PathLike | None) -> None:
    blocks = [f"# {_text(title)}"]
    if picture:
        blocks.append(f"![{_text(title)}]({quote(Path(os.path.relpath(picture, Path(path).parent)).as_posix())})")
    blocks += ["This page is the output of:", "    " + printable(shlex.join(["semgym", *sys.argv[1:]]))]
    blocks += [_text(part) if isinstance(part, str) else _table(part) for part in parts]
    write_atomically(path, "\n\n".join(blocks) + "\n")
