"""Each result's plots."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from semgym.evaluation.comparison import Comparison
from semgym.evaluation.convergence import Convergence
from semgym.evaluation.intervals import Interval
from semgym.evaluation.paper import Reproduction
from semgym.incentives.frontier import Frontier
from semgym.incentives.laboratory import MisreportStudy
from semgym.policy.saved import SavedAgent
from semgym.report.comparison_plots import comparison_plots, distribution
from semgym.report.figures import Plot, legend, short
from semgym.suite.standings import Benchmark
from semgym.suite.tracks import BASELINES

_MARKS = "osD^vPX<>"
_LEAST_SHOWN = -20  # per cent of the gap; anything worse is drawn here


def _against_n(series: Mapping[str, Mapping[int, Interval]], what: str, axes: Axes) -> None:
    handles = []
    for points in series.values():
        sizes = list(points)
        (mean, low, high) = np.array(list(points.values())).T
        handles += axes.plot(sizes, mean, marker="o", markersize=4)
        axes.fill_between(sizes, low, high, alpha=0.2, color=handles[-1].get_color(), linewidth=0)
    axes.set(xscale="log", xlabel="n", ylabel=what)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter("")
    top = axes.get_ylim()[1]
    axes.set_ylim(-0.03 * top, 1.2 * top)
    legend(axes, handles, list(series))


def convergence_plots(result: Convergence) -> list[Plot]:
    def plot(title: str, measure: str, unit: str) -> Plot:
        series = {
            name: {n: result.interval(name, n, measure) for n in sizes} for name, sizes in result.policies.items()
        }
        return Plot(title, partial(_against_n, series, unit))

    return [
        plot("Efficiency gap", "efficiency_gap", "classes per arrival"),
        plot("Distance from the equilibrium", "equilibrium_distance", "share of arrivals"),
        plot("Largest distance of any type", "largest_distance", "chance of a class"),
        plot(f"Chance that it reaches {result.epsilon:g}", "beyond_epsilon", "probability"),
    ]


def misreport_plots(study: MisreportStudy) -> list[Plot]:
    def plot(title: str, measure: str) -> Plot:
        series = {
            name: {n: getattr(each, measure) for n, each in sizes.items()} for name, sizes in study.policies.items()
        }
        return Plot(title, partial(_against_n, series, "probability"))

    return [
        plot("Gain from the best lie", "max_gain"),
        plot(f"SP1 probability at epsilon = {study.epsilon:g}", "sp1_probability"),
        plot("Gain knowing the others' reports", "informed_gain"),
        plot("SP1 probability with exact dominance", "sp1_literal"),
    ]


def reproduction_plots(result: Reproduction) -> list[Plot]:
    return [
        Plot(
            f"Placement rates at n = {n}",
            partial(distribution, {name: rates[n] for name, rates in result.rates.items()}, "placement_rate"),
        )
        for n in result.rates["sem"]
    ]


def learning_plot(agents: Sequence[SavedAgent]) -> Plot:
    def draw(axes: Axes) -> None:
        handles = [axes.plot(*agent.curve.T, marker="o", markersize=3)[0] for agent in agents]
        axes.set(xlabel="steps", ylabel="reward per arrival, held-out episodes")
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        legend(axes, handles, [f"seed {agent.seed}" for agent in agents])

    return Plot(f"Learning curve of {agents[0].algo}", draw)


def standings_plot(result: Benchmark) -> Plot:
    """One row for each track. A hollow mark stands for a policy that commits greedy violations there."""
    tracks = list(result.results)
    names = [
        name for name in dict.fromkeys(name for track in tracks for name in result.policies(track)) if name != "sd-rtb"
    ]
    names.sort(key=lambda name: (name in BASELINES, name))

    def draw(axes: Axes) -> None:
        handles = []
        for i, name in enumerate(names):
            style: dict[str, Any] = {"color": f"C{i}", "marker": "o" if name in BASELINES else "D", "markersize": 4.5}
            for row, track in enumerate(tracks):
                if name not in result.results[track]:  # a ceiling of other tracks
                    continue
                mean, _, high = 100 * np.array(result.interval(track, name, "gap_closed"))
                fill = "white" if result.results[track][name]["violations"].any() else None
                height = row - 0.36 + 0.72 * i / max(len(names) - 1, 1)
                error = (high - mean) * (mean >= _LEAST_SHOWN)
                axes.errorbar(max(mean, _LEAST_SHOWN), height, xerr=error, markerfacecolor=fill, lw=0.8, **style)
            handles.append(Line2D([], [], linestyle="", **style))
        for row in range(0, len(tracks), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
        for edge in (0, 100):
            axes.axvline(edge, color="0.5", linewidth=0.8)
        axes.set_yticks(range(len(tracks)), tracks)
        axes.set(ylim=(len(tracks) - 0.5, -0.5), xlim=(_LEAST_SHOWN - 3, None))
        axes.set_xlabel("% of the way from SD-RTB (0) to the ceiling (100); hollow: not greedy")
        axes.figure.legend(
            handles, [short(name).lstrip("_") for name in names], loc="outside lower center", ncols=3, fontsize=8
        )

    return Plot("Share of the gap closed", draw, (6.4, 1.6 + 0.62 * len(tracks)), leads=True)


def frontier_plot(result: Frontier) -> Plot:
    def draw(axes: Axes) -> None:
        handles: list[Any] = []
        names = []
        widest = max([each.greedy_violations.high for each in result.points.values()] + [0.01])
        if result.curve:
            violations, rewards = np.array(result.curve).T
            handles += axes.plot(
                [*violations, 1.05 * max(widest, violations[-1])], [*rewards, rewards[-1]], color="0.2"
            )
            names.append("the exact frontier")
        for i, (name, point) in enumerate(result.points.items()):
            reward = point.reward
            violations_ = point.greedy_violations
            gain = point.max_gain
            errors: dict[str, Any] = {"yerr": reward.high - reward.mean, "xerr": violations_.high - violations_.mean}
            handles.append(axes.errorbar(violations_.mean, reward.mean, fmt=_MARKS[i % len(_MARKS)], lw=0.8, **errors))
            names.append(
                f"{short(name)}: envy {point.envy.mean:.2f}" + (f", lie gains {gain.mean:.2f}" if gain else "")
            )
        axes.set(xlabel="greedy violations per arrival", ylabel="reward per arrival")
        axes.figure.legend(handles, [name.lstrip("_") for name in names], loc="outside lower center", fontsize=8)

    return Plot("Reward against greedy violations", draw, (5.2, 3.6 + 0.17 * len(result.points)), leads=True)


_PLOTS: dict[type, Callable[[Any], list[Plot]]] = {
    Comparison: comparison_plots,
    Convergence: convergence_plots,
    MisreportStudy: misreport_plots,
    Reproduction: reproduction_plots,
    Benchmark: lambda result: [standings_plot(result)],
    Frontier: lambda result: [frontier_plot(result)],
    list: lambda agents: [learning_plot(agents)],
}


def plots_of(result: object) -> list[Plot]:
    return _PLOTS[type(result)](result)
