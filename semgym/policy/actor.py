"""Calls a policy that maps an env's observations to its actions."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from semgym.errors import InputError
from semgym.policy.views import View


@dataclass(frozen=True)
class Calling:
    """How to call one."""

    function: Callable[..., Any]
    options: tuple[str, ...]  # those of predict's keyword arguments that it takes
    returns_state: bool
    batches: bool  # whether it is deterministic, has no memory, and takes many observations at once
    views: Sequence[View] = ()  # what stood between it and the env, innermost first


class Actor:
    """Calls it on a batch of observations, or on one at a time while carrying its state."""

    def __init__(self, calling: Calling) -> None:
        self._calling = calling
        self._views = copy.deepcopy(calling.views)
        self.wide = calling.batches and all(view.batches for view in self._views)
        self.restart()

    def restart(self) -> None:
        self._state = None
        self._first = True

    def __call__(self, observations: Any, masks: np.ndarray | None = None) -> Any:
        """One action for each row. ``observations`` is an array, or a dict of arrays."""
        if not self.wide:
            is_dict = isinstance(observations, dict)
            observations = {key: rows[0] for key, rows in observations.items()} if is_dict else observations[0]
            masks = None if masks is None else masks[0]
        for view in self._views:
            observations = view.observation(observations, self._first)
        action = self._call(observations, masks)
        for view in reversed(self._views):
            action = view.action(action)
        self._first = False
        return action if self.wide else [action]

    def _call(self, observations: Any, masks: np.ndarray | None) -> Any:
        given = {"deterministic": True, "state": self._state, "episode_start": np.array([self._first])}
        if masks is not None:
            given["action_masks"] = masks.astype(bool)
        options = {name: given[name] for name in self._calling.options if name in given}
        result = self._calling.function(observations, **options)
        if not self._calling.returns_state:
            return result
        if not isinstance(result, tuple) or len(result) != 2:
            raise InputError("a policy's predict must return (action, state), as in stable-baselines3.")
        action, self._state = result
        return action
