"""Each result's plots. They are small and single, so that a page can flow them and a phone can show them."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from semgym.errors import InputError, printable
from semgym.evaluation.comparison import Comparison
from semgym.evaluation.convergence import Convergence
from semgym.evaluation.intervals import Interval
from semgym.evaluation.paper import Reproduction
from semgym.evaluation.paths import price_path
from semgym.incentives.frontier import Frontier
from semgym.incentives.laboratory import MisreportStudy
from semgym.policy.saved import SavedAgent
from semgym.report.table import label
from semgym.storage import PathLike, check_writable, write_atomically
from semgym.suite.standings import Benchmark
from semgym.suite.tracks import BASELINES

_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "legend.frameon": False,
}
_MOST_LINES = 8
_MARKS = "osD^vPX<>"
_LEAST_SHOWN = -20  # per cent of the gap; anything worse is drawn here


@dataclass(frozen=True)
class Plot:
    title: str
    draw: Callable[[Axes], None]
    size: tuple[float, float] = (4.4, 3.2)  # inches


def check_plot_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot's name ends in .png, .svg or .pdf.")
    check_writable(path)


def render(plots: Sequence[Plot], kind: str = "png") -> bytes:
    """The plots side by side, two to a row."""
    columns, rows, buffer = min(len(plots), 2), -(-len(plots) // 2), io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(plots[0].size[0] * columns, plots[0].size[1] * rows), layout="constrained")
        for i, plot in enumerate(plots, 1):
            axes = figure.add_subplot(rows, columns, i, title=_short(plot.title, 48))
            plot.draw(axes)
        figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()


def save_plots(plots: Sequence[Plot], path: PathLike) -> None:
    check_plot_path(path)
    write_atomically(path, render(plots, Path(path).suffix.lower()[1:]))


def _short(name: str, most: int = 26) -> str:
    text = printable(name)
    return text if len(text) <= most else text[: most // 2] + "…" + text[-most // 2 + 1 :]


def _legend(axes: Axes, handles: Sequence[matplotlib.artist.Artist], names: Sequence[str]) -> None:
    """Labels are set afterwards, because Matplotlib drops those that begin with an underscore."""
    legend = axes.legend(
        handles, [_short(name).replace("_", "-") for name in names], fontsize=8, ncols=1 + (len(names) > 5)
    )
    for text, name in zip(legend.get_texts(), names):
        text.set_text(_short(name))


def _distribution(values: Mapping[str, np.ndarray], what: str, axes: Axes) -> None:
    finite = {name: each[np.isfinite(each)] for name, each in values.items()}
    distinct = np.unique(np.concatenate([*finite.values()]).round(9))
    step = float(np.diff(distinct).min()) if len(distinct) > 1 else 0.05
    low, high = (distinct[0], distinct[-1]) if len(distinct) else (0, 1)
    width = step * np.ceil((high - low + step) / step / 25)  # whole steps, or rates on a lattice would alias
    edges = np.arange(low - step / 2, high + width, width)
    handles = []
    for i, each in enumerate(finite.values()):
        shares = np.histogram(each, edges)[0] / max(len(each), 1)
        axes.stairs(shares, edges, fill=True, alpha=0.15, color=f"C{i}")
        handles.append(axes.stairs(shares, edges, color=f"C{i}", linewidth=1.5))
    axes.set(xlabel=label(what), ylabel="share of episodes")
    axes.margins(y=0.3)
    if 1 < len(distinct) <= 6:
        axes.set_xticks(distinct, [f"{value:.3g}" for value in distinct])
    _legend(axes, handles, list(values))


def _by_period(paths: np.ndarray, names: Sequence[str], what: str, axes: Axes) -> None:
    """(T, series), or the few that move most."""
    shown = np.sort(np.argsort(-np.ptp(paths, axis=0), kind="stable")[:_MOST_LINES])
    handles = axes.plot(paths[:, shown], marker="o" if len(paths) <= 20 else None, markersize=3)
    extra = f" ({len(shown)} of {len(names):,} shown)" if len(shown) < len(names) else ""
    axes.set(xlabel=f"period{extra}", ylabel=what)
    axes.set_ylim(0, max(paths[:, shown].max(), 1e-3) * 1.45)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _legend(axes, handles, [names[i] for i in shown])


def _against_n(series: Mapping[str, Mapping[int, Interval]], what: str, axes: Axes) -> None:
    handles = []
    for points in series.values():
        sizes, (mean, low, high) = list(points), np.array(list(points.values())).T
        handles += axes.plot(sizes, mean, marker="o", markersize=4)
        axes.fill_between(sizes, low, high, alpha=0.2, color=handles[-1].get_color(), linewidth=0)
    axes.set(xscale="log", xlabel="n", ylabel=what)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter("")
    top = axes.get_ylim()[1]
    axes.set_ylim(-0.03 * top, 1.2 * top)
    _legend(axes, handles, list(series))


def comparison_plots(result: Comparison) -> list[Plot]:
    objects, names = result.market.objects, list(result.runs)
    plots = [
        Plot(
            f"Distribution of {label(metric)}",
            partial(_distribution, {n: result.values(n, metric).ravel() for n in names}, metric),
        )
        for metric in ("placement_rate", "reward")
    ]
    plots += [
        Plot(
            f"Supply left under {name}",
            partial(
                _by_period,
                np.mean([run.supply_path() for run in runs], axis=0),
                objects,
                "mean units at the period's end",
            ),
        )
        for name, runs in result.runs.items()
    ]
    return [
        *plots,
        Plot("SEM's prices", partial(_by_period, price_path(result.reference), objects, "mean price / budget")),
    ]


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
            partial(_distribution, {name: rates[n] for name, rates in result.rates.items()}, "placement_rate"),
        )
        for n in result.rates["sem"]
    ]


def learning_plot(agents: Sequence[SavedAgent]) -> Plot:
    def draw(axes: Axes) -> None:
        handles = [axes.plot(*agent.curve.T, marker="o", markersize=3)[0] for agent in agents]
        axes.set(xlabel="steps", ylabel="reward per arrival, held-out episodes")
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        _legend(axes, handles, [f"seed {agent.seed}" for agent in agents])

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
                if name not in result.results[track]:
                    continue
                mean, _, high = 100 * np.array(result.interval(track, name, "gap_closed"))
                fill = "white" if result.results[track][name]["violations"].any() else None
                height = row - 0.36 + 0.72 * i / max(len(names) - 1, 1)
                axes.errorbar(max(mean, _LEAST_SHOWN), height, xerr=high - mean, markerfacecolor=fill, lw=0.8, **style)
            handles.append(Line2D([], [], linestyle="", **style))
        for row in range(0, len(tracks), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
        for edge in (0, 100):
            axes.axvline(edge, color="0.5", linewidth=0.8)
        axes.set_yticks(range(len(tracks)), tracks)
        axes.set(ylim=(len(tracks) - 0.5, -0.5), xlim=(_LEAST_SHOWN - 3, None))
        axes.set_xlabel("% of the way from SD-RTB (0) to the ceiling (100); hollow: not greedy")
        axes.figure.legend(
            handles, [_short(name).lstrip("_") for name in names], loc="outside lower center", ncols=3, fontsize=8
        )

    return Plot("Share of the gap closed", draw, (6.4, 1.6 + 0.62 * len(tracks)))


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
            reward, violations_, gain = point.reward, point.greedy_violations, point.max_gain
            errors: dict[str, Any] = {"yerr": reward.high - reward.mean, "xerr": violations_.high - violations_.mean}
            handles.append(axes.errorbar(violations_.mean, reward.mean, fmt=_MARKS[i % len(_MARKS)], lw=0.8, **errors))
            names.append(
                f"{_short(name)}: envy {point.envy.mean:.2f}" + (f", lie gains {gain.mean:.2f}" if gain else "")
            )
        axes.set(xlabel="greedy violations per arrival", ylabel="reward per arrival")
        axes.figure.legend(handles, [name.lstrip("_") for name in names], loc="outside lower center", fontsize=8)

    return Plot("Reward against greedy violations", draw, (5.2, 3.6 + 0.17 * len(result.points)))
