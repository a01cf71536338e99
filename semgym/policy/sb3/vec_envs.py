"""Reads from a ``VecEnv`` what stood between a model and its env."""

from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym

from semgym._internal.optional import is_vec_env
from semgym.policy.sb3.preprocessing import FrameStack, Normalisation, Preprocessing

_PASSIVE = ("VecMonitor", "VecCheckNan", "VecVideoRecorder")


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
