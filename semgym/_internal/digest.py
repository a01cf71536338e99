"""A digest of all that an object's behaviour depends on: its data, its code, and what that code reads.

A pickle won't do, since it names a function and leaves out the weights in the function's module.
"""

import hashlib
import os
import random
import sys
import sysconfig
import types
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np

from semgym._internal.optional import is_model
from semgym.errors import InputError

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
_ALWAYS_LIBRARIES = {"semgym", "semgym_agents", "torch", "numpy", "gymnasium", *sys.stdlib_module_names}
_ATOMS = (type(None), bool, int, float, complex, bytes, range, type(Ellipsis))


@runtime_checkable
class Identified(Protocol):
    def identity(self) -> object:
        """What to digest in this object's place."""


def digest(value: object, generators: bool = True, known: dict[int, tuple[object, bytes]] | None = None) -> str:
    """``generators`` says whether a random generator's state counts. ``known`` saves work across calls."""
    return _Walk(generators, {} if known is None else known).visit(value).hex()


def _is_library(module_name: str | None) -> bool:
    """Installed code is known by its name and its file. Only the user's own is followed into what it reads."""
    name = module_name or "builtins"
    if name.partition(".")[0] in _ALWAYS_LIBRARIES:
        return True

    # A package may be installed in any site-packages on the path, and not only in this interpreter's own.
    file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
    is_installed = str(file).startswith(_INSTALLED) or not _PACKAGE_FOLDERS.isdisjoint(file.parts)
    return name != "__main__" and is_installed


def _names(code: types.CodeType) -> set[str]:
    inner = [_names(each) for each in code.co_consts if isinstance(each, types.CodeType)]
    return set(code.co_names).union(*inner)


class _Walk:
    """Digests an object and all that it holds, each part once."""

    def __init__(self, generators: bool, known: dict[int, tuple[object, bytes]]) -> None:
        self._generators = generators
        self._known = known

    def visit(self, value: Any) -> bytes:
        if isinstance(value, _ATOMS):
            return hashlib.sha1(repr(value).encode()).digest()
        if id(value) not in self._known:
            self._known[id(value)] = value, b"cycle"  # holding the value keeps its id from being reused
            hashed = hashlib.sha1(type(value).__qualname__.encode())
            for part in self._parts(value):
                hashed.update(part if isinstance(part, bytes) else self.visit(part))
            self._known[id(value)] = value, hashed.digest()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        """What the value's digest is made of: bytes, or other values to visit."""
        torch = sys.modules.get("torch")
        if isinstance(value, str | os.PathLike):  # code may read its weights from a file that it names
            return [os.fsencode(value) if isinstance(value, os.PathLike) else ascii(value).encode(), _file(value)]
        if isinstance(value, type | types.FunctionType | types.ModuleType | types.CodeType):
            return self._code(value)
        if isinstance(value, Identified):
            return [value.identity()]

        if isinstance(value, np.ndarray | np.generic):
            return [str(value.dtype), value.shape, value.tolist() if value.dtype == object else value.tobytes()]
        if torch and isinstance(value, torch.Tensor):
            return [value.detach().cpu().double().numpy()]
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random) and not self._generators:
            return []

        if type(value) in (dict, types.MappingProxyType):
            return [part for pair in value.items() for part in pair]
        if type(value) in (set, frozenset):
            return sorted(map(self.visit, value))
        if type(value) in (list, tuple):
            return value

        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, staticmethod | classmethod | property):
            return [value.fget if isinstance(value, property) else value.__func__]
        return self._reduced(value)

    def _reduced(self, value: Any) -> Iterable[Any]:
        """The parts that pickle would store."""
        if is_model(value):  # its env and buffers don't affect its play
            return [type(value), type(value.policy), value.policy.state_dict(), repr(value.policy)]

        try:
            reduced = value.__reduce_ex__(4)
        except (TypeError, ValueError, RuntimeError, NotImplementedError) as error:
            if isinstance(value, np.ufunc) or type(value).__module__ in ("_io", "_thread", "builtins", "weakref"):
                return [getattr(value, "__name__", "")]  # files, locks and descriptors hold no weights
            raise InputError(
                f"can't tell when this policy changes, as it holds a {type(value).__name__} ({error}). "
                "Leave out the checkpoint, or give the policy as a saved agent."
            ) from None
        if isinstance(reduced, str):
            return [reduced]

        arguments_and_state, list_and_dict_items = reduced[1:3], reduced[3:5]
        return [type(value), *arguments_and_state, *(list(items) for items in list_and_dict_items if items is not None)]

    def _code(self, value: Any) -> Iterable[Any]:
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, ascii(value.co_names).encode()]

        home = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
        parts = [f"{home}.{getattr(value, '__qualname__', '')}".encode()]
        if isinstance(value, types.FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or () if _is_filled(cell)]
            if not _is_library(home):
                return [*parts, value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), cells,
                        _read_by(value.__code__, value.__globals__)]  # fmt: skip
            parts += cells if "<locals>" in value.__qualname__ else []

        if isinstance(value, type) and not _is_library(home):
            members = {name: each for name, each in vars(value).items() if not name.startswith(("_abc", "__slot"))}
            return [*parts, value.__bases__, members]
        return [*parts, _file(getattr(sys.modules.get(home), "__file__", None) or "")]


def _is_filled(cell: types.CellType) -> bool:
    return cell != types.CellType()


def _read_by(code: types.CodeType, scope: Mapping[str, Any], depth: int = 3) -> dict[str, Any]:
    """The globals that the code names, and their attributes if they are the user's own modules."""
    found = {name: scope[name] for name in sorted(_names(code)) if name in scope}
    for name, each in found.items():
        if isinstance(each, types.ModuleType) and depth and not _is_library(each.__name__):
            found[name] = _read_by(code, vars(each), depth - 1)
    return found


def _file(path: str | os.PathLike[str]) -> bytes:
    try:
        if not os.path.isfile(path):
            return b""
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha1").digest()
    except (OSError, ValueError):
        return b""
