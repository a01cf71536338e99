"""The Sequential Equilibrium Mechanism."""

import numpy as np

from semgym._internal.compiler.jit import direct
from semgym.equilibrium.copies import Copies
from semgym.equilibrium.levels import GrowingLevels, Levels, steady_levels
from semgym.equilibrium.spot import sem_lottery, usual_mix
from semgym.equilibrium.tie_breaking import JitteredMarket
from semgym.market.belief import later_mix
from semgym.market.canonical import CanonicalOrder, canonical_order
from semgym.market.forecast import foretold_types, has_no_forecast
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.planning.choices import Choices
from semgym.planning.stay_planner import StayPlanner
from semgym.policy.base import Guarantees, Planner, Policy

_MOST_KEPT_EDGES = 5_000_000  # in the markets of copies that are kept for later episodes
_LARGE_GRAPH = 500  # edges; a smaller market clears in about the time that Python takes to ask
_MANY_OBJECTS = 30  # the same with no forecast, where the edges aren't known in advance
_sem_lottery = direct(sem_lottery)


class SEM(Policy):
    """The Sequential Equilibrium Mechanism (SEM): breaks ties by prices, to save what later arrivals need.

    Each period it clears the market of the real arrivals and the expected later ones against the supply left.
    With stays, everybody has the same chance of each class, and ties go to the placements that cost later arrivals
    least over their own stays.
    """

    guarantees = Guarantees(greedy=True)

    @classmethod
    def needs_forecast(cls, market: Market, reward: Reward) -> bool:
        return market.dynamics.has_stays

    def prepare(self) -> None:
        self._order = canonical_order(self.believed, self.market, self.reward, pool_by_reward=False)
        market = self._order.market
        self._mass = market.mass
        self._usual_mixes: dict[int, np.ndarray] = {}
        self._copies: dict[int, Copies] = {}
        self._planner = _stay_planner(self._order) if market.dynamics.has_stays else None

        # On a large graph, a lone arrival is placed without clearing the whole market again.
        self._levels: Levels | None
        self._is_untold = has_no_forecast(self.believed)
        if self._is_untold:
            self.guarantees = self.guarantees and self.guarantees._replace(reads_history=True)
            self._is_large = len(market.objects) >= _MANY_OBJECTS
            self._levels = GrowingLevels(market) if self._is_large else None
        else:
            edges = np.diff(self.believed.graph.type_edges)[list(foretold_types(self.believed))].sum()
            self._is_large = edges >= _LARGE_GRAPH and not market.dynamics.replenished
            self._levels = steady_levels(market) if self._is_large and self._trusts_the_forecast else None

    @property
    def _trusts_the_forecast(self) -> bool:
        return type(self)._learned_mix is SEM._learned_mix

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        if self._planner:
            return self._planned_lottery(self._planner, period, arrivals, supply)

        is_lone = self._is_large and arrivals.sum() == 1
        lottery = self._lone_lottery(period, arrivals, supply) if is_lone else None
        return self._cleared_lottery(period, arrivals, supply) if lottery is None else lottery

    def _planned_lottery(
        self, planner: StayPlanner, period: int, arrivals: np.ndarray, supply: np.ndarray
    ) -> np.ndarray:
        present = self._order.pooled(arrivals)
        stock = self._order.of_objects(supply).astype(float)
        choosers = planner.choices.choosers(present, stock)

        flow = choosers.flow
        if choosers.has_choice:
            mix = self._learned_mix(period, arrivals, planner.horizons.covered(period))
            horizon = planner.horizon(period, self.occupants(period), mix)
            flow = planner.flow(horizon, stock, planner.choices.runs, choosers)
        return self._order.share_out(flow, present)

    def _lone_lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray | None:
        """The lottery of a lone arrival, or None if the whole market has to be cleared for it."""
        order = self._order
        listed_type = int(arrivals.argmax())
        k = order.pooled_types(listed_type)
        stock = order.of_objects(supply)
        edges = order.market.graph.best_class_in_stock(k, stock)

        chances = np.ones(1)
        if len(edges) > 1:
            if isinstance(self._levels, GrowingLevels):
                self._levels.learn(order.pooled(self.seen(period, arrivals).arrived), period)
                edges = self.rng.permutation(edges)  # the first of two equal objects is taken
            if self._levels is None or not self._levels.expects(k):
                return None
            chances = self._levels.chances(period, k, edges, stock)
        return self.market.graph.lone_lottery(order.listed_edges(listed_type, edges), chances)

    def _cleared_lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        order = self._order
        present = order.pooled(arrivals)
        later = self._later_mass(period, arrivals)

        if order.market.dynamics.has_inflow:
            units = order.of_objects(self.units_ahead(period, supply))
            copies = self._copies_for(period, units)
            _, spans, split = copies.clear(np.vstack([present, later]), units)
            lottery = copies.lottery(spans, split, 0)
        else:
            stock = order.of_objects(supply).astype(float)
            seen = order.pooled(self.seen(period, arrivals).arrived) if self._is_untold else None
            continuation = self._continuation(period, later) if seen is None else seen
            lottery = _sem_lottery(order.market.graph, present, later, continuation, stock)
        return order.listed_lottery(lottery)

    def _later_mass(self, period: int, arrivals: np.ndarray) -> np.ndarray:
        """The arrivals of each canonical type that are expected in each later period of the plan."""
        market = self._order.market
        if self._is_untold:  # each arrival so far stands for as many later ones, who may as well come together
            periods_left = market.periods - 1 - period
            arrived = self._order.pooled(self.seen(period, arrivals).arrived)
            return np.tile(arrived * periods_left / (period + 1), (min(periods_left, 1), 1))

        later = market.dynamics.planned(period)
        mix = self._learned_mix(period, arrivals, later)
        return self._mass[later] if mix is None else mix * market.arrivals_per_period[later, None]

    def _learned_mix(self, period: int, arrivals: np.ndarray, later: slice) -> np.ndarray | None:
        """The mix that is expected in the ``later`` periods, or None if that is the forecast's."""
        return None

    def _continuation(self, period: int, later: np.ndarray) -> np.ndarray:
        """The mix of types that goes on arriving after the last period."""
        if period not in self._usual_mixes:
            self._usual_mixes[period] = usual_mix(self._mass, period)
        return self._usual_mixes[period]

    def _copies_for(self, period: int, units: np.ndarray) -> Copies:
        """The market of copies for the (stages, X) ``units`` that are in hand or expected."""
        market = self._order.market
        copies = self._copies.get(period) or Copies(market.graph, units > 0)
        if len(copies.graph.edge_type) * market.periods < _MOST_KEPT_EDGES:
            self._copies[period] = copies
        return copies


