"""A frame of an episode, as text or as a picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from semgym.envs.frames import Frame
from semgym.errors import printable
from semgym.market.rankings import format_ranking

_MOST = 16  # types or objects that text lists, and types that a picture shows
_MOST_OBJECTS = 48  # in a picture
_FREE, _TAKEN, _PLACED, _UNPLACED, _WAITING = "#4c8fc7", "#dde2e7", "#2a9147", "#d1362f", "#e08a12"


def _title(frame: Frame) -> str:
    periods = frame.market.periods
    placements = frame.placements
    when = "episode over" if frame.period == periods else f"period {frame.period} of 0-{periods - 1}"
    return f"{when}: {placements.placed:,} placed, {placements.unplaced:,} unplaced" if placements.latest else when


def _serving(frame: Frame) -> str:
    market = frame.market
    name = market.types[frame.serving]
    ranking = format_ranking(market.rankings[frame.serving], market.objects)
    return printable(name if name == ranking else f"{name}, who wants {ranking}")


def _counts(names: Sequence[str], counts: np.ndarray) -> str:
    shown = np.sort(np.argsort(-counts, kind="stable")[:_MOST])
    parts = [f"{printable(names[i])} {counts[i]}" for i in shown]
    if len(names) > _MOST:
        parts.append(f"({len(names) - _MOST} others) {counts.sum() - counts[shown].sum()}")
    return ", ".join(parts)


def render_text(frame: Frame) -> str:
    market = frame.market
    lines = [_title(frame)]
    if latest := frame.placements.latest:
        places = (*market.objects, "(unplaced)")
        moves = [f"{count} × " * (count > 1) + f"{market.types[k]} -> {places[x]}" for k, x, count in latest[:_MOST]]
        lines.append("just placed: " + printable(", ".join(moves)) + ", ..." * (len(latest) > _MOST))
    if frame.serving >= 0:
        lines.append(f"serving: {_serving(frame)}")
    lines += [f"waiting: {_counts(market.types, frame.waiting)}", f"supply: {_counts(market.objects, frame.supply)}"]
    if frame.in_use is not None:
        lines.append(f"in use: {_counts(market.objects, frame.in_use)}")
    return "\n".join(lines) + "\n"


def _heights(interest: np.ndarray, most: int, top: float, bottom: float) -> dict[int, float]:
    """Where the rows go: all of them if they fit, and else those of most interest."""
    shown = np.sort(np.argsort(-interest, kind="stable")[:most]).tolist()
    return {row: top - (top - bottom) * (i + 0.5) / len(shown) for i, row in enumerate(shown)}


def _draw_types(axes: Any, frame: Frame, heights: dict[int, float]) -> None:
    for k, height in heights.items():
        name = printable(frame.market.types[k])[:24]
        waiting = int(frame.waiting[k])
        weight = "bold" if k == frame.serving else "normal"
        axes.text(0.255, height, name, ha="right", va="center", size=8, weight=weight, parse_math=False)
        dot = {
            "boxstyle": "circle",
            "facecolor": _WAITING if waiting else _TAKEN,
            "linewidth": 1.5 * (k == frame.serving),
        }
        axes.text(0.285, height, f"{waiting or ' '}", ha="center", va="center", size=7, bbox=dot)


def _draw_objects(axes: Any, frame: Frame, heights: dict[int, float]) -> None:
    market = frame.market
    units = np.maximum(market.supply, frame.supply) if frame.in_use is None else frame.supply + frame.in_use
    scale = 0.22 / max(units.max(), 1)
    rows = list(heights)
    thickness = min(0.6 / len(rows), 0.055)
    size = min(8, 200 / len(rows))
    for counts, colour in ((units, _TAKEN), (frame.supply, _FREE)):
        axes.barh(list(heights.values()), counts[rows] * scale, thickness, 0.56, color=colour)
    for x, height in heights.items():
        text = f"{frame.supply[x]:,}  {printable(market.objects[x])[:18]}"
        axes.text(0.79, height, text, va="center", size=size, parse_math=False)


def render_image(frame: Frame) -> np.ndarray:
    """Types on the left and objects on the right, with a line for each placement of the last step."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from semgym.fonts import legible

    market = frame.market
    latest = frame.placements.latest
    figure = Figure(figsize=(6.4, 3.6), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(0, 1))
    axes.set_axis_off()
    moved = np.zeros(len(market.types)), np.zeros(len(market.objects) + 1)
    for k, x, _ in latest:
        moved[0][k] = moved[1][x] = 1
    interest = (frame.waiting > 0) + 2 * moved[0] + 4 * (np.arange(len(market.types)) == frame.serving)
    left = _heights(interest, _MOST, 0.85, 0.08)
    right = _heights(moved[1][:-1], _MOST_OBJECTS, 0.85, 0.14)
    _draw_types(axes, frame, left)
    _draw_objects(axes, frame, right)
    nowhere = len(market.objects)
    for k, x, count in latest:
        if k in left and (x in right or x == nowhere):
            colour, end = (_UNPLACED, 0.1) if x == nowhere else (_PLACED, right[x])
            axes.plot([0.305, 0.555], [left[k], end], color=colour, linewidth=min(0.6 + count, 6), alpha=0.75)
    axes.text(0.56, 0.1, "unplaced", va="center", size=8, color=_UNPLACED)
    axes.text(0.5, 0.955, _title(frame), ha="center", va="center", size=11, weight="bold")
    for at, heading in (
        (0.285, "waiting"),
        (0.43, "just placed"),
        (0.67, "free" if frame.in_use is None else "free, in use"),
    ):
        axes.text(at, 0.88, heading, ha="center", va="center", size=8, color="0.4")
    if frame.serving >= 0:
        axes.text(0.02, 0.03, f"serving {_serving(frame)}"[:100], va="center", size=8, parse_math=False)
    canvas = FigureCanvasAgg(figure)
    with legible(figure):
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


RENDERERS = {"ansi": render_text, "rgb_array": render_image}
METADATA: dict[str, Any] = {"render_modes": list(RENDERERS), "render_fps": 2}
