"""Help in sections. Typer's own sections need Rich, which would double the time that ``--help`` takes."""

import re
import textwrap
from typing import Any

from typer.core import TyperCommand, TyperGroup

from semgym._internal.plugins import registered

_Entry = tuple[str, str]  # an option or a command as it is typed, and its help


class SectionedCommand(TyperCommand):
    """Lists a command's options under their ``rich_help_panel`` headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_sections(formatter, option_sections(self, ctx))

        if any(parameter.name == "policy" for parameter in self.params):
            with formatter.section("Policies (`semgym scenarios` explains each)"):
                names = ", ".join(sorted(registered("semgym.policies")))
                for line in textwrap.wrap(names, formatter.width - formatter.current_indent, break_on_hyphens=False):
                    formatter.write_text(line)


class SectionedGroup(TyperGroup):
    """Lists the commands under their ``rich_help_panel`` headings."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[_Entry]] = {}
        for name, command in self.commands.items():
            summary = first_line(command.help)
            sections.setdefault(_heading(command, "Commands"), []).append((name, summary))
        _write_sections(formatter, sections)


def option_sections(command: Any, ctx: Any) -> dict[str, list[_Entry]]:
    """A command's arguments and options, by their headings."""
    sections: dict[str, list[_Entry]] = {"Arguments": [], "Options": []}
    for parameter in command.get_params(ctx):
        if entry := parameter.get_help_record(ctx):
            default = "Arguments" if parameter.param_type_name == "argument" else "Options"
            sections.setdefault(_heading(parameter, default), []).append(_without_type(entry))
    return sections


def first_line(docstring: str | None) -> str:
    return (docstring or "").partition("\n")[0]


def _without_type(entry: _Entry) -> _Entry:
    """Drop the Python type, like ``<str>``, that Typer adds after a parameter's name."""
    usage, help_text = entry
    return re.sub(r" <.*>$", "", usage), help_text


def _heading(item: Any, default: str) -> str:
    heading = getattr(item, "rich_help_panel", None)
    return heading if isinstance(heading, str) else default


def _write_sections(formatter: Any, sections: dict[str, list[_Entry]]) -> None:
    for heading, entries in sections.items():
        if entries:
            with formatter.section(heading):
                formatter.write_dl(entries)
