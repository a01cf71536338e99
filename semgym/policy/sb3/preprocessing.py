"""What a ``VecEnv``'s wrappers did to a model's observations, in a form that needs no vector env."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from semgym._internal.optional import is_vec_env

Moments = tuple[np.ndarray, np.ndarray]  # a mean and a variance
_PASSIVE = ("VecMonitor", "VecCheckNan", "VecVideoRecorder")


class Preprocessing(ABC):
    """One thing that is done to an observation on its way from the env to the model."""

    batched = True  # whether it takes many episodes' observations at once

    @abstractmethod
    def __call__(self, observation: Any, starts_episode: bool) -> Any:
        """The observation as the model sees it."""

    def space(self, space: spaces.Space[Any]) -> spaces.Space[Any]:
        """The space of the results, for observations from ``space``."""
        return space


@dataclass
class Normalisation(Preprocessing):
    """Frozen statistics. For a Dict observation ``moments`` is by key, and otherwise its one key is None."""

    moments: Mapping[str | None, Moments]
    epsilon: float = 1e-8
    clip: float = np.inf

    def __call__(self, observation: Any, starts_episode: bool) -> Any:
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
class FrameStack(Preprocessing):
    """The latest frame comes last, and zeros stand before the episode's first."""

    frames: int
    batched = False

    def __call__(self, observation: Any, starts_episode: bool) -> Any:
        if starts_episode:
            self._kept: dict[str | None, list[np.ndarray]] = {}
        if isinstance(observation, dict):
            return {key: self._push(part, key) for key, part in observation.items()}
        return self._push(observation, None)

    def _push(self, frame: np.ndarray, key: str | None) -> np.ndarray:
        earlier = self._kept.get(key, [np.zeros_like(frame)] * self.frames)
        self._kept[key] = [*earlier[1:], frame]
        return np.concatenate(self._kept[key], axis=-1)

    def space(self, space: spaces.Space[Any]) -> spaces.Space[Any]:
        if isinstance(space, spaces.Dict):
            return spaces.Dict({key: self.space(part) for key, part in space.items()})
        if not isinstance(space, spaces.Box):
            return space
        low = np.repeat(space.low, self.frames, axis=-1)
        high = np.repeat(space.high, self.frames, axis=-1)
        return spaces.Box(low, high, dtype=space.dtype.type)  # type: ignore[union-attr]


def applied_to(
    space: spaces.Space[Any], steps: list[Preprocessing]
) -> tuple[list[Preprocessing], spaces.Space[Any]] | None:
    """The steps in the order that their sizes allow, and the space of their results. None if no order does."""
    for order in (steps, steps[::-1]):  # statistics of the stacked size were gathered after the stacking
        result = space
        for step in order:
            if isinstance(step, Normalisation) and not step.fits(result):
                break
            result = step.space(result)
        else:
            return order, result
    return None


@dataclass
class VecStack:
    """A ``VecEnv`` and its wrappers."""

    env: gym.Env[Any, Any] | None = None  # the first copy, if the copies are envs in this process
    preprocessing: list[Preprocessing] = field(default_factory=list)  # innermost first
    unknown: list[str] = field(default_factory=list)  # the names of the wrappers that can't be played
    has_vec_normalize: bool = False  # even one that scales rewards alone


def read_stack(envs: Any) -> VecStack:
    stack = VecStack()
    while is_vec_env(envs, "VecEnvWrapper"):
        if is_vec_env(envs, "VecNormalize"):
            stack.has_vec_normalize = True
            stack.preprocessing[:0] = normalisation(envs)
        elif is_vec_env(envs, "VecFrameStack"):
            stack.preprocessing.insert(0, FrameStack(envs.stacked_obs.n_stack))
        elif not any(is_vec_env(envs, name) for name in _PASSIVE):
            stack.unknown.append(type(envs).__name__)
        envs = envs.venv

    if is_vec_env(envs, "DummyVecEnv"):
        stack.env = envs.envs[0]
    return stack


def normalisation(normaliser: Any) -> list[Preprocessing]:
    """What a ``VecNormalize`` does to observations, as it stands now."""
    if not normaliser.norm_obs:
        return []
    parts = normaliser.obs_rms if isinstance(normaliser.obs_rms, dict) else {None: normaliser.obs_rms}
    moments = {key: (part.mean.copy(), part.var.copy()) for key, part in parts.items()}
    return [Normalisation(moments, normaliser.epsilon, normaliser.clip_obs)]
