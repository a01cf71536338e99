"""Calls a model or a callable, which maps an env's observations to its actions."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from semgym._internal.deadline import seconds_left
from semgym._internal.optional import is_model, is_torch_module
from semgym._internal.plugins import accepted, missing_arguments
from semgym.envs.interface import copy_of, rows_of
from semgym.errors import InputError
from semgym.policy.base import Policy, reseed
from semgym.policy.protocol import PolicyObject, Predictor
from semgym.policy.saved import SavedAgent
from semgym.policy.sb3.preprocessing import Preprocessing
from semgym.policy.stream_memory import StreamPlanner

_PREDICT_OPTIONS = ("deterministic", "state", "episode_start", "action_masks")
_FIRST_CHECKS = 3  # the calls of a batched callable that are all made twice
_CALLS_BETWEEN_CHECKS = 40  # after those


class Actor:
    """Gives a policy its observations, after any preprocessing, and carries its state from one step to the next.

    Args:
        policy: An object with ``predict``, or a callable.
        preprocessing: What is done to each observation, in order.
        takes_batches: Whether the policy is deterministic, has no memory, and takes a batch of observations. Where an
            env has to be stepped, such a policy gets batches of one.
    """

    def __init__(self, policy: PolicyObject, preprocessing: Sequence[Preprocessing], takes_batches: bool) -> None:
        self._preprocessing = copy.deepcopy(list(preprocessing))  # a stack of frames has a memory
        self._policy = policy
        self._takes_batches = takes_batches
        self.batched = takes_batches and all(step.batched for step in preprocessing)  # whether it may get many rows

        self._is_repeatable = is_model(policy) or isinstance(policy, SavedAgent)  # anything else is checked
        self._calls = 0

        self._has_state = isinstance(policy, Predictor)
        self._function: Callable[..., Any]
        if isinstance(policy, Predictor):
            self._function = policy.predict
            self._options = tuple(accepted(policy.predict, dict.fromkeys(_PREDICT_OPTIONS)))
        elif is_torch_module(policy):
            self._function = _TorchModule(policy)
            self._options = tuple(accepted(self._function.module.forward, {"action_masks": None}))
        else:
            self._function = policy
            self._options = tuple(accepted(policy, {"action_masks": None}))

        self.restart()

    def reseed(self, seed: int) -> None:
        """Restart the randomness of a ``Policy`` or a ``StreamPlanner``. Nothing else takes a seed."""
        if isinstance(self._policy, Policy):
            reseed(self._policy, seed)
        elif isinstance(self._policy, StreamPlanner):
            self._policy.reseed(seed)

    def restart(self) -> None:
        self._state = None
        self._starts_episode = True

    def act(self, observation: Any, mask: np.ndarray | None = None) -> Any:
        """The action for one observation."""
        observation = self._preprocessed(observation)
        if not self._takes_batches:
            return self._ask(observation, mask)
        return self._ask_for_batch(_batch_of_one(observation), None if mask is None else _batch_of_one(mask))[0]

    def act_on_batch(self, observations: Any, masks: np.ndarray | None = None) -> Any:
        """An action for each row of a batch. Unless the actor is ``batched``, the policy is asked row by row."""
        if self.batched:
            return self._ask_for_batch(self._preprocessed(observations), masks)
        rows = range(_size_of(observations))
        return [self.act(copy_of(rows_of(observations, i)), None if masks is None else masks[i]) for i in rows]

    def _preprocessed(self, observation: Any) -> Any:
        for step in self._preprocessing:
            observation = step(observation, self._starts_episode)
        return observation

    def _ask(self, observation: Any, mask: np.ndarray | None) -> Any:
        result = self._call(observation, self._wanted_options(mask) if self._options else {})
        self._starts_episode = False

        if not self._has_state:
            return result
        if not isinstance(result, tuple) or len(result) != 2:
            raise InputError("a policy's predict must return (action, state), as in stable-baselines3.")
        action, self._state = result
        return action

    def _wanted_options(self, mask: np.ndarray | None) -> dict[str, Any]:
        given = {"deterministic": True, "state": self._state, "episode_start": np.array([self._starts_episode])}
        if mask is not None:
            given["action_masks"] = np.array(mask, bool)
        return {name: given[name] for name in self._options if name in given}

    def _call(self, observation: Any, options: dict[str, Any]) -> Any:
        seconds_left()
        try:
            return self._function(observation, **options)
        except TypeError:
            if reason := missing_arguments(self._function, observation, **options):
                raise InputError(
                    f"the policy can't be called: {reason}. It is given the observation, and an argument called "
                    "action_masks if its env has masks. Name its env with env= (--env), such as Sequential-v0."
                ) from None
            raise

    def _ask_for_batch(self, observations: Any, masks: np.ndarray | None) -> np.ndarray:
        """The audits rely on a batched policy's answers being repeatable, so now and then it is asked twice."""
        if self._is_repeatable:
            return self._ask(observations, masks)

        rows = _size_of(observations)
        actions = np.array(self._ask(copy_of(observations), masks))
        if actions.shape[:1] != (rows,):
            raise InputError(
                f"a policy with batched=True must return an action for each observation. It was given a batch of "
                f"{rows}, and returned the shape {actions.shape}."
            )

        self._calls += 1
        if self._calls <= _FIRST_CHECKS or self._calls % _CALLS_BETWEEN_CHECKS == 0:
            again = np.array(self._ask(copy_of(observations), masks))
            if again.shape != actions.shape or not np.allclose(again, actions, atol=1e-4, equal_nan=True):
                raise InputError(
                    "a policy with batched=True gave two answers to the same observations. Make it take its best "
                    "action, with dropout off. To score a policy that draws or remembers, leave out batched=True."
                )
        return actions


def _size_of(batch: Any) -> int:
    return len(next(iter(batch.values())) if isinstance(batch, dict) else batch)


def _batch_of_one(observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: _batch_of_one(part) for key, part in observation.items()}
    return np.asarray(observation)[None]


class _TorchModule:
    """Calls a torch module without gradients. It is given NumPy arrays if it takes them, and otherwise tensors."""

    def __init__(self, module: Any) -> None:
        self.module = module
        self._needs_tensors = False

    def __call__(self, observation: Any, **options: Any) -> Any:
        import torch

        with torch.no_grad():
            action = self._forward(observation, options)
        return action.detach().cpu().numpy() if isinstance(action, torch.Tensor) else action

    def _forward(self, observation: Any, options: dict[str, Any]) -> Any:
        if not self._needs_tensors:
            try:
                return self.module(observation, **options)
            except (TypeError, AttributeError):
                self._needs_tensors = True
        return self.module(self._as_tensors(observation), **self._as_tensors(options))

    def _as_tensors(self, values: Any) -> Any:
        import torch

        if isinstance(values, dict):
            return {key: self._as_tensors(part) for key, part in values.items()}
        weights = next(self.module.parameters(), None)
        return torch.as_tensor(values, device=None if weights is None else weights.device)
