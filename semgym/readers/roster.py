"""What every reader of preferences returns."""

from dataclasses import dataclass, field
from datetime import date

from semgym.market.rankings import Ranking
from semgym.readers.options import ReadOptions
from semgym.readers.stays import StayColumn


class Preview(str):
    """A note that shows a table's first rows, as they were understood."""


@dataclass
class Roster:
    """One entry for each row of the file, in its order."""

    objects: tuple[str, ...]
    lines: list[int]
    rankings: list[Ranking]
    counts: list[int]  # how many agents the row stands for
    names: list[str] | None = None
    dates: list[date] | None = None
    stays: StayColumn | None = None
    layout: ReadOptions = field(default_factory=ReadOptions)  # the options that read a later file the same way
