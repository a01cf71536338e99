"""Checks the arrays from which a market is made."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from semgym.errors import InputError, is_text
from semgym.limits import check_limit


def checked_ranks(ranks: ArrayLike) -> np.ndarray:
    table = _numbers(ranks, "ranks")
    if table.ndim != 2 or not table.size:
        raise InputError(f"ranks needs a row for each type and a column for each object, not the shape {table.shape}.")
    check_limit("objects", table.shape[1])
    check_limit("cells in a table", table.size, "types × objects")
    return table


def checked_amounts(values: ArrayLike, shape: tuple[int, ...], what: str, whole: bool = False) -> np.ndarray:
    """``values`` spread over ``shape``."""
    amounts = _numbers(values, what)
    if not np.all((amounts >= 0) & (amounts < 1e300)) or (whole and np.any(amounts % 1)):
        raise InputError(f"{what} must hold {'whole' if whole else 'finite'} numbers that are 0 or more.")
    try:
        return np.broadcast_to(amounts, shape)
    except ValueError:
        raise InputError(f"{what} has the shape {amounts.shape}, which doesn't fit {shape}.") from None


def checked_names(names: Any, count: int, prefix: str, what: str) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{prefix}{number}" for number in range(count))
    if len(names) != count or len(set(names)) != count or not all(map(is_text, names)):
        raise InputError(f"{what} must be {count} different names, in text.")
    return tuple(map(str, names))


def _numbers(values: ArrayLike, what: str) -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype.kind != "b":  # True could be the best or the worst
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be an array of numbers.")