def _stay_planner(order: CanonicalOrder) -> StayPlanner:
    """SEM reads only rankings, so its plan values placements by rank, whatever reward it is scored by."""
    graph = order.market.graph
    return StayPlanner(order, Choices(graph, edge_utility(order.market, "rank"), greedy=True))


class AdaptiveSEM(SEM):
    """SEM that corrects its forecast from the arrivals so far. Greedy and envy-free."""

    guarantees = Guarantees(greedy=True, reads_history=True)

    def _learned_mix(self, period: int, arrivals: np.ndarray, later: slice) -> np.ndarray:
        arrived, counts = self.seen(period, arrivals)
        return later_mix(self._order.market, self._order.of_types(arrived), counts, estimate=True, later=later)

    def _continuation(self, period: int, later: np.ndarray) -> np.ndarray:
        return later.sum(0) if later.any() else super()._continuation(period, later)


class RandomTieBreakingSEM(Planner):
    """SEM with a little independent noise on each price.

    Raises ``ConvergenceError`` if a period won't clear.
    """

    guarantees = Guarantees(greedy=True)

    def prepare(self) -> None:
        self._mass = self.believed.mass
        self._jittered = JitteredMarket(self.believed)

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        # With inflow each period has its own prices, and later periods don't bear on this one's.
        later = self._mass[:0] if self.believed.dynamics.replenished else self._mass[period + 1 :]
        mass = np.vstack([self.believed_arrivals(arrivals), later])
        prices = self._jittered.clearing_prices(mass, supply.astype(float))
        lottery = self._jittered.lottery(prices, budget=float(len(mass)))
        return lottery[: len(self.market.graph.edge_type)]
