"""Where compiled kernels are kept: outside the package, in a folder named after the sources that they came from.

numba's default is ``__pycache__`` beside each module. Files there outlive an uninstall, and the folder that they
leave shadows the next install. numba also misses an edit to a kernel that another module's kernel calls.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

OUTER = "outer"  # the subfolder for the versions of kernels that Python calls
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (?:semgym|(\.))([\w.]*) import (\w+)", re.MULTILINE)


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
    """The files that a module imports from semgym or from its own folder."""
    files = []
    for relative, dotted_name, first_name in _IMPORT.findall(_source(module).decode(errors="replace")):
        base = module.parent if relative else _PACKAGE
        target = base.joinpath(*dotted_name.split("."))
        if target.is_dir():  # from package import module
            target /= first_name
        files.append(target.with_suffix(".py"))
    return [file for file in files if file.is_file()]


def _with_dependencies(module: Path) -> list[Path]:
    """A module, followed by everything that it imports directly or indirectly."""
    found = [module]
    for importer in found:  # a breadth-first search, in which the list grows as it is read
        for imported in _imports(importer):
            if imported not in found:
                found.append(imported)
    return found


@cache
def cache_folder(module_file: str) -> Path | None:
    """The folder for one module's kernels, or None if it can't be written."""
    module = Path(module_file)
    try:
        sources = b"".join(map(_source, _with_dependencies(module)))
        # numba can't use another installation's files, so the path counts too.
        digest = hashlib.sha256(os.fsencode(module) + sources).hexdigest()
        folder = cache_root() / f"{module.stem}-{digest[:16]}"
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def is_cached(function: Callable[..., Any]) -> bool:
    """Whether an earlier run has compiled this function for calls from Python. This doesn't import numba."""
    folder = cache_folder(function.__code__.co_filename)
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    return folder is not None and any((folder / OUTER).glob(f"*/*.{function.__name__}-*.{python}*.nbi"))
