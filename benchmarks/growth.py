"""How the time and memory of `solve` grow with the market.

    python benchmarks/growth.py wpi.toml

Each row runs in its own process. Memory is how far solving raises that process's peak, on Linux.
"""

import multiprocessing
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from timing import duration, machine, markdown, race

import semgym


def more_types(market, rng):
    """Ten variants of each type: each keeps her classes' sizes, and swaps one object for one that she didn't list."""
    rankings = []
    for ranking in market.rankings * 10:
        listed = [x for tied in ranking for x in tied]
        others = np.setdiff1d(np.arange(len(market.objects)), listed)
        old, new = (rng.choice(listed), int(rng.choice(others))) if len(others) and listed else (None, None)
        rankings.append(tuple(tuple(sorted(new if x == old else x for x in tied)) for tied in ranking))
    names = tuple(map(str, range(len(rankings))))
    return replace(market, types=names, rankings=tuple(rankings), weights=np.tile(market.weights, 10))


def more_objects(market, _):
    """Ten equally good objects for each, and ten times the arrivals."""
    rankings = tuple(tuple(tuple(10 * x + i for x in tied for i in range(10)) for tied in r) for r in market.rankings)
    return replace(
        market,
        objects=tuple(map(str, range(10 * len(market.objects)))),
        rankings=rankings,
        supply=np.repeat(market.supply, 10),
        arrivals_per_period=market.arrivals_per_period * 10,
    )


def more_periods(market, _):
    counts, weights = np.repeat(market.arrivals_per_period, 10), np.repeat(market.weights, 10, axis=0)
    return replace(market, supply=market.supply * 10, arrivals_per_period=counts, weights=weights)


def peak():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure(market):
    semgym.solve("two-homes")
    size = np.array([len(market.graph.edge_type), market.mix.size])
    Path("/proc/self/clear_refs").write_text("5")  # restart the peak
    before = peak()
    (seconds,) = race(lambda: semgym.solve(market), rounds=5)
    return size, seconds, peak() - before, peak()


def main():
    size = {"types": 928, "objects": 46, "periods": 16, "arrivals_per_period": 58}
    base = semgym.load_market(sys.argv[1]) if sys.argv[1:] else semgym.random_market(0, **size, ties=0.9, listed=15)
    rng = np.random.default_rng(0)
    markets = {"As given": base}
    for what, grow in (("types", more_types), ("objects", more_objects), ("periods", more_periods)):
        markets[f"10× the {what}"] = grow(base, rng)
    large = {"types": 10_000, "objects": 1000, "periods": 52, "arrivals_per_period": 200, "listed": 20}
    for ties in (0, 0.5, 1):
        markets[f"10,000 types rank 20 of 1,000 objects, 52 periods, ties={ties}"] = semgym.random_market(
            1, **large, ties=ties
        )
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        results = pool.map(measure, markets.values(), chunksize=1)
    rows = [
        [
            name,
            *(f"{ratio:.1f}×" for ratio in cells / results[0][0]),
            duration(seconds),
            f"{seconds / results[0][1]:.1f}×",
            f"{more:.1f} MB",
            f"{total:.0f} MB",
        ]
        for name, (cells, seconds, more, total) in zip(markets, results)
    ]
    print(
        markdown(["Market", "Ranked pairs", "Periods × types", "Time", "Growth", "Added memory", "Process peak"], rows),
        machine(),
        sep="\n\n",
    )


if __name__ == "__main__":
    main()
