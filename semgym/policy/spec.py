"""Turns whatever was given as a policy into a ``PolicySpec``. Nothing past this module asks what kind it was."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from semgym._internal.optional import is_model, is_recurrent
from semgym._internal.seeds import policy_seed
from semgym.envs.catalog import GRAPHS, PLACING_ENVS, STREAM, built_in_id
from semgym.envs.interface import Interface
from semgym.envs.labels import label_of
from semgym.envs.matching import MatchingInterface
from semgym.envs.stream import StreamEnv
from semgym.errors import InputError, ResultWarning, warn
from semgym.market.forecast import Believed, has_no_forecast, with_claimed_stays, with_forecast
from semgym.market.market import Market
from semgym.market.rewards import Reward, extend_reward
from semgym.policy.actor import Actor
from semgym.policy.adapters.env_recipe import EnvRecipe
from semgym.policy.adapters.find_env import EnvDefaults, FoundEnv, find_env
from semgym.policy.adapters.pitfalls import warn_of_pitfalls
from semgym.policy.adapters.stepping_player import SteppingPlayer
from semgym.policy.base import Policy
from semgym.policy.expert import Expert
from semgym.policy.player import InterfacePlayer, MechanismPlayer, Player
from semgym.policy.protocol import Exportable, Model, PolicyLike, Predictor
from semgym.policy.refit import refit
from semgym.policy.registry import factory, is_file_name, make_policy
from semgym.policy.saved import SavedAgent, load_agent, require_fit
from semgym.policy.sb3.archives import is_archive, load_archive, portable_copy
from semgym.policy.sb3.preprocessing import Preprocessing
from semgym.policy.sb3.zoo import with_zoo_settings
from semgym.policy.setting import Setting
from semgym.policy.stream_expert import StreamExpert
from semgym.simulator.stepper import GivenArrivals, Stepper
from semgym.simulator.trace import Trace

_believed = lru_cache(maxsize=8)(with_forecast)
_NO_DEFAULTS = EnvDefaults()


@dataclass(frozen=True, eq=False)
class PolicySpec:
    """A policy, with all that is needed to build its player in any process, for any size of its market.

    A name or a class has ``make``. Whatever acts on an env's observations has ``env``. A ``Policy`` object has neither.
    """

    policy: Any  # a name, a class, a ``Policy``, a model, a saved agent or a callable
    market: Market  # the one that it was adapted for
    forecast: Market | None  # the market whose arrivals it expects, if they aren't the real ones
    reward: Reward
    setting: Setting = field(default_factory=Setting)

    # What makes and adapts the policy afresh for each market, forecast and seed.
    make: Callable[[Market, Market | None, int], "PolicySpec"] | None = None

    # What makes a built-in env's interface, or how to build any other env.
    env: Callable[..., Interface] | EnvRecipe | None = None
    preprocessing: Sequence[Preprocessing] = ()
    takes_batches: bool = False
    original: Any = field(default=None, repr=False)  # a stable-baselines3 model, of which ``policy`` is a portable copy

    def player(self, market: Market, seed: int = 0, claimed: int = 0) -> Player:
        """A new player. ``seed`` may be an episode's, which the policy is never shown.

        The last ``claimed`` types of the market stand for agents' own reports, so the policy is told their stays.
        """
        forecast = self.forecast and with_claimed_stays(self.forecast, market, claimed)
        if self.make:
            return self.made(market, forecast, seed).player(market)
        if self.env is None:
            policy = self.policy if market is self.market else refit(self.policy, market, claimed=claimed)
            return _mechanism_player(policy, market)

        believed = market if forecast is None else _believed(market, forecast)
        reward = extend_reward(self.reward, market)
        actor = Actor(self.policy, self.preprocessing, self.takes_batches)
        if isinstance(self.env, EnvRecipe):
            return SteppingPlayer(market, believed, partial(self.env.build, reward=reward), actor)
        return InterfacePlayer(self.env(market, believed, reward), actor)

    def made(self, market: Market, forecast: Market | None = None, seed: int = 0) -> "PolicySpec":
        """The spec of what its factory makes for this market, or itself if it has no factory."""
        with warned_at_entry():
            return self.make(market, forecast, seed) if self.make else self

    def told(self, forecast: Market | None) -> "PolicySpec":
        """The same policy with this forecast, which its setting then names."""
        kind = "none" if has_no_forecast(forecast) else "true" if forecast is None else "other"
        return replace(self, forecast=forecast, setting=replace(self.setting, forecast=kind))

    @property
    def plays_streams(self) -> bool:
        """Whether its env is Stream-v0, or derives from it."""
        if isinstance(self.env, EnvRecipe):
            return isinstance(self.env.build(Stepper(self.market), self.reward).unwrapped, StreamEnv)
        return built_in_id(self.setting.env) == STREAM

    def play(self, market: Market, seeds: np.ndarray, given: GivenArrivals | None = None) -> Trace:
        """Play the episodes of these seeds with a new player."""
        return self.player(market, seeds.item(0)).play(seeds, given)

    @property
    def name(self) -> str:
        return name_of(self.policy)

    def identity(self) -> object:
        """Everything that its play depends on, for a checkpoint's key."""
        with warned_at_entry():
            made = self.make and (factory(self.policy), self.make(self.market, self.forecast, 0))
        return self.policy, self.forecast, self.reward, self.setting, self.preprocessing, self.env, made

    def require_unchanged(self) -> None:
        """Refuse to replay a policy that has learned since it was adapted."""
        if self.original is not None and self.original.num_timesteps != self.policy.num_timesteps:
            raise InputError(
                "the model has trained since these episodes were played, so their envy can't be measured now. "
                "Evaluate the model again, with metrics=['envy']."
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"original": None}  # which can't go to another process


