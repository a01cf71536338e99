"""What every plot shares. Plots are small and single, so that a page can flow them and a phone can show them."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from semgym.errors import InputError, printable
from semgym.fonts import legible
from semgym.storage import PathLike, check_writable, write_atomically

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


@dataclass(frozen=True)
class Plot:
    title: str
    draw: Callable[[Axes], None]
    size: tuple[float, float] = (4.4, 3.2)  # inches
    caption: str = ""
    leads: bool = False  # whether a page shows it above the tables


def check_plot_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot's name ends in .png, .svg or .pdf.")
    check_writable(path)


def render(plots: Sequence[Plot], kind: str = "png") -> bytes:
    """The plots side by side, two to a row."""
    columns = min(len(plots), 2)
    rows = -(-len(plots) // 2)
    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(plots[0].size[0] * columns, plots[0].size[1] * rows), layout="constrained")
        for i, plot in enumerate(plots, 1):
            axes = figure.add_subplot(rows, columns, i, title=short(plot.title, 48))
            plot.draw(axes)
        with legible(figure):
            figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()


def save_plots(plots: Sequence[Plot], path: PathLike) -> None:
    check_plot_path(path)
    write_atomically(path, render(plots, Path(path).suffix.lower()[1:]))


def short(name: str, most: int = 26) -> str:
    text = printable(name)
    return text if len(text) <= most else text[: most // 2] + "…" + text[-most // 2 + 1 :]


def legend(axes: Axes, handles: Sequence[matplotlib.artist.Artist], names: Sequence[str]) -> None:
    """Labels are set afterwards, because Matplotlib drops those that begin with an underscore."""
    made = axes.legend(
        handles, [short(name).replace("_", "-") for name in names], fontsize=8, ncols=1 + (len(names) > 5)
    )
    for text, name in zip(made.get_texts(), names):
        text.set_text(short(name))
