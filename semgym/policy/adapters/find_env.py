"""Decides which env a model or a callable plays, through what, and whether it may refuse arrivals.

Where what is known leaves the answer open, it refuses or warns, and names the option that settles it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import NormalizeObservation, TimeLimit

from semgym._internal.optional import is_bare_policy, is_model
from semgym.envs.catalog import MATCHING, built_in_id
from semgym.envs.features import BOUND
from semgym.envs.graph import GraphEnv, StagedGraphEnv
from semgym.envs.interface import ArrivalInterface, Interface
from semgym.envs.labels import class_path
from semgym.envs.stream import StreamEnv
from semgym.envs.stream_features import LARGEST_RATE
from semgym.envs.wrappers import TrainableInterface, TrainableMatching
from semgym.errors import InputError, warn
from semgym.market.history import History
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility, extend_reward
from semgym.policy.adapters.candidates import BUILT_IN, Training, candidate_envs, read_training
from semgym.policy.adapters.env_recipe import EnvRecipe, active_layers, lacks_statistics, layers_of, shape_of, shapes_of
from semgym.policy.protocol import Exportable, Model, PolicyObject
from semgym.policy.sb3.last_observation import (
    had_vec_normalize,
    last_observations,
    looks_like_a_stream,
    looks_raw,
    shown_greedy,
)
from semgym.policy.sb3.preprocessing import FrameStack, Normalisation, Preprocessing, applied_to
from semgym.policy.setting import Setting
from semgym.simulator.stepper import Stepper

_GRAPH_ENVS = (GraphEnv, StagedGraphEnv)
_HOW = (
    "Pass the wrappers that it trained with: wrappers= (the wrapped env itself), normalize= or frame_stack=. "
    "The commands call these options --wrapper, --normalize and --frame-stack."
)


class EnvDefaults(NamedTuple):
    """The env's arguments for a policy that says nothing of them."""

    greedy: bool = True
    padding: tuple[int, int] | None = None  # of a graph env; None fits the market
    env: str = MATCHING  # of a callable
    past: History | None = None  # what a factory may tune on


class FoundEnv(NamedTuple):
    setting: Setting
    preprocessing: list[Preprocessing]
    recipe: EnvRecipe
    interface: Callable[..., Interface] | None  # for a built-in env, what makes its interface; then it isn't stepped


class _Fit(NamedTuple):
    """A candidate that could be built for the market."""

    recipe: EnvRecipe
    env: Any
    preprocessing: list[Preprocessing]
    observation_space: spaces.Space[Any]  # after the preprocessing

    @property
    def name(self) -> str:
        kind = type(self.env.unwrapped)
        return BUILT_IN[class_path(kind)].name if class_path(kind) in BUILT_IN else kind.__name__

    @property
    def wrappers(self) -> list[type]:
        """The classes of the wrappers that may change what the policy sees or does."""
        return [type(layer) for layer in active_layers(self.env)]

    @property
    def is_interface_only(self) -> bool:
        """Whether nothing but an interface stands between the policy and the stepper."""
        record = BUILT_IN.get(class_path(type(self.env.unwrapped)))
        is_made_afresh = not isinstance(self.recipe.base, gym.Env)
        return bool(record and record.interface_only and is_made_afresh and self.wrappers in ([], [TrainableMatching]))

    @property
    def is_normalised(self) -> bool:
        return any(isinstance(step, Normalisation) for step in self.preprocessing)


def find_env(
    policy: PolicyObject, declared: Model, market: Market, reward: Reward, allow_pickle: bool, defaults: EnvDefaults
) -> FoundEnv:
    """The env in which a model or a callable is to be scored on ``market``. ``declared`` is what the caller said."""
    training = read_training(policy, declared, allow_pickle)
    recipes = candidate_envs(training, market, defaults.env)

    if _plays_any_size(policy, training, recipes[0]):
        recipes = [replace(recipes[0], options=recipes[0].options | {"padding": None})]
        training = replace(training, spaces=None)
        defaults = EnvDefaults(policy.policy.to_network().greedy)  # type: ignore[union-attr]
    fit = _choose(_fits(recipes, training, market, reward, defaults), training.spaces)

    _require_wrappers(fit, training, declared)
    _warn_of_what_is_left_out(policy, training, declared)
    if fit.recipe.original is not None and training.wrappers is None:
        _warn_of_a_time_limit(fit.recipe.original, market)
        _warn_of_another_reward(fit.recipe.original, declared, market, reward)
    raw = _raw_observations(policy, fit, training, declared, market) if is_model(policy) else None

    options = {name: fit.recipe.options.get(name) for name in fit.env.unwrapped.interface_options}
    if "greedy" in options:
        options["greedy"] = _greedy(policy, declared, fit, raw, market, defaults)
    return _found(fit, options)


def _plays_any_size(policy: Any, training: Training, recipe: EnvRecipe) -> bool:
    """Whether it is a graph network on a plain graph env, whose weights don't depend on the padding."""
    is_plain = recipe.base in _GRAPH_ENVS and not (recipe.wrappers or training.preprocessing)
    return is_plain and is_model(policy) and isinstance(policy.policy, Exportable)


