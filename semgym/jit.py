"""The decorators behind every numba kernel."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


class _CompileNotice(event.Listener):
    """Explains the pause of a first run. Loading from the cache raises no event."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith("semgym"):
            self.said = True
            print("semgym: compiling kernels; later runs load them from the cache.", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def _compile(function: Function, **options: Any) -> Function:
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(error_model="numpy", **options)(function)


def kernel(function: Function) -> Function:
    return _compile(function, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so skips the reference counting that would dominate small steps."""
    return _compile(function, _nrt=False, forceinline=True)
