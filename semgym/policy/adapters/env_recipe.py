"""Builds private copies of the env that a model plays, for any market."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import gymnasium as gym
from gymnasium import spaces
from gymnasium.wrappers import NormalizeObservation, NormalizeReward

from semgym._internal.digest import digest
from semgym._internal.plugins import accepted, missing_arguments
from semgym.envs.base import PlacingEnv
from semgym.envs.graph import GraphEnv
from semgym.envs.labels import is_monitor, is_passive
from semgym.errors import InputError, warn
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.policy.adapters.pitfalls import reads_an_env
from semgym.policy.sb3.preprocessing import Moments
from semgym.simulator.stepper import Stepper

Env = gym.Env[Any, Any]
Wrapper = gym.Wrapper[Any, Any, Any, Any]
Layer = TypeVar("Layer", bound=Env)

_AS_FUNCTIONS = "Pass wrappers= as functions that wrap an env (--wrapper module:callable)."


@dataclass(frozen=True, eq=False)
class EnvRecipe:
    """How to build one model's env. The envs that it holds are never stepped, only copied."""

    base: Callable[..., Env] | PlacingEnv  # what makes the env from ``market=``, or the env to copy
    wrappers: tuple[Callable[[Env], Env] | Wrapper, ...] = ()  # innermost first: functions to call, wrappers to copy
    options: dict[str, Any] = field(default_factory=dict)  # ``greedy`` and ``padding``, in place of the env's own
    statistics: Moments | None = None  # for a NormalizeObservation that has gathered none
    original: Env | None = None  # the env that the recipe was read from, if there was one
    shapes: Any = None  # once they are known, the ``shapes_of`` that the env must have on any market

    def build(self, stepper: Stepper, reward: Reward) -> Env:
        """A new env, with frozen statistics, that plays the episodes of ``stepper``."""
        env = self._base_env(stepper.market, reward)
        _attach(env, stepper, reward, self.options)
        for wrapper in self.wrappers:
            env = _copy_wrapper(wrapper, env) if isinstance(wrapper, gym.Wrapper) else wrapper(env)

        for layer in layers_of(env):
            if lacks_statistics(layer) and self.statistics:
                layer.obs_rms.mean, layer.obs_rms.var = self.statistics  # type: ignore[attr-defined]
            if isinstance(layer, NormalizeObservation | NormalizeReward):
                layer.update_running_mean = False

        if self.shapes and shapes_of(env) != self.shapes:
            raise InputError(
                f"on this market the env's spaces have shapes {shapes_of(env)}, but the policy expects {self.shapes}."
            )
        return env

    def _base_env(self, market: Market, reward: Reward) -> Env:
        if isinstance(self.base, gym.Env):
            return _copy_env(self.base, market, reward)

        arguments: dict[str, Any] = {"market": market}
        if self.options.get("padding"):
            arguments["max_types"], arguments["max_objects"] = self.options["padding"]

        arguments = accepted(self.base, arguments)
        if reason := missing_arguments(self.base, **arguments):
            raise InputError(f"the env can't be made: {reason}. Give env= a function that takes market= and makes it.")

        env = self.base(**arguments)
        if not _plays(require_placing_env(env), market):
            raise _fixed_market_error(env.unwrapped)
        return env


def require_placing_env(env: Any) -> PlacingEnv:
    """The env beneath all wrappers, which must be one whose episodes semgym can record."""
    base = getattr(env, "unwrapped", env)
    if not isinstance(base, PlacingEnv):
        raise InputError(
            f"a {type(base).__name__} can't be scored, because it doesn't play its episodes through semgym. "
            "Subclass or wrap one of the envs that place arrivals."
        )
    return base


def layers_of(env: Env) -> list[Wrapper]:
    """The env's wrappers, innermost first, without those that only monitor it."""
    layers = []
    while isinstance(env, gym.Wrapper):
        if not is_monitor(type(env)):
            layers.append(env)
        env = env.env
    return layers[::-1]


def active_layers(env: Env) -> list[Wrapper]:
    """The env's wrappers that may change what a policy sees or does, innermost first."""
    return [layer for layer in layers_of(env) if not is_passive(type(layer))]


def lacks_statistics(layer: Wrapper) -> bool:
    return isinstance(layer, NormalizeObservation) and layer.obs_rms.count < 1


def shape_of(space: spaces.Space[Any]) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: shape_of(part) for key, part in space.items()}
    return int(space.n) if isinstance(space, spaces.Discrete) else space.shape


def shapes_of(env: Any) -> tuple[Any, Any]:
    return shape_of(env.observation_space), shape_of(env.action_space)


