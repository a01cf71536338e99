"""Makes Matching-v0 trainable with stable-baselines3's defaults."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from semgym.envs.features import (
    BOUND,
    Scales,
    Tally,
    build_scales,
    count_in,
    count_stays,
    flat_space,
    new_tally,
    observe_period,
    period_size,
)
from semgym.envs.matching import MatchingEnv
from semgym.envs.transition import checked_action
from semgym.errors import InputError
from semgym.market.market import Market

_SHARPNESS = 6.0  # scores of 1 and -1 give odds of about 160,000 to 1


def trainable_size(market: Market) -> int:
    return period_size(market) + len(market.types)


def observe_with_types(
    scales: Scales, tally: Tally, period: int, arrivals: np.ndarray, supply: np.ndarray
) -> np.ndarray:
    """(B, size) ``PostedPrice-v0``'s observation, then each type's arrivals."""
    by_type = np.minimum(arrivals * scales.per_arrival, BOUND)
    out = np.zeros((len(arrivals), 2 + 6 * supply.shape[1]), np.float32)
    for i in range(len(arrivals)):
        used = observe_period(scales, tally, i, period, supply, out)
    return np.hstack([out[:, :used], by_type], dtype=np.float32)


def softmax_lottery(market: Market, scores: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """(E,) each type's softmax of its scores over what is in stock."""
    graph = market.graph
    odds = np.exp(_SHARPNESS * np.clip(scores, -1, 1)) * np.append(supply > 0, True)[graph.edge_object]
    return odds / np.bincount(graph.edge_type, odds)[graph.edge_type]


class TrainableMatching(gym.Wrapper[np.ndarray, np.ndarray, Any, Any], gym.utils.RecordConstructorArgs):
    """``env``, a ``Matching-v0``, with a flat, scaled observation and a flat action in [-1, 1].

    The action has one score for each type and each thing that it accepts, best first and the outside option last.
    A type's lottery is the softmax of its scores over what is in stock.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        if not isinstance(env.unwrapped, MatchingEnv):
            raise InputError("TrainableMatching wraps SemGym/Matching-v0. The other envs train as they are.")
        self.market = market = env.unwrapped.market
        self._scales = build_scales(market)
        self._tally = new_tally(market, 1)
        self._supply = market.supply
        self.observation_space = flat_space(trainable_size(market))
        self.action_space = spaces.Box(-1, 1, market.graph.edge_object.shape, np.float32)

    def _flatten(self, seen: Any) -> np.ndarray:
        period = int(seen["period"])
        arrivals = seen["arrivals"]
        self._supply = seen["supply"]
        count_in(self.market.graph, self._scales, self._tally, 0, period, arrivals)
        if "in_use" in seen:
            count_stays(self._tally, 0, (seen["in_use"] + self._supply)[None], seen["expected_returns"][None])
        return observe_with_types(self._scales, self._tally, period, arrivals[None], self._supply[None])[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        seen, info = self.env.reset(seed=seed, options=options)
        return self._flatten(seen), info

    def step(self, action: Any) -> tuple[np.ndarray, SupportsFloat, bool, bool, dict[str, Any]]:
        graph = self.market.graph
        lottery = softmax_lottery(self.market, checked_action(action, graph.edge_object.shape), self._supply)
        seen, reward, terminated, truncated, info = self.env.step(graph.dense(lottery))
        return self._flatten(seen), reward, terminated, truncated, info
