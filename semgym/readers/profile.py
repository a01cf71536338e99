"""What every reader of preferences returns."""

from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any

from semgym.market.rankings import Ranking
from semgym.readers.cells.stays import StayColumn
from semgym.readers.options import ReadOptions
from semgym.readers.rules.rulebook import Member

WANTS_NOTHING: Ranking = ((),)
_BY_ROW = (
    *("lines", "rankings", "counts", "names", "dates", "times", "numbered_periods", "values"),
    *("placed_in", "households", "members", "wishes"),
)


@dataclass
class PreferenceProfile:
    """The preferences in a file. Each list has an item for each row, in the file's order. A household is one row."""

    objects: tuple[str, ...]  # the names of the objects that the rankings number
    lines: list[int]  # the row's line in the file
    rankings: list[Ranking]  # the row's ranking
    counts: list[int]  # how many agents the row stands for
    names: list[str] | None = None  # the person's name, if the file has names
    dates: list[date] | None = None  # her date of arrival, if the file has dates
    times: list[datetime] | None = None  # the same with the time of day, if the file has times
    numbered_periods: list[int] | None = None  # her period, if the file has numbers in place of dates
    values: list[float] | None = None  # what her placement is worth, if a column of values was asked for
    stays: StayColumn | None = None  # her stay, if a column of stays was asked for
    options: ReadOptions = field(default_factory=ReadOptions)  # the options that read a later file the same way

    # These tell people apart in a ledger. Each maps a column's folded title to the column's cells.
    name_cells: dict[str, list[str]] = field(default_factory=dict)  # names, and parts of names
    code_cells: dict[str, list[str]] = field(default_factory=dict)  # case numbers and other ids
    member_codes: dict[str, list[list[str]]] = field(default_factory=dict)  # the same for all a household's members

    placed_in: list[int | None] | None = None  # the object that she is in already, if a column for that was named
    unread_placements: str | None = None  # the title of a column that seems to hold those objects, but wasn't named
    households: list[str] | None = None  # her household's code, which is empty if she comes alone
    members: list[tuple[Member, ...]] | None = None  # the household's people, if there are households or rules
    wishes: list[Ranking | None] | None = None  # the ranking that the row stated, before any rules narrowed it

    def name_of(self, row: int) -> str:
        """The person's name, or her line if she has none."""
        return (self.names and self.names[row]) or f"line {self.lines[row]}"

    def select(self, rows: list[int]) -> "PreferenceProfile":
        """The profile of just these rows."""

        def chosen(values: Any) -> Any:
            return None if values is None else [values[row] for row in rows]

        return replace(
            self,
            **{name: chosen(getattr(self, name)) for name in _BY_ROW},
            stays=self.stays and self.stays._replace(values=chosen(self.stays.values)),
            name_cells={title: chosen(cells) for title, cells in self.name_cells.items()},
            code_cells={title: chosen(cells) for title, cells in self.code_cells.items()},
            member_codes={title: chosen(cells) for title, cells in self.member_codes.items()},
        )


class Preview(str):
    """A note that shows a table's first rows, as they were understood. It names people, so pages leave it out."""
