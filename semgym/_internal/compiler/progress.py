"""Tells the user why a run has paused to compile, and that it is getting on."""

import gc
import sys
import time
from typing import Any

from semgym._internal.compiler.cache import cache_root

_SECONDS_BETWEEN_LINES = 10  # where standard error is no terminal, and a line can't be rewritten
_CLEAR_LINE = "\r" + " " * 60 + "\r"


class CompileProgress:
    """Listens to numba's events. It also turns off garbage collection, which shortens the pause by a tenth.

    Loading a kernel from the cache raises no event.
    """

    def __init__(self) -> None:
        self.compiled = 0  # the functions compiled so far
        self.has_failed_to_write = False
        self._has_announced = False
        self._depth = 0  # how many functions are being compiled inside one another
        self._was_collecting = False  # whether garbage collection was on before the outermost compilation
        self.seconds = 0.0  # spent in earlier compilations
        self._began = 0.0
        self._next_line = _SECONDS_BETWEEN_LINES

    def notify(self, event: Any) -> None:
        if event.is_start:
            self._on_start(str(event.data["dispatcher"].py_func.__module__))
        elif self._depth:
            self._on_end()

    def announce(self, outlook: str = "Later runs load them from the cache.") -> None:
        if not self._has_announced:
            self._has_announced = True
            _say(f"semgym: compiling kernels for this job. {outlook}\n")

    def report_failed_write(self, error: Exception) -> None:
        if not self.has_failed_to_write:
            self.has_failed_to_write = True
            _say(f"semgym: can't write to the cache in {cache_root()} ({error}). This run goes on without it.\n")

    def _on_start(self, module: str) -> None:
        if self._depth == 0:
            if not module.startswith("semgym"):
                return
            self._was_collecting = gc.isenabled()
            gc.disable()
            self._began = time.monotonic()
            self.announce()
        self._depth += 1

    def _on_end(self) -> None:
        self._depth -= 1
        self.compiled += 1
        seconds = self.seconds + time.monotonic() - self._began
        if self._depth == 0:
            self.seconds = seconds
            if self._was_collecting:
                gc.enable()

        line = f"semgym: {self.compiled:,} functions compiled in {seconds:.0f} s so far"
        if sys.stderr is not None and sys.stderr.isatty():
            _say(_CLEAR_LINE + (line if self._depth else ""))
        elif seconds >= self._next_line:
            self._next_line += _SECONDS_BETWEEN_LINES
            _say(f"{line}\n")


def _say(text: str) -> None:
    if sys.stderr is not None:
        print(text, end="", file=sys.stderr, flush=True)
