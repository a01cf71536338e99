"""Memory and time of a comparison under stays, as the horizon grows. Each row runs in a process of its own.

python benchmarks/stays.py
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from timing import duration, machine, markdown

import semgym

CASES = [(365, 200), (3650, 200), (10_000, 200), (10_000, 5000)]  # periods, and the mean stay


def beds(periods, mean_stay):
    """200 single beds, and 20 types that each accept 20 of them. Arrivals would just fill the beds."""
    rng = np.random.default_rng(0)
    types = {f"t{k}": [[f"o{x}" for x in rng.choice(200, 20, replace=False)]] for k in range(20)}
    return {
        "periods": periods,
        "process": "poisson",
        "arrivals_per_period": 200 / mean_stay,
        "objects": {f"o{x}": 1 for x in range(200)},
        "types": types,
        "stays": dict.fromkeys(types, {"mean": mean_stay}),  # noqa: RUF024
    }


def measure(periods, mean_stay):
    semgym.compare(beds(5, 200), episodes=2, ceilings=False).to_dict()  # loads the kernels
    start = time.perf_counter()
    semgym.compare(beds(periods, mean_stay), episodes=2, ceilings=False).to_dict()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [f"{periods:,}", f"{mean_stay:,}", f"{megabytes:.0f} MB", duration(time.perf_counter() - start)]


if __name__ == "__main__":
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(measure, *zip(*CASES)))
    print(markdown(["Periods", "Mean stay", "Peak memory", "Time"], rows))
    print(machine())
