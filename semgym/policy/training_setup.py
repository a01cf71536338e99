"""Works out how a model or a callable meets an env: which env, through what, and whether it may refuse.

What the caller declares comes first, then what the model shows. Where those leave the answer open, it refuses or warns.
"""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from semgym.catalog import GRAPH, MATCHING, PLACING_ENVS, EnvRecord, full_env_id
from semgym.envs.graph_view import Padding
from semgym.envs.wrappers import TrainableMatching
from semgym.errors import InputError, ResultWarning, whole
from semgym.market.market import Market
from semgym.plugins import load_callable
from semgym.policy import sb3
from semgym.policy.protocol import Exportable, Model, PolicyObject, Statistics
from semgym.policy.saved import SavedAgent
from semgym.policy.views import FrameStack, GymWrappers, Normalisation, View, is_passive

_HOW = (
    "Pass what it trained behind: wrappers= (the wrapped env itself), normalize= or frame_stack=, "
    "or in a command --wrapper, --normalize or --frame-stack."
)


@dataclass(frozen=True)
class Setup:
    record: EnvRecord
    through_learner_wrapper: bool
    views: Sequence[View]
    greedy: bool
    padding: Padding | None = None


@dataclass(frozen=True)
class _Fit:
    """One env that the policy might play, and its spaces as the policy would see them."""

    record: EnvRecord
    wrapped: bool
    views: list[View]
    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]


def find_setup(policy: PolicyObject, declared: Model, market: Market, allow_pickle: bool) -> Setup:
    model: Any = policy if sb3.is_model(policy) else None
    stack = _stack(declared, model)
    if stack.unknown:
        _warn(f"the model is scored without its {', '.join(stack.unknown)}. If that changed nothing it saw or did, "
              "say so with wrappers=[]; otherwise give a callable that does the same.")  # fmt: skip
    vector_views = _vector_views(declared, stack, allow_pickle)
    name = declared.env or getattr(policy, "env_id", None)
    own_spaces = getattr(policy, "observation_space", None), getattr(policy, "action_space", None)
    has_spaces = all(isinstance(each, spaces.Space) for each in own_spaces)
    if name:
        records = [PLACING_ENVS[full_env_id(name)]]
    else:
        records = list(PLACING_ENVS.values()) if has_spaces or stack.env else [PLACING_ENVS[MATCHING]]
        records = [record for record in records if not record.pads or _padding(*own_spaces) or stack.env]
    padding = _padding(*own_spaces)
    fits = list(_fits(records, market, declared, stack, vector_views, padding))
    if not fits:
        raise InputError(f"the model's env, wrappers or statistics don't fit {records[0].name} on this market.")
    fit = _choose(fits, *own_spaces) if has_spaces else fits[0]  # type: ignore[arg-type]
    raw = None if model is None else _last_raw_observation(model, fit, declared, stack, market)
    return Setup(fit.record, fit.wrapped, fit.views, _greedy(policy, declared, stack, fit.record, raw, market), padding)


def exported(policy: PolicyObject, declared: Model, allow_pickle: bool) -> SavedAgent | None:
    """The saved agent of a model whose network can leave torch, and with it the size of its spaces."""
    model: Any = policy
    if not (sb3.is_model(model) and isinstance(model.policy, Exportable)):
        return None
    stack = _stack(declared, model)
    network = model.policy.to_network()
    if stack.unknown or _vector_views(declared, stack, allow_pickle) or _functions(declared) or _layers(stack.env)[0]:
        return None
    mask = None if model._last_obs is None else model._last_obs["action_mask"]
    shown = None if mask is None or (mask[:, -1].all() and not mask[:, :-1].any()) else not mask[:, -1].all()
    said = declared.greedy, _env_greedy(stack), shown, network.greedy
    return SavedAgent(None, GRAPH, greedy=next(each for each in said if each is not None), network=network)


def _padding(seen: object, done: object) -> Padding | None:
    """The padding of the Graph-v0 that has these spaces, if one has."""
    if isinstance(seen, spaces.Dict) and "ranks" in seen.spaces and isinstance(done, spaces.Discrete):
        return Padding((seen["ranks"].shape or (0, 0))[-2], int(done.n) - 1)
    return None


def _arguments(record: EnvRecord, market: Market, padding: Padding | None) -> dict[str, Any]:
    sizes = {"max_types": padding.types, "max_objects": padding.objects} if record.pads and padding else {}
    return {"market": market, **sizes}


def _warn(message: str) -> None:
    warnings.warn(message, ResultWarning, stacklevel=2)


def _stack(declared: Model, model: Any) -> sb3.Stack:
    if isinstance(declared.wrappers, gym.Env):
        return sb3.Stack(env=declared.wrappers)
    if sb3.is_vec_env(declared.wrappers):
        return sb3.read_stack(declared.wrappers)
    stack = sb3.Stack() if model is None or model.get_env() is None else sb3.read_stack(model.get_env())
    if declared.wrappers is not None:  # they replace the env's own
        stack.greedy = _env_greedy(stack)
        stack.env = None
        stack.unknown = []
    return stack


