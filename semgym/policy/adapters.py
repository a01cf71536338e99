"""Turns whatever was given as a policy into a ``PolicySpec``. Nothing past this module asks what kind it was."""

import os
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pkgutil import resolve_name
from typing import Any, cast

from semgym.catalog import MATCHING, PLACING_ENVS
from semgym.errors import InputError, ResultWarning
from semgym.market.forecast import with_forecast
from semgym.market.market import Market
from semgym.market.rewards import Reward, extend_reward
from semgym.policy import sb3
from semgym.policy.actor import Actor, Calling
from semgym.policy.base import Policy
from semgym.policy.env_players import Setting
from semgym.policy.players import MechanismPlayer, Player
from semgym.policy.protocol import Model, PolicyLike, PolicyObject, Predictor
from semgym.policy.refit import refit
from semgym.policy.registry import accepted, factory, is_file_name, make_policy, require_fit
from semgym.policy.saved import SavedAgent, load_agent
from semgym.policy.training_setup import Setup, exported, find_setup
from semgym.policy.zoo import with_zoo_settings

_OPTIONS = ("deterministic", "state", "episode_start", "action_masks")
_believed = lru_cache(maxsize=8)(with_forecast)


@dataclass(frozen=True, eq=False)
class PolicySpec(ABC):
    """A policy, with all that is needed to build its player in any process, for any replica of its market."""

    policy: PolicyLike  # a name, or an object
    forecast: Market | None
    reward: Reward

    @abstractmethod
    def player(self, market: Market, seed: int = 0) -> Player: ...

    @property
    def name(self) -> str:
        return name_of(self.policy)

    @property
    def takes_new_types(self) -> bool:
        """Whether to try it on rankings that its market lacks."""
        return True

    def identity(self) -> object:
        """Everything that its play depends on, for a checkpoint's key."""
        return self.policy, self.forecast, self.reward

    def require_unchanged(self) -> None:  # noqa: B027
        """Refuse to replay a policy that has learned since it was adapted."""


@dataclass(frozen=True, eq=False)
class NamedSpec(PolicySpec):
    """A factory, which is called afresh for each market and seed."""

    policy: str | type[Policy]
    declared: Model
    market: Market
    allow_pickle: bool = False

    def _make(self, market: Market, seed: int) -> PolicyObject | Model:
        reward = extend_reward(self.reward, market)
        return make_policy(self.policy, market, forecast=self.forecast, seed=seed, reward=reward)

    def adapt_product(self, market: Market, seed: int = 0) -> PolicySpec:
        product = self._make(market, seed)
        if isinstance(product, Policy) and product.market.rankings == market.rankings:
            return MechanismSpec(product, self.forecast, self.reward, market)
        return _adapt(replace(self.declared, policy=product), market, self.forecast, self.reward, self.allow_pickle)

    def player(self, market: Market, seed: int = 0) -> Player:
        with warnings.catch_warnings():  # each was given once, at entry
            warnings.simplefilter("ignore", ResultWarning)
            return self.adapt_product(market, seed).player(market)

    def identity(self) -> object:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)
            return super().identity(), factory(self.policy), self.adapt_product(self.market)


@dataclass(frozen=True, eq=False)
class MechanismSpec(PolicySpec):
    """A ``Policy`` object. It is refitted for each other size that is asked of it."""

    policy: Policy
    market: Market  # the one that it is right for as it stands

    def player(self, market: Market, seed: int = 0) -> Player:
        policy = self.policy if market is self.market else refit(self.policy, market)
        if type(policy).predict is Policy.predict:
            return MechanismPlayer(market, policy)
        setup = Setup(PLACING_ENVS[MATCHING], False, (), True)
        return ActorSpec(policy, self.forecast, self.reward, _calling(policy, setup), setup).player(market)

    @property
    def takes_new_types(self) -> bool:
        return self.policy.contract is not None


@dataclass(frozen=True, eq=False)
class ActorSpec(PolicySpec):
    """A model, a saved agent or a callable, which acts on one env's observations."""

    calling: Calling
    setup: Setup
    any_types: bool = False

    def player(self, market: Market, seed: int = 0) -> Player:
        believed = market if self.forecast is None else _believed(market, self.forecast)
        record = self.setup.record
        reward = extend_reward(self.reward, market)
        kind = resolve_name((record.learner_player if self.setup.through_learner_wrapper else record.player) or "")
        return kind(Setting(market, believed, reward, self.setup.greedy, self.setup.padding), Actor(self.calling))

    @property
    def takes_new_types(self) -> bool:
        return self.any_types

    def identity(self) -> object:
        return super().identity(), self.setup


