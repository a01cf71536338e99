"""SemGym/Graph-v0."""

from typing import Any

import numpy as np

from semgym.envs.base import MarketEnv
from semgym.envs.batch import NOBODY, row_of
from semgym.envs.frames import Frame
from semgym.envs.graph_batch import GraphBatch
from semgym.envs.transition import checked_action
from semgym.families.family import FamilyLike
from semgym.market.rewards import Reward


class GraphEnv(MarketEnv):
    """One step places one arrival, as in ``Sequential-v0``, but the observation is the market's whole graph.

    Given a family, each episode plays a fresh market. Tables are padded to K types and X objects, the most that any
    of its markets has. Column X is the outside option.

    Observation: a Dict, all float32 but the mask.

    - ``arrival`` (K,): 1 at her type.
    - ``waiting`` (K,): those behind her in this period.
    - ``supply`` (X,): units free.
    - ``in_use`` (X,): units in use as the period began, where the market has stays. The forecast and the inflow then
      cover a rolling window.
    - ``ranks`` (K, X+1): each type's class for each object, 0 for the best and -1 for the unacceptable.
    - ``rewards`` (K, X+1): what each placement pays.
    - ``forecast`` (K, 3): each type's arrivals still expected, those waiting included; how many of them come soon;
      and their variance. Under a hidden mix it is updated by the arrivals so far. See ``semgym.envs.outlook``.
    - ``inflow`` (X, 2): each object's new or returning units still expected, and how many of them come soon.
    - ``summary`` (2,): the variance over the mean of all who are still to come, and the share of them who will leave.
    - ``action_mask`` (X+1,): int8.

    Action, reward and info: as for ``Sequential-v0``, with ``Discrete(X+1)`` over the padded objects.

    Reset options: ``market``, to play that market for one episode, with ``reward`` if it has its own.

    Arguments: ``market`` (a market or a ``Family``, or either's name), ``n``, ``reward`` (by default the family's),
    ``greedy``, ``split`` ("train" or "test": which of a family's markets), ``max_types`` and ``max_objects`` (the
    padding) and ``render_mode``.
    """

    reset_options = ("market", "reward")

    def __init__(
        self,
        market: FamilyLike = "small",
        n: int = 1,
        reward: Reward | None = None,
        greedy: bool = True,
        split: str = "train",
        max_types: int | None = None,
        max_objects: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._batch = batch = GraphBatch(market, n, reward, 1, greedy, split, max_types, max_objects)
        super().__init__(batch.market, 1, render_mode)
        batch.renders = render_mode is not None
        self.observation_space = batch.observation_space
        self.action_space = batch.action_space
        self.greedy = batch.greedy
        self.family = batch.family

    def action_masks(self) -> np.ndarray:
        return self._batch.masks[0]

    def _reseed(self, rng: np.random.Generator) -> None:
        self._batch.seed(0, rng)

    def _frame(self) -> Frame:
        return self._batch.frame(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._batch.choose(options or {})
        self._begin(seed, options)
        observation, _, _, info = self._batch.reset(np.array([True]))
        self.market = self._batch.market
        return row_of(observation, 0), row_of(info, 0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._require_running()
        observation, reward, over, info = self._batch.step(self._batch.check(checked_action(action, ())[None]), NOBODY)
        self._running = not over[0]
        return row_of(observation, 0), reward.item(), not self._running, False, row_of(info, 0)
