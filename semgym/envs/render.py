"""A snapshot of an episode, and its rendering as text or as a picture."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from semgym._internal.printing import encodable
from semgym.errors import printable
from semgym.market.market import Market
from semgym.market.rankings import format_ranking
from semgym.simulator.state import State

_MOST_LISTED = 16  # types, objects or placements in a line of text
_MOST_TYPES_DRAWN = 16
_MOST_OBJECTS_DRAWN = 48

_LARGEST_FONT = 15
_WIDTH_IN_POINTS = 460  # of the picture
_ROWS_IN_POINTS = 170  # the height that a column of labels shares
_LETTER_WIDTH = 0.58  # as a share of the font's size

_FREE_COLOUR = "#4c8fc7"
_EMPTY_COLOUR = "#dde2e7"  # of units that are taken, and of a type with nobody waiting
_WAITING_COLOUR = "#e08a12"
_PLACED_COLOUR = "#2a9147"
_UNPLACED_COLOUR = "#d1362f"

# Positions in the picture, as shares of its width from the left or of its height from the bottom.
_TYPE_NAME_X = 0.245
_WAITING_X = 0.285
_LINE_START_X = 0.315
_LINE_END_X = 0.555
_BAR_X = 0.56
_BAR_WIDTH = 0.22
_OBJECT_NAME_X = 0.79
_TITLE_Y = 0.945
_HEADING_Y = 0.86
_ROWS_TOP_Y = 0.83
_OBJECTS_BOTTOM_Y = 0.14
_UNPLACED_Y = 0.1
_TYPES_BOTTOM_Y = 0.08


class Placements(NamedTuple):
    """An episode's placements so far. Only an env that renders keeps them."""

    latest: tuple[tuple[int, int, int], ...] = ()  # the last step's (type, object, count); object X is nothing
    placed: int = 0  # in the whole episode
    unplaced: int = 0

    def then(self, assignment: np.ndarray) -> "Placements":
        """After a step with these (K, X+1) counts."""
        latest = tuple((k, x, int(assignment[k, x])) for k, x in np.argwhere(assignment).tolist())
        unplaced = int(assignment[:, -1].sum())
        return Placements(latest, self.placed + int(assignment.sum()) - unplaced, self.unplaced + unplaced)

    def then_one(self, k: int, given: int, objects: int) -> "Placements":
        """After one arrival of type k was given an object, or the outside option. A type of -1 is nobody."""
        if k < 0:
            return self
        return Placements(((k, given, 1),), self.placed + (given < objects), self.unplaced + (given == objects))


class Snapshot(NamedTuple):
    """One moment of an episode."""

    market: Market
    period: int
    waiting: np.ndarray  # (K,) the arrivals who aren't placed yet
    supply: np.ndarray  # (X,) the units that are free
    in_use: np.ndarray | None  # (X,) where the market has stays
    placements: Placements
    serving: int  # the type of the arrival whose turn it is, or -1

    @classmethod
    def of(cls, market: Market, state: State, i: int, placements: Placements, serving: int = -1) -> "Snapshot":
        """Episode i of ``state``. The arrival who is being served has left its queue, but is shown as waiting."""
        waiting = state.waiting[i] + (np.arange(len(market.types)) == serving)
        in_use = state.units[i] - state.supply[i] if market.dynamics.has_stays else None
        return cls(market, state.period.item(i), waiting, state.supply[i], in_use, placements, serving)


def render_text(snapshot: Snapshot) -> str:
    """A few lines that say who was just placed, who is waiting and what is left."""
    market = snapshot.market
    lines = [_title(snapshot)]
    if snapshot.placements.latest:
        lines.append(f"just placed: {_latest_placements(snapshot)}")
    if snapshot.serving >= 0:
        lines.append(f"serving: {_agent_served(snapshot)}")
    lines.append(f"waiting: {_counts(market.types, snapshot.waiting)}")
    lines.append(f"supply: {_counts(market.objects, snapshot.supply)}")
    if snapshot.in_use is not None:
        lines.append(f"in use: {_counts(market.objects, snapshot.in_use)}")
    return encodable("\n".join(lines) + "\n")


