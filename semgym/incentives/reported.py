"""An episode in which the mechanism sees only reports. The arrivals are those of the same seed's truthful episode."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from semgym._internal.seeds import Purpose, generator
from semgym.market.market import Market
from semgym.policy.player import Player
from semgym.simulator.lotteries import draw
from semgym.simulator.situation import Situation
from semgym.simulator.state import DRAWS
from semgym.simulator.stepper import Stepper


@lru_cache(maxsize=4)
def _accepting_everything(market: Market) -> Market:
    """The market in which every type may hold every object, since a liar can get one that she doesn't want."""
    all_tied = (tuple(range(len(market.objects))), ())
    accepting = replace(market, rankings=(all_tied,) * len(market.types))
    vars(accepting)["dynamics"] = market.dynamics  # its window depends on who wants anything
    return accepting


class ReportedEpisode:
    """The stepper plays the true types. A player's market has those, and then a type for each other report.

    ``believed`` is the market as the mechanism's forecast has it.
    """

    def __init__(self, market: Market, believed: Market, seed: int) -> None:
        self.market = market
        self.rng = generator(seed, Purpose.REPORTS)
        self._stepper = Stepper(_accepting_everything(market), 1, believed)
        self._stepper.start_from([seed])
        self._previous: Situation | None = None

    @property
    def period(self) -> int:
        return self._stepper.state.period.item(0)

    @property
    def arrivals(self) -> np.ndarray:
        """(K,) by true type."""
        return self._stepper.state.waiting[0]

    def situation(self, reports: np.ndarray) -> Situation:
        """The period as the mechanism sees it, if ``reports`` counts the arrivals who report each of its types."""
        previous = self._previous and self._previous.widened(len(reports))
        return Situation.of(self._stepper.state._replace(waiting=reports[None]), self._stepper.believed, previous)

    def place(self, player: Player, now: Situation, told: np.ndarray) -> np.ndarray:
        """Place the period's arrivals, and go on to the next. ``told`` (K, reports) is who reported what.

        Returns the (K, X+1) counts by true type.
        """
        graph = player.graph
        streams = self._stepper.state.streams
        lotteries, _ = player.lotteries(now, streams)
        by_report = graph.dense(draw(graph, lotteries[0], now.arrivals[0], streams, DRAWS))

        # Those who said the same share what that report got, at random.
        outcome = np.zeros((len(told), graph.objects + 1), np.int64)
        for k, report in np.argwhere(told):
            left = by_report[report]
            is_last = told[k, report] == left.sum()
            share = left.copy() if is_last else self.rng.multivariate_hypergeometric(left, told[k, report])
            outcome[k] += share
            left -= share

        self._previous = now
        self._stepper.assign(outcome.reshape(1, -1))
        self._stepper.advance()
        return outcome
