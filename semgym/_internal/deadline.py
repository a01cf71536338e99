"""A time limit that long loops check for themselves, since a signal can't safely stop compiled code or a worker."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(BaseException):
    """The time limit has passed. Like an interrupt, this mustn't be taken for an error in a policy."""


def seconds_compiling() -> float:
    """The time that this process has spent compiling kernels."""
    backend = sys.modules.get(f"{__package__}.compiler.backend")  # which loads numba, so it isn't imported here
    return backend.progress.seconds if backend else 0.0


def clock() -> float:
    """Seconds on a clock that stands still while kernels compile, so that a first run does as much as a later one."""
    return time.monotonic() - seconds_compiling()


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Within the block, ``seconds_left`` raises ``OutOfTime`` once this many seconds have passed."""
    token = _deadline.set(clock() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    """The time until the limit, which is infinite if there is none. If it has passed, this raises ``OutOfTime``."""
    deadline = _deadline.get()
    if deadline == math.inf:
        return deadline
    if (left := deadline - clock()) <= 0:
        raise OutOfTime
    return left