def _found(fit: _Fit, options: dict[str, Any]) -> FoundEnv:
    base = fit.env.unwrapped
    interface = None
    if fit.is_interface_only:
        interface = partial(TrainableInterface if fit.wrappers else base.interface_class, **options)
    else:
        options = base.interface_options | {name: value for name, value in options.items() if value is not None}

    setting = Setting(
        env=fit.name,
        greedy=options.get("greedy"),
        padding=options.get("padding"),
        wrappers=tuple(kind.__name__ for kind in fit.wrappers),
        normalised=fit.is_normalised or any(issubclass(kind, NormalizeObservation) for kind in fit.wrappers),
        frame_stack=next((step.frames for step in fit.preprocessing if isinstance(step, FrameStack)), 1),
    )
    recipe = replace(fit.recipe, options=options, original=None, shapes=shapes_of(fit.env))
    return FoundEnv(setting, fit.preprocessing, recipe, interface)


def _fits(
    recipes: list[EnvRecipe], training: Training, market: Market, reward: Reward, defaults: EnvDefaults
) -> list[_Fit]:
    fits = []
    errors = []
    for recipe in recipes:
        if recipe.base in _GRAPH_ENVS and "padding" not in recipe.options:
            recipe = replace(recipe, options=recipe.options | {"padding": defaults.padding})
        try:
            fits.append(_fit(recipe, training.preprocessing, market, reward))
        except (AssertionError, TypeError, ValueError) as error:  # a wrapper may suit only one of the envs
            errors.append(error)

    if not fits:
        raise next((error for error in errors if isinstance(error, InputError)), errors[0])
    return fits


def _fit(recipe: EnvRecipe, preprocessing: list[Preprocessing], market: Market, reward: Reward) -> _Fit:
    env = recipe.build(Stepper(market), reward)

    # A new NormalizeObservation takes the declared statistics, in its own place among the wrappers.
    if any(map(lacks_statistics, layers_of(env))):
        first_step = preprocessing[0] if preprocessing else None
        if not (isinstance(first_step, Normalisation) and None in first_step.moments):
            raise InputError(
                "a new NormalizeObservation has no statistics. Pass the env that the model trained on as "
                "wrappers=, or its obs_rms as normalize= (--normalize, pickled)."
            )
        recipe = replace(recipe, statistics=first_step.moments[None])
        preprocessing = preprocessing[1:]

    applied = applied_to(env.observation_space, preprocessing)
    if applied is None:
        raise InputError("the model's statistics don't fit the observations that its env gives on this market.")
    return _Fit(recipe, env, *applied)


def _choose(fits: list[_Fit], own_spaces: Any) -> _Fit:
    """The first whose spaces are the policy's."""
    if own_spaces is None:
        return fits[0]

    observations, actions = own_spaces
    for fit in fits:
        if (shape_of(fit.observation_space), shape_of(fit.env.action_space)) == tuple(map(shape_of, own_spaces)):
            is_observed_alike = fit.is_normalised or _same_bounds(fit.observation_space, observations)
            if not (is_observed_alike and _same_bounds(fit.env.action_space, actions)):
                raise InputError(f"the model's spaces have other bounds than {fit.name}'s. {_HOW}")
            return fit
    raise _misfit_error(fits, observations, actions)


_FIXED_BOUNDS = 1, BOUND, LARGEST_RATE


def _same_bounds(ours: spaces.Space[Any], theirs: spaces.Space[Any]) -> bool:
    """Bounds that are counts may differ with n. The fixed ones of the flat spaces differ only under a wrapper."""
    if isinstance(ours, spaces.Box) and isinstance(theirs, spaces.Box) and np.abs(ours.high).max() in _FIXED_BOUNDS:
        return np.array_equal(ours.low, theirs.low) and np.array_equal(ours.high, theirs.high)
    return True


def _misfit_error(fits: list[_Fit], observations: spaces.Space[Any], actions: spaces.Space[Any]) -> InputError:
    for fit in fits:
        if shape_of(fit.env.action_space) == shape_of(actions) and isinstance(observations, spaces.Box):
            frames, rest = divmod(spaces.flatdim(observations), spaces.flatdim(fit.observation_space))
            if frames > 1 and not rest:
                return InputError(
                    f"the model doesn't fit this market: it reads {frames} of {fit.name}'s observations. "
                    f"If it trained on stacked frames, pass frame_stack={frames} (--frame-stack {frames})."
                )

    is_dict = isinstance(observations, spaces.Dict)
    alike = [fit for fit in fits if isinstance(fit.observation_space, spaces.Dict) == is_dict]
    needs = "; ".join(
        f"{fit.name} needs {shape_of(fit.observation_space)} and {shape_of(fit.env.action_space)}"
        for fit in alike or fits
    )
    return InputError(
        f"the model doesn't fit this market: its observation and action have shapes {shape_of(observations)} and "
        f"{shape_of(actions)}; {needs}. If the market is right, the model probably trained behind a wrapper. {_HOW}"
    )


