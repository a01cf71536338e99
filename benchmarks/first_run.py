"""Times a user's first commands, each with an empty cache of kernels, beside ``import torch``.

    python benchmarks/first_run.py [--long]

With ``--long``, it also times two long jobs, both as they normally run and with every kernel compiled at once.
"""

import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import duration, machine, markdown

STEPS = """
import gymnasium as gym
env = gym.make("semgym:SemGym/{}", market="hospital")
env.reset(seed=0)
for _ in range({}):
    if env.step(env.action_space.sample())[2]:
        env.reset()
"""
SMALL_JOBS = {
    "`semgym solve hospital`": "-m semgym solve hospital",
    "`semgym match`, three arrivals": "-m semgym match two-homes today.csv",
    "A first `Sequential-v0` step": "-c " + shlex.quote(STEPS.format("Sequential-v0", 1)),
    "A first `Matching-v0` step": "-c " + shlex.quote(STEPS.format("Matching-v0", 1)),
    "A first `Graph-v1` step": "-c " + shlex.quote(STEPS.format("Graph-v1", 1)),
    "`semgym compare two-homes`": "-m semgym compare two-homes",
}
LONG_JOBS = {
    "200,000 `Sequential-v0` steps": "-c " + shlex.quote(STEPS.format("Sequential-v0", 200_000)),
    "`semgym compare hospital` with `sem`, `sd-rtb` and `generalist`": (
        "-m semgym compare hospital --policy sem --policy sd-rtb --policy generalist"
    ),
}


def seconds(arguments, interprets=True):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "today.csv").write_text("child,preferences\np,a\nq,a = b\nr,a = b\n")
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "SEMGYM_INTERPRET": str(int(interprets))}
        began = time.perf_counter()
        command = [sys.executable, *shlex.split(arguments)]
        subprocess.run(command, check=True, capture_output=True, cwd=folder, env=environment)
        return time.perf_counter() - began


def main():
    # The jobs take turns, so that a busy moment hits them alike.
    rounds = [list(map(seconds, ["-c 'import torch'", *SMALL_JOBS.values()])) for _ in range(3)]
    torch, *medians = map(statistics.median, zip(*rounds))
    times = dict(zip(SMALL_JOBS, medians))
    rows = [[job, duration(time), f"{time / torch:.1f}"] for job, time in times.items()]
    print(markdown(["With an empty cache", "Time", f"Times `import torch` ({duration(torch)})"], rows), end="\n\n")

    if "--long" in sys.argv:
        rows = [
            [job, duration(seconds(arguments)), duration(seconds(arguments, interprets=False))]
            for job, arguments in LONG_JOBS.items()
        ]
        print(markdown(["With an empty cache", "Time", "Compiling at once"], rows), end="\n\n")
    print(machine())


if __name__ == "__main__":
    main()
