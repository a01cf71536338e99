"""Turns whatever was given as a policy into a ``PolicySpec``. Nothing past this module asks what kind it was."""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

from semgym.catalog import GRAPHS, PLACING_ENVS, built_in_id
from semgym.envs.interface import Interface
from semgym.envs.matching import MatchingInterface
from semgym.errors import InputError, ResultWarning
from semgym.market.forecast import with_forecast
from semgym.market.market import Market
from semgym.market.rewards import Reward, extend_reward
from semgym.players.actor import Actor, BatchedCallable
from semgym.players.env_recipe import EnvRecipe
from semgym.players.expert import Expert
from semgym.players.find_env import EnvDefaults, find_env
from semgym.players.interface_players import interface_player
from semgym.players.pitfalls import warn, warn_of_pitfalls
from semgym.players.player import MechanismPlayer, Player
from semgym.players.refit import refit
from semgym.players.registry import factory, is_file_name, make_policy
from semgym.players.setting import Setting
from semgym.players.stepping_player import SteppingPlayer
from semgym.policy.base import Policy
from semgym.policy.protocol import Exportable, Model, PolicyLike, Predictor
from semgym.policy.saved import SavedAgent, load_agent, require_fit
from semgym.sb3.archives import is_archive, load_archive
from semgym.sb3.models import is_model, is_recurrent, portable_copy
from semgym.sb3.zoo import with_zoo_settings
from semgym.seeds import policy_seed

_believed = lru_cache(maxsize=8)(with_forecast)
_NO_DEFAULTS = EnvDefaults()


@dataclass(frozen=True, eq=False)
class PolicySpec(ABC):
    """A policy, with all that is needed to build its player in any process, for any size of its market."""

    policy: Any  # a name, or an object
    forecast: Market | None  # the market whose arrivals it expects, if they aren't the real ones
    reward: Reward
    setting: Setting
    takes_new_types: bool  # whether to try it on rankings that its market lacks

    @abstractmethod
    def player(self, market: Market, seed: int = 0) -> Player:
        """A new player. ``seed`` may be an episode's, which the policy is never shown."""

    @property
    def name(self) -> str:
        return name_of(self.policy)

    def identity(self) -> object:
        """Everything that its play depends on, for a checkpoint's key."""
        return self.policy, self.forecast, self.reward, self.setting

    def require_unchanged(self) -> None:  # noqa: B027
        """Refuse to replay a policy that has learned since it was adapted."""


@dataclass(frozen=True, eq=False)
class FactorySpec(PolicySpec):
    """A name or a ``Policy`` subclass, which makes the policy afresh for each market and seed."""

    make: Callable[[Market, int], PolicySpec]
    market: Market  # the one that it was adapted for

    def player(self, market: Market, seed: int = 0) -> Player:
        with _warned_at_entry():
            return self.make(market, seed).player(market)

    def identity(self) -> object:
        with _warned_at_entry():
            return super().identity(), factory(self.policy), self.make(self.market, 0)


@contextmanager
def _warned_at_entry() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        yield


@dataclass(frozen=True, eq=False)
class MechanismSpec(PolicySpec):
    """A ``Policy`` object. It is refitted for each other size that is asked of it."""

    market: Market  # the one that it is right for as it stands

    def player(self, market: Market, seed: int = 0) -> Player:
        policy = self.policy if market is self.market else refit(self.policy, market)
        if type(policy).predict is Policy.predict:
            return MechanismPlayer(market, policy)
        return interface_player(MatchingInterface(market, policy.believed, "rank"), Actor(policy))


