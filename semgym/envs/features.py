"""The flat observations that learners see.

They describe objects rather than types, so their size doesn't grow with the types, and an agent can serve a ranking
that it never trained on. An arrival's *claim* is one unit spread over the objects that she wants, in proportion to
their rank reward. Counts are divided by the market's own sizes, so one agent fits every replica.
"""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from semgym._internal.compiler.jit import direct, inline_kernel, lean_kernel
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.market.rewards import edge_utility
from semgym.simulator.state import State

BOUND = 8.0  # every feature is clipped to this

# The rows of a tally: the claims of those waiting; how far all the claims so far exceed the forecast; and the units
# expected back next period, and within the whole window.
CLAIMS, SURPRISE, BACK_NEXT, BACK_IN_WINDOW = range(4)
_TALLY_ROWS = 4


class Scales(NamedTuple):
    """What the features of one market are computed with."""

    claim: np.ndarray  # (E,) each type's claim on each object
    forecast: np.ndarray  # (T, X) an arrival's expected claim; no rows where the market has no hidden mix
    per_unit: np.ndarray  # (X,) one over each object's typical supply
    per_period: float  # one over T
    per_arrival: float  # one over the busiest period's arrivals


class Tally(NamedTuple):
    """The sums behind the present period's features, for a batch of B episodes."""

    waiting: np.ndarray  # (B,) the arrivals whose claims are counted
    by_object: np.ndarray  # (B, 4, X)


def build_scales(market: Market, believed: Market) -> Scales:
    forecast = np.zeros((0, len(market.objects)))
    if market.mix_concentration is not None:
        graph = believed.graph
        claim = _claims(believed)
        forecast = np.array([graph.by_object(claim * mix[graph.edge_type]) for mix in believed.mix])

    typical_supply = market.supply + believed.dynamics.most_inflow()
    return Scales(
        claim=_claims(market),
        forecast=forecast,
        per_unit=1 / np.maximum(typical_supply, 1.0),
        per_period=1 / market.periods,
        per_arrival=1 / max(float(believed.arrivals_per_period.max()), 1.0),
    )


def _claims(market: Market) -> np.ndarray:
    value = edge_utility(market)
    edge_type = market.graph.edge_type
    return value / np.maximum(np.bincount(edge_type, value), 1)[edge_type]


def worth_table(graph: Graph) -> np.ndarray:
    """(K, X) each type's ranking as numbers: 1 for its best class, falling evenly to 0 for the unacceptable."""
    classes = np.diff(graph.first_class)[graph.edge_type]
    return graph.dense((classes - graph.edge_rank) / classes)[:, :-1]


def new_tally(objects: int, copies: int) -> Tally:
    return Tally(np.zeros(copies, np.int64), np.zeros((copies, _TALLY_ROWS, objects)))


def period_size(market: Market) -> int:
    """How many features describe a period."""
    per_object = 2  # supply and claims
    if market.mix_concentration is not None:
        per_object += 1
    if market.dynamics.has_stays:
        per_object += 3
    return 2 + per_object * len(market.objects)


def flat_space(size: int) -> spaces.Box:
    return spaces.Box(-BOUND, BOUND, (size,), np.float32)


@lean_kernel
def open_tally(graph: Graph, scales: Scales, state: State, tally: Tally, i: int) -> None:
    """Fill row i of the tally for a period that has just opened."""
    sums = tally.by_object[i]
    _add_up_claims(graph, scales.claim, state.waiting[i], sums[CLAIMS])
    tally.waiting[i] = 0
    for count in state.waiting[i]:
        tally.waiting[i] += count

    if len(scales.forecast):
        _add_up_claims(graph, scales.claim, state.arrived[i], sums[SURPRISE])
        for x in range(graph.objects):
            expected = 0.0
            for t in range(min(state.period[i] + 1, len(scales.forecast))):
                expected += state.period_counts[i, t] * scales.forecast[t, x]
            sums[SURPRISE, x] = (sums[SURPRISE, x] - expected) / (expected + 1.0)

    returns = state.occupancy.returns
    for x in range(graph.objects if len(returns) else 0):
        sums[BACK_NEXT, x] = returns[i, 0, x]
        sums[BACK_IN_WINDOW, x] = 0.0
        for ahead in range(returns.shape[1]):
            sums[BACK_IN_WINDOW, x] += returns[i, ahead, x]


@inline_kernel
def _add_up_claims(graph: Graph, claim: np.ndarray, arrivals: np.ndarray, total: np.ndarray) -> None:
    for x in range(graph.objects):
        total[x] = 0.0

    for k in range(len(arrivals)):
        if arrivals[k]:
            last_class = graph.first_class[k + 1] - 1  # the outside option's, on which there is no claim
            for e in range(graph.first_edge[graph.first_class[k]], graph.first_edge[last_class]):
                total[graph.edge_object[e]] += arrivals[k] * claim[e]


@inline_kernel
def write_period(scales: Scales, state: State, tally: Tally, i: int, out: np.ndarray) -> int:
    """Write the period's features at the start of row i of ``out``, and return how many there are."""
    objects = len(scales.per_unit)
    sums = tally.by_object
    out[i, 0] = state.period[i] * scales.per_period
    out[i, 1] = min(tally.waiting[i] * scales.per_arrival, BOUND)
    for x in range(objects):
        out[i, np.uint64(2 + x)] = min(state.supply[i, x] * scales.per_unit[x], BOUND)
        out[i, np.uint64(2 + objects + x)] = min(max(sums[i, CLAIMS, x], 0.0) * scales.per_unit[x], BOUND)
    written = 2 + 2 * objects

    if len(scales.forecast):
        for x in range(objects):
            out[i, written + x] = min(sums[i, SURPRISE, x], BOUND)
        written += objects

    if len(state.occupancy.returns):
        for x in range(objects):
            in_use = state.units[i, x] - state.supply[i, x]
            out[i, written + x] = min(in_use * scales.per_unit[x], BOUND)
            out[i, written + objects + x] = min(sums[i, BACK_NEXT, x] * scales.per_unit[x], BOUND)
            out[i, written + 2 * objects + x] = min(sums[i, BACK_IN_WINDOW, x] * scales.per_unit[x], BOUND)
        written += 3 * objects

    return written


class PeriodFeatures:
    """Computes the features of periods that have just opened."""

    def __init__(self, market: Market, believed: Market) -> None:
        self.scales = build_scales(market, believed)
        self.size = period_size(market)
        self._graph = market.graph
        self._tally = new_tally(len(market.objects), 0)

    def of(self, state: State) -> np.ndarray:
        """(B, size) the features of each episode of ``state``."""
        copies = len(state.period)
        if len(self._tally.waiting) != copies:
            self._tally = new_tally(self._graph.objects, copies)

        out = np.empty((copies, self.size), np.float32)
        _write_periods(self._graph, self.scales, state, self._tally, out)
        return out


@direct
@lean_kernel
def _write_periods(graph: Graph, scales: Scales, state: State, tally: Tally, out: np.ndarray) -> None:
    for i in range(len(out)):
        open_tally(graph, scales, state, tally, i)
        write_period(scales, state, tally, i, out)
