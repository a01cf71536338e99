"""Trains the shipped learned-prices, on invented histories alone.

python benchmarks/learned_prices.py
"""

import argparse
from dataclasses import replace
from datetime import date

import numpy as np
from semgym_agents.learners.evolution import Search, window_for
from semgym_agents.pretrained import shipped_path

import semgym
from semgym.envs.catalog import STREAM
from semgym.envs.stream_driver import history_driver
from semgym.market.calendar import Calendar
from semgym.policy.networks.stream_rules import PRICE_WEIGHTS, StreamRule, total_rewards


def invented_history(rng, arrivals=6000):
    """Seasons, a weekly pattern, and objects that are either a ladder of upgrades or accepted at random."""
    objects = int(rng.integers(2, 10))
    units = np.maximum(rng.dirichlet(np.full(objects, 1.5)) * np.exp(rng.uniform(2.5, 5.5)), 1).round()
    units = np.sort(units)[::-1]
    mean_stay = np.exp(rng.uniform(0.5, 2.2))
    rate = rng.uniform(0.85, 1.7) * units.sum() / mean_stay
    days = int(arrivals / rate) + 1

    def season(size):
        return np.exp(size * np.sin(2 * np.pi * (np.arange(days) / rng.uniform(100, 400) + rng.random())))

    weekly = np.exp(rng.uniform(0, 0.3) * rng.normal(size=7))[np.arange(days) % 7]
    bursts = rng.gamma(shape := np.exp(rng.uniform(2, 5)), 1 / shape, days)
    day = np.repeat(np.arange(days), rng.poisson(rate * season(rng.uniform(0, 0.4)) * weekly * bursts))
    count = len(day)

    demand = units * np.exp(0.3 * rng.normal(size=objects))
    own = rng.choice(objects, count, p=demand / demand.sum())
    others = np.arange(objects)
    is_ladder = rng.random() < 0.5
    accepts = others > own[:, None] if is_ladder else rng.random((count, objects)) < rng.uniform(0.1, 0.7)
    ranks = np.where(others == own[:, None], 0, np.where(accepts, int(rng.random() < 0.25), -1))

    stays = 1 + rng.negative_binomial(shape := rng.uniform(1, 4), shape / (shape + mean_stay - 1), count)
    spread = rng.uniform(0.15, 0.8) * (rng.random() > 0.15)
    rates = np.exp(spread * rng.normal(size=count) + is_ladder * rng.uniform(0, 0.9) * own / objects)
    values = rates * stays * season(rng.uniform(0, 0.6))[day] if spread else np.ones(count)

    history = semgym.History.from_arrays(ranks, units, periods=day, stays=stays, values=values)
    return replace(history, calendar=Calendar("day", date(2020, 1, 1)), stays_known=rng.random() > 0.1)


def train(generations, seed):
    rng = np.random.default_rng(seed)
    histories = [invented_history(rng) for _ in range(300)]
    drivers = [
        history_driver(each, "rank", False, window=window_for(each), capacities=(0.9, 1.1)) for each in histories
    ]

    def play(weights, keys):
        """Each episode's share of what all its arrivals would pay, so that every history counts alike."""
        chosen = (keys % len(histories)).tolist()
        totals = [total_rewards(drivers[h], row[None], key[None]).item() for h, row, key in zip(chosen, weights, keys)]
        return np.array(totals) / [histories[h].values.mean() * window_for(histories[h]) for h in chosen]

    search = Search(rng.normal(0, 0.1, PRICE_WEIGHTS), generations, rng, learning_rate=0.02)
    for _ in range(generations):
        search.advance(play)
    return search.weights


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generations", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    lineage = f"prices on 300 invented histories, seed {arguments.seed}, {arguments.generations} generations"
    rule = StreamRule(train(arguments.generations, arguments.seed))
    agent = semgym.SavedAgent(None, STREAM, network=rule, greedy=False, algo="prices", lineage=(lineage,))
    agent.save(shipped_path("learned-prices"))
