"""An episode in which the mechanism sees only reports. The arrivals are those of the same seed's truthful episode."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from semgym.envs.world import World, admit, build_world
from semgym.evaluation.episodes import advance_all, observed, start
from semgym.market.market import Market
from semgym.policy.players import Player, place_all
from semgym.policy.situation import Situation


@lru_cache(maxsize=4)
def _anything_goes(market: Market) -> tuple[Market, World]:
    """The market in which every type may hold every object, since a liar can get one that she doesn't want."""
    everything = replace(market, rankings=((tuple(range(len(market.objects))), ()),) * len(market.types))
    vars(everything)["dynamics"] = market.dynamics  # its window depends on who wants anything
    return everything, build_world(everything)


class ReportedEpisode:
    """A player's market is the true one, with a type after those for each other ranking that is reported."""

    def __init__(self, market: Market, seed: int) -> None:
        self.market = market
        self.rng = np.random.default_rng([seed, 7])
        everything, self._world = _anything_goes(market)
        self._state = start(self._world, everything, [seed])
        self._previous: Situation | None = None

    @property
    def period(self) -> int:
        return self._state.period.item(0)

    @property
    def arrivals(self) -> np.ndarray:
        """(K,) by true type."""
        return self._state.waiting[0]

    @property
    def supply(self) -> np.ndarray:
        return self._state.supply[0]

    def situation(self, player: Player, reports: np.ndarray) -> Situation:
        """The period as the mechanism sees it, if ``reports`` counts the arrivals who report each of its types."""
        previous = self._previous and self._previous.widened(len(reports))
        return observed(self._state._replace(waiting=reports[None]), player, previous)

    def place(self, player: Player, now: Situation, told: np.ndarray) -> np.ndarray:
        """Place the period's arrivals, and go on to the next. ``told`` (K, reports) is who reported what.

        Returns the (K, X+1) counts by true type.
        """
        graph, state = player.graph, self._state
        counts = place_all(graph, player.lotteries(now, state.streams)[0], now.arrivals, state.supply, state.streams)
        by_report = graph.dense(counts[0])
        outcome = np.zeros((len(told), graph.objects + 1), np.int64)
        for k, report in np.argwhere(told):  # those who said the same share what it got at random
            left = by_report[report]
            share = (
                left if told[k, report] == left.sum() else self.rng.multivariate_hypergeometric(left, told[k, report])
            )
            outcome[k] += share
            by_report[report] -= share
        admit(state, 0, outcome.ravel())
        self._previous = now
        advance_all(self._world, state)
        return outcome
