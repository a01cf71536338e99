"""Random streams for kernels.

Handing a NumPy generator to numba costs more than a whole environment step, and a vector env needs a stream for
each copy. So a stream is one 64-bit word of an array, advanced by SplitMix64 (Steele, Lea and Flood, 2014) and
started from the caller's generator. The samplers are exact and take O(log n) time.
"""

import math
from typing import Any

import numpy as np

from semgym._internal.compiler.jit import Index, inline_kernel, lean_kernel

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FEW = 32  # below this, counting trials one by one is the quickest


def new_streams(rng: np.random.Generator, count: int = 1) -> np.ndarray:
    return rng.integers(2**64, size=count, dtype=np.uint64)


@inline_kernel
def _scramble(z: Any) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline_kernel
def bits(streams: np.ndarray, i: Index) -> np.uint64:
    streams[i] += _STEP
    return _scramble(streams[i])


@inline_kernel
def uniform(streams: np.ndarray, i: Index) -> float:
    """Strictly between 0 and 1."""
    return (float(np.int64(bits(streams, i) >> np.uint64(12))) + 0.5) / 2.0**52


@lean_kernel
def gamma(streams: np.ndarray, i: Index, shape: float) -> float:
    """Marsaglia and Tsang's method."""
    boost = 1.0
    if shape < 1.0:
        boost = uniform(streams, i) ** (1.0 / shape)
        shape += 1.0
    d = shape - 1.0 / 3.0
    while True:
        normal = math.sqrt(-2.0 * math.log(uniform(streams, i))) * math.cos(2.0 * math.pi * uniform(streams, i))
        root = 1.0 + normal / math.sqrt(9.0 * d)
        v = root * (root * root)  # Python would round a power differently from machine code
        if v > 0.0 and math.log(uniform(streams, i)) < 0.5 * normal * normal + d * (1.0 - v + math.log(v)):
            return boost * d * v


@lean_kernel
def log_gamma(streams: np.ndarray, i: Index, shape: float) -> float:
    """The logarithm of the same draw. For a small shape the draw itself often underflows."""
    if shape >= 1.0:
        return math.log(gamma(streams, i, shape))
    log_boost = math.log(uniform(streams, i)) / shape
    return max(log_boost, -1e300) + math.log(gamma(streams, i, shape + 1.0))


@lean_kernel
def binomial(streams: np.ndarray, i: Index, trials: int, chance: float) -> int:
    """Halves the trials by drawing their median, which is beta distributed."""
    hits = 0
    while trials > _FEW:
        half = (trials + 1) // 2
        below = gamma(streams, i, float(half))
        median = below / (below + gamma(streams, i, float(trials + 1 - half)))
        if median < chance:
            hits = hits + half
            trials = trials - half
            chance = (chance - median) / (1.0 - median)
        else:
            trials = half - 1
            chance = chance / median
    word, threshold = streams[i], np.uint64(min(chance, 1.0) * 2.0**53)  # a local word keeps this loop in registers
    for _ in range(trials):
        word += _STEP
        hits += int(_scramble(word) >> np.uint64(11) < threshold)
    streams[i] = word
    return hits


@lean_kernel
def hypergeometric(streams: np.ndarray, i: Index, good: int, bad: int, taken: int) -> int:
    """How many of ``taken`` are good. Each item is marked by chance, and the surplus or the lack is taken again."""
    hits = 0
    while good and bad and 0 < taken < good + bad:
        chance = taken / (good + bad)
        marked_good, marked_bad = binomial(streams, i, good, chance), binomial(streams, i, bad, chance)
        if marked_good + marked_bad > taken:
            good, bad = marked_good, marked_bad
        else:
            hits += marked_good
            taken -= marked_good + marked_bad
            good -= marked_good
            bad -= marked_bad
    return hits + min(good, taken)


@lean_kernel
def poisson(streams: np.ndarray, i: Index, mean: float) -> int:
    """Counts the events of a unit-rate process, skipping ahead by gamma-distributed waits."""
    events = 0
    while mean > _FEW:
        ahead = int(0.875 * mean)
        wait = gamma(streams, i, float(ahead))
        if wait > mean:
            return events + binomial(streams, i, ahead - 1, mean / wait)
        events = events + ahead
        mean = mean - wait
    floor = math.exp(-mean)
    product = uniform(streams, i)
    while product > floor:
        events = events + 1
        product = product * uniform(streams, i)
    return events


@inline_kernel
def pick(streams: np.ndarray, i: Index, counts: np.ndarray, total: int) -> int:
    """An index, with chance in proportion to ``counts``, which sum to ``total``."""
    ticket = min(int(uniform(streams, i) * total), total - 1)
    index = passed = 0
    for count in counts:  # no early exit: a mispredicted branch costs more than a short scan
        passed += count
        index += passed <= ticket
    return index
