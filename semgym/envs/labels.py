"""A label on an env's spaces, which says what env they belong to and what wraps it.

A trained model keeps its env's spaces, also when it is saved or its env lives in another process. The label lets
scoring rebuild that env, or refuse to go on without its wrappers. It is a plain dict, so a model that holds one loads
without semgym. Saved models are stored data, so the label has a format number. Format 1 has these keys:

- ``env``: the env's class, as ``module:class``.
- ``arguments``: what to pass to that class besides the market, or None if they aren't plain data.
- ``options``: the env's ``greedy`` and ``padding``, where it has them.
- ``wrappers``: for the name of each wrapper that may change what the model sees or does, whether it surely does.
- ``no_forecast``: present, and True, if the env was made with ``forecast="none"``.
"""

import sys
from types import FrameType
from typing import Any

import gymnasium as gym
from gymnasium import spaces, wrappers

Label = dict[str, Any]
_FORMAT = 1
_ATTRIBUTE = "semgym_label"

# Wrappers that only watch an episode or cut it short. Scoring leaves them out, and plays each episode to its end.
_MONITORS = {
    *(f"gymnasium.{name}" for name in ("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "TimeLimit")),
    *(f"gymnasium.{name}" for name in ("RecordVideo", "RenderCollection", "HumanRendering")),
    "stable_baselines3.Monitor",
}


def class_path(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def is_monitor(kind: type) -> bool:
    package = kind.__module__.partition(".")[0]
    return f"{package}.{kind.__name__}" in _MONITORS


def is_passive(kind: type) -> bool:
    """Whether a wrapper of this class is known to change neither observations nor actions."""
    if is_monitor(kind) or kind is wrappers.NormalizeReward:
        return True
    if not issubclass(kind, gym.RewardWrapper) or hasattr(kind, "action_masks"):
        return False
    return kind.step is gym.RewardWrapper.step and kind.reset is gym.RewardWrapper.reset


def surely_matters(wrapper: gym.Env[Any, Any]) -> bool:
    """Whether a wrapper's class shows that it changes what a model sees or does."""
    return isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper) or hasattr(type(wrapper), "action_masks")


def new_label(kind: type, arguments: dict[str, Any], options: dict[str, Any] | None = None) -> Label:
    is_plain = all(isinstance(value, str | int | float | None) for value in arguments.values())
    return {
        "format": _FORMAT,
        "env": class_path(kind),
        "arguments": arguments if is_plain else None,
        "options": options or {},
        "wrappers": {},
    }


def note_forecast(label: Label, forecast: object) -> Label:
    if isinstance(forecast, str) and forecast == "none":
        label["no_forecast"] = True
    return label


def attach_label(space: spaces.Space[Any], label: Label) -> None:
    setattr(space, _ATTRIBUTE, label)


def label_of(*held: object) -> Label | None:
    """The label on any of these spaces, unless it is from a later release."""
    labels = (getattr(space, _ATTRIBUTE, None) for space in held)
    return next((label for label in labels if label and label["format"] == _FORMAT), None)


class LabelledSpaces:
    """Gives an env spaces that carry its label, and adds to the label each wrapper through which they are read.

    Gymnasium gives an env no way to know what wraps it. But a learner asks the outermost wrapper for the spaces, and
    each wrapper asks the next, so at that moment they are all on the call stack.
    """

    _label: Label
    _running = False  # whether an episode is under way

    @property
    def observation_space(self) -> Any:
        _note_wrappers(self._label, sys._getframe(1))
        return self._observation_space

    @observation_space.setter
    def observation_space(self, space: Any) -> None:
        attach_label(space, self._label)
        self._observation_space = space

    @property
    def action_space(self) -> Any:
        if not self._running:  # a loop that samples actions reads this at every step
            _note_wrappers(self._label, sys._getframe(1))
        return self._action_space

    @action_space.setter
    def action_space(self, space: Any) -> None:
        attach_label(space, self._label)
        self._action_space = space


def _note_wrappers(label: Label, frame: FrameType | None) -> None:
    """Walk up the call stack for as long as the callers are wrappers' methods, and add each wrapper to the label."""
    while frame is not None and frame.f_code.co_varnames[:1] == ("self",):
        caller = frame.f_locals.get("self")
        if not isinstance(caller, gym.Wrapper):
            return
        if not (isinstance(caller, LabelledSpaces) or is_passive(type(caller))):
            label["wrappers"][type(caller).__name__] = surely_matters(caller)
        frame = frame.f_back
