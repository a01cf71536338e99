"""Graph-v1's observation: Graph-v0's, and the later periods stage by stage, as ``semgym.planning.horizon`` has them."""

from collections.abc import Mapping

import numpy as np

from semgym.envs.graph_interface import GraphInterface, Observations, Padding
from semgym.market.belief import later_counts, later_mix
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.planning.horizon import STAGES, Horizon, Horizons, by_stage
from semgym.simulator.queue import Queue
from semgym.simulator.state import State
from semgym.simulator.supply import expect_returns

# The observation's key for each field of ``Horizon``. Its tables have the stages last.
HORIZON_KEYS = ("lags", "later_arrivals", "crowding", "staying", "returns", "new_units")


class StagedPadding(Padding):
    """A padding whose observations also have room for a horizon."""

    def shapes(self) -> dict[str, tuple[int, ...]]:
        by_type = self.types, STAGES
        by_object = self.objects, STAGES
        return super().shapes() | dict(
            zip(HORIZON_KEYS, [(STAGES,), by_type, (STAGES,), by_type, by_object, by_object])
        )


def observed_horizon(observation: Mapping[str, np.ndarray]) -> Horizon:
    """The horizon that one observation of Graph-v1 shows."""
    is_used = observation["lags"] > 0
    lags, *tables = (np.array(observation[key].T[is_used], float, order="C") for key in HORIZON_KEYS)
    return Horizon(lags.astype(np.int64), *tables)


class StagedInterface(GraphInterface):
    """Shows the same graph, and its horizon."""

    padding_class = StagedPadding
    by_type = (*GraphInterface.by_type, "later_arrivals", "staying")  # type: ignore[assignment]

    def __init__(
        self, market: Market, believed: Market, reward: Reward, greedy: bool, padding: tuple[int, int] | None = None
    ) -> None:
        super().__init__(market, believed, reward, greedy, padding)
        self._horizons = Horizons(believed)

    def open_period(self, state: State) -> None:
        super().open_period(state)
        self._opening_horizons: dict[int, Horizon] = {}  # by episode, each worked out when it is first shown

    def _with_every_type(self, state: State, queue: Queue, episodes: list[int]) -> Observations:
        out = super()._with_every_type(state, queue, episodes)
        for row, i in enumerate(episodes):
            for key, table in zip(HORIZON_KEYS, self._horizon(state, i)):
                out[key][row] = 0
                out[key][row][tuple(map(slice, table.T.shape))] = table.T
        return out

    def _horizon(self, state: State, i: int) -> Horizon:
        """Episode i's horizon, in which those who were placed earlier in the period will leave too."""
        if i not in self._opening_horizons:
            self._opening_horizons[i] = self._opening_horizon(state, i)
        horizon = self._opening_horizons[i]
        if not (self.market.dynamics.has_stays and state.placed[i].any()):
            return horizon

        edges = np.flatnonzero(state.placed[i] * (self.graph.edge_object < self.graph.objects))
        leaving = -np.diff(horizon.staying[:, self.graph.edge_type[edges]], axis=0, prepend=1)
        returns = horizon.returns.copy()
        np.add.at(returns.T, self.graph.edge_object[edges], (leaving * state.placed[i, edges]).T)
        return horizon._replace(returns=returns)

    def _opening_horizon(self, state: State, i: int) -> Horizon:
        period = state.period.item(i)
        covered = self._horizons.covered(period)
        arrived, counts = self._history(state, i)
        mix = later_mix(self.believed, arrived, counts, later=covered) if self.reads_history else None
        horizon = self._horizons.after(period, mix, later_counts(self.believed, counts, covered))
        if not self.market.dynamics.has_stays:
            return horizon

        cohorts = state.occupancy.cohorts[i, : state.occupancy.sizes[i]]
        returns = np.zeros((covered.stop - covered.start, self.graph.objects))
        expect_returns(self.believed.dynamics.hazards, cohorts, period, returns)
        return horizon._replace(returns=by_stage(returns, horizon.lags))
