"""What stood between a model and its env in training, in a form that evaluation can play it through."""

import copy
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces, wrappers

from semgym.errors import InputError
from semgym.market.market import Market


class View:
    """One layer. Observations go out through it, and actions come back."""

    batches = True  # whether it takes many episodes' observations at once

    def observation(self, observation: Any, first: bool) -> Any:
        return observation

    def action(self, action: Any) -> Any:
        return action

    def observation_space(self, space: spaces.Space[Any]) -> spaces.Space[Any]:
        return space

    def action_space(self, space: spaces.Space[Any]) -> spaces.Space[Any]:
        return space


@dataclass
class Normalisation(View):
    """Frozen statistics, as (mean, variance). For a Dict they are by key; otherwise the one key is None."""

    moments: Mapping[str | None, tuple[np.ndarray, np.ndarray]]
    epsilon: float = 1e-8
    clip: float = np.inf

    def observation(self, observation: Any, first: bool) -> Any:
        if None in self.moments:
            return self._scale(observation, None)
        return {key: self._scale(part, key) if key in self.moments else part for key, part in observation.items()}

    def _scale(self, values: np.ndarray, key: str | None) -> np.ndarray:
        mean, variance = self.moments[key]
        return np.clip((values - mean) / np.sqrt(variance + self.epsilon), -self.clip, self.clip).astype(np.float32)

    def fits(self, space: spaces.Space[Any]) -> bool:
        parts: Mapping[Any, Any] = space.spaces if isinstance(space, spaces.Dict) else {None: space}
        return all(key in parts and parts[key].shape == mean.shape for key, (mean, _) in self.moments.items())


@dataclass
class FrameStack(View):
    """As stable-baselines3's ``VecFrameStack``: the latest frame last, and zeros before the episode's first."""

    frames: int
    batches = False

    def observation(self, observation: Any, first: bool) -> Any:
        if first:
            self._kept: dict[str | None, list[np.ndarray]] = {}
        if isinstance(observation, dict):
            return {key: self._push(part, key) for key, part in observation.items()}
        return self._push(observation, None)

    def _push(self, frame: np.ndarray, key: str | None) -> np.ndarray:
        self._kept[key] = [*self._kept.get(key, [np.zeros_like(frame)] * self.frames)[1:], frame]
        return np.concatenate(self._kept[key], axis=-1)

    def observation_space(self, space: spaces.Space[Any]) -> spaces.Space[Any]:
        if isinstance(space, spaces.Dict):
            return spaces.Dict({key: self.observation_space(part) for key, part in space.items()})
        if not isinstance(space, spaces.Box):
            return space
        low, high = (np.repeat(bound, self.frames, axis=-1) for bound in (space.low, space.high))
        return spaces.Box(low, high, dtype=space.dtype.type)  # type: ignore[union-attr]


class _Puppet(gym.Env[Any, Any]):
    """Stands in for the env under a model's wrappers, and observes what it is told to."""

    def __init__(self, env: gym.Env[Any, Any], market: Market) -> None:
        self.observation_space = env.observation_space
        self.action_space = env.action_space
        self.market = market
        self.shown: Any = None
        self.taken: Any = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        return self.shown, {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.taken = action
        return self.shown, np.nan, False, False, {}  # NaN exposes a wrapper that shows the model its reward


_PASSIVE = (
    gym.RewardWrapper,
    wrappers.NormalizeReward,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    wrappers.RecordVideo,
    wrappers.RenderCollection,
    wrappers.TimeLimit,
)
_PASSIVE_ELSEWHERE = {"stable_baselines3.common.monitor": "Monitor", "sb3_contrib.common.wrappers": "ActionMasker"}
_WRITE_A_CALLABLE = "Give a callable that does what they do and then calls the model, or play the env yourself."


def is_passive(wrapper: gym.Wrapper[Any, Any, Any, Any]) -> bool:
    """Whether it is known to change neither observations nor actions."""
    loaded = [getattr(sys.modules[home], name) for home, name in _PASSIVE_ELSEWHERE.items() if home in sys.modules]
    return isinstance(wrapper, (*_PASSIVE, *loaded))


class GymWrappers(View):
    """Private copies of Gymnasium wrappers, innermost first, over a puppet of the env that they wrapped."""

    batches = False

    def __init__(self, layers: Sequence[gym.Wrapper[Any, Any, Any, Any]], env: gym.Env[Any, Any], market: Market):
        self._puppet = _Puppet(env, market)
        self._names = ", ".join(type(layer).__name__ for layer in layers)
        self.layers: list[Any] = []
        outer: Any = self._puppet
        for layer in layers:
            try:
                outer = copy.deepcopy(layer, {id(layer.env): outer, id(layer.unwrapped): self._puppet})
            except (TypeError, ValueError, RuntimeError) as error:
                raise InputError(f"the model's wrappers can't be copied ({error}). {_WRITE_A_CALLABLE}") from None
            if isinstance(outer, wrappers.NormalizeObservation):
                outer.update_running_mean = False
            self.layers.append(outer)
        self._outer = outer

    def observation(self, observation: Any, first: bool) -> Any:
        self._puppet.shown = observation
        try:
            seen = self._outer.reset()[0] if first else self._outer.step(self._asked)[0]
        except (AttributeError, KeyError) as error:
            raise InputError(
                f"the model's wrappers ({self._names}) need more of the env than its observations: {error}. "
                + _WRITE_A_CALLABLE
            ) from None
        if any(np.isnan(part).any() for part in (seen.values() if isinstance(seen, dict) else [seen])):
            raise InputError(f"the model's wrappers ({self._names}) show it rewards, or NaN. {_WRITE_A_CALLABLE}")
        if not first and not np.array_equal(self._puppet.taken, self._played):
            raise InputError(
                f"the model's wrappers ({self._names}) change its actions outside a gymnasium.ActionWrapper. "
                + _WRITE_A_CALLABLE
            )
        return seen

    def action(self, action: Any) -> Any:
        self._asked = action
        for layer in reversed(self.layers):
            if isinstance(layer, gym.ActionWrapper):
                action = layer.action(action)
        self._played = action
        return action

    def observation_space(self, space: spaces.Space[Any]) -> spaces.Space[Any]:
        return self._outer.observation_space

    def action_space(self, space: spaces.Space[Any]) -> spaces.Space[Any]:
        return self._outer.action_space
