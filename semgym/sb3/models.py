"""Recognises stable-baselines3's objects without importing the library."""

import copy
import sys
from typing import Any

RL_EXTRA = (
    "needs stable-baselines3 and sb3-contrib, which semgym's rl extra installs. "
    "In a checkout run `pip install '.[rl]'`; elsewhere, `pip install stable-baselines3 sb3-contrib`."
)


def _is_a(value: object, module: str, name: str) -> bool:
    """``isinstance``, for a class that nothing can be an instance of unless its module is loaded."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_model(value: object) -> bool:
    return _is_a(value, "stable_baselines3.common.base_class", "BaseAlgorithm")


def is_bare_policy(value: object) -> bool:
    """Whether it is a model's ``policy``, which knows its spaces and nothing else of its training."""
    return _is_a(value, "stable_baselines3.common.policies", "BasePolicy")


def is_vec_env(value: object, name: str = "VecEnv") -> bool:
    return _is_a(value, "stable_baselines3.common.vec_env", name)


def is_recurrent(model: Any) -> bool:
    return _is_a(model.policy, "sb3_contrib.common.recurrent.policies", "RecurrentActorCriticPolicy")


def portable_copy(model: Any) -> Any:
    """The model without its env, buffers and logger, which can't go to another process. It shares the weights."""
    portable = copy.copy(model)
    for name in ("env", "_vec_normalize_env", "rollout_buffer", "replay_buffer", "_logger"):
        setattr(portable, name, None)
    return portable
