"""Each result's plots."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from semgym.evaluation.convergence import Convergence
from semgym.evaluation.histories import HistoryComparison
from semgym.evaluation.intervals import Interval
from semgym.evaluation.paper import Reproduction
from semgym.evaluation.results import Comparison
from semgym.incentives.frontier import Frontier
from semgym.incentives.laboratory import MisreportStudy
from semgym.policy.saved import SavedAgent
from semgym.report.plots.colours import policy_colours
from semgym.report.plots.comparison import comparison_plots, draw_distribution
from semgym.report.plots.figures import Plot, legend, shorten
from semgym.report.plots.leaderboard import benchmark_plots
from semgym.suite.standings import Benchmark
from semgym.verdicts.audit import Audit
from semgym.verdicts.findings import AuditFinding

_MARKERS = "osD^vPX<>"
_PROBABILITIES = ("probability", "chance of a class", "share of arrivals")
_WITH_COMMAS = "{x:,.0f}"


def _draw_against_size(series: Mapping[str, Mapping[int, Interval]], y_label: str, axes: Axes) -> None:
    """A line with a confidence band for each policy. ``series`` holds each policy's interval at each size n."""
    colours = policy_colours(series)
    handles = []
    for (name, intervals), marker in zip(series.items(), cycle(_MARKERS)):
        sizes = list(intervals)
        mean, low, high = np.array(list(intervals.values())).T
        # Hollow markers of different shapes still show where two lines coincide.
        (line,) = axes.plot(sizes, mean, marker=marker, fillstyle="none", color=colours[name], clip_on=False)
        axes.fill_between(sizes, low, high, alpha=0.2, color=line.get_color(), linewidth=0)
        handles.append(line)

    axes.set(xscale="log", xlabel="market size n", ylabel=y_label)
    axes.xaxis.set_major_formatter(StrMethodFormatter(_WITH_COMMAS))
    axes.xaxis.set_minor_formatter("")
    _, top = axes.get_ylim()
    top *= 1.2  # with room above for the legend
    top = min(top, 1) if y_label in _PROBABILITIES else top
    axes.set_ylim(-0.03 * top, top)
    legend(axes, handles, list(series))


def convergence_plots(result: Convergence) -> list[Plot]:
    def plot(title: str, measure: str, unit: str) -> Plot:
        series = {
            name: {n: result.interval(name, n, measure) for n in sizes} for name, sizes in result.policies.items()
        }
        return Plot(title, partial(_draw_against_size, series, unit))

    return [
        plot("Efficiency gap", "efficiency_gap", "classes per arrival"),
        plot("Distance from the equilibrium", "equilibrium_distance", "share of arrivals"),
        plot("Largest distance of any type", "largest_distance", "chance of a class"),
        plot(f"Chance that the largest distance reaches {result.epsilon:g}", "beyond_epsilon", "probability"),
    ]


def misreport_plots(study: MisreportStudy) -> list[Plot]:
    def plot(title: str, measure: str) -> Plot:
        series = {
            name: {n: getattr(incentives, measure) for n, incentives in sizes.items()}
            for name, sizes in study.policies.items()
        }
        return Plot(title, partial(_draw_against_size, series, "probability"))

    return [
        plot("Gain from the best lie", "max_gain"),
        plot(f"SP1 probability at epsilon = {study.epsilon:g}", "sp1_probability"),
        plot("Gain knowing the others' reports", "informed_gain"),
        plot("SP1 probability with exact dominance", "sp1_literal"),
    ]


def audit_plots(result: Audit) -> list[Plot]:
    def plot(title: str, property: str, unit: str) -> Plot:
        series = {name: _banded(property, findings[property]) for name, findings in result.findings.items()}
        tolerance = None if property == "greedy" else result.epsilon
        return Plot(title, partial(_draw_with_tolerance, series, unit, tolerance))

    return [
        plot("Greedy violations", "greedy", "share of arrivals"),
        plot("Largest envy", "envy_free", "probability"),
        plot("Efficiency gap", "efficient", "classes per arrival"),
        plot("Gain from the best lie", "sp1", "probability"),
    ]


def _banded(property: str, finding: AuditFinding) -> dict[int, Interval]:
    """No band is drawn for violations, of which one is enough, or at a larger size that only checked the verdict."""
    has_band = {n: property != "greedy" and n <= finding.n for n in finding.figures}
    return {n: each if has_band[n] else Interval(each.mean, np.nan, np.nan) for n, each in finding.figures.items()}


def _draw_with_tolerance(
    series: Mapping[str, Mapping[int, Interval]], y_label: str, tolerance: float | None, axes: Axes
) -> None:
    """The scale is linear up to the tolerance and logarithmic above it, so that both sides can be read."""
    _draw_against_size({name: figures for name, figures in series.items() if figures}, y_label, axes)
    if tolerance is None:
        return
    axes.axhline(tolerance, color="0.3", linestyle="--", linewidth=0.8)
    axes.annotate("tolerance", (0.01, tolerance), xycoords=axes.get_yaxis_transform(), va="bottom", color="0.3", size=8)
    axes.set_yscale("symlog", linthresh=tolerance, linscale=0.6)
    axes.set_ylim(-0.05 * tolerance, max(axes.get_ylim()[1], 1.0))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def history_plots(result: HistoryComparison) -> list[Plot]:
    return [Plot("Reward so far, less that of threshold", partial(_draw_running_lead, result), (6.4, 3.6), leads=True)]


