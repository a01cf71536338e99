"""What each policy gains over SEM, what it gives up, and what is left once everybody may lie.

python benchmarks/gains.py contested docs/gains.png
"""

import sys

from matplotlib.figure import Figure
from timing import markdown

import semgym
from semgym.report.table import estimate

POLICIES = ["sem", "boston", "generalist", "fluid-lp", "generalist-unconstrained"]


def draw(lying, path):
    figure = Figure(figsize=(6.4, 3.0), layout="constrained")
    axes = figure.add_subplot(title="Reward per arrival, by true preferences")
    for offset, colour, when, label in (
        (-0.12, "C0", "truthful", "all tell the truth"),
        (0.12, "C3", "settled", "all may lie"),
    ):
        rewards = [getattr(lying[name], when)["reward"] for name in POLICIES]
        errors = [each.high - each.mean for each in rewards]
        rows = [row + offset for row in range(len(POLICIES))]
        axes.errorbar([each.mean for each in rewards], rows, xerr=errors, fmt="o", color=colour, label=label)
    axes.axvline(lying["sem"].truthful["reward"].mean, color="0.6", linewidth=0.8, zorder=0)
    axes.set_yticks(
        range(len(POLICIES)), [f"{name}\n{lying[name].lying_share:.0%} lie" for name in POLICIES], fontsize=9
    )
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=150)


def main(market, picture):
    workers = semgym.Workers(jobs=-1, progress=True)
    truthful = semgym.compare(market, POLICIES, 2000, metrics=["envy"], ceilings=False, workers=workers)
    study = semgym.misreport(market, POLICIES, [1], 600, equilibrium=True, strategic_share=1, workers=workers)
    lying = {name: sizes[1].equilibrium for name, sizes in study.policies.items()}
    rows = [
        [
            f"`{name}`",
            estimate(truthful.difference(name, "reward"), signed=True),
            f"{truthful.interval(name, 'greedy_violations').mean / truthful.reference.arrivals.mean():.1%}",
            f"{truthful.interval(name, 'envy').mean:.2f}",
            estimate(lying[name].first_gain),
            f"{lying[name].lying_share:.0%}" + ("" if lying[name].converged else " (unsettled)"),
            estimate(lying[name].change["reward"], signed=True),
        ]
        for name in POLICIES
    ]
    header = [
        "Policy",
        "Reward minus SEM's",
        "Passed over",
        "Envy",
        "A lie gains",
        "Who lie",
        "Lying changes reward by",
    ]
    print(markdown(header, rows))
    draw(lying, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
