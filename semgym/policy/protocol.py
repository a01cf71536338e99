"""What may be given where a policy is asked for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, runtime_checkable

import gymnasium as gym
import numpy as np

from semgym._internal.storage import PathLike
from semgym.policy.base import Policy
from semgym.policy.networks.prices import PriceNetwork

Observation = np.ndarray | Mapping[str, Any]
Action = np.ndarray | np.generic | int | Sequence[Any]


@runtime_checkable
class Predictor(Protocol):
    """Any object with stable-baselines3's ``predict`` method, such as a trained model, a ``Policy`` or a saved agent.

    semgym passes each of the arguments ``state``, ``episode_start``, ``deterministic`` and ``action_masks`` only if the
    object's ``predict`` accepts that argument.
    """

    def predict(self, observation: Any, /) -> tuple[Action, Any]:
        """Return the action for ``observation``, and the recurrent state to pass to the next call."""


@runtime_checkable
class Statistics(Protocol):
    """Running means and variances, such as the ``obs_rms`` of Gymnasium's ``NormalizeObservation``."""

    mean: np.ndarray
    var: np.ndarray


@runtime_checkable
class Exportable(Protocol):
    """A stable-baselines3 policy that is a price network, and so plays markets of any size."""

    def to_network(self) -> PriceNetwork:
        """A copy of its weights that runs without torch."""


class VectorStack(Protocol):
    """A stable-baselines3 ``VecEnv``, with whatever wraps it."""

    num_envs: int


EnvLike = str | gym.Env[Any, Any] | Callable[..., gym.Env[Any, Any]]
WrapperLike = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]] | str


@dataclass(frozen=True)
class Model:
    """A trained model or a callable, together with the env, wrappers and normalisation that it was trained with.

    You can pass a ``Model`` wherever semgym accepts a policy. semgym infers any argument that is left at None from the
    model, from the model's env, or from rl_zoo3's files beside the saved model. If that fails, the error names the
    argument that you need to pass.

    Args:
        policy: A model, a callable, a path or ``module:callable``.
        env: The env that the policy plays. Give a name such as ``"Sequential-v0"``, an env object (which is copied), an
            env class, or a function that takes ``market=`` and returns an env. A class or function may be given as
            ``module:callable`` or as a Gymnasium id.
        greedy: That env's ``greedy`` argument.
        wrappers: The wrapped env or ``VecEnv`` that the model was trained on, or a list of functions that each wrap an
            env, innermost first. Each function may be given as ``module:callable``. An empty list means that the model
            was trained without wrappers.
        normalize: The statistics that normalised the model's observations: a ``VecNormalize``, the path of a saved
            ``VecNormalize``, or an ``obs_rms``. False means that the model was trained on raw observations.
        frame_stack: The number of frames in the ``VecFrameStack`` that the model was trained with.
        batched: Whether the callable takes a batch of observations along a leading axis, and returns a batch of
            actions. A batched callable must be stateless and deterministic.
    """

    policy: "PolicyLike"
    env: EnvLike | None = None
    greedy: bool | None = None
    wrappers: gym.Env[Any, Any] | VectorStack | WrapperLike | Sequence[WrapperLike] | None = None
    normalize: VectorStack | Statistics | PathLike | Literal[False] | None = None
    frame_stack: int | None = None
    batched: bool | None = None


PolicyObject = Predictor | Callable[..., Action]
PolicyLike = PolicyObject | Model | PathLike | type[Policy]
Policies = Iterable[PolicyLike] | Mapping[str, PolicyLike | list[PolicyLike]] | str
