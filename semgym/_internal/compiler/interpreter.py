"""Runs a kernel as plain Python, for as long as that is likely to be quicker than compiling it.

Work is counted in *steps*, which are the turns of the kernels' ``range`` loops. Unlike seconds, steps cost the same
share of the compiling time on a fast machine and on a slow machine.

A call that runs out of steps, or fails in its arithmetic, is abandoned. Its arrays are put back as they were, and the
compiled kernel starts the call again. So Python needn't cope with what only machine code allows, like dividing by zero.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from semgym._internal.compiler.cache import is_cached
from semgym._internal.compiler.callees import callees, rebound, with_callees

if TYPE_CHECKING:
    from semgym._internal.compiler.jit import Kernel

SHARED_STEPS = 2_500_000  # for all kernels together, which is a few seconds
OWN_STEPS = 60_000  # for each kernel after that, so that a kernel that is hardly used is never compiled
MOST_CALLS = 5_000  # a kernel that is called more often than this is part of a long job, such as training
_STEPS_FOR_A_CALL = 20
_CELLS_IN_A_STEP = 100  # a call pays for the size of its arrays, since they are copied in case it is abandoned

_must_compile: ContextVar[bool] = ContextVar("must_compile", default=False)


@contextmanager
def compiled_only() -> Iterator[None]:
    """Compile every kernel that is called within this block, as for timing it or for filling the cache."""
    token = _must_compile.set(True)
    try:
        yield
    finally:
        _must_compile.reset(token)


class _OutOfSteps(Exception):
    """The call has had its share of steps."""


class _Meter:
    """Counts the steps that kernels take in Python."""

    taken = 0
    limit = 0  # the count at which the present call is abandoned

    def take(self, steps: int) -> None:
        self.taken += steps
        if self.taken > self.limit:
            raise _OutOfSteps

    def range(self, *bounds: int) -> range:
        """Stands for the built-in ``range`` within kernels. A loop pays in advance."""
        turns = range(*bounds)
        self.taken += len(turns) + 1
        if self.taken > self.limit:
            raise _OutOfSteps
        return turns


_meter = _Meter()


class Interpreter:
    """Runs one kernel in Python, and decides when to stop doing so."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._own_steps = OWN_STEPS
        self._calls = 0

        is_turned_off = os.environ.get("SEMGYM_INTERPRET") == "0"
        reorders_sums = any(each.reorders_sums for each in with_callees(kernel))
        self._is_worthwhile = not (is_turned_off or reorders_sums or is_cached(kernel.function))

    def try_call(self, arguments: tuple[Any, ...]) -> tuple[bool, Any]:
        """Whether the call was run, and its result. If it wasn't, the arguments are as they were."""
        self._calls += 1
        if not self._is_worthwhile or self._calls > MOST_CALLS or _must_compile.get():
            return False, None

        arrays = _writable_arrays(arguments)
        saved: list[np.ndarray] = []

        # The call spends what is left of the shared steps, and only then the kernel's own.
        own_steps_begin = max(_meter.taken, SHARED_STEPS)
        _meter.limit = own_steps_begin + self._own_steps
        try:
            _meter.take(_STEPS_FOR_A_CALL + sum(array.size for array in arrays) // _CELLS_IN_A_STEP)
            saved = [array.copy() for array in arrays]
            with np.errstate(all="ignore"):  # the random streams overflow on purpose
                return True, _as_numba_returns(in_python(self._kernel)(*arguments))
        except (_OutOfSteps, ArithmeticError, LookupError, TypeError, ValueError):
            for array, copy in zip(arrays, saved):
                array[...] = copy
            return False, None
        finally:
            self._own_steps -= max(_meter.taken - own_steps_begin, 0)


@cache
def in_python(kernel: Kernel) -> Callable[..., Any]:
    """A copy of the kernel that counts its steps, and calls other kernels in Python too."""
    python_callees = {name: in_python(callee) for name, callee in callees(kernel).items()}
    return rebound(kernel, {"range": _meter.range, **python_callees})


def _writable_arrays(arguments: tuple[Any, ...]) -> list[np.ndarray]:
    arrays = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            if argument.flags.writeable:
                arrays.append(argument)
        elif isinstance(argument, tuple):
            arrays += _writable_arrays(argument)
    return arrays


def _as_numba_returns(result: Any) -> Any:
    """The result with Python's numbers in place of NumPy's."""
    if isinstance(result, np.generic):
        return result.item()
    if not isinstance(result, tuple):
        return result

    items = map(_as_numba_returns, result)
    return type(result)(*items) if hasattr(result, "_fields") else tuple(items)
