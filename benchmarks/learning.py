"""Times what learning rests on: the env's share of training, and a year with stays.

python benchmarks/learning.py rooms.toml resort_2016-2017.csv
"""

import sys
import time

from sb3_contrib import MaskablePPO
from semgym_agents.graph.policy import GraphPolicy
from semgym_agents.vec_env import MarketVecEnv
from timing import duration, machine, markdown, race

import semgym


def year(path, log_path):
    def replay():
        market = semgym.load_market(path)
        semgym.evaluate("sem", market, episodes=1, log=semgym.read_log(log_path, market))

    return race(replay, rounds=3)[0]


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


def main(rooms, log):
    rows = []
    for family in ("small", "one-bed"):
        stepping, whole = training(family)
        work = f"`Graph-v0`'s steps and resets, 256 copies of `{family}`"
        rows.append(
            [work, duration(stepping), "All of MaskablePPO's training", duration(whole), f"{stepping / whole:.2g}"]
        )
    rows.append(["SEM's replay of the resort's year, from the files", duration(year(rooms, log)), "", "", ""])
    print(markdown(["Work", "Time", "Beside", "Its time", "Ratio"], rows), machine(), sep="\n\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
