"""Helpers that the benchmarks share."""

import os
import platform
import statistics
import time
from importlib.metadata import version
from pathlib import Path

os.environ["SEMGYM_INTERPRET"] = "0"  # time the compiled kernels, even with an empty cache


def race(*works, rounds=7):
    """Each work's median seconds. They take turns after a warm-up, so that a busy moment hits them alike."""
    seconds = [[] for _ in works]
    for _ in range(rounds + 1):
        for work, times in zip(works, seconds):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    return [statistics.median(times[1:]) for times in seconds]


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next(
        (line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.processor()
    )
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "gymnasium"))
    return f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}."