def _mechanism_player(policy: Policy, market: Market) -> Player:
    if type(policy).predict is Policy.predict:  # an overridden predict has to be given Matching-v0's observations
        return MechanismPlayer(market, policy)
    return InterfacePlayer(MatchingInterface(market, policy.believed, "rank"), Actor(policy, (), takes_batches=False))


@contextmanager
def warned_at_entry() -> Iterator[None]:
    """Silence the warnings that ``adapt`` has already given about a policy that is being made again."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        yield


def name_of(policy: PolicyLike) -> str:
    """What results call a policy that was given no name."""
    if isinstance(policy, Model):
        return name_of(policy.policy)
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def preloaded(policy: PolicyLike, allow_pickle: bool) -> Model:
    """The policy with all that was declared of it, and with its file read if it is one."""
    declared = Model(policy)
    while isinstance(declared.policy, Model):
        outer_fields = {name: value for name, value in vars(declared).items() if value is not None and name != "policy"}
        declared = replace(declared.policy, **outer_fields)

    inner = declared.policy
    if not (isinstance(inner, str | os.PathLike) and is_file_name(inner)):
        return declared
    if is_archive(inner):
        model = load_archive(inner, allow_pickle)  # first, as it checks that the caller trusts the run's files
        return replace(with_zoo_settings(declared, inner), policy=model)
    return replace(declared, policy=load_agent(inner))


def adapt(
    policy: PolicyLike,
    market: Market,
    forecast: Market | None = None,
    reward: Reward = "rank",
    allow_pickle: bool = False,
    defaults: EnvDefaults = _NO_DEFAULTS,
) -> PolicySpec:
    """Load what is a file, and check what can be checked before any episode runs."""
    spec = _adapt(preloaded(policy, allow_pickle), market, forecast, reward, allow_pickle, defaults)
    if isinstance(spec.policy, Policy) and not spec.env:  # which has its own forecast
        believed = spec.policy.believed
        return replace(spec.told(believed if isinstance(believed, Believed) else None), forecast=spec.forecast)
    if spec.plays_streams:  # which shows no forecast
        return replace(spec, setting=replace(spec.setting, forecast="none"))
    return spec.told(forecast)


def _adapt(
    declared: Model, market: Market, forecast: Market | None, reward: Reward, allow_pickle: bool, defaults: EnvDefaults
) -> PolicySpec:
    given: Any = declared.policy
    if isinstance(getattr(given, "__self__", given), Expert | StreamExpert):
        raise InputError("an expert reads its own env, and scoring plays another. Pass the policy's name in its place.")

    if isinstance(given, str) or (isinstance(given, type) and issubclass(given, Policy)):
        make = partial(_adapt_product, declared, reward, allow_pickle, defaults)
        product = make(market, forecast, 0)
        if isinstance(product.policy, SavedAgent):
            return product
        return PolicySpec(given, market, forecast, reward, product.setting, make)

    if isinstance(given, Policy) and not _has_own_env(declared):
        _warn_of_unused_preprocessing(declared)
        if forecast is not None:
            raise InputError("a policy object already has its forecast. Pass forecast= to make_policy, or use a name.")
        refitted = refit(given, market, warn=True)
        return PolicySpec(refitted, market, None, reward)

    if isinstance(given, SavedAgent):
        require_fit(given, market)
        if PLACING_ENVS[given.env_id].interface_only and not _has_own_env(declared):
            _warn_of_unused_preprocessing(declared)
            return _with_agent(PolicySpec(given, market, forecast, reward), declared.greedy)

    if not (isinstance(given, Predictor) or callable(given)):
        raise InputError(f"a policy is a name, a callable or a model with predict(), not a {type(given).__name__}.")
    label = label_of(getattr(given, "observation_space", None), getattr(given, "action_space", None))
    if label and label.get("no_forecast") and forecast is None:
        warn('the model trained with no forecast, and is scored with the true one. Pass forecast="none" (--forecast).')
    found = find_env(given, declared, market, reward, allow_pickle, defaults)
    return _with_env(PolicySpec(given, market, forecast, reward), found, bool(declared.batched))


def _has_own_env(declared: Model) -> bool:
    """Whether the caller gave an env, rather than the name of a built-in one."""
    return declared.env is not None and not built_in_id(declared.env)


def _warn_of_unused_preprocessing(declared: Model) -> None:
    if declared.wrappers or declared.normalize or declared.frame_stack:
        warn(
            "wrappers, normalize and frame_stack are left out for a Policy or a saved agent, since neither was made "
            "to run behind them. To score the policy behind wrappers, pass the wrapped env as env=."
        )


def _adapt_product(
    declared: Model, reward: Reward, allow_pickle: bool, defaults: EnvDefaults, market: Market, forecast: Market | None,
    seed: int,
) -> PolicySpec:  # fmt: skip
    """Call a factory, and adapt what it makes."""
    name: Any = declared.policy
    reward_here = extend_reward(reward, market)
    product = make_policy(
        name, market, forecast=forecast, seed=policy_seed(seed), reward=reward_here, past=defaults.past
    )
    if isinstance(product, Policy) and product.market.rankings == market.rankings and not _has_own_env(declared):
        _warn_of_unused_preprocessing(declared)
        return PolicySpec(product, market, forecast, reward)
    return adapt(replace(declared, policy=product), market, forecast, reward, allow_pickle, defaults)


def _with_agent(spec: PolicySpec, greedy: bool | None) -> PolicySpec:
    """Complete the spec of a saved agent, which records its own env."""
    agent = spec.policy
    record = PLACING_ENVS[agent.env_id]
    options = {"greedy": agent.greedy if greedy is None else greedy} if record.by_arrival else {}
    wrappers = (record.learner_wrapper.partition(":")[2],) if record.learner_wrapper else ()
    return replace(
        spec,
        setting=Setting(record.name, options.get("greedy"), wrappers=wrappers),
        env=partial(record.learner_interface(), **options),
        takes_batches=True,
    )


def _with_env(spec: PolicySpec, found: FoundEnv, takes_batches: bool) -> PolicySpec:
    """Complete the spec of a model or a callable, with the env that was found for it."""
    policy = spec.policy
    setting = found.setting
    env_id = built_in_id(setting.env)
    is_unpadded_graph = env_id in GRAPHS and setting == Setting(PLACING_ENVS[env_id].name, setting.greedy)
    spec = replace(spec, setting=setting, env=found.interface or found.recipe, preprocessing=found.preprocessing)

    if not is_model(policy):
        warn_of_pitfalls(policy)
        return replace(spec, takes_batches=takes_batches)

    if is_unpadded_graph and isinstance(policy.policy, Exportable):  # without torch it is faster, and fits any market
        agent = SavedAgent(None, str(env_id), network=policy.policy.to_network())
        return _with_agent(replace(spec, policy=agent), setting.greedy)

    spec = replace(spec, policy=portable_copy(policy), original=policy)
    return replace(spec, takes_batches=not is_recurrent(policy))
