"""Checks that an action is one that an env can read."""

import math
from typing import Any

import numpy as np

from semgym.errors import InputError


def checked_action(action: object, shape: tuple[int, ...]) -> np.ndarray:
    """A private copy of the action as a float array, or a clear error."""
    try:
        array = np.asarray(action)
        if array.dtype.kind not in "fiub":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"the action must be an array of real numbers with shape {shape}.") from None
    if array.shape != shape:
        raise InputError(f"the action has shape {array.shape}, and this env needs {shape}.")

    checked = np.array(array, float, order="C")
    # A finite sum of squares is the quickest proof that every entry is finite.
    if not math.isfinite(np.vdot(checked, checked)) and not np.isfinite(checked).all():
        where = tuple(np.argwhere(~np.isfinite(checked))[0].tolist())
        raise InputError(f"the action holds {array[where]} at {where}, but every entry must be a finite number.")
    return checked


def checked_choices(actions: Any, copies: int, largest: int) -> np.ndarray:
    """A private int64 copy of a batch's actions, which are whole numbers from 0 to ``largest``, or a clear error."""
    if not (isinstance(actions, np.ndarray) and actions.dtype.kind == "i" and actions.shape == (copies,)):
        actions = checked_action(actions, (copies,))
        actions = np.where(actions == np.floor(actions), np.clip(actions, -1, largest + 1), -1)

    choices = actions.astype(np.int64)
    if choices.view(np.uint64).max() > largest:  # read as unsigned, a negative number is huge
        raise InputError(f"an action must be a whole number from 0 to {largest}, where {largest} means no object.")
    return choices
