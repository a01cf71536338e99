"""A table that the terminal and HTML both show, and how numbers are written in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from semgym.evaluation.intervals import Interval


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    text_columns: int = 1  # the leading columns that hold words; the rest hold numbers
    key: Sequence[tuple[str, str]] = ()  # the terms that it uses, each with its meaning


class Finding(str):
    """A sentence that answers the command's question, and so comes first."""


Part = Table | str  # of a command's output or a page


def label(name: str) -> str:
    return name.replace("_", " ")


def figure(value: float, signed: bool = False) -> str:
    if math.isnan(value):
        return "n/a"
    digits = 4 if abs(value) < 10 else 2 if abs(value) < 1000 else 0
    return f"{round(value, digits) + 0.0:{'+' if signed else ''},.{digits}f}"


def estimate(interval: Interval, signed: bool = False) -> str:
    """Mean ± half-width, or the two ends where the interval is lopsided."""
    mean, low, high = interval
    if math.isnan(low) or low == high:
        return figure(mean, signed)
    if abs(high + low - 2 * mean) < 1e-9 * (1 + abs(mean)):
        return f"{figure(mean, signed)} ±{figure(high - mean)}"
    return f"{figure(mean, signed)} [{figure(low)}, {figure(high)}]"
