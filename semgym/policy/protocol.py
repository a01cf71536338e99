"""What may be given where a policy is asked for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, runtime_checkable

import gymnasium as gym
import numpy as np

from semgym.networks.prices import PriceNetwork
from semgym.policy.base import Policy
from semgym.storage import PathLike

Observation = np.ndarray | Mapping[str, Any]
Action = np.ndarray | np.generic | int | Sequence[Any]


@runtime_checkable
class Predictor(Protocol):
    """Anything with stable-baselines3's ``predict``: its models, a ``Policy`` and a saved agent.

    It is given those of ``state``, ``episode_start``, ``deterministic`` and ``action_masks`` that it takes.
    """

    def predict(self, observation: Any, /) -> tuple[Action, Any]:
        """The action for ``observation``, and the state to hand back at the next call."""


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
    """A trained model or a callable, with whatever it can't say about how it was trained.

    Give it wherever a policy is asked for. What is left at None is read from the model, from its env or from
    rl_zoo3's files beside it, and where that fails the error names the argument to pass.

    Args:
        policy: A model, a callable, a path or ``module:callable``.
        env: The env that it plays. A name such as ``"Sequential-v0"``; an env, which is copied; or an env's class or a
            function that makes an env from ``market=``, which may be named as ``module:callable`` or by a Gymnasium id.
        greedy: That env's ``greedy`` argument.
        wrappers: The wrapped env or ``VecEnv`` that it trained on. Or functions that wrap an env, innermost first,
            each of which may be named as ``module:callable``. An empty list says that there were none.
        normalize: Its observation statistics: a ``VecNormalize``, the path of a saved one, or an ``obs_rms``.
            False says that it saw raw observations.
        frame_stack: The number of frames in its ``VecFrameStack``.
        batched: Whether a callable takes a batch of observations, with a leading axis, and returns a batch of actions.
            It must then have no memory, and give the same action whenever it is shown the same observation.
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
