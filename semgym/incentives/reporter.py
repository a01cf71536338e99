"""What a strategic agent sees, says and is paid, in ``Misreport-v0`` and in the game."""

from typing import Any

import numpy as np
from gymnasium import spaces

from semgym.envs.features import BOUND, build_scales, flat_space
from semgym.envs.transition import checked_action
from semgym.errors import InputError
from semgym.incentives.lies import ranking_from_levels
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.market.rewards import Reward, edge_utility
from semgym.policy.situation import Situation


def true_utility(market: Market, reward: Reward) -> np.ndarray:
    """(K, X+1) what each object is worth to each type. One that she finds unacceptable pays as nothing does."""
    table = market.graph.dense(edge_utility(market, reward), np.nan)
    return np.where(np.isnan(table), table[:, -1:], table)


class Reporter:
    def __init__(self, market: Market, reward: Reward) -> None:
        self._market = market
        self._scales = build_scales(market)
        self.utility = true_utility(market, reward)
        self._worth = market.graph.dense(self._scales.worth)[:, :-1]
        objects = len(market.objects)
        self.observation_space = flat_space(1 + (2 + 2 * market.dynamics.has_stays) * objects)
        self.action_space = spaces.MultiDiscrete([objects + 1] * objects)

    def observation(self, now: Situation, k: int) -> np.ndarray:
        counts = now.supply[0], *(np.atleast_2d(each).sum(0) for each in now.occupants_of(0))
        stock, *stays = (np.minimum(each * self._scales.per_unit, BOUND) for each in counts)
        return np.concatenate([[now.period * self._scales.per_period], stock, self._worth[k], *stays]).astype(
            np.float32
        )

    def truthful_action(self, k: int) -> np.ndarray:
        ranks = self._market.ranks[k]
        return np.where(ranks < ranks[-1], ranks, len(ranks) - 1)[:-1].astype(np.int64)

    def report_of(self, action: Any) -> Ranking:
        objects = len(self._market.objects)
        levels = checked_action(action, (objects,))
        if not np.isin(levels, np.arange(objects + 1)).all():
            raise InputError(f"each level must be a whole number from 0 to {objects}, not {levels.tolist()}.")
        return ranking_from_levels([int(level) + (level == objects) for level in levels], objects)
