"""Times message-passing and SEM on the ten real graphs, and checks their results.

    python benchmarks/graphs.py

The peer of message-passing is the same rule as a bare compiled loop, with no policy, episodes or trace around it.
"""

import time
from dataclasses import replace

import numba
import numpy as np
from semgym_agents.mechanisms import sem
from timing import duration, machine, markdown, race

import semgym
from semgym.equilibrium.selection import pressure
from semgym.evaluation.intervals import ratio_interval
from semgym.report.table import estimate
from semgym.suite.published import PUBLISHED

SEED = 2027  # no track plays it
ARRIVALS = 150_000  # in all the episodes that score one graph
TIMED_ARRIVALS = 15_000
CHECKED_DECISIONS = 40


@numba.njit
def bare_sweeps(first, objects, mass, free, available, sweeps):
    for _ in range(sweeps):
        demand = np.zeros(len(free))
        for k in range(len(first) - 1):
            total = 0.0
            for x in objects[first[k] : first[k + 1]]:
                total += free[x] * available[x]
            for x in objects[first[k] : first[k + 1]]:
                if free[x]:
                    demand[x] += mass / (0.001 + total - available[x])
        for x in range(len(free)):
            available[x] = (1 - np.exp(-demand[x])) / demand[x] if demand[x] > 1e-9 else 1.0


@numba.njit
def bare_episode(first, objects, arrivals):
    size = len(arrivals)
    free = np.ones(size)
    available = np.full(size, 0.5)
    bare_sweeps(first, objects, 1.0, free, available, 30)

    for t, k in enumerate(arrivals):
        options = [x for x in objects[first[k] : first[k + 1]] if free[x]]
        if len(options) > 1:
            bare_sweeps(first, objects, (size - 1 - t) / size, free, available, 2)
        if options:
            free[options[np.argmax(np.array([available[x] for x in options]))]] = 0.0
    return size - free.sum()


def bare(market, episodes):
    graph = market.graph
    first = graph.type_edges - np.arange(graph.types + 1)
    objects = graph.edge_object[graph.edge_object < graph.objects]
    rng = np.random.default_rng(SEED)
    return lambda: [bare_episode(first, objects, rng.integers(graph.types, size=graph.types)) for _ in range(episodes)]


def played(policy, market, episodes):
    """Each run gets a copy of the market, for which nothing has been worked out yet."""
    return lambda: semgym.evaluate(policy, replace(market), episodes, SEED)


def message_passing_row(name):
    market = semgym.load_market(f"dataset:{name}")
    result = semgym.evaluate("message-passing", market, ARRIVALS // market.periods, SEED)
    share = ratio_interval(result.totals("reward"), result.totals("hindsight"))

    episodes = TIMED_ARRIVALS // market.periods
    ours, peer = race(played("message-passing", market, episodes), bare(market, episodes), rounds=1)
    return [name, estimate(share), duration(ours / episodes), duration(peer / episodes)]


def against_the_whole_market(market):
    """The largest difference from clearing the whole market, but for splits between objects of equal pressure."""
    graph = market.graph
    policy = sem.SEM(market)
    rng = np.random.default_rng(SEED)
    supply = np.append(market.supply, 0)

    worst = 0.0
    seconds = []
    for period, k in enumerate(rng.integers(graph.types, size=market.periods)):
        arrivals = np.bincount([k], minlength=graph.types)
        hers = graph.edge_type == k
        objects = graph.edge_object[hers]
        chances = policy.lottery(period, arrivals, supply[:-1])[hers]

        if period % (market.periods // CHECKED_DECISIONS) == 0:
            began = time.perf_counter()
            cleared = policy._cleared_lottery(period, arrivals, supply[:-1])[hers]
            seconds.append(time.perf_counter() - began)
            pressures = np.append(pressure(graph, np.ones(graph.types), supply[:-1] * 1.0), -1)[objects]
            is_tied = np.isclose(pressures[:, None], pressures, rtol=1e-10, atol=0)
            worst = max(worst, np.abs(is_tied @ (chances - cleared)).max())
        supply[rng.choice(objects, p=chances)] -= 1
    return worst, np.mean(seconds[1:]) * market.periods


def sem_row(name, episodes=4):
    market = semgym.load_market(f"dataset:{name}")
    ours, peer = race(played("sem", market, episodes), played("message-passing", market, episodes), rounds=2)
    difference, cleared = against_the_whole_market(market)
    times = [duration(ours / episodes), duration(peer / episodes), f"{ours / peer:.1f}×", duration(cleared)]
    return [name, *times, f"{difference:.0e}"]


def main():
    header = ["Graph", "Share of hindsight", "An episode", "The bare loop"]
    print(markdown(header, map(message_passing_row, PUBLISHED)), end="\n\n", flush=True)
    header = ["Graph", "A SEM episode", "message-passing", "Ratio", "Clearing every period", "Largest difference"]
    print(markdown(header, map(sem_row, ["caltech36", "ce-pg"])), machine(), sep="\n\n")


if __name__ == "__main__":
    main()
