"""A comparison's plots."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from semgym.equilibrium.solve import solve
from semgym.evaluation.results import Comparison, Evaluation
from semgym.market.forecast import with_forecast
from semgym.market.market import Market
from semgym.report.comparison_tables import in_people, repeated_metrics
from semgym.report.plots.colours import policy_colours
from semgym.report.plots.figures import PLOT_HEIGHT, PLOT_WIDTH, Plot, legend, shorten
from semgym.report.table import label
from semgym.simulator.situation import Situation

_MOST_BINS = 25
_MOST_LABELS = 60  # of objects, beside a heat map
_SMALLEST_SCALE = 1e-3  # so that an axis has some height even if every value is 0
_MOST_EPISODES = 20
_MOST_WORK = 5_000_000  # episodes × periods × edges


def comparison_plots(result: Comparison) -> list[Plot]:
    """The differences from SEM, the distributions over episodes, the supply under each policy, and SEM's prices."""
    plots = []
    rivals = [name for name in result.runs if name != "sem"]
    if rivals and result.reference.arrivals.any():
        caption = "In an average episode, with 95% intervals. Every policy met the same arrivals."
        size = PLOT_WIDTH, 1.4 + 0.45 * len(rivals)
        plots.append(
            Plot(
                "People placed, compared with SEM",
                partial(_draw_differences, result, rivals),
                size,
                caption,
                leads=True,
            )
        )

    for metric in [metric for metric in ("placement_rate", "reward") if metric not in repeated_metrics(result)]:
        values = {name: result.values(name, metric).ravel() for name in result.runs}
        plots.append(Plot(f"Distribution of {label(metric)}", partial(draw_distribution, values, metric)))
    return [*plots, *_object_plots(result)]


def _draw_differences(result: Comparison, rivals: Sequence[str], axes: Axes) -> None:
    """A row for each rival, with how many more people than SEM it places and gives a first choice."""
    rows = np.arange(len(rivals))
    colours = policy_colours(result.runs)
    handles = []
    for metric, offset, marker in (("placement_rate", -0.14, "o"), ("first_choice_rate", 0.14, "s")):
        for row, name in enumerate(rivals):
            mean, low, high = in_people(result, name, metric)
            errors = np.nan_to_num([[mean - low], [high - mean]])
            axes.errorbar(mean, row + offset, xerr=errors, fmt=marker, color=colours[name], capsize=3)
        handles.append(Line2D([], [], color="0.3", marker=marker, linestyle=""))

    axes.axvline(0, color="0.3", linewidth=1)
    axes.set_yticks(rows, [shorten(name, 24) for name in rivals])
    axes.set(ylim=(len(rivals) - 0.5, -0.5), xlabel="more (+) or fewer (−) than under SEM")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.figure.legend(handles, ["placed", "given a first choice"], loc="outside lower center", ncols=2, fontsize=8)


def draw_distribution(values: Mapping[str, np.ndarray], metric: str, axes: Axes) -> None:
    """A histogram for each policy of its episodes' ``values``."""
    samples = [sample[np.isfinite(sample)] for sample in values.values()]
    distinct = np.unique(np.concatenate(samples).round(9))
    low, high = (distinct[0], distinct[-1]) if len(distinct) else (0, 1)

    # Rates lie on a lattice. A bin spans a whole number of its steps, or some bins would catch more points than others.
    step = float(np.diff(distinct).min()) if len(distinct) > 1 else 0.05
    bin_width = step * np.ceil((high - low + step) / step / _MOST_BINS)
    edges = np.arange(low - step / 2, high + bin_width, bin_width)

    handles = []
    for sample, colour in zip(samples, policy_colours(values).values()):
        counts, _ = np.histogram(sample, edges)
        shares = counts / max(len(sample), 1)
        axes.stairs(shares, edges, fill=True, alpha=0.15, color=colour)
        handles.append(axes.stairs(shares, edges, color=colour, linewidth=1.5))

    axes.set(xlabel=label(metric), ylabel="share of episodes")
    axes.margins(y=0.3)
    axes.set_ylim(0, min(axes.get_ylim()[1], 1))
    if metric == "placement_rate":  # the last bin may reach past 1, but no tick does
        axes.set_xticks([tick for tick in axes.get_xticks() if max(edges[0], 0) <= tick <= min(edges[-1], 1 + 1e-9)])
    if 1 < len(distinct) <= 6 and step > (high - low) / 8:  # a few values, far enough apart for a tick each
        axes.set_xticks(distinct, [f"{value:.3g}" for value in distinct])
    legend(axes, handles, list(values))


