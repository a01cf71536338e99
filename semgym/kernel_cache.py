"""Where compiled kernels are kept: outside the package, in a folder named after the sources that they came from.

numba's default is ``__pycache__`` beside each module. Files there outlive an uninstall, and the folder that they
leave shadows the next install. numba also misses an edit to a kernel that another module's kernel calls.
"""

import hashlib
import os
import re
import sys
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from (?:semgym|(\.))([\w.]*) import (\w+)", re.MULTILINE)


def cache_root() -> Path:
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
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A module's source, and the modules that it imports from semgym or from its own folder."""
    source = path.read_bytes()
    imported = []
    for relative, module, first_name in _IMPORT.findall(source.decode(errors="replace")):
        target = (path.parent if relative else _PACKAGE).joinpath(*module.split("."))
        imported.append((target / first_name if target.is_dir() else target).with_suffix(".py"))
    return source, [each for each in imported if each.is_file()]


@cache
def cache_folder(module_file: str) -> Path | None:
    """The folder for one module's kernels, or None if it can't be written."""
    try:
        modules = [Path(module_file)]
        for module in modules:
            modules += [each for each in dict.fromkeys(_read(module)[1]) if each not in modules]
        digest = hashlib.sha256(b"".join(_read(module)[0] for module in modules)).hexdigest()
        folder = cache_root() / f"{modules[0].stem}-{digest[:16]}"
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
