"""Lets a result print as the tables that its command shows."""

from pkgutil import resolve_name
from typing import ClassVar


class Printable:
    layout: ClassVar[str]  # the function that gives its tables and notes; named, as reports are a higher layer

    def __repr__(self) -> str:
        return str(resolve_name("semgym.report.terminal:as_text")(resolve_name(self.layout)(self)))
