"""The tables that the terminal, HTML and Markdown all show, and how numbers are written in them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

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


Part = Table | str  # one piece of a command's output or of a page


def label(name: str) -> str:
    """A measure's name as a column or an axis shows it."""
    return name.replace("_", " ")


def figure(value: float, signed: bool = False) -> str:
    """A number as text, with fewer decimals the larger it is. ``signed`` writes a plus sign too."""
    if math.isnan(value):
        return "n/a"

    if abs(value) < 10:
        decimals = 4
    elif abs(value) < 1000:
        decimals = 2
    else:
        decimals = 0
    rounded = round(value, decimals) + 0.0  # adding zero turns -0.0 into 0.0
    sign = "+" if signed else ""
    return f"{rounded:{sign},.{decimals}f}"


def estimate(interval: Interval, signed: bool = False) -> str:
    """The mean ± the half-width, or the mean and the two ends if the interval isn't symmetric."""
    mean, low, high = interval
    if math.isnan(low) or low == high:
        return figure(mean, signed)

    is_symmetric = abs(high + low - 2 * mean) < 1e-9 * (1 + abs(mean))
    if is_symmetric:
        return f"{figure(mean, signed)} ±{figure(high - mean)}"
    return f"{figure(mean, signed)} [{figure(low)}, {figure(high)}]"
