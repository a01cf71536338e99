"""Sequential-v0's observation."""

import numpy as np
from gymnasium import spaces

from semgym._internal.compiler.jit import direct, inline_kernel, lean_kernel
from semgym.envs.features import (
    BOUND,
    CLAIMS,
    Scales,
    Tally,
    build_scales,
    flat_space,
    new_tally,
    open_tally,
    period_size,
    worth_table,
    write_period,
)
from semgym.envs.interface import ArrivalInterface, Rows
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.simulator.queue import Queue
from semgym.simulator.state import State

_PREFERENCE = np.dtype([("worth", float), ("claim", float)])  # a type's, for one object


class SequentialInterface(ArrivalInterface):
    """Shows the period's flat features, then the arrival's ranking, then the mask. An action is an object's number."""

    lists_types = False

    def __init__(self, market: Market, believed: Market, reward: Reward, greedy: bool) -> None:
        super().__init__(market, believed, reward, greedy)
        graph = self.graph
        self.reads_history = market.mix_concentration is not None
        self.scales = build_scales(market, believed)
        self.size = period_size(market) + 2 * graph.objects + 1

        self.preferences = np.zeros((graph.types + 1, graph.objects), _PREFERENCE)  # the last row is nobody's
        self.preferences["worth"][:-1] = worth_table(graph)
        self.preferences["claim"][:-1] = graph.dense(self.scales.claim)[:, :-1]

    def observation_space(self) -> spaces.Box:
        return flat_space(self.size)

    def open_period(self, state: State) -> None:
        self._tally = new_tally(self.graph.objects, len(state.period))
        _open_tallies(self.graph, self.scales, state, self._tally)

    def observe(self, state: State, queue: Queue, rows: Rows) -> np.ndarray:
        out = np.empty((len(queue.current), self.size), np.float32)
        _write_arrivals(self.scales, self.preferences, state, queue, self._tally, out)
        return out[rows]

    def could_show(self, observation: np.ndarray, period: int, supply: np.ndarray, arrival: int) -> bool:
        """Whether one observation has this period, this supply and the ranking of this type."""
        objects = self.graph.objects
        shown = np.concatenate(
            [observation[:1], observation[2 : 2 + objects], observation[-2 * objects - 1 :][:objects]]
        )
        stock = np.minimum(supply * self.scales.per_unit, BOUND)
        expected = np.concatenate([[period * self.scales.per_period], stock, self.preferences["worth"][arrival]])
        return observation.shape == (self.size,) and bool(np.abs(shown - expected).max() < 1e-5)


@inline_kernel
def write_arrival(
    scales: Scales, preferences: np.ndarray, state: State, queue: Queue, tally: Tally, i: int, out: np.ndarray
) -> None:
    """Write row i of ``out``. It must be called for each arrival in turn, to keep the tally up to date."""
    objects = len(scales.per_unit)
    own_preferences = preferences[queue.current[i]]

    if tally.waiting[i] > queue.behind[i]:  # she has just left the queue
        tally.waiting[i] -= 1
        for x in range(objects):
            tally.by_object[i, CLAIMS, x] -= own_preferences[x]["claim"]

    written = write_period(scales, state, tally, i, out)
    for x in range(objects):
        out[i, np.uint64(written + x)] = own_preferences[x]["worth"]
        out[i, np.uint64(written + objects + x)] = queue.mask[i, x]
    out[i, np.uint64(written + 2 * objects)] = queue.mask[i, objects]


@direct
@lean_kernel
def _open_tallies(graph: Graph, scales: Scales, state: State, tally: Tally) -> None:
    for i in range(len(state.period)):
        open_tally(graph, scales, state, tally, i)


@direct
@lean_kernel
def _write_arrivals(
    scales: Scales, preferences: np.ndarray, state: State, queue: Queue, tally: Tally, out: np.ndarray
) -> None:
    for i in range(len(out)):
        write_arrival(scales, preferences, state, queue, tally, i, out)