def _title(snapshot: Snapshot) -> str:
    periods = snapshot.market.periods
    placements = snapshot.placements
    when = "episode over" if snapshot.period == periods else f"period {snapshot.period + 1:,} of {periods:,}"
    return f"{when}: {placements.placed:,} placed, {placements.unplaced:,} unplaced" if placements.latest else when


def _agent_served(snapshot: Snapshot) -> str:
    market = snapshot.market
    name = market.types[snapshot.serving]
    ranking = format_ranking(market.rankings[snapshot.serving], market.objects)
    return printable(name if name == ranking else f"{name}, who wants {ranking}")


def _latest_placements(snapshot: Snapshot) -> str:
    latest = snapshot.placements.latest
    places = (*snapshot.market.objects, "(unplaced)")
    phrases = []
    for k, x, count in latest[:_MOST_LISTED]:
        move = f"{snapshot.market.types[k]} -> {places[x]}"
        phrases.append(f"{count} × {move}" if count > 1 else move)
    if len(latest) > _MOST_LISTED:
        phrases.append("...")
    return printable(", ".join(phrases))


def _counts(names: Sequence[str], counts: np.ndarray) -> str:
    """The largest counts by name, and one total for the rest."""
    shown = _largest(counts, _MOST_LISTED)
    phrases = [f"{printable(names[i])} {counts[i]}" for i in shown]
    if len(names) > _MOST_LISTED:
        phrases.append(f"({len(names) - _MOST_LISTED} others) {counts.sum() - counts[shown].sum()}")
    return ", ".join(phrases)


def _largest(values: np.ndarray, most: int) -> list[int]:
    """The indices of the ``most`` largest values, in increasing order of index."""
    return np.sort(np.argsort(-values, kind="stable")[:most]).tolist()


def render_image(snapshot: Snapshot) -> np.ndarray:
    """Types on the left and objects on the right, with a line for each placement of the last step."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from semgym._internal.fonts import legible

    figure = Figure(figsize=(6.4, 3.6), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(0, 1))
    axes.set_axis_off()

    type_heights, object_heights = _choose_rows(snapshot)
    _draw_types(axes, snapshot, type_heights)
    _draw_objects(axes, snapshot, object_heights)
    _draw_placements(axes, snapshot, type_heights, object_heights)
    _draw_captions(axes, snapshot)

    canvas = FigureCanvasAgg(figure)
    with legible(figure):
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _choose_rows(snapshot: Snapshot) -> tuple[dict[int, float], dict[int, float]]:
    """The height of each type and of each object that is drawn. If not all fit, those involved in this step are."""
    types = len(snapshot.market.types)
    just_placed = np.zeros(types)
    just_given = np.zeros(len(snapshot.market.objects) + 1)
    for k, x, _ in snapshot.placements.latest:
        just_placed[k] = 1
        just_given[x] = 1

    is_served = np.arange(types) == snapshot.serving
    priority = 4 * is_served + 2 * just_placed + (snapshot.waiting > 0)
    return (
        _space_evenly(_largest(priority, _MOST_TYPES_DRAWN), _TYPES_BOTTOM_Y),
        _space_evenly(_largest(just_given[:-1], _MOST_OBJECTS_DRAWN), _OBJECTS_BOTTOM_Y),
    )


def _space_evenly(rows: list[int], bottom: float) -> dict[int, float]:
    return {row: _ROWS_TOP_Y - (_ROWS_TOP_Y - bottom) * (i + 0.5) / len(rows) for i, row in enumerate(rows)}


def _font_size(labels: Collection[str], width: float) -> float:
    """The largest size at which a column of labels fits a share of the picture's ``width``, and its height."""
    fitting_width = width * _WIDTH_IN_POINTS / (_LETTER_WIDTH * max(1, *map(len, labels)))
    return min(_LARGEST_FONT, fitting_width, _ROWS_IN_POINTS / len(labels))


