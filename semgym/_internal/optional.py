"""Recognises the objects of optional libraries, such as stable-baselines3, without importing them."""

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


def is_torch_module(value: object) -> bool:
    return _is_a(value, "torch.nn", "Module")


def is_data_frame(value: object) -> bool:
    return _is_a(value, "pandas", "DataFrame")
