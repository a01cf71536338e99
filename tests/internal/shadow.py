"""Runs some jobs, making each call to a kernel both in Python and compiled. Prints what was compared, as JSON."""

import json
import sys
import warnings
from collections import Counter

import numpy as np

import semgym
from semgym._internal.compiler import interpreter
from semgym._internal.compiler.callees import with_callees
from semgym._internal.compiler.jit import Kernel
from semgym.cli import precompile

CALLS_COMPARED = int(sys.argv[1])  # for each kernel and job
compared, calls, faults = set(), Counter(), set()


def fingerprint(value):
    """The exact bits and types."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.flags.c_contiguous, value.tobytes()
    return type(value), tuple(map(fingerprint, value)) if isinstance(value, tuple) else repr(value)


def both_ways(kernel, arguments):
    calls[kernel] += 1
    if calls[kernel] > CALLS_COMPARED or any(each.reorders_sums for each in with_callees(kernel)):
        return True, kernel.compiled(*arguments)

    arrays = interpreter._writable_arrays(arguments)
    before = [array.copy() for array in arrays]
    interpreter._meter.limit = interpreter._meter.taken + 300_000
    try:
        with np.errstate(all="ignore"):
            in_python = fingerprint((interpreter._as_numba_returns(interpreter.in_python(kernel)(*arguments)), *arrays))
    except interpreter._OutOfSteps:
        in_python = None
    except Exception as error:
        in_python = None
        faults.add(f"{kernel.__name__} raises {error!r}")
    for array, copy in zip(arrays, before):
        array[...] = copy

    result = kernel.compiled(*arguments)
    if in_python is not None:
        compared.update(each.__name__ for each in with_callees(kernel))
        if in_python != fingerprint((result, *arrays)):
            faults.add(f"{kernel.__name__} differs")
    return True, result


def play(scenario, n):
    semgym.compare(semgym.load_market(scenario, n), ["sem", "sd-rtb", "lookahead"], episodes=2, ceilings=False)


Kernel.try_in_python = both_ways
warnings.simplefilter("ignore")
for job in precompile.JOBS.values():
    calls.clear()
    job()
for scenario, n in [("hospital", 1), ("foster", 1000), ("surge", 50), ("shelter", 1)]:
    calls.clear()
    play(scenario, n)
print(json.dumps({"compared": sorted(compared), "faults": sorted(faults)}))
