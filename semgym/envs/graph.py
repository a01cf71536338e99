"""SemGym/Graph-v0 and SemGym/Graph-v1."""

from typing import Any, ClassVar

import numpy as np

from semgym.envs.arrival import ArrivalEnv
from semgym.envs.base import MarketEnv
from semgym.envs.graph_batch import GraphCopy, MarketSource
from semgym.envs.graph_interface import GraphInterface
from semgym.envs.staged_interface import StagedInterface
from semgym.episodes.stepper import Stepper
from semgym.families.family import Family, FamilyLike
from semgym.market.rewards import Reward


class GraphEnv(ArrivalEnv):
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
    padding) and ``render_mode``. Setting ``family`` on the unwrapped env changes the markets of its later episodes.
    """

    interface_class: ClassVar[type[GraphInterface]] = GraphInterface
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
        source = MarketSource(market, n, reward, split, max_types, max_objects)
        self._copy = GraphCopy(source, greedy, self.interface_class)
        self._is_attached = False
        MarketEnv.__init__(self, self._copy.episode.stepper.market, 1, render_mode)

        self.greedy = bool(greedy)
        self.interface_options = {"greedy": self.greedy, "padding": tuple(source.padding)}
        self._follow_copy()
        self._take_spaces()

    @property
    def family(self) -> Family:
        """The family from which each episode's market is drawn."""
        return self._copy.source.family

    @family.setter
    def family(self, family: FamilyLike) -> None:
        self._copy.source.family = family

    def attach(self, stepper: Stepper, reward: Reward) -> None:
        super().attach(stepper, reward)
        self._is_attached = True

    def _follow_copy(self) -> None:
        self._episode = self._copy.episode
        self.market = self._episode.stepper.market
        self.state = self._episode.stepper.state
        self.interface = self._episode.interface

    def _reseed(self, rng: np.random.Generator) -> None:
        if self._is_attached:
            super()._reseed(rng)
        else:
            self._copy.seed(rng)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if self._is_attached:  # it then plays the stepper's one market
            return super().reset(seed=seed, options=options)

        chosen = self._copy.source.chosen(options)
        self._begin(seed, options)
        self._copy.start(chosen, self.render_mode is not None)
        self._follow_copy()
        return self._episode.observation(), self._info(0.0, False)


class StagedGraphEnv(GraphEnv):
    """``Graph-v0``, with an observation that also shows how long each type stays and when each object's units are back.

    The later periods are grouped into at most 12 *stages*. The first stages are single periods, and later ones are
    longer. The last ends with the episode, or sooner if every stay that begins now is long over by then. A stage that
    isn't needed is all zeros.

    Observation: ``Graph-v0``'s keys, and these, all float32.

    - ``lags`` (12,): how many periods after the present one each stage ends.
    - ``staying`` (K, 12): each type's law of stay, as the chance that somebody who is placed now still holds her unit
      in each stage's last period. It is 1 for a type that stays for good.
    - ``returns`` (X, 12): each object's units in use that are expected back in each stage, counting those given out
      earlier in this period. It comes from the laws of stay, and never from a leaving date.
    - ``new_units`` (X, 12): each object's expected inflow in each stage.
    - ``later_arrivals`` (K, 12): each type's expected arrivals in each stage.
    - ``crowding`` (12,): the others who come in the same period as an arrival, as a share of a period's mean arrivals.
      It is 0 where agents come alone, and 1 where their number is Poisson.

    Its arguments, actions, rewards and episodes are ``Graph-v0``'s.
    """

    interface_class = StagedInterface
