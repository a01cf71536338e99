"""The Sequential Equilibrium Mechanism."""

import numpy as np

from semgym.equilibrium.copies import Copies
from semgym.equilibrium.spot import sem_lottery, usual_mix
from semgym.equilibrium.tie_breaking import JitteredMarket
from semgym.market.belief import later_mix
from semgym.policy.base import Contract, Policy


class SEM(Policy):
    """The Sequential Equilibrium Mechanism (SEM): breaks ties with prices that spare what later arrivals need.

    Each period it clears the market of the real arrivals and the expected later ones against the supply left.
    With stays, the occupants' expected departures count as inflow, over a rolling window.
    """

    draws_inside = False
    contract = Contract(greedy=True)

    def prepare(self) -> None:
        self._mass = self.believed.mass
        self._edges = len(self.market.graph.edge_type)
        self._usual: dict[int, np.ndarray] = {}
        self._copies: dict[int, Copies] = {}

    def later_mass(self, period: int, arrivals: np.ndarray) -> np.ndarray:
        """The arrivals expected in each later period that it plans for."""
        return self._mass[self.believed.dynamics.planned(period)]

    def _overtime(self, period: int, later: np.ndarray) -> np.ndarray:
        if period not in self._usual:
            self._usual[period] = usual_mix(self._mass, period)
        return self._usual[period]

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        graph, dynamics = self.believed.graph, self.believed.dynamics
        present = self.believed_arrivals(arrivals)
        later = self.later_mass(period, arrivals)
        if not dynamics.replenished:
            overtime = self._overtime(period, later)
            return sem_lottery(graph, present, later, overtime, supply.astype(float))[: self._edges]
        units = self.units_ahead(period, supply)
        later = dynamics.by_stage(later)
        # Units may come back at any stage, and one graph for all such periods saves building it again.
        key, arriving = (len(units), np.ones(units.shape, bool)) if dynamics.has_stays else (period, units > 0)
        copies = self._copies.get(key) or Copies(graph, arriving)
        if dynamics.has_stays or len(copies.graph.edge_type) * self.market.periods < 5_000_000:
            self._copies[key] = copies
        _, spans, split = copies.clear(np.vstack([present, later]), units)
        return copies.lottery(spans, split, 0)[: self._edges]


class AdaptiveSEM(SEM):
    """SEM that corrects its forecast from the arrivals so far. Greedy and envy-free."""

    draws_inside = False
    contract = Contract(greedy=True, watches=True)

    def later_mass(self, period: int, arrivals: np.ndarray) -> np.ndarray:
        mix = later_mix(self.believed, *self.seen(period, arrivals), estimate=True)
        return mix * self.believed.arrivals_per_period[self.believed.dynamics.planned(period), None]

    def _overtime(self, period: int, later: np.ndarray) -> np.ndarray:
        return later.sum(0) if later.any() else super()._overtime(period, later)


class RandomTieBreakingSEM(Policy):
    """SEM with a little independent noise on each price.

    Raises ``ConvergenceError`` if a period won't clear.
    """

    draws_inside = False
    contract = Contract(greedy=True)

    def prepare(self) -> None:
        self._mass = self.believed.mass
        self._jittered = JitteredMarket(self.believed)

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        # With inflow each period has its own prices, and later periods don't bear on this one's.
        later = self._mass[:0] if self.believed.dynamics.replenished else self._mass[period + 1 :]
        mass = np.vstack([self.believed_arrivals(arrivals), later])
        prices = self._jittered.clearing_prices(mass, supply.astype(float))
        return self._jittered.lottery(prices, float(len(mass)))[: len(self.market.graph.edge_type)]
