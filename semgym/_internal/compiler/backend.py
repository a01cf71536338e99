"""Compiles kernels with numba.

Some of numba's private parts make that much quicker, and make the cache safe. If a release of numba lacks any of them,
the kernels fall back to plain ``njit``. They then give the same results, but compile again in every process.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numba

from semgym._internal.compiler.cache import OUTER, cache_folder, cache_root
from semgym._internal.compiler.callees import callees, rebound
from semgym._internal.compiler.progress import CompileProgress

if TYPE_CHECKING:
    from semgym._internal.compiler.jit import Kernel

_PUBLIC_OPTIONS = ("error_model", "fastmath")
_PRIVATE_OPTIONS = ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper")

progress = CompileProgress()
_decorating = threading.Lock()


@cache
def can_use_private_parts() -> bool:
    """Whether numba has all the private parts that are used here. If so, this also starts listening to its events."""
    try:
        from numba.core import caching, event
        from numba.core.cpu import CPUTargetOptions

        dispatcher = numba.njit(lambda: None)
        parts: dict[Any, tuple[str, ...]] = {
            dispatcher: ("get_call_template", "compile", "_cache"),
            caching.FunctionCache: ("load_overload", "save_overload", "flush"),
            CPUTargetOptions: _PRIVATE_OPTIONS,
            numba.config: ("CACHE_DIR",),
            numba.types: ("unliteral",),
        }
        reads_own_types = numba.typeof(SimpleNamespace(_numba_type_=numba.int64)) == numba.int64
        if not (reads_own_types and all(hasattr(part, name) for part, names in parts.items() for name in names)):
            return False

        event.Listener.register(CompileProgress)  # as a virtual subclass, since numba is imported only here
        event.register("numba:compile", progress)
    except (ImportError, AttributeError, TypeError, ValueError):
        return False
    return True


def outer_dispatcher(kernel: Kernel) -> Any:
    """The compiled kernel for calls from Python."""
    if not can_use_private_parts():
        progress.announce("This release of numba can't cache them.")
        return _plain_dispatcher(kernel)
    return _dispatcher(kernel, OUTER)


def inner_type(kernel: Kernel) -> Any:
    """numba's type for the kernel, where another kernel calls it."""
    return numba.typeof(_inner_dispatcher(kernel) if can_use_private_parts() else _plain_dispatcher(kernel))


@cache  # numba's types hold only weak references to their dispatchers
def _inner_dispatcher(kernel: Kernel) -> Any:
    """A second version of the kernel, which other kernels call.

    That version lacks the wrapper that unpacks Python's tuples of arrays, which takes longer to compile than most
    kernels do.
    """
    dispatcher = _dispatcher(kernel, "inner", no_cpython_wrapper=True)

    # Treat every signed integer as an int64, or numba would compile the kernel again for each literal.
    get_template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, keywords: get_template(tuple(map(_widened, types)), keywords)
    return dispatcher


def entry_point(kernel: Kernel, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """The kernel's machine code for the types of these ``arguments``."""
    if not can_use_private_parts():
        return kernel.compiled
    return kernel.compiled.compile(tuple(map(numba.typeof, arguments)))


def _widened(numba_type: Any) -> Any:
    """int64 in place of any signed integer type or literal. Other types only lose their literal value."""
    plain = numba.types.unliteral(numba_type)
    return numba.int64 if isinstance(plain, numba.types.Integer) and plain.signed else plain


@cache
def _plain_dispatcher(kernel: Kernel) -> Any:
    options = {name: value for name, value in kernel.options.items() if name in _PUBLIC_OPTIONS}
    compiled_callees = {name: _plain_dispatcher(callee) for name, callee in callees(kernel).items()}
    return numba.njit(**options)(rebound(kernel, compiled_callees))


def _dispatcher(kernel: Kernel, subfolder: str, **options: Any) -> Any:
    """Apply ``numba.njit``, caching in a ``subfolder`` of the module's cache folder if that can be written."""
    options |= {**kernel.options, "no_cfunc_wrapper": True}
    folder = cache_folder(kernel.function.__code__.co_filename)
    if folder is None:
        progress.announce(f"They can't be cached, since {cache_root()} can't be written.")
        return numba.njit(**options)(kernel.function)

    # numba reads the setting as it decorates, so other packages' kernels keep their own folder.
    with _decorating:
        previous_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder / subfolder)
        try:
            dispatcher = numba.njit(cache=True, **options)(kernel.function)
        except (OSError, RuntimeError):  # numba found nowhere to write
            return numba.njit(**options)(kernel.function)
        finally:
            numba.config.CACHE_DIR = previous_folder

    dispatcher._cache = _ForgivingCache(dispatcher._cache)
    return dispatcher


class _ForgivingCache:
    """One kernel's cache, in which a damaged file is only a miss and a failed write is only a loss of time."""

    def __init__(self, numba_cache: Any) -> None:
        self._cache = numba_cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # A truncated pickle can raise almost anything. Two first runs can also give one file name to two signatures.
        with suppress(Exception):
            compiled = self._cache.load_overload(signature, context)
            if compiled is None or tuple(compiled.signature.args) == tuple(getattr(signature, "args", signature)):
                return compiled

        with suppress(OSError):
            self._cache.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._cache.save_overload(signature, compiled)
        except Exception as error:  # a full disk, or an index that was damaged in the meantime
            progress.report_failed_write(error)
