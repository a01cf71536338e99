"""Places a period's arrivals by prices. A price is the reward that later arrivals lose by a placement.

Without stays, each object has one price, which changes as its units go. So a policy starts from the best flow at the
opening prices, and then improves the flow by exchanges. With stays, a price also depends on who takes the unit.
"""

import copy
from abc import abstractmethod
from typing import Self

import numpy as np

from semgym.market.belief import later_mix
from semgym.market.canonical import canonical_order
from semgym.planning.choices import Choices, Choosers
from semgym.planning.exchange import SOLD_OUT, CachedPricer, Pricer, exchange
from semgym.planning.flows import Runs, best_flow
from semgym.planning.horizon import Horizon
from semgym.planning.stay_planner import Corrector, StayPlanner
from semgym.policy.base import Planner
from semgym.policy.networks.prices import scaled_gains

__all__ = ["PricedPolicy", "Pricer"]

_MOST_PENALTY = SOLD_OUT / 100


class PricedPolicy(Planner):
    """A policy that places arrivals by the prices from its ``pricer``, which subclasses write.

    Pricing and placing happen in ``order.market``, which is the believed market in canonical order. ``gains`` is over
    that market's edges, and sets the prices' scale.
    """

    greedy = True
    penalty = 0.0
    plans_stays = False  # whether a plan's rents and ``corrector`` take the place of ``pricer`` where beds come back

    def prepare(self) -> None:
        self.order = canonical_order(self.believed, self.market, self.reward)
        market = self.order.market
        self.gains, _ = scaled_gains(market.graph, self.order.utility)
        self.choices = Choices(market.graph, self.gains, self.greedy)
        self.planner = StayPlanner(self.order, self.choices) if self.plans_stays and market.dynamics.has_stays else None

    @abstractmethod
    def pricer(self, period: int, arrivals: np.ndarray) -> Pricer:
        """This period's prices, for objects in canonical order. The listed ``arrivals`` count as already come."""

    def corrector(self, period: int, arrivals: np.ndarray) -> Corrector | None:
        """What the policy adds to the prices of the plan for stays, if anything."""
        return None

    def with_penalty(self, penalty: float) -> Self:
        """A copy that takes ``penalty`` off the gain of any choice that looks like a greedy violation."""
        policy = copy.copy(self)
        policy.penalty = penalty
        policy._situations = {}
        policy.streams = self.streams.copy()
        policy._seeded_rng = copy.deepcopy(self._seeded_rng)
        return policy

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        stock = self.order.of_objects(supply).astype(float)
        if arrivals.sum() == 1 and not (self.penalty or self.planner):
            return self._lone_lottery(period, arrivals, stock)

        present = self.order.pooled(arrivals)
        choosers = self.choices.choosers(present, stock)
        if not choosers.has_choice:
            return self.order.share_out(choosers.flow, present)

        runs = self.choices.runs
        if self.penalty:
            runs = self.choices.penalised_runs(present, stock, min(self.penalty, _MOST_PENALTY))
        return self.order.share_out(self.flow(period, arrivals, stock, runs, choosers), present)

    def flow(self, period: int, arrivals: np.ndarray, stock: np.ndarray, runs: Runs, choosers: Choosers) -> np.ndarray:
        """(E,) how many arrivals take each edge, where some of them have a choice."""
        if self.planner:
            return self.planner.flow(
                self.horizon(period, arrivals), stock, runs, choosers, self.corrector(period, arrivals)
            )

        prices = CachedPricer(self.pricer(period, arrivals))
        spare = np.append(stock, np.inf)
        at_opening_prices = runs._replace(worth=runs.worth - prices(stock)[runs.target])
        flow = best_flow(at_opening_prices, choosers.groups, choosers.sizes, spare)
        if arrivals.sum() > 1:
            exchange(runs, flow, spare, prices)
        return flow

    def horizon(self, period: int, arrivals: np.ndarray) -> Horizon:
        """The later stages, for a policy that plans stays."""
        assert self.planner is not None
        mix = self.posterior_mix(period, arrivals, self.planner.horizons.covered(period))
        return self.planner.horizon(period, self.occupants(period), mix)

    def posterior_mix(self, period: int, arrivals: np.ndarray, later: slice) -> np.ndarray | None:
        """The mean of a hidden mix in the ``later`` periods, given who has come. None if the market has none."""
        market = self.order.market
        if not len(market.mix_prior):
            return None
        arrived, counts = self.seen(period, arrivals)
        return later_mix(market, self.order.of_types(arrived), counts, later=later)

    def _lone_lottery(self, period: int, arrivals: np.ndarray, stock: np.ndarray) -> np.ndarray:
        """A lone arrival needs no flow. She takes the edge of most gain less price, and the last of any equals."""
        graph = self.order.market.graph
        listed_type = int(arrivals.argmax())
        k = self.order.pooled_types(listed_type)
        edges = graph.best_class_in_stock(k, stock) if self.greedy else graph.edges_in_stock(k, stock)

        if len(edges) > 1:
            objects = graph.edge_object[edges]
            prices = np.append(self.pricer(period, arrivals)(stock), 0.0)
            edges = edges[np.lexsort((objects, self.gains[edges] - prices[objects]))[-1:]]
        return self.market.graph.lone_lottery(self.order.listed_edges(listed_type, edges))
