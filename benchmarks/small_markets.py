"""Shares of the greedy optimum on generated markets of 6 types, 4 objects and 10 single arrivals.

    python benchmarks/small_markets.py --markets 40 --train 5

Each share is 1 plus the policy's paired difference from the optimal policy, over the exact optimal value.
"""

import argparse
import time

import numpy as np
from timing import markdown

import semgym
from semgym.evaluation.intervals import mean_interval


def shares(market, policies, episodes):
    best, value = semgym.evaluate("optimal", market, episodes)["reward"].mean(), semgym.optimal_value(market)
    return [1 + (semgym.evaluate(policy, market, episodes)["reward"].mean() - best) / value for policy in policies]


def row(name, values):
    mean, _, high = mean_interval(np.array(values))
    return [name, len(values), f"{mean:.2%} ±{high - mean:.2%}", f"{min(values):.2%}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--markets", type=int, default=40)
    parser.add_argument("--train", type=int, default=5, help="on how many of them to train")
    parser.add_argument("--episodes", type=int, default=1000)
    args = parser.parse_args()
    seeds, rows = range(1000, 1000 + args.markets), []  # SEM's selection rule was chosen on seeds 0 to 39
    for kind, ties in (("ranked with ties", 0.6), ("yes/no", 1)):
        table = [shares(semgym.random_market(seed, ties=ties), ["sem", "sd-rtb"], args.episodes) for seed in seeds]
        rows += [row(f"`{name}`, {kind}", column) for name, column in zip(("sem", "sd-rtb"), zip(*table))]
    learned, slowest = [], 0
    for market in map(semgym.random_market, seeds[: args.train]):
        start, agent = time.perf_counter(), semgym.train(market)
        slowest = max(slowest, time.perf_counter() - start)
        learned += shares(market, [agent], args.episodes)
    if learned:
        rows.append(row(f"`semgym train`, ranked with ties (at most {slowest:.0f} s each)", learned))
    print(markdown(["Policy", "Markets", "Mean share", "Worst"], rows))


if __name__ == "__main__":
    main()
