"""The forms in which a table may hold preferences."""

from enum import Enum, auto
from typing import NamedTuple


class Form(Enum):
    """How a table lays out its preferences."""

    RANKING = auto()  # a whole ranking or list in one cell
    CHOICES = auto()  # a column each for the first, second and later choices
    GRID = auto()  # a column for each object
    LONG = auto()  # a row for each person and object
    UNSTATED = auto()  # no preferences, since rules give the rankings or everybody is placed already


class PreferenceColumns(NamedTuple):
    """Where a table holds its preferences."""

    form: Form  # how to read the columns
    columns: list[int]  # the rankings, the choices in order, the grid, or a long table's objects
    rank_column: int | None = None  # a long table's ranks or scores
    objects: tuple[str, ...] = ()  # the object of each of a grid's columns
    question: str = ""  # the question above a grid
