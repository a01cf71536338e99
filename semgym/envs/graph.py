"""SemGym/Graph-v0 and SemGym/Graph-v1."""

from typing import Any, ClassVar

import numpy as np

from semgym.envs.arrival import ArrivalEnv
from semgym.envs.base import MarketEnv
from semgym.envs.graph_episodes import GraphCopy, MarketSource
from semgym.envs.graph_interface import GraphInterface
from semgym.envs.staged_interface import StagedInterface
from semgym.market.families.family import Family, FamilyLike
from semgym.market.files import MarketLike
from semgym.market.log import Log
from semgym.market.rewards import Reward
from semgym.simulator.stepper import Stepper


class GraphEnv(ArrivalEnv):
    """An env that places one arrival per step, like ``Sequential-v0``, but observes the whole preference graph.

    If the env is given a ``Family``, each episode plays a newly drawn market. The observation's arrays are padded to K
    types and X objects, which are the largest numbers in any of the family's markets. Column X is the outside option,
    which means going unplaced.

    Observation: a Dict. Every array is float32, except the action mask.

    - ``arrival`` (K,): a one-hot encoding of the current arrival's type.
    - ``waiting`` (K,): how many agents of each type are waiting behind her in this period.
    - ``supply`` (X,): each object's free units.
    - ``in_use`` (X,): each object's units that were in use when the period began, if the market has stays (agents leave
      and return their units). In such a market, ``forecast`` and ``inflow`` cover a rolling window of later periods.
    - ``ranks`` (K, X+1): each type's rank for each object, which is 0 for the best objects and -1 for unacceptable
      objects.
    - ``rewards`` (K, X+1): the reward for giving each object to each type.
    - ``forecast`` (K, 3): for each type, the number of arrivals still expected, including the agents who are waiting;
      how many of those arrivals come soon; and the variance of the number. If the market has a hidden mix (the types'
      shares differ between episodes), the forecast is updated from the arrivals so far. ``semgym.envs.outlook`` defines
      *soon*.
    - ``inflow`` (X, 2): for each object, the number of new or returning units still expected, and how many of those
      units come soon.
    - ``summary`` (2,): the variance-to-mean ratio of the total number of agents still to come, and the share of the
      market's arrivals who eventually leave.
    - ``action_mask`` (X+1,): the allowed actions, as int8.

    Action, reward and info: the same as for ``Sequential-v0``. The action space is ``Discrete(X+1)``, where X includes
    the padding.

    Reset options: ``market`` is a market to play for that one episode, and ``reward`` is that market's own reward, if
    it has one.

    Arguments: ``market`` is a market, a ``Family``, or the name of either. ``n`` multiplies the arrivals and the
    supply. ``reward`` is by default the family's own reward. ``split`` chooses the family's "train" or "test" markets.
    ``max_types`` and ``max_objects`` set the padding. ``greedy`` and ``render_mode`` are the same as for
    ``Sequential-v0``. To change the markets of later episodes, set ``family`` on the unwrapped env.

    ``forecast`` and ``log`` are the same as for ``Matching-v0``. A type that the forecast lacks gets a row when it
    first arrives, and by default there is room for 32 such types. With ``forecast="none"``, the expected arrivals are
    estimated from those so far.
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
        forecast: MarketLike | None = None,
        log: Log | None = None,
    ) -> None:
        source = MarketSource(market, n, reward, split, max_types, max_objects, forecast, log)
        self._copy = GraphCopy(source, greedy, self.interface_class)
        self._is_attached = False
        MarketEnv.__init__(self, self._copy.driver.interface.market, 1, render_mode)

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
        self._driver = self._copy.driver
        self.state = self._driver.state
        self.interface = self._driver.interface
        self.market = self.interface.market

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
        return self._driver.observation(), self._info(0.0, False)


class StagedGraphEnv(GraphEnv):
    """``Graph-v0``, with an observation that also shows how long each type stays and when units become free again.

    The later periods are grouped into at most 12 *stages*. The first stages are single periods, and later stages are
    longer. The last stage ends with the episode, or sooner if every stay that begins now will be long over by then. The
    entries of an unused stage are all zeros.

    Observation: ``Graph-v0``'s keys, plus the following float32 arrays.

    - ``lags`` (12,): the number of periods from the current period to the end of each stage.
    - ``staying`` (K, 12): for each type, the probability that an agent who is placed now still holds her unit in each
      stage's last period. The probability is 1 for a type that never leaves.
    - ``returns`` (X, 12): for each object, how many of the units in use are expected to come back in each stage,
      including units that were given out earlier in this period. The expectation is computed from each type's
      distribution of stay lengths, and never from an agent's actual leaving date.
    - ``new_units`` (X, 12): each object's expected number of new units in each stage.
    - ``later_arrivals`` (K, 12): each type's expected number of arrivals in each stage.
    - ``crowding`` (12,): for each stage, the expected number of other agents who come in the same period as a given
      arrival, divided by the mean number of arrivals in a period. The ratio is 0 if agents come alone, and 1 if the
      number of arrivals is Poisson.

    The arguments, actions, rewards and episodes are the same as for ``Graph-v0``.
    """

    interface_class = StagedInterface
