"""The usual answer in online stochastic matching: re-solve the fluid linear programme."""

import numpy as np

from semgym.evaluation.transport import Groups, best_transport
from semgym.market.rewards import edge_utility, extend_reward
from semgym.policy.base import Policy

_SOONER = 1e-5  # of equally good plans, prefer the one that serves arrivals who are certain


class FluidLP(Policy):
    """Maximises the reward of the real arrivals plus the expected later ones. It turns people away, so isn't greedy."""

    def prepare(self) -> None:
        self._utility = edge_utility(self.believed, extend_reward(self.reward, self.believed))
        self._mass = self.believed.mass

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        graph, inflow, later = self.believed.graph, self.believed.inflow, self._mass[period + 1 :]
        mass = np.vstack([self.believed_arrivals(arrivals), later.sum(0) if inflow is None else later])
        units = supply[None] if inflow is None else np.vstack([supply, inflow[period + 1 :]])
        row, types = np.nonzero(mass)
        groups = Groups(0 * row, np.minimum(row, len(units) - 1), graph.first_class[types + 1] - 1, mass[row, types])
        group, edge, amount = best_transport(graph, groups, self._utility, units[None], 1 + _SOONER * (row == 0))
        counts = np.bincount(edge, amount * (row[group] == 0), len(graph.edge_type)).astype(float)
        totals = np.bincount(graph.edge_type, counts)[graph.edge_type]  # HiGHS meets each row to 1e-7 only
        counts *= mass[0, graph.edge_type] / np.where(totals > 0, totals, 1)
        return self.shares(counts[: len(self.market.graph.edge_type)], arrivals)