def _object_plots(result: Comparison) -> list[Plot]:
    """The supply under each policy, on one scale and in one order, and then SEM's prices."""
    market = result.market
    supplies = {name: np.mean([run.supply_path() for run in runs], axis=0) for name, runs in result.runs.items()}

    # A few objects get a line each. Many get a heat map, which shows each object's supply as a share of its units.
    if len(market.objects) <= 8 and market.periods <= 60:
        draw = _draw_lines
        size = PLOT_WIDTH, PLOT_HEIGHT
        supply_label = "mean free units"
    else:
        draw = _draw_heat_map
        size = PLOT_WIDTH, max(PLOT_HEIGHT, 1 + 0.11 * min(len(market.objects), _MOST_LABELS))
        supply_label = "mean share of its units free"
        units = np.maximum(market.dynamics.capacity(), np.max(list(supplies.values()), axis=0))
        supplies = {name: supply / np.maximum(units, 1e-9) for name, supply in supplies.items()}

    top = max(_SMALLEST_SCALE, *(supply.max() for supply in supplies.values()))
    plots = [
        Plot(f"Supply left under {name}", partial(draw, supply, market.objects, top, supply_label), size)
        for name, supply in supplies.items()
    ]

    prices = price_path(result.reference)
    draw_prices = partial(draw, prices, market.objects, max(prices.max(), _SMALLEST_SCALE), "mean price / budget")
    return [*plots, Plot("SEM's prices", draw_prices, size, "A high price marks what later arrivals will need.")]


def _draw_lines(values: np.ndarray, objects: Sequence[str], top: float, value_label: str, axes: Axes) -> None:
    """A line for each object of its (T, X) ``values``, on a scale up to ``top``."""
    _label_periods(axes)
    axes.set_prop_cycle(color=colormaps["Dark2"].colors)  # type: ignore[attr-defined]  # unlike the policies' colours
    handles = axes.plot(values, marker="o" if len(values) <= 20 else None, markersize=3, linewidth=1.2)
    axes.set(ylabel=value_label, ylim=(-0.02 * top, 1.45 * top))  # with room above for the legend
    legend(axes, handles, objects)


def _draw_heat_map(values: np.ndarray, objects: Sequence[str], top: float, value_label: str, axes: Axes) -> None:
    """A row of colours for each object of its (T, X) ``values``, on a scale up to ``top``."""
    _label_periods(axes)
    image = axes.imshow(values.T, aspect="auto", vmin=0, vmax=top, cmap="Blues", interpolation="nearest")
    labelled = range(0, len(objects), math.ceil(len(objects) / _MOST_LABELS))
    axes.set_yticks(labelled, [shorten(objects[x], 18) for x in labelled], fontsize=7)
    axes.figure.colorbar(image, ax=axes, label=value_label, aspect=40)


def _label_periods(axes: Axes) -> None:
    axes.set_xlabel("period")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def price_path(result: Evaluation) -> np.ndarray:
    """(T, X) each period's spot prices over its budget, averaged over the first few episodes."""
    market = result.market
    forecast = result.spec.forecast
    believed = market if forecast is None else with_forecast(market, forecast)

    work = market.periods * len(believed.graph.edge_type) * (100 if market.stays else 1)
    episodes = islice(result.traces[0].episodes(market, believed), int(np.clip(_MOST_WORK // work, 1, _MOST_EPISODES)))
    return np.mean([[_spot_prices(believed, now) for now, _ in periods] for periods in episodes], axis=0)


def _spot_prices(believed: Market, now: Situation) -> np.ndarray:
    """(X,) the prices in the market of the period's real arrivals and the expected later ones."""
    dynamics = believed.dynamics
    later = dynamics.by_stage(believed.mass[dynamics.planned(now.period)])
    mass = np.vstack([now.widened(len(believed.types)).arrivals, later])
    new_units = dynamics.units_from(now.period, 0 * now.supply[0], *now.occupants_of(0)[1:])

    spot_market = replace(
        believed,
        supply=now.supply[0],
        arrivals_per_period=mass.sum(1),
        weights=mass,
        inflow=new_units if dynamics.replenished else None,
        stays=None,
    )
    spot = solve(spot_market)
    return np.atleast_2d(spot.prices)[0] / spot.budgets[0]
