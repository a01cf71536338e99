"""The record of some episodes. Every metric is computed from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from semgym.market.market import Market
from semgym.simulator.situation import Occupants, Situation
from semgym.simulator.state import SINCE, UNTIL

RecordedPeriod = tuple[Situation, np.ndarray]  # a period as the policy met it, and the (E,) lottery that it gave


@dataclass(frozen=True, eq=False)
class Trace:
    """What a policy did in N episodes. Rows are sorted by episode, then period, then edge.

    Checkpoints store these fields under their names, so the names are a file format.
    """

    seeds: np.ndarray  # (N,)
    placed: np.ndarray  # rows of (episode, period, edge, count)
    offered: np.ndarray  # rows of (episode, period, edge), for types that arrived
    chance: np.ndarray  # the lottery's entry for each row of ``offered``
    inflow: np.ndarray  # (N, T, X) new units, or (N, 0, X) for a market with none
    repaired: np.ndarray  # (N,) how much of the policy's actions had to be repaired
    greedy: np.ndarray | bool = False  # whether the policy is sure to commit no greedy violation
    cohorts: np.ndarray | None = None  # with stays, rows of (episode, type, object, since, until, count)
    lengths: np.ndarray | None = None  # with stays, everybody's: rows of (episode, period, type, length, count)
    warm_up: Any = 0  # how many first periods the metrics leave out

    @classmethod
    def of_lone_arrivals(
        cls, market: Market, seeds: np.ndarray, types: np.ndarray, edges: np.ndarray, greedy: bool
    ) -> "Trace":
        """The trace in which the (N, T) ``types``, with -1 for nobody, were given these ``edges`` in turn."""
        episode, period = np.nonzero(types >= 0)
        offered = np.column_stack([episode, period, edges])
        return cls(
            seeds,
            placed=np.column_stack([offered, np.ones_like(episode)]),
            offered=offered,
            chance=np.ones(len(offered)),
            inflow=np.zeros((len(seeds), 0, len(market.objects)), np.int64),
            repaired=np.zeros(len(seeds)),
            greedy=np.array(greedy),
        )

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {name: value for name, value in vars(self).items() if value is not None and name != "warm_up"}

    def units(self, market: Market) -> np.ndarray:
        """(N, stages, X) the units that become available in each period, or in one stage without inflow."""
        return market.dynamics.realised_units(self.inflow)

    def units_added(self, market: Market) -> np.ndarray:
        """Rows of (episode, period, object, count), sorted: the units that flow in, and those that come back."""
        cells = np.nonzero(self.inflow)
        rows = np.column_stack([*cells, self.inflow[cells]])
        if self.cohorts is not None:
            episode, _, held, _, until, count = self.cohorts.T
            rows = np.vstack([rows, np.column_stack([episode, until, held, count])[until < market.periods]])
        return rows[np.lexsort((rows[:, 1], rows[:, 0]))]

    def counted(self) -> np.ndarray:
        """The rows of ``placed`` that come after the warm-up."""
        _, period, _, _ = self.placed.T
        return self.placed[period >= self.warm_up] if self.warm_up else self.placed

    def total(self, value: np.ndarray) -> np.ndarray:
        """(N,) the sum of an (E,) value over each episode's placements."""
        episode, _, edge, count = self.counted().T
        return np.bincount(episode, count * value[edge], len(self.seeds)).astype(float)

    def supply_after(self, market: Market) -> np.ndarray:
        """(N, T, X) what is left as each period ends."""
        change = np.zeros((len(self.seeds), market.periods, len(market.objects) + 1), np.int64)
        episode, period, edge, count = self.placed.T
        np.subtract.at(change, (episode, period, market.graph.edge_object[edge]), count)

        episode, period, x, count = self.units_added(market).T
        np.add.at(change, (episode, period, x), count)
        change[:, 0, :-1] += market.supply
        return change[..., :-1].cumsum(1)

    def episodes(self, market: Market, believed: Market | None = None) -> Iterator[list[RecordedPeriod]]:
        """Each episode's periods, for a policy whose forecast is ``believed``."""
        graph = market.graph
        supply_after = self.supply_after(market)
        placed_rows = self._rows_by_period(self.placed, market.periods)
        offered_rows = self._rows_by_period(self.offered, market.periods)

        for j in range(len(self.seeds)):
            cohorts = None if self.cohorts is None else self.cohorts[self.cohorts[:, 0] == j, 1:]
            periods = []
            now = None
            for t in range(market.periods):
                _, _, edge, count = self.placed[next(placed_rows)].T
                arrivals = np.bincount(graph.edge_type[edge], count, graph.types).astype(np.int64)
                used = np.bincount(graph.edge_object[edge], count, graph.objects + 1)[:-1].astype(np.int64)
                occupants = None if cohorts is None else _occupants_then(believed or market, cohorts, t)
                now = Situation.after(now, t, arrivals[None], (supply_after[j, t] + used)[None], occupants)

                rows = next(offered_rows)
                _, _, edge = self.offered[rows].T
                lottery = np.zeros(len(graph.edge_type))
                lottery[edge] = self.chance[rows]
                periods.append((now, lottery))
            yield periods

    def _rows_by_period(self, table: np.ndarray, periods: int) -> Iterator[slice]:
        """The rows of each period of each episode, in order."""
        episode, period, *_ = table.T
        bounds = np.searchsorted(episode * periods + period, np.arange(len(self.seeds) * periods + 1))
        return map(slice, bounds, bounds[1:])


def _occupants_then(believed: Market, cohorts: np.ndarray, period: int) -> Occupants:
    is_there = (cohorts[:, SINCE] < period) & (period < cohorts[:, UNTIL])
    return Occupants.of(believed, period, [cohorts[is_there]])
