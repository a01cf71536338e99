"""Where compiled kernels are kept: outside the package, in a folder named after the sources that they came from.

numba's default is ``__pycache__`` beside each module. Files there outlive an uninstall, and the folder that they
leave shadows the next install. numba also misses an edit to a kernel that another module's kernel calls.
"""

import atexit
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

OUTER = "outer"  # the subfolder for the versions of kernels that Python calls
_BACKEND = Path(__file__).with_name("backend.py")

# A module's own imports, as in "from semgym.a import b", "from .a import (b, c)" or "import semgym.a". Parsing the
# module would be slower.
_IMPORT = re.compile(r"^(?:from|import) (semgym\w*|\.+)\.?([\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def cache_root() -> Path:
    """The folder that holds all the compiled kernels: under NUMBA_CACHE_DIR, or else in the user's cache folder."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen, "semgym")

    if sys.platform == "win32":
        home = os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local")
    elif sys.platform == "darwin":
        home = os.path.expanduser("~/Library/Caches")
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home, "semgym", "kernels")


@cache
def _source(module: Path) -> bytes:
    return module.read_bytes()


@cache
def _imports(module: Path) -> list[Path]:
    """The files that a module imports from semgym or from its own package. Imports within functions don't count."""
    files = []
    for package, dotted_name, names in _IMPORT.findall(_source(module).decode(errors="replace")):
        is_relative = package.startswith(".")
        folder = module.parents[len(package) - 1] if is_relative else _package_folder(package)
        target = folder.joinpath(*dotted_name.split("."))

        # A name from a package is either one of its modules, or something that its __init__.py re-exports.
        submodules = [target / name for name in re.findall(r"\w+", names)] if target.is_dir() else []
        for each in (target, *submodules):
            files.append(each / "__init__.py" if each.is_dir() else each.with_suffix(".py"))
    return [file for file in files if file.is_file()]


@cache
def _package_folder(package: str) -> Path:
    """Where Python finds a top-level package."""
    spec = find_spec(package)
    return Path(next(iter((spec and spec.submodule_search_locations) or ()), package))


def _with_dependencies(module: Path) -> list[Path]:
    """A module, followed by everything that it imports directly or indirectly."""
    found = [module]
    for importer in found:  # a breadth-first search, in which the list grows as it is read
        for imported in _imports(importer):
            if imported not in found:
                found.append(imported)
    return found


@cache
def source_digest(module_file: str) -> str | None:
    """A digest of all that a module's machine code depends on, or None if the module has no file."""
    module = Path(module_file)
    try:
        sources = b"".join(map(_source, [*_with_dependencies(module), _BACKEND]))
    except OSError:
        return None

    # numba can use neither another release's files nor another installation's.
    return hashlib.sha256(_numba_version() + os.fsencode(module) + sources).hexdigest()[:16]


@cache
def _numba_version() -> bytes:
    return version("numba").encode()


def is_writable(folder: Path) -> bool:
    """Whether the folder can be written, once it has been made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


@cache
def cache_folder(module_file: str) -> Path | None:
    """The folder for one module's kernels, or None if there can be none."""
    digest = source_digest(module_file)
    if digest is None:
        return None
    folder = cache_root() / f"{Path(module_file).stem}-{digest}"
    return folder if is_writable(folder) else _temporary_copy(folder)


def _temporary_copy(folder: Path) -> Path | None:
    """numba reads only from a folder that it can write, so a read-only cache, as in a container image, is copied."""
    files = list(folder.rglob("*.nb?")) if os.path.isdir(folder) else []
    if not files:
        return None

    try:
        copy = Path(tempfile.mkdtemp(prefix="semgym-"))
        atexit.register(shutil.rmtree, copy, ignore_errors=True)
        for file in files:
            target = copy / file.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, target)
    except OSError:
        return None
    return copy


def is_cached(function: Callable[..., Any]) -> bool:
    """Whether an earlier run has compiled this function for calls from Python. This doesn't import numba."""
    folder = cache_folder(function.__code__.co_filename)
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    return folder is not None and any((folder / OUTER).glob(f"*/*.{function.__name__}-*.{python}*.nbi"))
