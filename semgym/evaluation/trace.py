"""The record of some episodes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from semgym.envs.occupancy import COUNT, OBJECT, SINCE, UNTIL
from semgym.market.market import Market
from semgym.parallel import Arrays
from semgym.policy.situation import Occupants, Situation


@dataclass(frozen=True, eq=False)
class Trace:
    """What a policy did in some episodes. Rows are sorted by episode, then period, then edge."""

    seeds: np.ndarray  # (N,)
    placed: np.ndarray  # rows of (episode, period, edge, count)
    offered: np.ndarray  # rows of (episode, period, edge), for types that arrived
    chance: np.ndarray  # the lottery's entry for each row of ``offered``
    inflow: np.ndarray  # (N, T, X) new units, or (N, 0, X) for a market with none
    repaired: np.ndarray  # (N,)
    greedy: np.ndarray | bool = False  # whether the policy is sure to commit no greedy violation
    cohorts: np.ndarray | None = None  # with stays, rows of the episode and then a cohort's columns
    lengths: np.ndarray | None = None  # with stays, everybody's: rows of (episode, period, type, length, count)
    warm_up: Any = 0  # the first periods, which the metrics leave out

    def to_arrays(self) -> Arrays:
        return {name: value for name, value in vars(self).items() if value is not None and name != "warm_up"}

    def units(self, market: Market) -> np.ndarray:
        """(N, stages, X) the units that become available in each period, or in one stage without inflow."""
        return market.dynamics.realised_units(self.inflow)

    def counted(self) -> np.ndarray:
        """The rows of ``placed`` that come after the warm-up."""
        _, period, *_ = self.placed.T
        return self.placed[period >= self.warm_up] if self.warm_up else self.placed

    def total(self, value: np.ndarray) -> np.ndarray:
        """(N,) the sum of an (E,) value over each episode's placements."""
        episode, _, edge, count = self.counted().T
        return np.bincount(episode, count * value[edge], len(self.seeds)).astype(float)

    def supply_after(self, market: Market) -> np.ndarray:
        """(N, T, X) what is left as each period ends."""
        episode, period, edge, count = self.placed.T
        change = np.zeros((len(self.seeds), market.periods, len(market.objects) + 1), np.int64)
        np.subtract.at(change, (episode, period, market.graph.edge_object[edge]), count)
        units = self.units(market)
        change[:, : units.shape[1], :-1] += units
        if self.cohorts is not None:
            episode, _, unit, _, until, count = self.cohorts[self.cohorts[:, 1 + UNTIL] < market.periods].T
            np.add.at(change, (episode, until, unit), count)
        return change[..., :-1].cumsum(1)

    def episodes(self, market: Market, believed: Market | None = None) -> Iterator[list[tuple[Situation, np.ndarray]]]:
        """For each episode, each period as the policy met it and the (E,) lottery that it gave."""
        graph = market.graph
        after = self.supply_after(market)
        placed, offered = (self._cell_bounds(rows, market.periods) for rows in (self.placed, self.offered))
        for j in range(len(self.seeds)):
            periods = []
            now = None
            cohorts = None if self.cohorts is None else self.cohorts[self.cohorts[:, 0] == j, 1:]
            for t in range(market.periods):
                cell = j * market.periods + t
                _, _, edge, count = self.placed[placed[cell] : placed[cell + 1]].T
                arrivals = np.bincount(graph.edge_type[edge], count, graph.types).astype(np.int64)
                used = np.bincount(graph.edge_object[edge], count, graph.objects + 1)[:-1].astype(np.int64)
                occupants = None if cohorts is None else _occupants_then(believed or market, cohorts, t)
                now = Situation.after(now, t, arrivals[None], (after[j, t] + used)[None], occupants)
                lottery = np.zeros(len(graph.edge_type))
                rows = slice(offered[cell], offered[cell + 1])
                lottery[self.offered[rows, -1]] = self.chance[rows]
                periods.append((now, lottery))
            yield periods

    def _cell_bounds(self, rows: np.ndarray, periods: int) -> np.ndarray:
        """Where each period of each episode starts among the rows."""
        episode, period, *_ = rows.T
        return np.searchsorted(episode * periods + period, np.arange(len(self.seeds) * periods + 1))


def _occupants_then(believed: Market, cohorts: np.ndarray, period: int) -> Occupants:
    there = np.ascontiguousarray(cohorts[(cohorts[:, SINCE] < period) & (period < cohorts[:, UNTIL])])
    in_use = np.bincount(there[:, OBJECT], there[:, COUNT], len(believed.objects)).astype(np.int64)
    return Occupants.of(believed, period, in_use[None], [there])
