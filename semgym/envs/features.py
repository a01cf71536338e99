"""The flat observations that learners see.

They describe objects rather than types, so their size doesn't grow with the types, and an agent can serve a ranking
that it never trained on. An arrival's *claim* is one unit spread over the objects that she wants, in proportion to
their rank reward. Counts are divided by the market's own sizes, so one agent fits every replica.
"""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from semgym.jit import inline_kernel, lean_kernel
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.market.rewards import edge_utility

BOUND = 8.0  # every feature is clipped to this
WAITING, SEEN, EXPECTED = range(3)  # the rows of a tally's claims
UNITS, BACK_NEXT, BACK_IN_WINDOW = range(3)  # the rows of its stays


class Scales(NamedTuple):
    claim: np.ndarray  # (E,)
    worth: np.ndarray  # (E,) 1 for a type's best class, falling evenly to 0 for the unacceptable
    per_unit: np.ndarray  # (X,)
    forecast: np.ndarray  # (T, X) an arrival's expected claim; no rows where the market has no hidden mix
    per_period: float
    per_arrival: float


class Tally(NamedTuple):
    """Running sums for a batch of B episodes."""

    waiting: np.ndarray  # (B,) arrivals of this period still to place
    claims: np.ndarray  # (B, 3, X) of those waiting; of all arrivals so far; and the forecast for as many arrivals
    stays: np.ndarray  # (B, 3, X) all units; those expected back next period; and in the window. No rows without stays.


def build_scales(market: Market, believed: Market | None = None) -> Scales:
    """``believed`` is the market as the forecast has it, where that differs."""
    believed = believed or market
    graph = market.graph
    classes = np.diff(graph.first_class)[graph.edge_type]
    forecast = np.zeros((0, graph.objects))
    if market.mix_concentration is not None:
        claim = _claims(believed)
        forecast = np.array([believed.graph.by_object(claim * mix[believed.graph.edge_type]) for mix in believed.mix])
    typical = market.supply + believed.dynamics.most_inflow()
    return Scales(
        _claims(market),
        (classes - graph.edge_rank) / classes,
        1 / np.maximum(typical, 1.0),
        forecast,
        1 / market.periods,
        1 / max(float(believed.arrivals_per_period.max()), 1.0),
    )


def _claims(market: Market) -> np.ndarray:
    value = edge_utility(market)
    graph = market.graph
    return value / np.maximum(np.bincount(graph.edge_type, value), 1)[graph.edge_type]


def new_tally(market: Market, copies: int) -> Tally:
    shape = 3, len(market.objects)
    return Tally(
        np.zeros(copies, np.int64), np.zeros((copies, *shape)), np.zeros((copies * market.dynamics.has_stays, *shape))
    )


def period_size(market: Market) -> int:
    return 2 + len(market.objects) * (2 + (market.mix_concentration is not None) + 3 * market.dynamics.has_stays)


def arrival_size(market: Market) -> int:
    return period_size(market) + 2 * len(market.objects) + 1


def flat_space(size: int) -> spaces.Box:
    return spaces.Box(-BOUND, BOUND, (size,), np.float32)


@lean_kernel
def count_in(graph: Graph, scales: Scales, tally: Tally, i: int, period: int, arrivals: np.ndarray) -> None:
    """Add a new period's arrivals to the tally, which starts again in period 0."""
    for x in range(graph.objects):
        tally.claims[i, WAITING, x] = 0.0
        if period == 0:
            tally.claims[i, SEEN, x] = tally.claims[i, EXPECTED, x] = 0.0
    tally.waiting[i] = 0
    for k in range(len(arrivals)):
        if arrivals[k]:
            tally.waiting[i] += arrivals[k]
            for e in range(graph.first_edge[graph.first_class[k]], graph.first_edge[graph.first_class[k + 1] - 1]):
                tally.claims[i, WAITING, graph.edge_object[e]] += arrivals[k] * scales.claim[e]
    if period < len(scales.forecast):
        for x in range(graph.objects):
            tally.claims[i, SEEN, x] += tally.claims[i, WAITING, x]
            tally.claims[i, EXPECTED, x] += tally.waiting[i] * scales.forecast[period, x]


@lean_kernel
def count_stays(tally: Tally, i: int, units: np.ndarray, returns: np.ndarray) -> None:
    """Copy row i of a batch's ``units`` (B, X) and ``returns`` (B, W, X) into the tally, if it has room for stays."""
    for x in range(tally.stays.shape[2] if len(tally.stays) else 0):
        tally.stays[i, UNITS, x] = units[i, x]
        tally.stays[i, BACK_NEXT, x] = returns[i, 0, x]
        tally.stays[i, BACK_IN_WINDOW, x] = 0.0
        for ahead in range(returns.shape[1]):
            tally.stays[i, BACK_IN_WINDOW, x] += returns[i, ahead, x]


@inline_kernel
def observe_period(scales: Scales, tally: Tally, i: int, period: int, supply: np.ndarray, out: np.ndarray) -> int:
    """Write row i of ``out``: time, queue, supply, waiting claims, surprise and stays. Returns how many entries."""
    objects = len(scales.per_unit)
    out[i, 0] = period * scales.per_period
    out[i, 1] = min(tally.waiting[i] * scales.per_arrival, BOUND)
    for x in range(objects):
        out[i, np.uint64(2 + x)] = min(supply[i, x] * scales.per_unit[x], BOUND)
        out[i, np.uint64(2 + objects + x)] = min(max(tally.claims[i, WAITING, x], 0.0) * scales.per_unit[x], BOUND)
    at = 2 + 2 * objects
    if len(scales.forecast):
        for x in range(objects):
            seen, expected = tally.claims[i, SEEN, x], tally.claims[i, EXPECTED, x]
            out[i, at + x] = min((seen - expected) / (expected + 1.0), BOUND)
        at += objects
    if len(tally.stays):
        for row in range(3):
            for x in range(objects):
                count = tally.stays[i, row, x] - supply[i, x] * (row == UNITS)
                out[i, at + x] = min(count * scales.per_unit[x], BOUND)
            at += objects
    return at