def _env_greedy(stack: sb3.Stack) -> bool | None:
    return stack.greedy if stack.env is None else getattr(stack.env.unwrapped, "greedy", None)


def _vector_views(declared: Model, stack: sb3.Stack, allow_pickle: bool) -> list[View]:
    views = list(stack.views)
    given = declared.normalize
    if declared.frame_stack is not None:
        frames = whole(declared.frame_stack, "frame_stack")
        views = [view for view in views if not isinstance(view, FrameStack)] + [FrameStack(frames)] * (frames > 1)
    if given is None:
        return views
    views = [view for view in views if not isinstance(view, Normalisation)]
    if isinstance(given, str | os.PathLike):
        given = sb3.load_statistics(given, allow_pickle)
    if sb3.is_vec_env(given, "VecNormalize"):
        return sb3.normalisation(given) + views
    if isinstance(given, Statistics):
        return [Normalisation({None: (np.array(given.mean), np.array(given.var))}), *views]
    if given is not False:
        raise InputError(f"normalize takes a VecNormalize, its path, an obs_rms or False, not {given!r}.")
    return views


def _fits(
    records: list[EnvRecord],
    market: Market,
    declared: Model,
    stack: sb3.Stack,
    vector_views: list[View],
    padding: Padding | None,
) -> Iterator[_Fit]:
    for record in records:
        kind = resolve_name(record.entry_point)
        here = kind(**_arguments(record, market, padding))
        if stack.env is not None:
            if isinstance(stack.env.unwrapped, kind):
                yield from _fit(record, stack.env, here, vector_views)
            continue
        for wrapped in (False, True) if record.learner_wrapper else (False,):
            try:
                env = kind(**_arguments(record, market, padding))
                env = resolve_name(record.learner_wrapper or "")(env) if wrapped else env
                for wrapper in _functions(declared):
                    env = wrapper(env)
            except (AssertionError, InputError, TypeError, ValueError):  # a wrapper may suit one env only
                if len(records) == 1 and not record.learner_wrapper:
                    raise
                continue
            yield from _fit(record, env, here, vector_views)


def _functions(declared: Model) -> list[Any]:
    given = declared.wrappers
    if given is None or sb3.is_vec_env(given) or isinstance(given, gym.Env):
        return []
    listed = given if isinstance(given, list | tuple) else [given]
    return [load_callable(each, "wrapper") if isinstance(each, str) else each for each in listed]


def _layers(env: Any) -> tuple[list[gym.Wrapper[Any, Any, Any, Any]], Any]:
    """The wrappers that change observations or actions, innermost first, and what they wrap."""
    layers: list[gym.Wrapper[Any, Any, Any, Any]] = []
    while isinstance(env, gym.Wrapper) and not isinstance(env, TrainableMatching):
        layers[:0] = [] if is_passive(env) else [env]
        env = env.env
    return layers, env


def _fit(record: EnvRecord, env: gym.Env[Any, Any], here: Any, vector_views: list[View]) -> Iterator[_Fit]:
    """The wrappers of ``env`` over the spaces of ``here``, unless they were made for other spaces."""
    layers, env = _layers(env)
    wrapped = isinstance(env, TrainableMatching)
    market = here.market
    here = TrainableMatching(here) if wrapped else here
    if layers and _shape(env.observation_space) != _shape(here.observation_space):
        return
    pending = [GymWrappers(layers, env, market), *vector_views] if layers else list(vector_views)
    if layers:
        pending = _with_statistics(pending)
    seen = here.observation_space
    done = here.action_space
    views = []
    while pending:
        view = pending.pop(0)
        if isinstance(view, Normalisation) and not view.fits(seen):
            if not (pending and isinstance(pending[0], FrameStack)):
                return
            view, pending[0] = pending[0], view  # statistics of the stacked size were gathered after the stacking
        seen, done = view.observation_space(seen), view.action_space(done)
        views.append(view)
    yield _Fit(record, wrapped, views, seen, done)


def _with_statistics(views: list[View]) -> list[View]:
    """A ``NormalizeObservation`` that has seen nothing takes the declared statistics, in its own place."""
    stack, *others = views
    assert isinstance(stack, GymWrappers)
    for layer in stack.layers:
        if isinstance(layer, gym.wrappers.NormalizeObservation) and layer.obs_rms.count < 1:
            if not (others and isinstance(others[0], Normalisation)):
                raise InputError(
                    "a new NormalizeObservation has no statistics. Pass the env that the model trained on as "
                    "wrappers=, or its obs_rms as normalize= (--normalize, pickled)."
                )
            layer.obs_rms.mean, layer.obs_rms.var = others.pop(0).moments[None]  # type: ignore[attr-defined]
    return [stack, *others]


def _shape(space: spaces.Space[Any]) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _shape(part) for key, part in space.items()}
    return int(space.n) if isinstance(space, spaces.Discrete) else space.shape


