"""Checks the arrays from which a market is made."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from semgym._internal.limits import HUGE, check_limit
from semgym.errors import InputError, is_text


def checked_ranks(ranks: ArrayLike) -> np.ndarray:
    """``ranks`` as a (K, X) array of floats."""
    table = _as_floats(ranks, "ranks")
    if table.ndim != 2 or not table.size:
        raise InputError(f"ranks needs a row for each type and a column for each object, not the shape {table.shape}.")
    check_limit("objects", table.shape[1])
    check_limit("cells in a table", table.size, "types × objects")
    return table


def checked_amounts(values: ArrayLike, shape: tuple[int, ...], what: str, whole: bool = False) -> np.ndarray:
    """``values`` broadcast to ``shape``. They must be finite and 0 or more, and whole numbers if ``whole`` is set."""
    amounts = _as_floats(values, what)
    in_range = np.all((amounts >= 0) & (amounts < HUGE))
    if not in_range or (whole and np.any(amounts % 1)):
        raise InputError(f"{what} must hold {'whole' if whole else 'finite'} numbers that are 0 or more.")

    try:
        return np.broadcast_to(amounts, shape)
    except ValueError:
        raise InputError(f"{what} has the shape {amounts.shape}, which doesn't fit {shape}.") from None


def checked_names(names: Any, count: int, prefix: str, what: str) -> tuple[str, ...]:
    """``count`` distinct names. If none are given, each is ``prefix`` followed by its number."""
    if names is None:
        return tuple(f"{prefix}{number}" for number in range(count))
    if len(names) != count or len(set(names)) != count or not all(map(is_text, names)):
        raise InputError(f"{what} must be {count} different names, in text.")
    return tuple(map(str, names))


def _as_floats(values: ArrayLike, what: str) -> np.ndarray:
    with suppress(TypeError, ValueError):
        array = np.asarray(values)
        if array.dtype != bool:  # booleans are refused, since True could be the best rank or the worst
            return array.astype(float, copy=False)
    raise InputError(f"{what} must be an array of numbers.")
