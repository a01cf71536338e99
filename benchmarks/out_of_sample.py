"""Forecast from half of a table's rows, and replay the other half, with half the supply.

    python benchmarks/out_of_sample.py PREFERENCES.csv SUPPLY.csv

Intervals are across random splits, each of which also sets the order of arrival.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from timing import markdown

import semgym
from semgym.evaluation.intervals import mean_interval
from semgym.report.table import estimate, label

METRICS = ("first_choice_rate", "placement_rate", "greedy_violations")


def one_split(lines, supply, periods, seed, folder):
    rng = np.random.default_rng(seed)
    past, future = Path(folder, "past.csv"), Path(folder, "future.csv")
    for path, rows in zip((past, future), np.array_split(rng.permutation(lines[1:]), 2)):
        path.write_text("\n".join([lines[0], *rows]), encoding="utf-8")
    forecasts = [semgym.import_market(path, supply, periods).market for path in (past, future)]
    units = np.diff(np.cumsum(forecasts[0].supply) // 2, prepend=0)  # odd capacities round up and down by turns
    fitted, known = (replace(market, supply=units) for market in forecasts)
    log = semgym.read_log(future, fitted)
    runs = {
        "`sem`, forecast from the other half": ("sem", fitted),
        "`sem`, forecast from the same half": ("sem", known),
        "`balance`": ("balance", fitted),
        "`sd-rtb`": ("sd-rtb", fitted),
    }
    results = {name: semgym.evaluate(policy, market, 4, seed, log=log) for name, (policy, market) in runs.items()}
    unseen = np.mean([ranking not in fitted.rankings for ranking in log.rankings])
    return {name: [result[metric].mean() for metric in METRICS] for name, result in results.items()}, unseen


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("preferences", type=Path)
    parser.add_argument("supply", type=Path)
    parser.add_argument("--periods", type=int, default=16)
    parser.add_argument("--splits", type=int, default=40)
    args = parser.parse_args()
    lines = args.preferences.read_text(encoding="utf-8-sig").splitlines()
    with tempfile.TemporaryDirectory() as folder:
        splits, unseen = zip(
            *(one_split(lines, args.supply, args.periods, seed, folder) for seed in range(args.splits))
        )
    rows = [
        [name, *(estimate(mean_interval(column)) for column in np.transpose([split[name] for split in splits]))]
        for name in splits[0]
    ]
    print(markdown(["Policy", *(label(metric).capitalize() for metric in METRICS)], rows))
    print(f"\n{np.mean(unseen):.1%} of the arrivals had a ranking that the forecast never saw.")


if __name__ == "__main__":
    main()
