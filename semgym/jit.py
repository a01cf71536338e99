"""The decorators behind every numba kernel."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from semgym.kernel_cache import cache_folder

# Kernels pass np.int64(0) for 0, or numba compiles the callee again for that literal; and unsigned indices skip the
# test for negative ones.
Index = Any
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
    folder = cache_folder(function.__code__.co_filename)
    if folder is None:
        return numba.njit(error_model="numpy", **options)(function)
    # numba reads the setting as it decorates, so other packages' kernels keep their own folder.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_DIR = theirs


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
            entry = function if numba.config.DISABLE_JIT else function.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return call
