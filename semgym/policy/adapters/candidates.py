"""The envs that a model or a callable might play, from all that is known of its training.

What the caller declares comes first, then the env that the model still holds, then the label on its spaces. If none of
those tells, every built-in env is a candidate, and the shapes of the model's spaces must decide.
"""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from semgym._internal.optional import is_model, is_vec_env
from semgym._internal.plugins import is_callable_name, load_callable
from semgym.envs.catalog import GRAPH, GRAPHS, PLACING_ENVS, STAGED_GRAPH, built_in_id, full_env_id
from semgym.envs.labels import Label, class_path, is_passive, label_of, surely_matters
from semgym.envs.matching import MatchingEnv
from semgym.envs.wrappers import TrainableMatching
from semgym.errors import InputError, whole
from semgym.market.market import Market
from semgym.policy.adapters.env_recipe import Env, EnvRecipe, active_layers, layers_of, require_placing_env
from semgym.policy.protocol import Model, PolicyObject, Statistics
from semgym.policy.sb3.archives import load_statistics
from semgym.policy.sb3.preprocessing import (
    FrameStack,
    Normalisation,
    Preprocessing,
    VecStack,
    normalisation,
    read_stack,
)

BUILT_IN = {record.entry_point: record for record in PLACING_ENVS.values()}  # by ``class_path``
_METHODS = ("reset", "step", "action_masks")  # through which a policy meets an env


@dataclass(frozen=True)
class Training:
    """What is known of how a policy met its env."""

    env: Any  # a name, an env, or what makes one; None if unknown
    wrappers: list[Callable[[Env], Env]] | None  # functions that the caller declared, in place of the env's own
    label: Label | None  # the label on its spaces, unless it holds its env
    behind: dict[str, bool]  # the names of the wrappers that it trained behind, and whether each surely matters
    spaces: tuple[spaces.Space[Any], spaces.Space[Any]] | None  # its observation and action spaces, if it has them
    preprocessing: list[Preprocessing]  # what was done to observations after the env's wrappers
    stack: VecStack  # what it trained on, as far as the model holds that or it was given as its wrappers


def read_training(policy: PolicyObject, declared: Model, allow_pickle: bool) -> Training:
    if is_vec_env(declared.env):
        raise InputError("env= takes a single env. Pass a VecEnv as wrappers=.")

    given: Any = declared.wrappers
    envs = given if is_vec_env(given) else None
    if envs is None and is_model(policy):
        envs = policy.get_env()  # type: ignore[union-attr]
    stack = VecStack() if envs is None else read_stack(envs)

    functions = None
    if isinstance(given, gym.Env):
        stack = replace(stack, env=given, unknown=[])
    elif given is not None and not is_vec_env(given):
        listed = given if isinstance(given, list | tuple) else [given]
        functions = [load_callable(each, "wrapper") if isinstance(each, str) else each for each in listed]
        stack = replace(stack, unknown=[])

    own_spaces = _spaces_of(policy)
    label = label_of(*own_spaces or ()) or label_of(*_spaces_of(envs) or ())
    behind = dict(label["wrappers"]) if label else {}
    if stack.env is not None and label is getattr(stack.env.unwrapped, "_label", None):
        behind = {type(layer).__name__: surely_matters(layer) for layer in active_layers(stack.env)}
        label = None

    env = declared.env or getattr(policy, "env_id", None)
    preprocessing = _preprocessing(declared, stack, allow_pickle)
    return Training(env, functions, label, behind, own_spaces, preprocessing, stack)


def _spaces_of(holder: object) -> Any:
    both = getattr(holder, "observation_space", None), getattr(holder, "action_space", None)
    return both if all(isinstance(each, spaces.Space) for each in both) else None


def _preprocessing(declared: Model, stack: VecStack, allow_pickle: bool) -> list[Preprocessing]:
    """The vector env's, except where the caller declares otherwise."""
    steps = list(stack.preprocessing)
    if declared.frame_stack is not None:
        steps = [step for step in steps if not isinstance(step, FrameStack)]
        if whole(declared.frame_stack, "frame_stack") > 1:
            steps.append(FrameStack(declared.frame_stack))

    given: Any = declared.normalize
    if given is None:
        return steps

    steps = [step for step in steps if not isinstance(step, Normalisation)]
    if isinstance(given, str | os.PathLike):
        given = load_statistics(given, allow_pickle)
    if is_vec_env(given, "VecNormalize"):
        return normalisation(given) + steps
    if isinstance(given, Statistics):
        return [Normalisation({None: (np.array(given.mean), np.array(given.var))}), *steps]
    if given is not False:
        raise InputError(f"normalize takes a VecNormalize, its path, an obs_rms or False, not {given!r}.")
    return steps


