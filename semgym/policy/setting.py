"""The setting that a policy is scored in. Every result keeps it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

_FORECASTS = {
    "true": "the true forecast",
    "other": "a forecast that isn't the truth",
    "none": "no forecast",
    "past": "no forecast but the past",
}


@dataclass(frozen=True)
class Setting:
    """The env that a policy was evaluated in, with any wrappers, normalisation and frame stacking.

    Printing a ``Setting`` gives a one-line description.

    Attributes:
        env: A built-in env's name, such as ``"Graph-v0"``, or the name of your own env's class.
        greedy: Whether the action mask allowed only an arrival's best free objects. None if the env has no action mask.
        padding: The numbers of (types, objects) to which a graph observation was padded, or None if it wasn't padded.
        wrappers: The names of the wrappers around the env, innermost first.
        normalised: Whether observations were scaled by frozen statistics from training.
        frame_stack: How many of the latest observations the policy saw at once.
        forecast: What the policy was told: ``"true"`` for the real market, ``"other"`` for another market, ``"none"``,
            or ``"past"`` for a past history.
    """

    env: str = "Matching-v0"
    greedy: bool | None = None
    padding: tuple[int, int] | None = None
    wrappers: tuple[str, ...] = ()
    normalised: bool = False
    frame_stack: int = 1
    forecast: str = "true"

    def __str__(self) -> str:
        parts = [self.env if self.greedy is None else f"{self.env} with greedy={self.greedy}"]
        if self.padding and self.env == "Stream-v0":
            parts.append(f"padded to {self.padding[1]} objects")
        elif self.padding:
            parts.append("padded to {} types and {} objects".format(*self.padding))
        parts.append(f"wrapped in {' and '.join(self.wrappers)}" if self.wrappers else "no wrappers")
        parts.append("normalised observations" if self.normalised else "no normalisation")
        if self.frame_stack > 1:
            parts.append(f"{self.frame_stack} stacked frames")
        return ", ".join([*parts, _FORECASTS[self.forecast]])

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as a dictionary that can be written as JSON."""
        return asdict(self) | {"padding": self.padding and list(self.padding), "wrappers": list(self.wrappers)}


def settings_document(settings: Mapping[str, Setting]) -> dict[str, Any]:
    """The part of a result's JSON document that gives each policy's setting."""
    return {name: setting.to_dict() for name, setting in settings.items()}


def settings_notes(settings: Mapping[str, Setting]) -> list[str]:
    """A sentence for each distinct setting, which names the policies that were scored in it."""
    names: dict[Setting, list[str]] = {}
    for name, setting in settings.items():
        names.setdefault(setting, []).append(name)
    return [f"Setting for {', '.join(group)}: {setting}." for setting, group in names.items()]
