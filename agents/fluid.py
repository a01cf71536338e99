"""The usual answer in online stochastic matching: re-solve the fluid linear programme."""

import numpy as np

from semgym.equilibrium.selection import pressure
from semgym.evaluation.linear import minimise_evenly
from semgym.evaluation.transport import Groups, transport_problem
from semgym.market.rewards import edge_utility, extend_reward
from semgym.policy.base import Contract, Policy

# Ties between plans are broken on these scales, which are relative to the least difference between two rewards.
_SOONER = 1e-5
_SPARING = 1e-7


class FluidLP(Policy):
    """Follows the linear programme that is best for today's and the expected arrivals. It may turn people away.

    Of equally good plans it prefers those that serve the real arrivals, and then those that give them the objects
    under least pressure. Any choice left is made without regard to the order of the objects.
    """

    draws_inside = False
    contract = Contract(greedy=False)

    def prepare(self) -> None:
        self._utility = edge_utility(self.believed, extend_reward(self.reward, self.believed))
        self._mass = self.believed.mass
        gaps = np.diff(np.unique(self._utility))
        self._unit = max(gaps.min(), 1e-6 * np.median(gaps)) if len(gaps) else 1.0

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        mine = self.market.graph
        if not (arrivals[mine.edge_type] * np.append(supply, 0)[mine.edge_object]).any():  # nobody can have anything
            return 1.0 * (mine.edge_object == mine.objects)
        graph = self.believed.graph
        dynamics = self.believed.dynamics
        later = self._mass[self.believed.dynamics.planned(period)]
        mass = np.vstack(
            [self.believed_arrivals(arrivals), dynamics.by_stage(later) if dynamics.replenished else later.sum(0)]
        )
        units = self.units_ahead(period, supply)
        row, types = np.nonzero(mass)
        groups = Groups(0 * row, dynamics.stage(row), graph.first_class[types + 1] - 1, mass[row, types])
        problem = transport_problem(graph, groups, units[None])
        edge = problem.edge
        is_real = row[problem.group] == 0
        nudge = self._nudge(mass[1:], units)[edge] * is_real
        amount = problem.solve(self._utility[edge] + nudge, minimise_evenly)
        counts = np.bincount(edge, amount * is_real, len(graph.edge_type)).astype(float)
        totals = np.bincount(graph.edge_type, counts)[graph.edge_type]  # HiGHS meets each row to 1e-7 only
        counts *= mass[0, graph.edge_type] / np.where(totals > 0, totals, 1)
        return self.shares(counts[: len(self.market.graph.edge_type)], arrivals)

    def _nudge(self, later: np.ndarray, units: np.ndarray) -> np.ndarray:
        """(E,) what is added to a real arrival's reward. Pressure is summed over the stages, as each one ends."""
        graph = self.believed.graph
        stocks = units.cumsum(0, dtype=float)[-len(later) :]
        crowding = sum((pressure(graph, *stage) for stage in zip(later.cumsum(0), stocks)), np.zeros(graph.objects))
        crowding = np.append(crowding / (crowding.max() or 1), 0).round(9)
        worth = self._utility / (np.abs(self._utility).max() or 1)
        return self._unit * (_SOONER * (np.sign(worth) + worth) - _SPARING * crowding[graph.edge_object])
