"""The decorators behind every numba kernel."""

import gc
import sys
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from semgym.kernel_cache import cache_folder

Index = Any  # kernels may pass an unsigned one, which skips the test for a negative index
Function = TypeVar("Function", bound=Callable[..., Any])


class _Compiling(event.Listener):
    """Explains the pause of a first run, and shortens it by a tenth. Loading from the cache raises no event."""

    said = False
    depth = 0  # of kernels being compiled within one another
    was_collecting = False

    def on_start(self, event: Any) -> None:
        if not self.depth and not str(event.data["dispatcher"].py_func.__module__).startswith("semgym"):
            return
        if not self.said:
            self.said = True
            print("semgym: compiling kernels; later runs load them from the cache.", file=sys.stderr)
        if not self.depth:
            self.was_collecting = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, event: Any) -> None:
        if self.depth == 1 and self.was_collecting:
            gc.enable()
        self.depth = max(self.depth - 1, 0)


event.register("numba:compile", _Compiling())


def _widened(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind.signed else kind


def _dispatcher(function: Callable[..., Any], subfolder: str, **options: Any) -> Any:
    folder = cache_folder(function.__code__.co_filename)
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    if folder is None:
        return numba.njit(**options)(function)
    # numba reads the setting as it decorates, so other packages' kernels keep their own folder.
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder / subfolder)
    try:
        return numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = theirs


class _Kernel:
    """A function that is compiled apart for Python's calls and for other kernels', each when first needed.

    Unpacking tuples of arrays from Python takes longer to compile than most kernels do, and other kernels need none.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._options = options

    @cached_property
    def outer(self) -> Any:
        return _dispatcher(self._function, "outer", **self._options)

    @cached_property
    def _inner(self) -> Any:
        """Every signed whole number is an int64 to it, or numba would compile it again for each literal."""
        inner = _dispatcher(self._function, "inner", no_cpython_wrapper=True, **self._options)
        template = inner.get_call_template
        inner.get_call_template = lambda kinds, named: template(tuple(map(_widened, kinds)), named)
        return inner

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._inner)

    def __call__(self, *arguments: Any) -> Any:
        return self.outer(*arguments)

    def __reduce__(self) -> str:
        return self._function.__qualname__


def _compile(function: Function, **options: Any) -> Function:
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function, options))


def kernel(function: Function) -> Function:
    return _compile(function, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so skips the reference counting that would dominate small steps."""
    return _compile(function, _nrt=False)


def inline_kernel(function: Function) -> Function:
    """A lean kernel for inner loops, where passing its tuples of arrays would cost more than its work."""
    return _compile(function, _nrt=False, forceinline=True)


def vector_kernel(function: Function) -> Function:
    """A lean kernel whose sums may be reordered, so that its loops vectorise. It must meet no NaN or infinity."""
    return _compile(function, _nrt=False, fastmath={"nsz", "arcp", "contract", "reassoc", "nnan"})


def direct(function: Any) -> Callable[..., Any]:
    """Call a kernel without numba's check of argument types, which takes longer than an env's whole step.

    The first call fixes the types, so callers must pass only C-ordered arrays of their own making.
    """
    entry = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = (
                function if numba.config.DISABLE_JIT else function.outer.compile(tuple(map(numba.typeof, arguments)))
            )
        return entry(*arguments)

    return call
