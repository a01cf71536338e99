"""A stepper that keeps a trace of its episodes."""

from collections import defaultdict

import numpy as np

from semgym._internal.compiler.jit import direct, kernel, lean_kernel
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.simulator.lotteries import edges_if_present
from semgym.simulator.state import Params, State
from semgym.simulator.stepper import GivenArrivals, Stepper
from semgym.simulator.supply import begin_stays
from semgym.simulator.trace import Trace


class WatchingStepper(Stepper):
    """A stepper that sees each period whole, whether it is placed by lotteries or one arrival at a time."""

    watches_periods = True
    ended_early = False  # whether ``turn_everybody_away`` has cut any episode short
    opening_arrivals: np.ndarray  # (B, K) as the present period opened
    opening_supply: np.ndarray  # (B, X)
    _lotteries: np.ndarray | None  # (B, E) given for the present period, if any were

    def step(self, lotteries: np.ndarray, which: np.ndarray | None = None) -> np.ndarray:
        self._lotteries = lotteries
        return super().step(lotteries, which)

    def lotteries(self) -> np.ndarray:
        """(B, E) the present period's lotteries. Arrivals who were served one by one show only their outcomes."""
        if self._lotteries is not None:
            return self._lotteries
        return self.state.placed / np.maximum(self.opening_arrivals, 1)[:, self.market.graph.edge_type]

    def turn_everybody_away(self) -> None:
        """End the episodes early. Whoever isn't placed yet, or is still to come, gets the outside option."""
        type_edges = self.market.graph.type_edges
        while self.running:
            self.ended_early = True
            served = np.add.reduceat(self.state.placed, type_edges[:-1], axis=1)
            self.state.placed[:, type_edges[1:] - 1] += self.opening_arrivals - served
            self.advance()

    def _period_opened(self) -> None:
        self.opening_arrivals = self.state.waiting.copy()
        self.opening_supply = self.state.supply.copy()
        self._lotteries = None


class RecordingStepper(WatchingStepper):
    """Plays the episodes of ``seeds``, ``copies`` at a time, and keeps their trace.

    Before each batch, set ``first`` to the number of its first episode. ``start`` then always starts that batch,
    whatever else has seeded the stepper, and forgets any earlier attempt at it.
    """

    def __init__(
        self, market: Market, seeds: np.ndarray, copies: int, believed: Market, given: GivenArrivals | None,
        is_observed: bool = True,
    ) -> None:  # fmt: skip
        super().__init__(market, copies, believed, given, is_observed)
        self.seeds = seeds
        self.first = 0
        self._tables: dict[int, defaultdict[str, list[np.ndarray]]] = {}  # each batch's rows, by the trace's field
        self._inflow = np.zeros((len(seeds), len(self.params.inflow), len(market.objects)), np.int64)
        self._repaired = np.zeros(len(seeds))

    @property
    def _batch(self) -> slice:
        return slice(self.first, self.first + self.copies)

    def start(self, which: np.ndarray | None = None) -> None:
        for i, seed in enumerate(self.seeds[self._batch].tolist()):
            self.seed(i, np.random.default_rng(seed))

        self._tables[self.first] = defaultdict(list)
        self._repaired[self._batch] = 0
        self._units_before = self.market.supply
        super().start()

    def note_repairs(self, repairs: np.ndarray) -> None:
        self._repaired[self._batch] += repairs

    def advance(self) -> None:
        state = self.state
        period = state.period.item(0)
        tables = self._tables[self.first]

        lotteries = np.ascontiguousarray(self.lotteries(), float)
        placed, offered, chance = _period_rows(
            self.market.graph, self.first, period, state.placed, lotteries, self.opening_arrivals
        )
        tables["placed"].append(placed)
        tables["offered"].append(offered)
        tables["chance"].append(chance)

        if self.market.dynamics.has_inflow:
            self._inflow[self._batch, period] = state.units - self._units_before
            self._units_before = state.units.copy()
        if self.market.dynamics.has_stays:
            self._record_stays(tables, period)

        state.placed[:] = 0
        super().advance()

    def _record_stays(self, tables: defaultdict[str, list[np.ndarray]], period: int) -> None:
        occupancy = self.state.occupancy
        tables["lengths"].append(_length_rows(self.first, period, occupancy.lengths, self.opening_arrivals))

        # The stays are dealt out here, because those of one period are gone again once the next has opened.
        sizes_before = occupancy.sizes.copy()
        _begin_all_stays(self.params, self.state)
        for i, (before, after) in enumerate(zip(sizes_before, occupancy.sizes)):
            episode = np.full(after - before, self.first + i)
            tables["cohorts"].append(np.column_stack([episode, occupancy.cohorts[i, before:after]]))

    def trace(self, greedy: bool) -> Trace:
        """The trace of all the episodes. ``greedy`` says whether the policy is sure to commit no violation."""
        batches = self._tables.values()
        tables = {name: np.concatenate([rows for each in batches for rows in each[name]]) for name in self._tables[0]}

        # Episodes that ran side by side were recorded period by period.
        orders = {name: np.argsort(table[:, 0], kind="stable") for name, table in tables.items() if name != "chance"}
        orders["chance"] = orders["offered"]
        tables = {name: table[orders[name]] for name, table in tables.items()}

        return Trace(self.seeds, inflow=self._inflow, repaired=self._repaired, greedy=np.array(greedy), **tables)


@lean_kernel
def _begin_all_stays(params: Params, state: State) -> None:
    for i in range(len(state.period)):
        begin_stays(params, state, i)


@direct
@kernel
def _period_rows(
    graph: Graph, first: int, period: int, counts: np.ndarray, lotteries: np.ndarray, arrivals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One period's part of a trace's ``placed``, ``offered`` and ``chance``."""
    placed_size = offered_size = 0
    for i in range(len(counts)):
        for k in range(arrivals.shape[1]):
            for e in edges_if_present(graph, arrivals[i], k):
                placed_size += counts[i, e] > 0
                offered_size += lotteries[i, e] > 0

    placed = np.zeros((placed_size, 4), np.int64)
    offered = np.zeros((offered_size, 3), np.int64)
    chance = np.zeros(offered_size)
    placed_row = offered_row = 0
    for i in range(len(counts)):
        for k in range(arrivals.shape[1]):
            for e in edges_if_present(graph, arrivals[i], k):
                if counts[i, e] > 0:
                    _write_row(placed, placed_row, (first + i, period, e, counts[i, e]))
                    placed_row += 1
                if lotteries[i, e] > 0:
                    _write_row(offered, offered_row, (first + i, period, e))
                    chance[offered_row] = lotteries[i, e]
                    offered_row += 1

    return placed, offered, chance


@kernel
def _length_rows(first: int, period: int, lengths: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    """One period's part of a trace's ``lengths``."""
    most_rows = 0
    for count in arrivals.flat:
        most_rows += min(count, lengths.shape[2])

    table = np.zeros((most_rows, 5), np.int64)
    row = 0
    for i in range(len(arrivals)):
        for k in range(arrivals.shape[1]):
            left = arrivals[i, k]
            length = 0
            while left:
                count = lengths[i, k, length]
                left -= count
                length += 1
                if count:
                    _write_row(table, row, (first + i, period, k, length, count))
                    row += 1

    return table[:row].copy()


@lean_kernel
def _write_row(table: np.ndarray, row: int, values: tuple[int, ...]) -> None:
    for column in range(len(values)):
        table[row, column] = values[column]
