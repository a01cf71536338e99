"""Writes the leaderboard: every policy on every scenario, and on any market files given.

python benchmarks/leaderboard.py wpi.toml --jobs 2 --checkpoint runs -o docs/leaderboard.md
"""

import argparse
from pathlib import Path

from timing import machine, markdown

import semgym
from semgym.market.scenarios import SCENARIOS
from semgym.policy.trainers import train_seeds
from semgym.report.table import estimate, label
from semgym.storage import write_atomically

FIXED = ["sem", "sem-rtb", "sd-rtb", "balance", "ranking", "boston", "fluid-lp", "random"]
LEARNERS = {
    "maskable-ppo": ("maskable-ppo", True),
    "maskable-ppo, may refuse": ("maskable-ppo", False),
    "ppo": ("ppo", True),
    "a2c": ("a2c", True),
    "sac": ("sac", True),
}
INTRODUCTION = """# Leaderboard

This page is the output of one command, where `wpi.toml` is the [imported WPI market](results.md#the-wpi-market):

```text
python benchmarks/leaderboard.py wpi.toml --jobs 2 --checkpoint runs -o docs/leaderboard.md
```

- The reward is `rank`, and the seed 0. All policies play the same episodes, and ± gives 95% intervals.
- Each learner trains with `semgym train`'s defaults on {seeds} seeds, and its intervals cover seeds and episodes.
  `maskable-ppo` plays `Sequential-v0`; "may refuse" is the same with `greedy=False`. The others play `PostedPrice-v0`.
  `pretrained`, the shipped agent, is `maskable-ppo`'s first seed.
- A **win** or a **loss** is a paired difference in reward from SEM whose interval excludes 0. A tie is anything
  else, also a wide interval. Of so many comparisons, about one true tie in twenty will look like a win or a loss.
- Greedy violations are a count per episode. Envy and the efficiency gap are costly, so they use the first fifth of
  the episodes. Envy is [estimated](metrics.md#envy) for a policy that draws inside itself.
- {machine}

## Where learning beats SEM
"""


def verdict(difference):
    return "win" if difference.low > 0 else "loss" if difference.high < 0 else "tie"


def board(name, seeds, steps, episodes, workers):
    """One market's section, and its row of the summary."""
    market = semgym.load_market(name)
    large = len(market.graph.edge_type) > 2000
    episodes = episodes or (50 if large else 1000)
    policies = {policy: policy for policy in FIXED if not (large and policy == "sem-rtb")}
    for title, (algo, greedy) in LEARNERS.items():
        policies[title] = train_seeds(market, algo, range(seeds), steps=steps, greedy=greedy, workers=workers)
    if name in SCENARIOS:
        policies["pretrained"] = "pretrained"
    main = semgym.compare(market, policies, episodes, metrics=["regret"], workers=workers)
    audit = semgym.compare(
        market, policies, max(episodes // 5, 2), metrics=["envy", "efficiency_gap"], ceilings=False, workers=workers
    )
    rows = []
    for policy in sorted(policies, key=lambda policy: -main.interval(policy, "reward").mean):
        difference = main.difference(policy, "reward")
        rows.append(
            [
                policy,
                estimate(main.interval(policy, "reward")),
                "" if policy == "sem" else f"{estimate(difference, signed=True)} {verdict(difference)}",
                estimate(main.interval(policy, "greedy_violations")),
                *(estimate(audit.interval(policy, metric)) for metric in ("envy", "efficiency_gap")),
            ]
        )
    ceilings = "; ".join(f"{label(what)} {estimate(value)}" for what, value in main.ceilings.items())
    lead = f"{market.describe()}. {episodes:,} episodes. Ceilings on the reward: {ceilings}."
    if large:
        lead += " `sem-rtb` is left out, as it is too slow at this size."
    header = ["Policy", "Reward", "Less SEM's", "Greedy violations", "Envy", "Efficiency gap"]
    title = Path(name).name
    summary = [title]
    for learner in LEARNERS:
        difference = main.difference(learner, "reward")
        result = f"{difference.mean:+.4f} {verdict(difference)}"
        summary.append(f"**{result}**" if verdict(difference) == "win" else result)
    return f"## {title}\n\n{lead}\n\n{markdown(header, rows)}", summary


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("markets", nargs="*", help="market files to add")
    parser.add_argument("-o", "--output", default="leaderboard.md")
    parser.add_argument("--only", action="append", help="just this scenario")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", type=int)
    parser.add_argument("--episodes", type=int)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--scheduler")
    parser.add_argument("--checkpoint")
    args = parser.parse_args()
    workers = semgym.Workers(args.jobs, args.scheduler, args.checkpoint, progress=True)
    names = [*(args.only or SCENARIOS), *args.markets]
    sections, summary = zip(*(board(name, args.seeds, args.steps, args.episodes, workers) for name in names))
    opening = INTRODUCTION.format(seeds=args.seeds, machine=machine())
    parts = [opening + "\nEach learner's reward less SEM's.", markdown(["Market", *LEARNERS], summary), *sections]
    write_atomically(args.output, "\n\n".join(parts) + "\n")


if __name__ == "__main__":
    main()
