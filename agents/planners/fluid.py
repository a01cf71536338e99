"""The usual answer in online stochastic matching: re-solve the fluid linear programme."""

import numpy as np

from semgym.equilibrium.selection import pressure
from semgym.evaluation.optima.linear import minimise_evenly
from semgym.evaluation.optima.transport import expected_groups, transport_problem
from semgym.market.canonical import canonical_order
from semgym.planning.horizon import Horizon, Horizons
from semgym.planning.rents import stays_of
from semgym.policy.base import Guarantees, Planner

# Ties between plans are broken on these scales, which are relative to the least difference between two rewards.
_SOONER = 1e-5  # for serving a real arrival rather than an expected one
_SPARING = 1e-7  # against giving her an object under pressure

_STAGES = 4  # of a plan with stays; the time to solve it grows with about the cube of this number


class FluidLP(Planner):
    """Follows the linear programme that is best for today's and the expected arrivals. It may turn people away.

    With stays, each placement in the programme holds its unit by its own law of stay.

    Of equally good plans it prefers those that serve the real arrivals, and then those that give them the objects
    under least pressure. Any choice left is made without regard to how the types and objects are listed.
    """

    guarantees = Guarantees(greedy=False)

    def prepare(self) -> None:
        self._order = canonical_order(self.believed, self.market, self.reward)
        self._mass = self._order.market.mass
        self._horizons = Horizons(self._order.market, _STAGES) if self.believed.dynamics.has_stays else None
        self._is_expected = self._order.market.weights.any(0)

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        listed = self.market.graph
        can_be_placed = arrivals[listed.edge_type] * np.append(supply, 0)[listed.edge_object]
        if not can_be_placed.any():
            return (listed.edge_object == listed.objects).astype(float)

        order = self._order
        present = order.pooled(arrivals)
        horizon = None
        if self._horizons:
            occupants = map(order.of_objects, self.occupants(period))
            horizon = self._horizons.with_occupants(self._horizons.after(period), *occupants)
            later = horizon.arrivals
            units = np.vstack([order.of_objects(supply), horizon.returns + horizon.inflow])
        else:
            later = self._mass[period + 1 :]
            later = later if order.market.dynamics.has_inflow else later.sum(0)
            units = order.of_objects(self.units_ahead(period, supply))
        return order.share_out(self._best_counts(np.vstack([present, later]), units, horizon), present)

    def _best_counts(self, mass: np.ndarray, units: np.ndarray, horizon: Horizon | None) -> np.ndarray:
        """(E,) where the best plan puts the real arrivals, who are the first row of ``mass``."""
        market = self._order.market
        graph = market.graph
        row, types = np.nonzero(mass)
        groups = expected_groups(graph, mass, market.dynamics.stage(np.arange(len(mass))))
        problem = transport_problem(graph, groups, units[None])
        if horizon:
            given_back = _given_back(horizon)[row, types][problem.group]
            flow, stage = np.nonzero(given_back)
            problem = problem.with_returns(graph, flow, stage, given_back[flow, stage])

        is_real = row[problem.group] == 0
        nudge = self._nudge(mass[0], mass[1:], units)[problem.edge] * is_real
        amount = problem.solve(self._order.utility[problem.edge] + nudge, minimise_evenly)
        counts = np.bincount(problem.edge, amount * is_real, len(graph.edge_type)).astype(float)

        # HiGHS meets each constraint to 1e-7 only, so each type's counts are scaled to its arrivals.
        totals = np.bincount(graph.edge_type, counts)[graph.edge_type]
        return counts * (mass[0, graph.edge_type] / np.where(totals > 0, totals, 1))

    def _nudge(self, present: np.ndarray, later: np.ndarray, units: np.ndarray) -> np.ndarray:
        """(E,) what is added to a real arrival's reward. Pressure is summed over the stages, as each one ends."""
        graph = self._order.market.graph
        stocks = units.cumsum(0, dtype=float)[-len(later) :]
        pressures = np.zeros(graph.objects)
        for arrived, stock in zip(later.cumsum(0), stocks):
            pressures += pressure(graph, arrived, stock)
        pressures = np.append(pressures / (pressures.max() or 1), 0).round(9)

        # A type that is neither expected nor here sets no scale, since she may not have come yet.
        utility = self._order.utility
        known = utility[(self._is_expected | (present > 0))[graph.edge_type]]
        gaps = np.diff(np.unique(known))
        least_gap = max(gaps.min(), 1e-6 * np.median(gaps)) if len(gaps) else 1.0
        worth = utility / (np.abs(known).max() or 1)
        return least_gap * (_SOONER * (np.sign(worth) + worth) - _SPARING * pressures[graph.edge_object])


def _given_back(horizon: Horizon) -> np.ndarray:
    """(S+1, K, S+1) the share of a unit, taken by type k in stage r, that is free again from each stage on.

    Stage 0 is the present period. Within a long stage, part of what its own arrivals take is back before it ends.
    """
    stages = np.arange(len(horizon.lags) + 1)
    whole = horizon.with_waiting(np.ones(horizon.arrivals.shape[1]))
    stays = stays_of(whole._replace(crowding=np.ones(len(stages))))

    held = stays.overlap.transpose(0, 2, 1)[:, stays.law]
    held[stages, :, stages] += stays.together[:, None]
    is_earlier = (stages < stages[:, None])[:, None]
    return -np.diff(np.where(is_earlier, 1, held), axis=2, prepend=1).round(12)