@dataclass(frozen=True, eq=False)
class ModelSpec(PolicySpec):
    """A model, a saved agent or a callable, which acts on one env's observations."""

    actor: Actor
    env: Callable[..., Interface] | EnvRecipe  # what makes a built-in env's interface, or how to build any other env
    original: Any = field(default=None, repr=False)  # a stable-baselines3 model, of which ``policy`` is a portable copy

    def player(self, market: Market, seed: int = 0) -> Player:
        believed = market if self.forecast is None else _believed(market, self.forecast)
        reward = extend_reward(self.reward, market)
        if isinstance(self.env, EnvRecipe):
            return SteppingPlayer(market, believed, partial(self.env.build, reward=reward), self.actor.fresh())
        return interface_player(self.env(market, believed, reward), self.actor.fresh())

    def identity(self) -> object:
        return super().identity(), self.actor.preprocessing, self.env

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"original": None}  # which can't go to another process

    def require_unchanged(self) -> None:
        if self.original is not None and self.original.num_timesteps != self.policy.num_timesteps:
            raise InputError(
                "the model has trained since these episodes were played, so their envy can't be measured now. "
                "Evaluate the model again, with metrics=['envy']."
            )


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
    declared = preloaded(policy, allow_pickle)
    given = declared.policy
    if isinstance(getattr(given, "__self__", given), Expert):
        raise InputError("an expert reads its own env, and scoring plays another. Pass the policy's name in its place.")

    if isinstance(given, str) or (isinstance(given, type) and issubclass(given, Policy)):
        make = partial(_adapt_product, declared, forecast, reward, allow_pickle, defaults)
        product = make(market, 0)
        if isinstance(product.policy, SavedAgent):
            return product
        takes_new_types = product.setting.padding is None
        return FactorySpec(given, forecast, reward, product.setting, takes_new_types, make, market)

    if isinstance(given, Policy) and not _has_own_env(declared):
        _warn_of_unused_preprocessing(declared)
        if forecast is not None:
            raise InputError("a policy object already has its forecast. Pass forecast= to make_policy, or use a name.")
        refitted = refit(given, market, warn=True)
        return MechanismSpec(refitted, None, reward, Setting(), refitted.guarantees is not None, market)

    if isinstance(given, SavedAgent):
        require_fit(given, market)
        if PLACING_ENVS[given.env_id].interface_only and not _has_own_env(declared):
            _warn_of_unused_preprocessing(declared)
            return _agent_spec(given, declared.greedy, forecast, reward)

    if not (isinstance(given, Predictor) or callable(given)):
        raise InputError(f"a policy is a name, a callable or a model with predict(), not a {type(given).__name__}.")
    return _model_spec(declared, market, forecast, reward, allow_pickle, defaults)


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
    declared: Model, forecast: Market | None, reward: Reward, allow_pickle: bool, defaults: EnvDefaults, market: Market,
    seed: int,
) -> PolicySpec:  # fmt: skip
    """Call a factory, and adapt what it makes."""
    name: Any = declared.policy
    product = make_policy(name, market, forecast=forecast, seed=policy_seed(seed), reward=extend_reward(reward, market))
    if isinstance(product, Policy) and product.market.rankings == market.rankings and not _has_own_env(declared):
        _warn_of_unused_preprocessing(declared)
        return MechanismSpec(product, forecast, reward, Setting(), True, market)
    return adapt(replace(declared, policy=product), market, forecast, reward, allow_pickle, defaults)


def _agent_spec(agent: SavedAgent, greedy: bool | None, forecast: Market | None, reward: Reward) -> ModelSpec:
    record = PLACING_ENVS[agent.env_id]
    options = {"greedy": agent.greedy if greedy is None else greedy} if record.by_arrival else {}
    interface = partial(record.learner_interface(), **options)

    wrappers = (record.learner_wrapper.partition(":")[2],) if record.learner_wrapper else ()
    setting = Setting(record.name, options.get("greedy"), wrappers=wrappers)
    actor = Actor(agent, batched=True)
    return ModelSpec(agent, forecast, reward, setting, agent.network.fits_any_market, actor, interface)


def _model_spec(
    declared: Model, market: Market, forecast: Market | None, reward: Reward, allow_pickle: bool, defaults: EnvDefaults
) -> ModelSpec:
    policy: Any = declared.policy
    setting, preprocessing, recipe, interface = find_env(policy, declared, market, reward, allow_pickle, defaults)
    env_id = built_in_id(setting.env)
    is_unpadded_graph = env_id in GRAPHS and setting == Setting(PLACING_ENVS[env_id].name, setting.greedy)

    if not is_model(policy):
        warn_of_pitfalls(policy)
        actor = BatchedCallable(policy, preprocessing) if declared.batched else Actor(policy, preprocessing)
        return ModelSpec(policy, forecast, reward, setting, is_unpadded_graph, actor, interface or recipe)

    if is_unpadded_graph and isinstance(policy.policy, Exportable):  # without torch it is faster, and fits any market
        agent = SavedAgent(None, str(env_id), network=policy.policy.to_network())
        return _agent_spec(agent, setting.greedy, forecast, reward)

    portable = portable_copy(policy)
    actor = Actor(portable, preprocessing, batched=not is_recurrent(portable))
    return ModelSpec(portable, forecast, reward, setting, False, actor, interface or recipe, original=policy)
