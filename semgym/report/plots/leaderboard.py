"""The benchmark's picture: reward against time per decision, on each board."""

from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from semgym.report.plots.colours import policy_colours
from semgym.report.plots.figures import Plot, shorten
from semgym.suite.boards import BASELINES, BOARDS, GREEDY, STAY_BASELINES, STORED_BOARDS
from semgym.suite.standings import Benchmark

_SIZE = 5.4, 4.4  # inches
_LINEAR_RANGE = 0.2  # percent; beyond it the axis is logarithmic, so that close rivals and SD-RTB both show
_TICKS = [sign * size for sign in (-1, 1) for size in (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)] + [0]
_LABEL_GAP = 0.042  # the least distance between two labels, as a share of the axes' height
_OPEN_REFERENCES = ("sem", "message-passing")  # greedy baselines that the open board's picture shows too


class _Point(NamedTuple):
    """One policy, averaged over some tracks."""

    policy: str
    seconds: float  # per decision, as a geometric mean
    lead: float  # in percent of the reference policy's reward
    error: float  # the half-width of its 95% interval


def benchmark_plots(result: Benchmark) -> list[Plot]:
    plots = []
    for board in BOARDS:
        tracks, policies = _comparable(result, board)
        if tracks:
            where = shorten(tracks[0]) if len(tracks) == 1 else f"mean of {len(tracks)} tracks"
            draw = partial(_draw_board, result, tracks, policies)
            caption = f"The tracks are those that all these policies played: {', '.join(tracks)}."
            plots.append(Plot(f"{board.capitalize()} board: {where}", draw, _SIZE, caption, leads=True))
    return plots


def _comparable(result: Benchmark, board: str) -> tuple[list[str], list[str]]:
    """The board's tracks that have the most policies in common, and those policies."""

    def belongs(track: str, policy: str) -> bool:
        if policy not in STORED_BOARDS:
            return board != GREEDY or result.board(track, policy) == GREEDY
        return STORED_BOARDS[policy] == board or (board != GREEDY and policy in _OPEN_REFERENCES)

    on_track = {
        track: {policy for policy in result.policies(track) if belongs(track, policy)}
        for track in result.results
        if board in result.track(track).boards
    }

    # A baseline for stays is shown only if all the tracks have it, or it would leave out all the others.
    everywhere = set.intersection(*on_track.values()) if on_track else set()
    left_out = set(STAY_BASELINES) - everywhere
    fullest = max((policies - left_out for policies in on_track.values()), key=len, default=set[str]())
    if board != GREEDY and all(result.board(track, each) == GREEDY for track in on_track for each in on_track[track]):
        return [], []
    return [track for track, policies in on_track.items() if policies >= fullest], sorted(fullest)


def _point(result: Benchmark, tracks: list[str], policy: str, reference: str) -> _Point:
    scales = np.array([abs(result.interval(track, reference, "reward").mean) or 1.0 for track in tracks]) / 100
    mean, _, high = np.array([result.difference(track, policy, reference) for track in tracks]).T
    seconds = [result.interval(track, policy, "seconds_per_decision").mean for track in tracks]

    # The tracks count as independent, so their errors add in squares.
    error = np.sqrt(np.nansum(((high - mean) / scales) ** 2)) / len(tracks)
    return _Point(policy, float(np.exp(np.log(seconds).mean())), float((mean / scales).mean()), float(error))


def _draw_board(result: Benchmark, tracks: list[str], policies: list[str], axes: Axes) -> None:
    baselines = [policy for policy in policies if policy in BASELINES]
    reference = max(baselines, key=lambda policy: _point(result, tracks, policy, baselines[0]).lead)
    points = [_point(result, tracks, policy, reference) for policy in policies]

    colours = policy_colours(policies)
    for policy, seconds, lead, error in points:
        marker = "o" if policy in BASELINES else "D"
        axes.errorbar(seconds, lead, yerr=error, fmt=marker, color=colours[policy], markersize=5, lw=0.9)
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)

    times = [point.seconds for point in points]
    axes.set_xscale("log")
    axes.set_xlim(min(times) / 2, max(times) * 2)
    axes.xaxis.set_major_formatter(FuncFormatter(_time_label))
    axes.xaxis.set_minor_formatter(FuncFormatter(_time_label) if max(times) < 2 * min(times) else "")
    axes.set_xlabel("time per decision")

    axes.set_yscale("symlog", linthresh=_LINEAR_RANGE)
    lowest = min(point.lead - point.error for point in points)
    highest = max(point.lead + point.error for point in points)
    axes.set_yticks(sorted(_TICKS), [f"{tick:+g}%" if tick else "0" for tick in sorted(_TICKS)])
    axes.set_yticks([], minor=True)
    axes.set_ylim(1.4 * lowest - 0.02, 1.4 * highest + 0.05)
    axes.set_ylabel(f"reward, relative to {reference}\n(the scale is stretched near 0)")
    _label(axes, points)


def _time_label(seconds: float, _: int) -> str:
    return f"{seconds * 1e6:.3g} µs" if seconds < 1e-3 else f"{seconds * 1e3:.4g} ms"


def _label(axes: Axes, points: list[_Point]) -> None:
    """Names go in a column to the right, in the points' order of height, each with a line to its point."""
    to_axes = axes.transData + axes.transAxes.inverted()
    ceiling = 1.0
    for below, point in zip(range(len(points) - 1, -1, -1), sorted(points, key=lambda point: -point.lead)):
        height = min(max(to_axes.transform((point.seconds, point.lead))[1], below * _LABEL_GAP), ceiling)
        ceiling = height - _LABEL_GAP
        axes.annotate(
            shorten(point.policy, 28),
            (point.seconds, point.lead),
            (1.02, height),
            textcoords="axes fraction",
            va="center",
            size=8,
            color="0.15",
            weight="normal" if point.policy in BASELINES else "bold",
            arrowprops={"arrowstyle": "-", "color": "0.8", "lw": 0.5, "shrinkA": 1, "shrinkB": 4, "relpos": (0, 0.5)},
        )
