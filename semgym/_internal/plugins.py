"""Finds code by name: in an entry-point group, or as ``module:callable``."""

import inspect
import re
from collections.abc import Callable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from semgym.errors import InputError


@cache
def registered(group: str) -> dict[str, EntryPoint]:
    """The installed entry points of a ``group``, by name."""
    return {point.name: point for point in entry_points(group=group)}


def is_callable_name(name: str) -> bool:
    """Whether ``name`` has the form ``module:callable``."""
    return bool(re.fullmatch(r"\w[\w.]*:[\w.]+", name))


def load_callable(name: str, what: str) -> Callable[..., Any]:
    """Import the callable that ``name`` gives as ``module:callable``. Error messages call it ``what``."""
    if not is_callable_name(name):
        raise InputError(f"name the {what} as module:callable, not {name!r}.")

    try:
        found = EntryPoint(name=name, value=name, group="").load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"the {what} {name!r} can't be loaded: {error}.") from None
    if not callable(found):
        raise InputError(f"the {what} {name!r} isn't callable.")
    return found


def accepted(function: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    """Those of the keyword arguments that the function takes."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {name: value for name, value in options.items() if takes_any or name in parameters}


def missing_arguments(function: Callable[..., Any], *arguments: Any, **options: Any) -> str | None:
    """Why the function can't be called with these arguments, or None if it can or doesn't say."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return None
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        return str(error)
    return None
