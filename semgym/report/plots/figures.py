"""What every plot shares. Plots are small and single, so that a page can flow them and a phone can show them."""

import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from semgym._internal.fonts import legible
from semgym._internal.storage import PathLike, check_writable, write_atomically
from semgym.errors import InputError, printable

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
PLOT_WIDTH = 4.4  # inches
PLOT_HEIGHT = 3.2


@dataclass(frozen=True)
class Plot:
    """One chart, which is drawn only when it is rendered."""

    title: str  # shown above the axes
    draw: Callable[[Axes], None]  # draws the chart on the axes that it is given
    size: tuple[float, float] = (PLOT_WIDTH, PLOT_HEIGHT)  # inches
    caption: str = ""  # shown below the chart on a page
    leads: bool = False  # whether a page shows the chart above the tables


def check_plot_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot's name ends in .png, .svg or .pdf.")
    check_writable(path)


def draw(plots: Sequence[Plot]) -> Figure:
    """A figure of the plots side by side, two to a row unless there are three. Each gets the size of the first."""
    columns = 3 if len(plots) == 3 and not any(plot.leads for plot in plots) else min(len(plots), 2)
    rows = math.ceil(len(plots) / columns)
    width, height = plots[0].size

    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = _NotebookFigure(figsize=(width * columns, height * rows), layout="constrained")
        for number, plot in enumerate(plots, 1):
            axes = figure.add_subplot(rows, columns, number, title=shorten(plot.title, 48))
            plot.draw(axes)
        with legible(figure):
            figure.draw_without_rendering()  # makes the ticks, while the style holds
    return figure


class _NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return _image(self, "png")


def render(plots: Sequence[Plot], file_format: str = "png") -> bytes:
    """An image file of the plots."""
    return _image(draw(plots), file_format)


def _image(figure: Figure, file_format: str) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE), legible(figure):  # type: ignore[arg-type]
        figure.savefig(buffer, format=file_format, dpi=150)
    return buffer.getvalue()


def save_plots(plots: Sequence[Plot], path: PathLike) -> None:
    """Write the plots as one image, in the format that the ending of ``path`` names."""
    check_plot_path(path)
    file_format = Path(path).suffix.lower().removeprefix(".")
    write_atomically(path, render(plots, file_format))


def shorten(name: str, most: int = 26) -> str:
    """A printable name of at most ``most`` characters, with an ellipsis in place of its middle if need be."""
    text = printable(name)
    if len(text) <= most:
        return text
    head = most // 2
    tail = most - head - 1
    return f"{text[:head]}…{text[-tail:]}"


def legend(
    axes: Axes, handles: Sequence[matplotlib.artist.Artist], names: Sequence[str], in_a_row: bool = False
) -> None:
    """Add a legend that shows users' names as they are."""
    # Matplotlib drops a label that begins with an underscore, so the real labels are set afterwards.
    labels = [shorten(name) for name in names]
    stand_ins = [label.replace("_", "-") for label in labels]
    columns = len(names) if in_a_row else 2 if len(names) > 5 else 1
    drawn = axes.legend(handles, stand_ins, fontsize=8, ncols=columns, loc="upper left" if in_a_row else "best")
    for text, label in zip(drawn.get_texts(), labels):
        text.set_text(label)
