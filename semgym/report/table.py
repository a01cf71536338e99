"""The tables that the terminal, HTML and Markdown all show, and how numbers are written in them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from semgym.evaluation.intervals import Interval


@dataclass(frozen=True)
class Table:
    """A table whose cells are already written as text."""

    title: str  # shown above the table
    header: list[str]  # the columns' titles
    rows: list[list[str]]  # the cells; if there are none, the terminal and HTML leave out the header too
    note: str = ""  # shown below the table
    text_columns: int = 1  # how many leading columns hold words; the rest hold numbers, and are aligned right
    key: Sequence[tuple[str, str]] = ()  # the terms that the table uses, each with its meaning


class Finding(str):
    """A sentence that answers the command's question, and so comes first."""


class Code(str):
    """A line to copy and run, which must never be wrapped."""


Part = Table | str  # one piece of a command's output or of a page


def label(name: str) -> str:
    """A measure's name as a column or an axis shows it."""
    return name.replace("_", " ")


def figure(value: float, signed: bool = False, decimals: int = 4) -> str:
    """A number as text, with fewer ``decimals`` if it is large. ``signed`` writes a plus sign too."""
    if math.isnan(value):
        return "n/a"

    if abs(value) >= 10:
        decimals = 2 if abs(value) < 1000 else 0
    rounded = round(value, decimals) + 0.0  # adding zero turns -0.0 into 0.0
    sign = "+" if signed else ""
    return f"{rounded:{sign},.{decimals}f}"


def estimate(interval: Interval, signed: bool = False, decimals: int = 4) -> str:
    """The mean ± the half-width, or the mean and the two ends if the interval isn't symmetric."""
    mean, low, high = interval
    written = partial(figure, decimals=decimals)
    if math.isnan(low) or low == high:
        return written(mean, signed)

    is_symmetric = abs(high + low - 2 * mean) < 1e-9 * (1 + abs(mean))
    if is_symmetric:
        return f"{written(mean, signed)} ±{written(high - mean)}"
    return f"{written(mean, signed)} [{written(low)}, {written(high)}]"


def duration(seconds: float) -> str:
    """A short time, in microseconds or milliseconds."""
    if math.isnan(seconds):
        return "n/a"
    return f"{seconds * 1e6:.0f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"
