"""The forms in which a table may hold preferences."""

from enum import Enum, auto
from typing import NamedTuple


class Form(Enum):
    RANKING = auto()  # a whole ranking or list in one cell
    CHOICES = auto()  # a column for each place
    GRID = auto()  # a column for each object
    LONG = auto()  # a row for each person and object


class Wishes(NamedTuple):
    form: Form
    columns: list[int]
    rank: int | None = None  # of a long table
    objects: tuple[str, ...] = ()  # of a grid's columns
    topic: str = ""  # the question above a grid
