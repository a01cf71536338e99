"""A comparison's plots."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from semgym.evaluation.comparison import Comparison
from semgym.evaluation.paths import price_path
from semgym.report.comparison_tables import in_people
from semgym.report.figures import Plot, legend, short
from semgym.report.table import label

_MOST_LABELS = 60


def distribution(values: Mapping[str, np.ndarray], what: str, axes: Axes) -> None:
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
    if 1 < len(distinct) <= 6 and step > (high - low) / 8:
        axes.set_xticks(distinct, [f"{value:.3g}" for value in distinct])
    legend(axes, handles, list(values))


def _differences(result: Comparison, rivals: Sequence[str], axes: Axes) -> None:
    handles: list[Any] = []
    for offset, metric, mark in ((-0.14, "placement_rate", "o"), (0.14, "first_choice_rate", "s")):
        mean, low, high = np.array([in_people(result, name, metric) for name in rivals]).T
        errors = np.nan_to_num([mean - low, high - mean])
        handles.append(axes.errorbar(mean, np.arange(len(rivals)) + offset, xerr=errors, fmt=mark, capsize=3))
    axes.axvline(0, color="0.3", linewidth=1)
    axes.set_yticks(range(len(rivals)), [short(name, 24) for name in rivals])
    axes.set(ylim=(len(rivals) - 0.5, -0.5), xlabel="more (+) or fewer (−) than under SEM")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.figure.legend(handles, ["placed", "given a first choice"], loc="outside lower center", ncols=2, fontsize=8)


def _fits_lines(periods: int, objects: int) -> bool:
    """Otherwise each object is a row of colours."""
    return objects <= 8 and periods <= 60


def _by_period(paths: np.ndarray, names: Sequence[str], top: float, what: str, axes: Axes) -> None:
    """(T, X) for every object, on a scale up to ``top``."""
    axes.set_xlabel("period")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    if _fits_lines(*paths.shape):
        handles = axes.plot(paths, marker="o" if len(paths) <= 20 else None, markersize=3, linewidth=1.2)
        axes.set(ylabel=what, ylim=(-0.02 * top, 1.45 * top))
        legend(axes, handles, names)
        return
    image = axes.imshow(paths.T, aspect="auto", vmin=0, vmax=top, cmap="Blues", interpolation="nearest")
    labelled = range(0, len(names), -(-len(names) // _MOST_LABELS))
    axes.set_yticks(labelled, [short(names[x], 18) for x in labelled], fontsize=7)
    axes.figure.colorbar(image, ax=axes, label=what, aspect=40)


def _object_plots(result: Comparison) -> list[Plot]:
    """The supply under each policy, on one scale and in one order, and then SEM's prices."""
    objects = result.market.objects
    paths = {name: np.mean([run.supply_path() for run in runs], axis=0) for name, runs in result.runs.items()}
    size = (4.4, 3.2)
    what = "mean units free as the period ends"
    if not _fits_lines(result.market.periods, len(objects)):
        units = np.maximum(result.market.dynamics.capacity(), np.max(list(paths.values()), axis=0))
        paths = {name: path / np.maximum(units, 1e-9) for name, path in paths.items()}
        size = (4.4, max(3.2, 1 + 0.11 * min(len(objects), _MOST_LABELS)))
        what = "mean share of its units free"
    top = max(1e-3, *(path.max() for path in paths.values()))
    prices = price_path(result.reference)
    plots = [
        Plot(f"Supply left under {name}", partial(_by_period, path, objects, top, what), size)
        for name, path in paths.items()
    ]
    draw_prices = partial(_by_period, prices, objects, max(prices.max(), 1e-3), "mean price / budget")
    return [*plots, Plot("SEM's prices", draw_prices, size, "A high price marks what later arrivals will need.")]


def comparison_plots(result: Comparison) -> list[Plot]:
    plots = []
    if (rivals := [name for name in result.runs if name != "sem"]) and result.reference.arrivals.any():
        caption = "In an average episode, with 95% intervals. Every policy met the same arrivals."
        size = 4.4, 1.4 + 0.45 * len(rivals)
        plots.append(Plot("People, beside SEM", partial(_differences, result, rivals), size, caption, leads=True))
    for metric in ("placement_rate", "reward"):
        values = {name: result.values(name, metric).ravel() for name in result.runs}
        plots.append(Plot(f"Distribution of {label(metric)}", partial(distribution, values, metric)))
    return [*plots, *_object_plots(result)]
