"""Stream-v0's spaces, and its observation of a market. ``stream_driver`` makes the same observation of a history."""

import numpy as np
from gymnasium import spaces

from semgym._internal.compiler.jit import direct, lean_kernel
from semgym.envs import stream_features as features
from semgym.envs.interface import PaddedInterface, Rows
from semgym.envs.stream_features import Summaries, write_arrival, write_returns
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.market.stays import FOR_GOOD, write_stay
from semgym.simulator.queue import NOBODY, Queue
from semgym.simulator.state import State
from semgym.simulator.supply import expect_returns, occupants_now

_LONGEST_STAY = 127  # a unit that is due back later than this counts as taken for good


class StreamInterface(PaddedInterface):
    """Shows the arrival whose turn it is, and never the market's types, its forecast or those who wait behind her.

    A market's state keeps only the totals of its earlier arrivals, so here the summaries weigh them all alike.
    ``padding`` is a pair whose second number is the objects that the observation has room for.
    """

    lists_types = False

    def __init__(
        self, market: Market, believed: Market, reward: Reward, greedy: bool, padding: tuple[int, int] | None = None
    ) -> None:
        objects = len(market.objects)
        super().__init__(market, believed, reward, greedy, padding[1] if padding else objects)
        self.size = features.observation_size(self.last_action)
        self._summaries = features.new_summaries(1, self.last_action, min(market.periods, _LONGEST_STAY))

        stays = market.stays or (FOR_GOOD,) * len(market.types)
        self._mean_stays = np.array([stay.mean for stay in stays])
        self._is_known = [stay == FOR_GOOD or isinstance(write_stay(stay), int) for stay in stays]

        # No arrival accepts the padding's objects.
        self._offers = np.zeros((len(self.offers), self.last_action + 1), self.offers.dtype)
        self._offers["rank"] = objects + 1
        self._offers[:, :objects] = self.offers[:, :-1]
        self._offers[:, -1] = self.offers[:, -1]

    def observation_space(self) -> spaces.Box:
        return spaces.Box(-features.LARGEST_RATE, features.LARGEST_RATE, (self.size,), np.float32)

    def observe(self, state: State, queue: Queue, rows: Rows) -> np.ndarray:
        episodes = np.arange(len(queue.current))[rows].tolist()
        out = np.zeros((len(episodes), self.size), np.float32)
        for i, mask, row in zip(episodes, self.masks(queue, rows), out):
            k = queue.current.item(i)
            if k == NOBODY:
                row[-1] = 1
                continue

            supply, units = np.zeros((2, self.last_action), np.int64)
            supply[: self.graph.objects] = state.supply[i]
            has_stays = self.market.dynamics.has_stays
            units[: self.graph.objects] = (
                state.units[i] if has_stays else np.maximum(self.market.supply, state.supply[i])
            )

            stays = np.where(self._mean_stays < np.inf, self._mean_stays, self.market.periods - state.period[i])
            self._summarise(state, i, stays, units)
            _write(
                self._summaries, self._offers[k], np.ones(1), stays.item(k), self._is_known[k], supply, units, mask, row
            )
        return out

    def _summarise(self, state: State, i: int, stays: np.ndarray, units: np.ndarray) -> None:
        """Fill the summaries from those who have had their turn in episode i, and from her whose turn it is."""
        graph = self.graph
        period = state.period.item(i)
        seen = state.arrived[i] - state.waiting[i]
        earlier = state.period_counts[i, :period]
        today = seen.sum() - earlier.sum()

        her_units = np.bincount(graph.edge_type, np.append(units[: graph.objects], 0)[graph.edge_object])
        rates = self.utility / stays[graph.edge_type]
        by_object = self._summaries.by_object[0, :, : graph.objects]
        by_object[features.RECENT_LOAD] = graph.by_object((seen * stays / np.maximum(her_units, 1))[graph.edge_type])
        by_object[features.ALL_LOAD] = by_object[features.RECENT_LOAD]
        by_object[features.ACCEPTED] = graph.by_object(seen[graph.edge_type])
        by_object[features.ACCEPTED_RATES] = graph.by_object(seen[graph.edge_type] * rates)

        # The column NOW stays at 0, so row 1 of what is due is for the next period.
        sums = self._summaries.sums[0]
        mean_stay = seen @ stays / seen.sum()
        sums[features.WAIT] = (period - np.flatnonzero(earlier).max(initial=0)) * (today == 1)
        best_rates = np.maximum.reduceat(rates, graph.type_edges[:-1])
        sums[features.COUNT] = sums[features.OLDER_COUNT] = sums[features.LATEST_COUNT] = seen.sum()
        sums[features.RATES] = sums[features.OLDER_RATES] = sums[features.LATEST_RATES] = seen @ best_rates
        sums[features.SQUARES] = seen @ best_rates**2
        sums[features.STAYS] = seen @ stays
        sums[features.TIME] = sums[features.ALL_TIME] = period + 1
        sums[features.TODAY] = today * mean_stay
        sums[features.DEMAND] = earlier.sum() * mean_stay
        sums[features.DEMAND_TIME] = period

        if self.market.dynamics.has_stays:
            due = np.zeros((self._summaries.due.shape[1] - 1, graph.objects))
            expect_returns(self.market.dynamics.hazards, occupants_now(graph, state, i), period, due)
            self._summaries.due[0, 1:, : graph.objects] = due


@direct
@lean_kernel
def _write(
    summaries: Summaries, offers: np.ndarray, values: np.ndarray, stay: float, is_known: bool, supply: np.ndarray,
    units: np.ndarray, mask: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    write_arrival(summaries, 0, offers, values, stay, is_known, supply, units, mask, out)
    write_returns(summaries, 0, stay, True, supply, units, out)
