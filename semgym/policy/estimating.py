"""Lets a planner play a market of which it has no forecast."""

import numpy as np

from semgym._internal.streams import bits
from semgym.market.estimate import estimated_market, recent_rate
from semgym.market.graph import spans
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.policy.base import Guarantees, Policy, ask, reseed
from semgym.simulator.situation import Occupants, Situation
from semgym.simulator.state import KNOWN, SINCE, TYPE


class Estimating(Policy):
    """In each period, makes a planner for the market that the arrivals so far suggest, and plays its first period.

    That market has only the types that have come, so the planner can't depend on any other.
    """

    def __init__(
        self, planner: type[Policy], market: Market, forecast: Market, seed: int | None, reward: Reward
    ) -> None:
        self.planner = planner
        self.draws_inside = planner.draws_inside
        if planner.guarantees:
            self.guarantees = Guarantees(planner.guarantees.greedy, reads_history=True)
        super().__init__(market, forecast, seed, reward)

    def prepare(self) -> None:
        market = self.market
        stays = market.stays or [None] * len(market.types)
        self._by_content = np.array(sorted(range(len(stays)), key=lambda k: (market.rankings[k], stays[k] or ())))
        self._keys: dict[int, int] = {}  # for each slot, the seed of its episode's planners

    def begin_episode(self, slot: int) -> None:
        self._keys[slot] = int(bits(self.streams, 0))

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        graph = self.market.graph
        lottery = (graph.edge_object == graph.objects).astype(float)
        if not arrivals.any():
            return lottery

        arrived, counts = self.seen(period, arrivals)
        types = self._by_content[arrived[self._by_content] > 0]
        told = self._market_so_far(period, types, arrived[types], counts, supply)
        planner = self.planner(
            told, reward=self.reward if isinstance(self.reward, str) else np.array(self.reward)[types]
        )
        if self.slot not in self._keys:
            self.begin_episode(self.slot)
        reseed(planner, self._keys[self.slot] + period)
        planner.begin_episode(0)

        now = Situation.after(None, 0, arrivals[None, types], supply[None], self._occupants_in(told, types, period))
        lottery[spans(graph.type_edges[types], np.diff(graph.type_edges)[types])] = ask(planner, now)
        return lottery

    def _market_so_far(
        self, period: int, types: np.ndarray, seen: np.ndarray, counts: np.ndarray, supply: np.ndarray
    ) -> Market:
        market = self.market
        stays = market.stays and [market.stays[k] for k in types]
        mean_stay = np.average([stay.mean for stay in stays], weights=seen) if stays else np.inf
        in_use = self.occupants(period)[:1]
        return estimated_market(
            market.objects,
            supply + sum(in_use),
            [market.rankings[k] for k in types],
            stays or None,
            seen,
            recent_rate(counts, mean_stay),
            market.periods - 1 - period,
        )

    def _occupants_in(self, told: Market, types: np.ndarray, period: int) -> Occupants | None:
        """The present occupants, with the told market's types and periods."""
        now = self._situations.get(self.slot)
        occupants = now.occupants if now and now.period == period else None
        if not isinstance(occupants, Occupants):
            return occupants  # type: ignore[return-value]

        number = np.zeros(len(self.market.types), np.int64)
        number[types] = np.arange(len(types))
        cohorts = occupants.whole_cohorts(0)
        cohorts[:, TYPE] = number[cohorts[:, TYPE]]
        cohorts[:, SINCE] -= period
        return Occupants(told, 0, [cohorts[:, KNOWN]])
