"""A policy as the caller gave it, with what is needed to build its player in any process."""

import os
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from gymnasium import spaces

from semgym.errors import InputError
from semgym.market.forecast import with_forecast
from semgym.market.market import Market
from semgym.market.rewards import Reward, extend_reward
from semgym.policy.base import Policy
from semgym.policy.players import (
    MechanismPlayer,
    Player,
    Predictor,
    PricePlayer,
    ScorePlayer,
    SequentialPlayer,
    TablePlayer,
)
from semgym.policy.registry import accepted, is_file_name, make_policy, require_fit
from semgym.policy.saved import MATCHING, POSTED_PRICE, SEQUENTIAL, Agent, flat_sizes, full_env_id

_OPTIONS = dict.fromkeys(("deterministic", "state", "episode_start", "action_masks"))


@dataclass(frozen=True)
class Entrant:
    policy: Any  # a name, or an object
    forecast: Market | None = None
    reward: Reward = "rank"
    env: str | None = None
    greedy: bool | None = None

    @classmethod
    def of(cls, policy: Any, market: Market, allow_pickle: bool = False, **options: Any) -> "Entrant":
        """Load what is a file, and check what can be checked before any episode runs."""
        if isinstance(policy, str | os.PathLike) and is_file_name(policy):
            policy = make_policy(policy, market, allow_pickle=allow_pickle)
        elif isinstance(policy, str):
            built = make_policy(policy, market, forecast=options.get("forecast"), reward=options.get("reward", "rank"))
            policy = built if isinstance(built, Agent) else policy
        elif isinstance(policy, Policy) and options.get("forecast") is not None:
            raise InputError("a policy object already has its forecast. Pass forecast= to make_policy, or use a name.")
        if isinstance(policy, Agent):
            require_fit(policy, market)
        entrant = cls(policy, **options)
        entrant.player(market)
        return entrant

    def player(self, market: Market, seed: int = 0) -> Player:
        policy = self.policy
        if isinstance(policy, str):
            reward = extend_reward(self.reward, market)
            policy = make_policy(policy, market, forecast=self.forecast, seed=seed, reward=reward)
        if isinstance(policy, Policy):
            mine = policy.market
            if (mine.rankings, len(mine.objects), mine.periods) != (
                market.rankings,
                len(market.objects),
                market.periods,
            ):
                policy = _refit(policy, market)
            if type(policy).predict is Policy.predict:
                return MechanismPlayer(market, policy)
        believed = market if self.forecast is None else _believed(market, self.forecast)
        env_id, flat = self._env_of(policy, market)
        predict = _predictor(policy, flat)
        if env_id == SEQUENTIAL:
            return SequentialPlayer(market, believed, predict, _greedy(policy) if self.greedy is None else self.greedy)
        kind = PricePlayer if env_id == POSTED_PRICE else ScorePlayer if flat else TablePlayer
        return kind(market, believed, predict)

    def _env_of(self, policy: Any, market: Market) -> tuple[str, bool]:
        """Which env the policy plays, and whether it reads a flat observation."""
        declared = self.env or getattr(policy, "env_id", None)
        env_id = full_env_id(declared) if declared else None
        if isinstance(policy, Agent):
            sizes = len(policy.layers[0][0]), len(policy.layers[-1][1])
        elif isinstance(getattr(policy, "observation_space", None), spaces.Box):
            action = policy.action_space
            discrete = isinstance(action, spaces.Discrete)
            sizes = spaces.flatdim(policy.observation_space), spaces.flatdim(action)
            env_id = env_id or (SEQUENTIAL if discrete else None)
        else:
            return env_id or MATCHING, env_id not in (None, MATCHING)
        candidates = [env_id] if env_id else [POSTED_PRICE, MATCHING]
        for candidate in candidates:
            if flat_sizes(market, candidate) == sizes:
                return candidate, True
        needs = "; ".join(f"{name} needs {flat_sizes(market, name)}" for name in candidates)
        raise InputError(f"the model doesn't fit this market: its observation and action sizes are {sizes}; {needs}.")


_believed = lru_cache(maxsize=8)(with_forecast)


def _refit(policy: Policy, market: Market) -> Policy:
    """Rebuild a built-in mechanism for its own market plus new types. Other objects may hold settings of their own."""
    mine, built_in = policy.market, type(policy).__module__.startswith("semgym_agents.")
    extends = mine.objects == market.objects and mine.rankings == market.rankings[: len(mine.types)]
    if not (built_in and extends and mine.periods == market.periods):
        raise InputError(
            "the policy was made for a market with other types, objects or periods. "
            "Pass its name or module:callable, so that it can be made for this one."
        )
    return type(policy)(market, forecast=policy.believed, reward=extend_reward(policy.reward, market))


def _predictor(policy: Any, flat: bool) -> Predictor:
    if not hasattr(policy, "predict"):
        if not callable(policy):
            raise InputError(f"a policy is a name, has predict() or is callable; a {type(policy).__name__} is none.")
        return Predictor(policy, accepted(policy, {"action_masks": None}), wide=False, paired=False)
    call, options = policy.predict, accepted(policy.predict, _OPTIONS)
    is_model = hasattr(policy, "get_vec_normalize_env")
    if is_model and (normaliser := policy.get_vec_normalize_env()) is not None:

        def call(observation: Any, **given: Any) -> Any:
            return policy.predict(normaliser.normalize_obs(observation), **given)

    memoryless = isinstance(policy, Agent) or (is_model and not hasattr(policy.policy, "lstm_actor"))
    return Predictor(call, options, wide=flat and memoryless, paired=True)


def _greedy(policy: Any) -> bool:
    """What the policy says of itself, or else what the env that it trained on says."""
    if hasattr(policy, "greedy"):
        return bool(policy.greedy)
    env = policy.get_env() if hasattr(policy, "get_env") else None
    return bool(env.get_attr("greedy")[0]) if env is not None and env.has_attr("greedy") else True
