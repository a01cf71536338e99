"""The decorators behind every numba kernel."""

import gc
import sys
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from semgym.kernel_cache import cache_folder

Index = Any  # an array index; kernels may pass an unsigned integer, which skips the test for a negative index
Function = TypeVar("Function", bound=Callable[..., Any])


class _CompileListener(event.Listener):
    """Tells the user why a first run pauses, and turns off garbage collection to shorten the pause by a tenth.

    Loading a kernel from the cache raises no event.
    """

    has_announced = False
    depth = 0  # how many kernels are being compiled inside one another
    was_collecting = False  # whether garbage collection was on before the outermost compilation

    def on_start(self, event: Any) -> None:
        if self.depth == 0:
            module = str(event.data["dispatcher"].py_func.__module__)
            if not module.startswith("semgym"):
                return
            self.was_collecting = gc.isenabled()
            gc.disable()
        self.depth += 1

        if not self.has_announced:
            self.has_announced = True
            print("semgym: compiling kernels; later runs load them from the cache.", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        if self.depth == 1 and self.was_collecting:
            gc.enable()
        self.depth = max(self.depth - 1, 0)


event.register("numba:compile", _CompileListener())


def _widened(numba_type: Any) -> Any:
    """int64 in place of any signed integer type or literal. Other types only lose their literal value."""
    plain = numba.types.unliteral(numba_type)
    return numba.int64 if isinstance(plain, numba.types.Integer) and plain.signed else plain


def _dispatcher(function: Callable[..., Any], subfolder: str, **options: Any) -> Any:
    """Apply ``numba.njit``, caching in a ``subfolder`` of the module's cache folder if that can be written."""
    folder = cache_folder(function.__code__.co_filename)
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    if folder is None:
        return numba.njit(**options)(function)

    # numba reads the setting as it decorates, so other packages' kernels keep their own folder.
    previous_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder / subfolder)
    try:
        return numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = previous_folder


class _Kernel:
    """A function with two compiled versions, for calls from Python and from other kernels, each made on first use.

    The wrapper that unpacks Python's tuples of arrays takes longer to compile than most kernels do, and a call from
    another kernel doesn't need it.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._options = options

    @cached_property
    def for_python(self) -> Any:
        return _dispatcher(self._function, "outer", **self._options)

    @cached_property
    def _for_kernels(self) -> Any:
        dispatcher = _dispatcher(self._function, "inner", no_cpython_wrapper=True, **self._options)

        # Treat every signed integer as an int64, or numba would compile the kernel again for each literal.
        get_template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda types, keywords: get_template(tuple(map(_widened, types)), keywords)
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """numba reads this attribute when it meets the object inside another kernel."""
        return numba.typeof(self._for_kernels)

    def __call__(self, *arguments: Any) -> Any:
        return self.for_python(*arguments)

    def __reduce__(self) -> str:
        return self._function.__qualname__  # pickled by name, as a function is


def _compile(function: Function, **options: Any) -> Function:
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function, options))


def kernel(function: Function) -> Function:
    """A kernel that may allocate arrays."""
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
    compiled = None

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = _compile_for(function, arguments)
        return compiled(*arguments)

    return call


def _compile_for(function: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """A kernel's machine code for the types of these ``arguments``."""
    if numba.config.DISABLE_JIT:
        return function
    return function.for_python.compile(tuple(map(numba.typeof, arguments)))
