"""SemGym/PostedPrice-v0."""

from typing import Any

import numpy as np

from semgym.envs.base import MarketEnv
from semgym.envs.batch import NOBODY, PostedPriceBatch, row_of
from semgym.envs.frames import Frame
from semgym.envs.transition import checked_action
from semgym.market.files import MarketLike
from semgym.market.rewards import Reward


class PostedPriceEnv(MarketEnv):
    """One step is one period, and the action only breaks ties. Every action is greedy and envy-free.

    The period's arrivals get the equilibrium's chance of each of their classes, which no forecast or action changes.
    Among the allocations that give those chances, the env takes the one of least total posted price.

    Observation: a float32 vector. Period / T; arrivals over the busiest period's; each object's supply; the
    arrivals' claims on each object; and, where the market has a hidden mix, how far the claims so far exceed the
    forecast. With stays, the units in use and those expected back. See ``semgym.envs.features``.

    Action: (X,) prices in [-1, 1]. Others are clipped. NaN, infinity or a wrong shape raises ``InputError`` and
    changes nothing.

    Reward: the sum over the period's arrivals. The episode terminates after T steps.

    Info: ``assignment``, the (K, X+1) counts, and ``repaired``, how many prices were clipped.

    Arguments: as for ``Matching-v0``.
    """

    def __init__(
        self, market: MarketLike = "two-homes", n: int = 1, reward: Reward = "rank", render_mode: str | None = None
    ) -> None:
        super().__init__(market, n, render_mode)
        self._batch = batch = PostedPriceBatch(self.market, reward, 1)
        batch.renders = render_mode is not None
        self.state = batch.state
        self.observation_space = batch.observation_space
        self.action_space = batch.action_space
        self._shape = (len(self.market.objects),)

    def _frame(self) -> Frame:
        return self._batch.frame(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._begin(seed, options)
        observation, _, _, info = self._batch.step(np.zeros((1, *self._shape)), np.array([True]))
        return observation[0], row_of(info, 0)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        self._require_running()
        observation, reward, over, info = self._batch.step(checked_action(action, self._shape)[None], NOBODY)
        self._running = not over[0]
        return observation[0], reward.item(), not self._running, False, row_of(info, 0)
