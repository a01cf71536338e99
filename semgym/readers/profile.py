"""What every reader of preferences returns."""

from dataclasses import dataclass, field
from datetime import date

from semgym.market.rankings import Ranking
from semgym.readers.options import ReadOptions
from semgym.readers.stays import StayColumn


@dataclass
class PreferenceProfile:
    """The preferences in a file. Each list has an item for each row, in the file's order."""

    objects: tuple[str, ...]  # the names of the objects that the rankings number
    lines: list[int]  # the row's line in the file
    rankings: list[Ranking]  # the row's ranking
    counts: list[int]  # how many agents the row stands for
    names: list[str] | None = None  # the person's name, if the file has names
    dates: list[date] | None = None  # her date of arrival, if the file has dates
    stays: StayColumn | None = None  # her stay, if a column of stays was asked for
    options: ReadOptions = field(default_factory=ReadOptions)  # the options that read a later file the same way