def _attach(env: Env, stepper: Stepper, reward: Reward, options: dict[str, Any]) -> None:
    base = require_placing_env(env)
    moved = _moved_state(base, stepper)
    base.interface_options = {name: options.get(name, own) for name, own in base.interface_options.items()}
    base.attach(stepper, reward)

    # A constructor may have kept the old state's arrays.
    for layer in (base, *layers_of(env)):
        vars(layer).update({name: moved[id(value)] for name, value in vars(layer).items() if id(value) in moved})


def _moved_state(old: Any, new: Any) -> dict[int, Any]:
    """The new state and its arrays, by the ids of the old ones."""
    return {id(before): after for before, after in zip((old.state, *old.state), (new.state, *new.state))}


def _plays(env: Any, market: Market) -> bool:
    """Whether the env, as it was made, is right for the market. An env made for a family suits any of its size."""
    return env.market == market or (isinstance(env, GraphEnv) and env.family.only is None)


def _fixed_market_error(env: Env) -> InputError:
    return InputError(
        f"{type(env).__name__} can't be made for this market, because its constructor doesn't pass market= on. "
        "Let it do so, or give env= a function that takes market= and returns the env."
    )


def _copy_env(env: PlacingEnv, market: Market, reward: Reward) -> Env:
    if _plays(env, market):
        return _deep_copy(env, {})

    arguments: dict[str, Any] = env.made_with | {"market": market}
    arguments.update({name: value for name, value in {"n": 1, "reward": reward}.items() if name in arguments})
    try:
        remade = type(env)(**arguments)
    except TypeError:
        raise _fixed_market_error(env) from None
    if remade.market != market:
        raise _fixed_market_error(env)
    return _carry_over(env, lambda: type(env)(**env.made_with), remade, {})


def _copy_wrapper(wrapper: Wrapper, inner: Env) -> Env:
    old_base: Any = wrapper.unwrapped
    new_base: Any = inner.unwrapped
    moved = _moved_state(old_base, new_base) | {id(wrapper.env): inner, id(old_base): new_base}
    name = type(wrapper).__name__
    if any(inspect.isfunction(each) and reads_an_env(each) for each in vars(wrapper).values()):
        warn(
            f"a function in the model's {name} refers to the training env, which scoring doesn't step. {_AS_FUNCTIONS}"
        )

    if _plays(old_base, new_base.market):
        return _deep_copy(wrapper, moved)

    arguments = _constructor_arguments(wrapper)
    if arguments is not None:
        remade = type(wrapper)(inner, **arguments)
        return _carry_over(wrapper, lambda: type(wrapper)(wrapper.env, **arguments), remade, moved)

    if shapes_of(wrapper.env) != shapes_of(inner):
        raise InputError(f"the model's {name} was made for a market with other spaces. {_AS_FUNCTIONS}")
    warn(
        f"the model's {name} was made for another market, and keeps whatever its constructor read from that one. "
        f"{_AS_FUNCTIONS}"
    )
    return _deep_copy(wrapper, moved)


def _constructor_arguments(wrapper: Wrapper) -> dict[str, Any] | None:
    """What the wrapper was made with besides its env, or None if that can't be known."""
    kind = type(wrapper)
    if len(inspect.signature(kind.__init__).parameters) == len(("self", "env")):
        return {}
    saved = getattr(wrapper, "_saved_kwargs", None)  # Gymnasium's RecordConstructorArgs
    return saved if saved is not None and kind.__module__.startswith("gymnasium.") else None


def _carry_over(trained: Layer, make_as_before: Callable[[], Layer], remade: Layer, moved: dict[int, Any]) -> Layer:
    """Move an env or a wrapper to another market, keeping whatever was set on it or learnt after it was made.

    A wrapper may hold both a scale that its constructor read from the market, and statistics from training. The scale
    must follow the new market, and the statistics must not. Making the layer twice more for the old market tells them
    apart: an attribute follows the market if both times give one value, and the new market gives another.

    Args:
        trained: The layer that the model trained with, on the old market.
        make_as_before: Calls that layer's constructor again, for the old market.
        remade: The result of the same call for the new market. It is changed in place, and returned.
        moved: Replacements for the objects that ``trained`` may refer to, such as its inner env, by their ids.
    """
    first = make_as_before()
    second = make_as_before()  # differs from the first where the constructor draws at random
    memo = moved | {id(trained): remade}

    for name, value in vars(trained).items():
        before, again, after = (_digest_of(vars(each).get(name)) for each in (first, second, remade))
        follows_market = before == again and before != after
        if not follows_market:
            vars(remade)[name] = _deep_copy(value, memo)
    return remade


def _digest_of(value: Any) -> str:
    return digest(value, generators=False)


def _deep_copy(value: Any, memo: dict[int, Any]) -> Any:
    try:
        return copy.deepcopy(value, memo)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"the model's env can't be copied ({error}). Pass env= as the env's class, and wrappers= as functions."
        ) from None
