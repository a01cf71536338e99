"""Finds the kernels that a kernel calls, and makes a copy of it that calls other versions of them."""

from __future__ import annotations

from collections.abc import Callable
from types import CodeType, FunctionType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from semgym._internal.compiler.jit import Kernel


def callees(kernel: Kernel) -> dict[str, Kernel]:
    """The kernels that this kernel calls, by the names that it uses for them."""
    scope = kernel.function.__globals__
    names = _global_names(kernel.function.__code__)
    return {name: scope[name] for name in names if isinstance(scope.get(name), type(kernel))}


def _global_names(code: CodeType) -> set[str]:
    nested = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*map(_global_names, nested))


def with_callees(kernel: Kernel) -> list[Kernel]:
    """The kernel, followed by every kernel that it calls directly or indirectly."""
    found = [kernel]
    for caller in found:  # the list grows as it is read
        found += [callee for callee in callees(caller).values() if callee not in found]
    return found


def rebound(kernel: Kernel, replacements: dict[str, Any]) -> Callable[..., Any]:
    """A copy of the kernel's function, for which some global names mean something else."""
    function = kernel.function
    scope = {**function.__globals__, **replacements}
    return FunctionType(function.__code__, scope, function.__name__, function.__defaults__, function.__closure__)