def _same_bounds(mine: spaces.Space[Any], theirs: spaces.Space[Any]) -> bool:
    """A Dict's bounds are counts, which may differ with n. A Box's differ only if a wrapper changed it."""
    if isinstance(mine, spaces.Box) and isinstance(theirs, spaces.Box) and np.abs(mine.high).max() in (1, 8):
        return np.array_equal(mine.low, theirs.low) and np.array_equal(mine.high, theirs.high)
    return True


def _choose(fits: list[_Fit], seen: spaces.Space[Any], done: spaces.Space[Any]) -> _Fit:
    shapes = _shape(seen), _shape(done)
    for fit in fits:
        if (_shape(fit.observation_space), _shape(fit.action_space)) == shapes:
            scaled = any(isinstance(view, Normalisation) for view in fit.views)
            if not (_same_bounds(fit.action_space, done) and (scaled or _same_bounds(fit.observation_space, seen))):
                raise InputError(f"the model's spaces have other bounds than {fit.record.name}'s. {_HOW}")
            return fit
    for fit in fits:
        if _shape(fit.action_space) == shapes[1] and isinstance(seen, spaces.Box):
            frames, rest = divmod(spaces.flatdim(seen), spaces.flatdim(fit.observation_space))
            if frames > 1 and not rest:
                raise InputError(
                    f"the model doesn't fit this market: it reads {frames} of {fit.record.name}'s observations. "
                    f"If it trained on stacked frames, pass frame_stack={frames} (--frame-stack {frames})."
                )
    flat = [fit for fit in fits if isinstance(fit.observation_space, spaces.Dict) == isinstance(seen, spaces.Dict)]
    needs = "; ".join(
        f"{fit.record.name} needs {_shape(fit.observation_space)} and {_shape(fit.action_space)}"
        for fit in flat or fits
    )
    raise InputError(
        f"the model doesn't fit this market: its observation and action have shapes {shapes[0]} and {shapes[1]}; "
        f"{needs}. If the market is right, wrappers explain it. {_HOW}"
    )


def _last_raw_observation(model: Any, fit: _Fit, declared: Model, stack: sb3.Stack, market: Market) -> Any:
    """The last observations of its training as the env gave them, if the model kept them.

    It refuses a model whose own record shows a wrapper that ``fit`` lacks. stable-baselines3 keeps
    ``_last_original_obs`` only under a ``VecNormalize``.
    """
    last, original = model._last_obs, model._last_original_obs
    if any(isinstance(view, GymWrappers) for view in fit.views):
        return None
    if any(isinstance(view, Normalisation) for view in fit.views):
        return original
    if declared.normalize is False or stack.normalised:
        return last if last is not None and _looks_raw(last, fit, market) else None
    if original is not None and (last is None or not _looks_raw(last, fit, market)):
        raise InputError(
            "the model trained behind VecNormalize, and its statistics are saved apart from it. Pass them as "
            "normalize= (--normalize FILE.pkl), or normalize=False (--normalize none) if only rewards were scaled."
        )
    if last is not None and declared.wrappers is None and not _looks_raw(last, fit, market):
        raise InputError(
            f"the model's last observation in training isn't one that {fit.record.name} gives on this market. {_HOW} "
            "If there was nothing, pass normalize=False (--normalize none)."
        )
    return last


def _latest_frame(observations: np.ndarray, fit: _Fit) -> np.ndarray:
    frames = next((view.frames for view in fit.views if isinstance(view, FrameStack)), 1)
    return observations[..., -(observations.shape[-1] // frames) :]


def _looks_raw(observations: Any, fit: _Fit, market: Market) -> bool:
    """Whether the time is a whole period, and the supply and claims aren't negative."""
    if isinstance(observations, dict):
        whole_numbers = observations.get("supply", np.zeros(1))
        rest = np.zeros(1)
    else:
        frame = _latest_frame(observations, fit)
        whole_numbers = frame[:, 0] * market.periods
        rest = frame[:, : 2 + 2 * len(market.objects)]
    return bool(
        np.abs(whole_numbers - np.round(whole_numbers)).max() < 1e-3 and min(rest.min(), whole_numbers.min()) >= 0
    )


def _greedy(
    policy: PolicyObject, declared: Model, stack: sb3.Stack, record: EnvRecord, raw: Any, market: Market
) -> bool:
    for said in (declared.greedy, getattr(policy, "greedy", None), _env_greedy(stack)):
        if said is not None:
            return bool(said)
    if not (record.takes_greedy and sb3.is_model(policy)):
        return True
    if raw is not None:
        objects = len(market.objects)
        mask = raw["action_mask"] if isinstance(raw, dict) else raw[:, -objects - 1 :]
        if not mask[:, -1].all():  # only a greedy env ever forbids refusing
            return True
        if mask[:, :-1].any() and not any(ranking[-1] for ranking in market.rankings):
            return False
    _warn(
        f"the model doesn't say whether its {record.name} was greedy, and plays as if it was. "
        "Settle it with greedy=True or greedy=False (--greedy or --no-greedy)."
    )
    return True
