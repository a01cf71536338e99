"""The simple rule to beat where beds come back."""

import numpy as np

from semgym.market.canonical import canonical_order
from semgym.market.rewards import edge_utility
from semgym.planning.availability import FIRST_GUESS, OPENING_SWEEPS, availability, contour_sets_of
from semgym.planning.choices import Choices
from semgym.planning.flows import best_flow
from semgym.planning.horizon import survival
from semgym.policy.base import Guarantees, Planner

_TIE_BREAK = 1e-6  # the most that a price takes off a placement's worth, which is far less than one class


class ShortStaysFirst(Planner):
    """Gives priority to the shorter expected stays in each period, and plans nothing. Greedy, but not envy-free.

    It takes the flow of most reward by rank, with each arrival's reward weighted by 1 + 1 / her mean stay. With yes/no
    preferences, that is to serve the shortest stays first. With rankings, a long stay's first choice may outweigh a
    short stay's second. Ties go to the least total of mean stay × price, with one price for each object throughout.
    """

    guarantees = Guarantees(greedy=True)

    def prepare(self) -> None:
        self._order = canonical_order(self.believed, self.market, self.reward, pool_by_reward=False)
        market = self._order.market
        graph = market.graph
        chances, law = survival(market)
        mean_stay = chances.sum(1)[law]  # within the episode's length

        # By Little's law, this many of each type would hold a unit if nobody were turned away.
        load = market.mass.mean(0) * mean_stay
        units = market.dynamics.expected_units().sum(0, dtype=float)
        guess = np.full(graph.objects, FIRST_GUESS)
        prices = -np.log(availability(contour_sets_of(graph), load, units, guess, OPENING_SWEEPS))

        stay = mean_stay[graph.edge_type]
        cost = stay * np.append(prices, 0)[graph.edge_object]
        worth = edge_utility(market, "rank") * (1 + 1 / stay) - _TIE_BREAK * cost / (cost.max() or 1)
        self._choices = Choices(graph, worth, greedy=False)

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        present = self._order.pooled(arrivals)
        stock = self._order.of_objects(supply).astype(float)
        choosers = self._choices.choosers(present, stock)
        flow = best_flow(self._choices.runs, choosers.groups, choosers.sizes, np.append(stock, np.inf))
        return self._order.share_out(flow, present)
