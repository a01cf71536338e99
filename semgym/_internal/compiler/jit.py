"""The decorators behind every kernel. A kernel is a numerical function that numba can compile.

Compiling takes seconds for each kernel, which is far longer than a small job takes. So a kernel that isn't in the cache
starts as plain Python, and is compiled once it has done enough work to deserve that. Both ways give the same results.
"""

import os
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

from semgym._internal.compiler.cache import source_digest

Index = Any  # an array index; kernels may pass an unsigned integer, which skips the test for a negative index
Function = TypeVar("Function", bound=Callable[..., Any])


class Kernel:
    """A function that runs as plain Python or as machine code. numba is imported only for the latter."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.function = function
        self.options = options  # for ``numba.njit``
        self._has_left_python = False
        source_digest(function.__code__.co_filename)  # now, in case the files are edited while the program runs

    @property
    def reorders_sums(self) -> bool:
        return "reassoc" in self.options.get("fastmath", ())

    def __call__(self, *arguments: Any) -> Any:
        if not self._has_left_python:
            is_done, result = self.try_in_python(arguments)
            if is_done:
                return result
        return self.compiled(*arguments)

    def try_in_python(self, arguments: tuple[Any, ...]) -> tuple[bool, Any]:
        """Whether the call was run as plain Python, and its result. If not, the arguments are as they were."""
        if self._has_left_python:
            return False, None
        is_done, result = self._interpreter.try_call(arguments)
        self._has_left_python = not is_done
        return is_done, result

    @cached_property
    def _interpreter(self) -> Any:
        from semgym._internal.compiler.interpreter import Interpreter

        return Interpreter(self)

    @cached_property
    def compiled(self) -> Any:
        """The compiled function, for calls from Python."""
        from semgym._internal.compiler.backend import outer_dispatcher

        return outer_dispatcher(self)

    @cached_property
    def _numba_type_(self) -> Any:
        """numba reads this attribute when it meets the object inside another kernel."""
        from semgym._internal.compiler.backend import inner_type

        return inner_type(self)

    def __reduce__(self) -> str:
        return self.function.__qualname__  # pickled by name, as a function is


def _decorate(function: Function, **options: Any) -> Function:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return function
    return cast(Function, Kernel(function, {"error_model": "numpy", **options}))


def kernel(function: Function) -> Function:
    """A kernel that may allocate arrays."""
    return _decorate(function, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so skips the reference counting that would dominate small steps."""
    return _decorate(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """A lean kernel for inner loops, where passing its tuples of arrays would cost more than its work."""
    return _decorate(function, _nrt=False, forceinline=True)


def finite_kernel(function: Function) -> Function:
    """A lean kernel that must meet no NaN, so that loops that take maxima vectorise."""
    return _decorate(function, _nrt=False, fastmath={"nsz", "nnan"})


def vector_kernel(function: Function) -> Function:
    """A lean kernel whose sums may be reordered, so that its loops vectorise. It must meet no NaN or infinity.

    Plain Python would round those sums differently, so this kernel and its callers are always compiled.
    """
    return _decorate(function, _nrt=False, fastmath={"nsz", "arcp", "contract", "reassoc", "nnan"})


def direct(function: Any) -> Callable[..., Any]:
    """Call a kernel without numba's check of argument types, which takes longer than an env's whole step.

    The first compiled call fixes the types, so callers must pass only C-ordered arrays of their own making.
    """
    if not isinstance(function, Kernel):
        return function
    compiled = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            is_done, result = function.try_in_python(arguments)
            if is_done:
                return result

            from semgym._internal.compiler.backend import entry_point

            compiled = entry_point(function, arguments)
        return compiled(*arguments)

    return call