def _draw_running_lead(result: HistoryComparison, axes: Axes) -> None:
    def running(runs: Sequence[Any]) -> np.ndarray:
        return np.append(0, np.mean([run.by_block("reward") for run in runs], axis=(0, 1)).cumsum())

    colours = policy_colours(result.runs)
    reference = running([result.reference])
    handles = [axes.plot(running(runs) - reference, color=colours[name])[0] for name, runs in result.runs.items()]
    axes.set(xlabel="block of periods", ylabel="total reward")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes, handles, list(result.runs))


def curve_plot(title: str, curve: Mapping[int, Interval], sem: float) -> Plot:
    """One measure of a model against its training steps, beside SEM's level."""
    return Plot(title, partial(_draw_curve, curve, sem))


def _draw_curve(curve: Mapping[int, Interval], sem: float, axes: Axes) -> None:
    colours = policy_colours(["model", "sem"])
    mean, low, high = np.array(list(curve.values())).T
    (line,) = axes.plot(list(curve), mean, marker="o", markersize=3, color=colours["model"])
    axes.fill_between(list(curve), low, high, alpha=0.2, color=line.get_color(), linewidth=0)
    level = axes.axhline(sem, color=colours["sem"], linestyle="--")

    axes.set_xlabel("steps")
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_formatter(StrMethodFormatter(_WITH_COMMAS))
    legend(axes, [line, level], ["model", "sem"])


def reproduction_plots(result: Reproduction) -> list[Plot]:
    plots = []
    for n in result.rates["sem"]:
        rates = {name: by_size[n] for name, by_size in result.rates.items()}
        plots.append(Plot(f"Placement rates at n = {n}", partial(draw_distribution, rates, "placement_rate")))
    return plots


def learning_plots(agents: Sequence[SavedAgent]) -> list[Plot]:
    return [Plot(f"Learning curve of {agents[0].algo}", partial(_draw_learning_curves, agents))]


def _draw_learning_curves(agents: Sequence[SavedAgent], axes: Axes) -> None:
    handles = []
    for agent in agents:
        steps, rewards = agent.curve.T
        handles += axes.plot(steps, rewards, marker="o", markersize=3)

    axes.set(xlabel="steps", ylabel="reward per arrival, on fixed episodes")
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_formatter(StrMethodFormatter(_WITH_COMMAS))
    legend(axes, handles, [f"seed {agent.seed}" for agent in agents])


def frontier_plots(result: Frontier) -> list[Plot]:
    size = 5.2, 3.6 + 0.17 * len(result.points)
    return [Plot("Reward against greedy violations", partial(_draw_frontier, result), size, leads=True)]


def _draw_frontier(result: Frontier, axes: Axes) -> None:
    handles: list[Any] = []
    labels = []

    if result.curve:
        # The frontier is flat after its last vertex, and is drawn a little past every policy.
        violations, rewards = np.array(result.curve).T
        policy_violations = [point.greedy_violations.high for point in result.points.values()]
        right_end = 1.05 * max(*policy_violations, 0.01, violations[-1])
        handles += axes.plot([*violations, right_end], [*rewards, rewards[-1]], color="0.2")
        labels.append("the exact frontier")

    colours = policy_colours(result.points)
    for (name, point), marker in zip(result.points.items(), cycle(_MARKERS)):
        x = point.greedy_violations
        y = point.reward
        x_error = x.high - x.mean
        y_error = y.high - y.mean
        handles.append(axes.errorbar(x.mean, y.mean, y_error, x_error, fmt=marker, color=colours[name], lw=0.8))
        gain = f", lie gains {point.max_gain.mean:.2f}" if point.max_gain else ""
        labels.append(f"{shorten(name)}: envy {point.envy.mean:.2f}{gain}")

    axes.set(xlabel="greedy violations per arrival", ylabel="reward per arrival")
    shown = [label.lstrip("_") for label in labels]  # Matplotlib drops a label that begins with an underscore
    axes.figure.legend(handles, shown, loc="outside lower center", fontsize=8)


_PLOTS: dict[type, Callable[[Any], list[Plot]]] = {
    Audit: audit_plots,
    HistoryComparison: history_plots,
    Comparison: comparison_plots,
    Convergence: convergence_plots,
    MisreportStudy: misreport_plots,
    Reproduction: reproduction_plots,
    Benchmark: benchmark_plots,
    Frontier: frontier_plots,
    list: learning_plots,
}


def plots_of(result: object) -> list[Plot]:
    """The plots of a result, or of a list of trained agents."""
    return _PLOTS[type(result)](result)