def _draw_types(axes: Any, snapshot: Snapshot, heights: dict[int, float]) -> None:
    """Each type's name, and a circle that holds the number waiting."""
    names = {k: printable(snapshot.market.types[k])[:24] for k in heights}
    size = _font_size(names.values(), _TYPE_NAME_X)
    for k, height in heights.items():
        is_served = k == snapshot.serving
        weight = "bold" if is_served else "normal"
        axes.text(_TYPE_NAME_X, height, names[k], ha="right", va="center", size=size, weight=weight, parse_math=False)

        waiting = int(snapshot.waiting[k])
        circle = {
            "boxstyle": "circle",
            "facecolor": _WAITING_COLOUR if waiting else _EMPTY_COLOUR,
            "linewidth": 1.5 if is_served else 0,
        }
        axes.text(
            _WAITING_X, height, str(waiting) if waiting else " ", ha="center", va="center", size=0.8 * size, bbox=circle
        )


def _draw_objects(axes: Any, snapshot: Snapshot, heights: dict[int, float]) -> None:
    """Each object's name, and a bar of its free units over a bar of all its units."""
    market = snapshot.market
    rows = list(heights)
    units = np.maximum(market.supply, snapshot.supply) if snapshot.in_use is None else snapshot.supply + snapshot.in_use
    unit_width = _BAR_WIDTH / max(units.max(), 1)
    thickness = min(0.6 / len(rows), 0.055)
    for counts, colour in ((units, _EMPTY_COLOUR), (snapshot.supply, _FREE_COLOUR)):
        axes.barh(list(heights.values()), counts[rows] * unit_width, height=thickness, left=_BAR_X, color=colour)

    texts = {x: f"{snapshot.supply[x]:,}  {printable(market.objects[x])[:18]}" for x in heights}
    size = _font_size(texts.values(), 1 - _OBJECT_NAME_X)
    for x, height in heights.items():
        axes.text(_OBJECT_NAME_X, height, texts[x], va="center", size=size, parse_math=False)


def _draw_placements(
    axes: Any, snapshot: Snapshot, type_heights: dict[int, float], object_heights: dict[int, float]
) -> None:
    """A line for each of the last step's placements whose two ends are drawn. More agents make a thicker line."""
    outside_option = len(snapshot.market.objects)
    end_heights = object_heights | {outside_option: _UNPLACED_Y}
    for k, x, count in snapshot.placements.latest:
        if k in type_heights and x in end_heights:
            axes.plot(
                [_LINE_START_X, _LINE_END_X],
                [type_heights[k], end_heights[x]],
                color=_UNPLACED_COLOUR if x == outside_option else _PLACED_COLOUR,
                linewidth=min(0.6 + count, 6),
                alpha=0.75,
            )
    axes.text(_BAR_X, _UNPLACED_Y, "unplaced", va="center", size=13, color=_UNPLACED_COLOUR)


def _draw_captions(axes: Any, snapshot: Snapshot) -> None:
    """The title, the three columns' headings, and a footer that names the agent being served."""
    axes.text(0.5, _TITLE_Y, _title(snapshot), ha="center", va="center", size=15, weight="bold")

    headings = {
        "waiting": _WAITING_X,
        "just placed": (_LINE_START_X + _LINE_END_X) / 2,
        "free" if snapshot.in_use is None else "free, in use": _BAR_X + _BAR_WIDTH / 2,
    }
    for heading, centre in headings.items():
        axes.text(centre, _HEADING_Y, heading, ha="center", va="center", size=11, color="0.35")

    if snapshot.serving >= 0:
        axes.text(0.02, 0.03, f"serving {_agent_served(snapshot)}"[:80], va="center", size=10, parse_math=False)


RENDERERS = {"ansi": render_text, "rgb_array": render_image}
METADATA: dict[str, Any] = {"render_modes": list(RENDERERS), "render_fps": 2}