@dataclass(frozen=True, eq=False)
class SB3Spec(ActorSpec):
    """``policy`` is a copy of the model that can travel. The original stays in this process."""

    policy: Any
    original: list[Any] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"original": []}

    def identity(self) -> object:
        network = self.policy.policy
        return (
            type(self.policy),
            network.state_dict(),
            repr(network),
            type(network),
            self.setup,
            self.forecast,
            self.reward,
        )

    def require_unchanged(self) -> None:
        if any(model.num_timesteps != self.policy.num_timesteps for model in self.original):
            raise InputError("the model has trained since these episodes. Evaluate it with metrics=['envy'].")


def name_of(policy: PolicyLike) -> str:
    """What results call a policy that was given no name."""
    if isinstance(policy, Model):
        return name_of(policy.policy)
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)


def adapt(
    policy: PolicyLike,
    market: Market,
    forecast: Market | None = None,
    reward: Reward = "rank",
    allow_pickle: bool = False,
) -> PolicySpec:
    """Load what is a file, and check what can be checked before any episode runs."""
    return _adapt(Model(policy), market, forecast, reward, allow_pickle)


def preloaded(policy: PolicyLike, allow_pickle: bool) -> Model:
    """The policy with all that was declared of it, and with its file read if it is one."""
    declared = Model(policy)
    while isinstance(inner := declared.policy, Model):
        declared = replace(inner, **{k: v for k, v in vars(declared).items() if v is not None and k != "policy"})
    if not (isinstance(inner, str | os.PathLike) and is_file_name(inner)):
        return declared
    if sb3.is_archive(inner):
        model = sb3.load_archive(inner, allow_pickle)
        return replace(with_zoo_settings(declared, inner), policy=model)
    return replace(declared, policy=load_agent(inner))


def _adapt(declared: Model, market: Market, forecast: Market | None, reward: Reward, allow_pickle: bool) -> PolicySpec:
    declared = preloaded(declared, allow_pickle)
    policy = declared.policy
    assert not isinstance(policy, Model | os.PathLike)
    if isinstance(policy, str) or (isinstance(policy, type) and issubclass(policy, Policy)):
        named = NamedSpec(policy, forecast, reward, declared, market, allow_pickle)
        product = named.adapt_product(market)
        return product if isinstance(product.policy, SavedAgent) else named
    if isinstance(policy, Policy):
        if forecast is not None:
            raise InputError("a policy object already has its forecast. Pass forecast= to make_policy, or use a name.")
        return MechanismSpec(refit(policy, market, warn=True), None, reward, market)
    if isinstance(policy, SavedAgent):
        record = PLACING_ENVS[require_fit(policy, market).env_id]
        greedy = policy.greedy if declared.greedy is None else declared.greedy
        setup = Setup(record, record.learner_wrapper is not None, (), greedy)
        return ActorSpec(
            policy,
            forecast,
            reward,
            replace(_calling(policy, setup), batches=True),
            setup,
            policy.network.fits_any_market,
        )
    if not (isinstance(policy, Predictor) or callable(policy)):
        raise InputError(f"a policy is a name, has predict() or is callable; a {type(policy).__name__} is none.")
    policy = cast(PolicyObject, policy)
    if agent := exported(policy, declared, allow_pickle):
        return _adapt(replace(declared, policy=agent), market, forecast, reward, allow_pickle)
    setup = find_setup(policy, declared, market, allow_pickle)
    if not sb3.is_model(policy):
        any_types = setup.record.pads and not (setup.padding or setup.views)
        return ActorSpec(policy, forecast, reward, _calling(policy, setup), setup, any_types)
    light = sb3.travelling_copy(policy)
    calling = replace(_calling(light, setup), batches=not sb3.is_recurrent(light))
    return SB3Spec(light, forecast, reward, calling, setup, original=[policy])


def _calling(policy: PolicyObject, setup: Setup) -> Calling:
    predicts = isinstance(policy, Predictor)
    function = policy.predict if isinstance(policy, Predictor) else policy
    options = accepted(function, dict.fromkeys(_OPTIONS if predicts else ["action_masks"]))
    return Calling(function, tuple(options), returns_state=predicts, batches=False, views=setup.views)
