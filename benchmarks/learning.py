"""Times what learning rests on: a decision, a year with stays, and the env's share of training.

python benchmarks/learning.py wpi.toml rooms.toml resort_2016-2017.csv
"""

import sys
import time
from dataclasses import replace

import numpy as np
from sb3_contrib import MaskablePPO
from semgym_agents.graph.policy import GraphPolicy
from semgym_agents.vec_env import MarketVecEnv
from timing import duration, machine, markdown, race

import semgym


def decision(path):
    """For the arrival, of those who are likeliest, who has the most first choices."""
    market = semgym.load_market(path)
    arrivals = np.zeros(len(market.types), np.int64)
    arrivals[(market.ranks[:, :-1] == 0).sum(1).argmax()] = 1
    policy, supply = semgym.make_policy("generalist", market), market.supply.copy()
    return race(lambda: policy.lottery(0, arrivals, supply), lambda: semgym.solve(market), rounds=21)


def year(path, log_path):
    def replay():
        market = semgym.load_market(path)
        semgym.evaluate("sem", market, episodes=1, log=semgym.read_log(log_path, market))

    return race(replay, rounds=3)[0]


def ten_years(path):
    one = semgym.load_market(path)
    ten = replace(one, arrivals_per_period=np.tile(one.arrivals_per_period, 10), weights=np.tile(one.weights, (10, 1)))
    return race(*(lambda each=each: semgym.evaluate("sem", replace(each), episodes=1) for each in (ten, one)), rounds=3)


class TimedEnv(MarketVecEnv):
    seconds = 0.0

    def step_wait(self):
        began = time.perf_counter()
        result = super().step_wait()
        self.seconds += time.perf_counter() - began
        return result


def training(family):
    env = TimedEnv("SemGym/Graph-v0", 256, market=family)
    model = MaskablePPO(GraphPolicy, env, n_steps=32, batch_size=256, seed=0)
    model.learn(256 * 32)
    env.seconds, began = 0.0, time.perf_counter()
    model.learn(256 * 32, reset_num_timesteps=False)
    return env.seconds, time.perf_counter() - began


def main(wpi, rooms, log):
    pairs = [
        ("A `generalist` decision on WPI", "`solve`", decision(wpi)),
        ("SEM over ten years of the resort's forecast", "One year", ten_years(rooms)),
        *(
            (
                f"`Graph-v0`'s steps and resets, 256 copies of `{family}`",
                "All of MaskablePPO's training",
                training(family),
            )
            for family in ("small", "one-bed")
        ),
    ]
    rows = [
        [work, duration(ours), peer, duration(theirs), f"{ours / theirs:.2g}"] for work, peer, (ours, theirs) in pairs
    ]
    rows.append(["SEM's replay of the resort's year, from the files", duration(year(rooms, log)), "", "", ""])
    print(markdown(["Work", "Time", "Beside", "Its time", "Ratio"], rows), machine(), sep="\n\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
