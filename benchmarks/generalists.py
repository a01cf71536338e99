"""The generalist against SEM on every scenario, at three sizes, on paired episodes.

python benchmarks/generalists.py
"""

from timing import markdown

import semgym
from semgym.market.scenarios import SCENARIOS
from semgym.report.table import estimate

EPISODES = {1: 1000, 100: 30, 10_000: 4}  # for each n
SEED = 2028


def gain(name, n):
    episodes = max(EPISODES[n] // 15, 2) if name == "hosting" else EPISODES[n]
    result = semgym.compare(semgym.load_market(name, n), ["generalist"], episodes, SEED, ceilings=False)
    return estimate(result.difference("generalist", "reward"), signed=True)


if __name__ == "__main__":
    rows = [[f"`{name}`", *(gain(name, n) for n in EPISODES)] for name in SCENARIOS]
    print(markdown(["Scenario", *(f"n = {n:,}" for n in EPISODES)], rows))
