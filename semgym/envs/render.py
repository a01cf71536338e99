"""A market's state as text or as a picture."""

import warnings
from typing import Any

import numpy as np

from semgym.errors import printable
from semgym.market.market import Market

_MOST = 16  # rows in a panel


def _title(market: Market, period: int) -> str:
    return "episode over" if period == market.periods else f"period {period} of 0-{market.periods - 1}"


def _panels(
    market: Market, waiting: np.ndarray, supply: np.ndarray, in_use: np.ndarray | None = None
) -> dict[str, list[tuple[str, int]]]:
    panels = {}
    parts = [("waiting", market.types, waiting), ("supply", market.objects, supply), ("in use", market.objects, in_use)]
    for label, names, counts in parts:
        if counts is None:
            continue
        shown = np.sort(np.argsort(-counts, kind="stable")[:_MOST])
        panels[label] = [(printable(names[i]), int(counts[i])) for i in shown]
        if len(names) > _MOST:
            panels[label].append((f"({len(names) - _MOST} others)", int(counts.sum() - counts[shown].sum())))
    return panels


def render_text(
    market: Market, period: int, waiting: np.ndarray, supply: np.ndarray, in_use: np.ndarray | None = None
) -> str:
    lines = [_title(market, period)]
    for label, rows in _panels(market, waiting, supply, in_use).items():
        lines.append(f"{label}: " + ", ".join(f"{name} {count}" for name, count in rows))
    return "\n".join(lines) + "\n"


def render_image(
    market: Market, period: int, waiting: np.ndarray, supply: np.ndarray, in_use: np.ndarray | None = None
) -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), dpi=100, layout="constrained")
    figure.suptitle(_title(market, period))
    usual = market.arrivals_per_period.max(), market.supply.max(), market.supply.max()
    panels = _panels(market, waiting, supply, in_use).items()
    for axes, (label, rows), colour, scale in zip(figure.subplots(1, len(panels)), panels, ("C1", "C0", "C7"), usual):
        counts = [count for _, count in rows]
        axes.bar_label(axes.barh(range(len(rows)), counts, color=colour), padding=2)
        axes.set_yticks(range(len(rows)), [name[:22] for name, _ in rows], parse_math=False, fontsize=8)
        axes.set(title=label, xlim=(0, 1.2 * max(scale, *counts, 1)), xticks=[])
        axes.invert_yaxis()
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


RENDERERS = {"ansi": render_text, "rgb_array": render_image}
METADATA: dict[str, Any] = {"render_modes": list(RENDERERS), "render_fps": 2}