def candidate_envs(training: Training, market: Market, default: str) -> list[EnvRecipe]:
    """A recipe for each env that the policy might play, the likeliest first. With no evidence, it is ``default``."""
    functions = tuple(training.wrappers or ())
    named = built_in_id(training.env)
    if training.env is not None and not named:
        own = _own_env(training.env, market)
        return [replace(own, wrappers=own.wrappers + functions)]

    held = training.stack.env
    if held is not None and _is_kind(type(held.unwrapped), named):
        if training.wrappers is None:
            return [_recipe_of(held)]
        bases = [_recipe_of(held.unwrapped)]
    else:
        bases = _labelled_env(training.label, named) or _built_in_envs(
            training, named or (None if training.spaces else default)
        )

    recipes = []
    for base in bases:
        recipes.append(replace(base, wrappers=functions))
        if _is_matching(base):  # which learners usually see through TrainableMatching
            recipes.append(replace(base, wrappers=(TrainableMatching, *functions)))
    return recipes


def _is_kind(kind: type, env_id: str | None) -> bool:
    """Whether the class is that of the built-in env, or derives from it. With no id, any class is."""
    return env_id is None or issubclass(kind, resolve_name(PLACING_ENVS[env_id].entry_point))


def _is_matching(recipe: EnvRecipe) -> bool:
    kind = getattr(recipe.base, "func", recipe.base)  # the class under a partial
    return issubclass(kind if isinstance(kind, type) else type(kind), MatchingEnv)


def _own_env(given: Any, market: Market) -> EnvRecipe:
    """The recipe for an ``env=`` that isn't a built-in env's name."""
    if isinstance(given, gym.Env):
        return _recipe_of(given)
    if callable(given):
        return EnvRecipe(given)
    if isinstance(given, str) and is_callable_name(given):
        return EnvRecipe(load_callable(given, "env"))

    if not isinstance(given, str) or (":" not in given and given not in gym.registry):
        full_env_id(given)  # raises, and suggests a name
    try:
        return _recipe_of(gym.make(given, market=market))
    except (gym.error.Error, ImportError, TypeError) as error:
        raise InputError(f"the env {given!r} can't be made for this market: {error}") from None


def _recipe_of(env: Env) -> EnvRecipe:
    base = require_placing_env(env)
    layers = layers_of(env)
    while layers and is_passive(type(layers[-1])):  # those further in may show in what an outer wrapper observes
        layers.pop()

    for layer in (base, *layers_of(env)):
        if replaced := [name for name in _METHODS if inspect.isfunction(vars(layer).get(name))]:
            raise InputError(
                f"{replaced[0]} was assigned to the {type(layer).__name__} object, but scoring plays a copy of the "
                "env, where that function would still use the original. Define it in a subclass or a wrapper class, "
                "or use sb3-contrib's ActionMasker."
            )

    is_plain = class_path(type(base)) in BUILT_IN and not vars(base).keys() & set(_METHODS)
    return EnvRecipe(type(base) if is_plain else base, tuple(layers), dict(base.interface_options), original=env)


def _labelled_env(label: Label | None, named: str | None) -> list[EnvRecipe]:
    """The env that the label names, unless the caller named another."""
    if label is None:
        return []
    try:
        kind = resolve_name(label["env"])
    except (ImportError, AttributeError, ValueError):
        kind = None

    if kind is None or label["arguments"] is None:
        if named:
            return []
        raise InputError(
            f"the model trained on {label['env']}, which can't be made again from here. Pass that env or its class as "
            "env= (--env module:class). If it changes nothing that the model sees or does, name the built-in env."
        )

    if not _is_kind(kind, named):
        return []
    base = kind if label["env"] in BUILT_IN else partial(kind, **label["arguments"])
    return [EnvRecipe(base, options=dict(label["options"]))]


def _built_in_envs(training: Training, named: str | None) -> list[EnvRecipe]:
    options = dict(training.label["options"]) if training.label else {}
    if padding := _padding_of(training.spaces):
        options["padding"] = padding

    if named:
        ids = [named]
    elif padding:
        observations: Any = training.spaces and training.spaces[0]
        ids = [STAGED_GRAPH if "staying" in observations.spaces else GRAPH]
    else:
        ids = [env_id for env_id in PLACING_ENVS if env_id not in GRAPHS]
    return [EnvRecipe(resolve_name(PLACING_ENVS[env_id].entry_point), options=options) for env_id in ids]


def _padding_of(own_spaces: Any) -> tuple[int, int] | None:
    """The padding of the graph env that has these spaces, if one has."""
    observations, actions = own_spaces or (None, None)
    if (
        isinstance(observations, spaces.Dict)
        and "ranks" in observations.spaces
        and isinstance(actions, spaces.Discrete)
    ):
        return (observations["ranks"].shape or (0, 0))[-2], int(actions.n) - 1
    return None
