"""What a strategic agent sees, says and is paid, in ``Misreport-v0`` and in the game."""

from typing import Any

import numpy as np
from gymnasium import spaces

from semgym.envs.features import BOUND, build_scales, flat_space, worth_table
from semgym.envs.interface import checked_action
from semgym.errors import InputError
from semgym.incentives.lies import ranking_from_levels
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.market.rewards import Reward, edge_utility
from semgym.simulator.situation import Situation


def true_utility(market: Market, reward: Reward) -> np.ndarray:
    """(K, X+1) what each object is worth to each type. One that she finds unacceptable pays as nothing does."""
    table = market.graph.dense(edge_utility(market, reward), np.nan)
    return np.where(np.isnan(table), table[:, -1:], table)


class Reporter:
    """The spaces, observations and actions of one strategic agent."""

    def __init__(self, market: Market, reward: Reward) -> None:
        self._market = market
        self._scales = build_scales(market, market)
        self.utility = true_utility(market, reward)
        self._worth = worth_table(market.graph)

        objects = len(market.objects)
        per_object = 4 if market.dynamics.has_stays else 2
        self.observation_space = flat_space(1 + per_object * objects)
        self.action_space = spaces.MultiDiscrete([objects + 1] * objects)

    def observation(self, now: Situation, k: int) -> np.ndarray:
        def scaled(units: np.ndarray) -> np.ndarray:
            return np.minimum(units * self._scales.per_unit, BOUND)

        parts = [np.array([now.period * self._scales.per_period]), scaled(now.supply[0]), self._worth[k]]
        if now.occupants is not None:
            in_use, returns = now.occupants_of(0)
            parts += [scaled(in_use), scaled(returns.sum(0))]
        return np.concatenate(parts).astype(np.float32)

    def truthful_action(self, k: int) -> np.ndarray:
        ranks = self._market.ranks[k]
        return np.where(ranks < ranks[-1], ranks, len(ranks) - 1)[:-1].astype(np.int64)

    def report_of(self, action: Any) -> Ranking:
        objects = len(self._market.objects)
        levels = checked_action(action, (objects,))
        if not np.isin(levels, np.arange(objects + 1)).all():
            raise InputError(
                f"each object's rank in the action must be a whole number from 0 (best) to {objects} (unacceptable), "
                f"not {levels.tolist()}."
            )
        return ranking_from_levels([int(level) + (level == objects) for level in levels], objects)
