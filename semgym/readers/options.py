"""The choices that settle an ambiguous file."""

from collections.abc import Sequence
from dataclasses import dataclass

from semgym.errors import one_of


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    sheet: str | None = None  # of the preferences workbook
    supply_sheet: str | None = None
    decimal: str | None = None  # "point" or "comma"
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    id_column: str | None = None  # or "none"
    date_column: str | None = None
    ranking_column: str | None = None
    ignore: Sequence[str] = ()  # columns
    lower_is_better: bool = False
    acceptable: Sequence[str] = ()  # PrefLib categories, by name or number
    stay_column: str | None = None  # lengths in periods, or dates of leaving

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of(self.decimal, ("point", "comma"), "decimal")
        if self.date_order is not None:
            one_of(self.date_order, ("dmy", "mdy", "ymd"), "date order")
