"""Spots a policy or a wrapper that would act otherwise in scoring than in its author's own loop."""

import inspect
from typing import Any

import gymnasium as gym

from semgym._internal.optional import is_torch_module
from semgym._internal.plugins import accepted
from semgym.errors import warn
from semgym.policy.protocol import Predictor

# Code that holds an env and uses one of these names reads the env's episode, and not only its spaces or its market.
_EPISODE_ATTRIBUTES = {"action_masks", "state", "get_wrapper_attr", "render"}
_RANDOM_IN_TRAINING = ("Dropout", "BatchNorm")  # parts of the names of torch's layers


def reads_an_env(function: Any) -> bool:
    """Whether a function or a method seems to read the episode of an env that it holds."""
    owner = getattr(function, "__self__", None)
    function = getattr(function, "__func__", function)
    if not inspect.isfunction(function) or not _EPISODE_ATTRIBUTES & set(function.__code__.co_names):
        return False

    found = inspect.getclosurevars(function)
    held = [*found.nonlocals.values(), *found.globals.values(), *getattr(owner, "__dict__", {}).values()]
    return any(isinstance(each, gym.Env) for each in held)


def warn_of_pitfalls(policy: Any) -> None:
    """For a callable, or an object with ``predict`` that isn't a whole stable-baselines3 model."""
    if isinstance(policy, Predictor):
        function = policy.predict
    else:
        function = policy if inspect.isroutine(policy) else policy.__call__

    if reads_an_env(function):
        warn(
            "the policy reads an env of its own, which scoring doesn't step. Let it use only its observation, and an "
            "argument called action_masks."
        )

    hears_of_episodes = isinstance(policy, Predictor) and accepted(function, {"episode_start": None, "state": None})
    if callable(getattr(policy, "reset", None)) and not hears_of_episodes:
        warn(
            "the policy has a reset method, which scoring doesn't call. To hear when an episode starts, give it "
            "predict(observation, episode_start), which returns (action, None)."
        )

    if is_torch_module(policy) and not isinstance(policy, Predictor):
        layers = [type(layer).__name__ for layer in policy.modules() if layer.training]
        if any(part in name for name in layers for part in _RANDOM_IN_TRAINING):
            warn("the torch module is in training mode, so its dropout or batch norm is active. Call its eval().")