def _require_wrappers(fit: _Fit, training: Training, declared: Model) -> None:
    """Refuse to leave out a wrapper that the model trained behind, unless the caller has said what the wrappers are."""
    if training.wrappers is not None or (declared.wrappers is not None and training.stack.env is not None):
        return

    played = {kind.__name__ for kind in fit.wrappers}
    missing = {name: surely for name, surely in training.behind.items() if name not in played}
    if not missing:
        return

    finding = f"the model trained behind {' and '.join(missing)}, which the env to score it in lacks."
    settle = "If that changed neither its observations nor its actions, say so with wrappers=[] (--wrapper none)."
    if any(missing.values()):
        raise InputError(f"{finding} {_HOW} {settle}")
    warn(f"{finding} The model is scored in that env anyway. {_HOW} {settle}")


def _warn_of_what_is_left_out(policy: object, training: Training, declared: Model) -> None:
    if training.stack.unknown:
        warn(
            f"the model is scored without its {', '.join(training.stack.unknown)}. If that changed neither "
            "the model's observations nor its actions, say so with wrappers=[]. Otherwise give the policy as a "
            "callable that makes the same changes."
        )

    if is_bare_policy(policy) and declared.normalize is None and declared.wrappers is None:
        warn(
            "a model's policy doesn't record whether it trained behind VecNormalize, and it is given raw observations. "
            "Pass the model itself, or its statistics as normalize=, or normalize=False."
        )


def _warn_of_a_time_limit(env: Any, market: Market) -> None:
    is_by_arrival = isinstance(env.unwrapped.interface, ArrivalInterface)
    steps = market.arrivals_per_period.sum() if is_by_arrival else market.periods
    while isinstance(env, gym.Wrapper):
        if isinstance(env, TimeLimit) and env._max_episode_steps < steps:
            warn(
                f"the policy's env stops after {env._max_episode_steps} steps, but every episode is scored to the "
                "market's end. To accept that, pass wrappers= as a list of the env's other wrappers, or as []."
            )
        env = env.env


def _warn_of_another_reward(env: Any, declared: Model, market: Market, reward: Reward) -> None:
    own = env.unwrapped.interface
    if built_in_id(declared.env) or own.market.rankings != market.rankings:
        return

    if not np.allclose(own.utility, edge_utility(market, extend_reward(reward, market))):
        warn(
            "the policy's env pays another reward than the one that the policy is scored by. To score it by the "
            "env's reward, pass that as reward=. To keep the present reward, name the built-in env as env=, or pass "
            "wrappers= as a list."
        )


def _raw_observations(model: Any, fit: _Fit, training: Training, declared: Model, market: Market) -> Any:
    """The model's last observations in training, if they are a built-in env's own. Otherwise None.

    It refuses a model whose record shows statistics or a wrapper that ``fit`` lacks.
    """
    last = last_observations(model, fit.preprocessing) if fit.is_interface_only else None
    is_stream = isinstance(fit.env.unwrapped, StreamEnv)
    is_raw = last is not None and (looks_like_a_stream(last) if is_stream else looks_raw(last, model, market))

    says_normalisation = declared.normalize is not None or training.stack.has_vec_normalize
    if had_vec_normalize(model) and not (is_raw or says_normalisation):
        raise InputError(
            "the model trained behind VecNormalize, and its statistics are saved apart from it. Pass them as "
            "normalize= (--normalize FILE.pkl), or normalize=False (--normalize none) if only rewards were scaled."
        )

    if last is not None and not (is_raw or declared.wrappers is not None or declared.normalize is False):
        raise InputError(
            f"the model's last observation in training isn't one that {fit.name} gives on this market, so it seems to "
            f"have trained behind a wrapper. {_HOW} If there was no wrapper, pass wrappers=[] (--wrapper none)."
        )
    return last if is_raw else None


def _greedy(policy: Any, declared: Model, fit: _Fit, raw: Any, market: Market, defaults: EnvDefaults) -> bool:
    """Decide the ``greedy`` argument of the env that the policy will play, from the best evidence that there is.

    ``raw`` is the model's last observations in training, or None. With no evidence, a built-in env gets the default.
    """
    env_option = fit.recipe.options.get("greedy")  # read from an env object, or else from the label on the spaces
    has_env_object = fit.recipe.original is not None
    evidence = [
        declared.greedy,  # what the caller said
        env_option if has_env_object else None,  # the env that the caller gave, or that the model still holds
        getattr(policy, "greedy", None),  # the policy's own attribute
        None if raw is None else shown_greedy(raw, market),  # the last action masks in training
        env_option,  # the label, which comes last because it describes only the model's first env
    ]
    for said in evidence:
        if isinstance(said, bool | int | np.bool_):
            return bool(said)

    is_built_in = isinstance(fit.recipe.base, type) and class_path(fit.recipe.base) in BUILT_IN
    if not is_built_in:  # the user's own constructor chose
        return fit.env.unwrapped.interface.greedy

    if is_model(policy) and not isinstance(policy.policy, Exportable):
        warn(
            f"the model doesn't say whether its {fit.name} was greedy, and plays with greedy={defaults.greedy}. "
            "Settle it with greedy=True or greedy=False (--greedy or --no-greedy)."
        )
    return defaults.greedy
