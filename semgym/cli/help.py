"""Help in sections. Typer's own needs Rich, which would double the time that ``--help`` takes."""

import re
from typing import Any

from typer.core import TyperCommand, TyperGroup

from semgym.plugins import registered


class SectionedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                sections.setdefault(_section(parameter) or usual, []).append(_without_type(record))
        _write(formatter, sections)
        if any(parameter.name == "policy" for parameter in self.params):
            with formatter.section("Policies (`semgym scenarios` explains each)"):
                formatter.write_text(", ".join(sorted(registered("semgym.policies"))))


class SectionedGroup(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            summary = (command.help or "").partition("\n")[0]
            sections.setdefault(_section(command) or "Commands", []).append((name, summary))
        _write(formatter, sections)


def _without_type(record: tuple[str, str]) -> tuple[str, str]:
    return re.sub(r" <.*>$", "", record[0]), record[1]


def _section(item: Any) -> str | None:
    title = getattr(item, "rich_help_panel", None)
    return title if isinstance(title, str) else None


def _write(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    for title, records in sections.items():
        if records:
            with formatter.section(title):
                formatter.write_dl(records)
