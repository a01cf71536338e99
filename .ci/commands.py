"""Prints the reference page for the commands, from their own help: python .ci/commands.py > docs/commands.md"""

import inspect
import re
import sys

from typer.main import get_command

from semgym.cli import app
from semgym.cli.help import first_line, option_sections

INTRODUCTION = """# Commands

This page is generated from the commands' own help, which `semgym COMMAND --help` prints. Every command
exits with status 0 on success, 2 for bad input, and 1 for any other failure."""


def cell(text):
    return re.sub(r"(?<![\w`-])(--[a-z][a-z-]*)", r"`\1`", " ".join(text.split())).replace("|", "\\|")


def page():
    root = get_command(app)
    summaries = [f"| [`{name}`](#{name}) | {first_line(command.help)} |" for name, command in root.commands.items()]
    blocks = [INTRODUCTION, "\n".join(["| Command | What it does |", "|---|---|", *summaries])]

    first_shown = {}  # several commands share whole groups of options
    for name, command in root.commands.items():
        context = command.context_class(command, info_name=name)
        usage = " ".join(["semgym", name, *command.collect_usage_pieces(context)])
        blocks += [f"## {name}", cell(inspect.cleandoc(command.help)), f"```text\n{usage}\n```"]

        for heading, entries in option_sections(command, context).items():
            rows = tuple(f"| `{usage}` | {cell(text)} |" for usage, text in entries if usage != "--help")
            owner = first_shown.setdefault(rows, name) if len(rows) > 2 else name
            if owner != name:
                blocks.append(f"**{heading}:** the same as for [`{owner}`](#{owner}).")
            elif rows:
                blocks.append("\n".join([f"| {heading} | |", "|---|---|", *rows]))
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(page().encode())
