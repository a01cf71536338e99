"""How the supply changes over time: new units flow in, and occupants leave.

A period's stays are drawn with its arrivals, as counts by type and length, whatever the policy does. When the period
ends they are split at random among the type's placements. So episodes stay paired across policies, and a step's cost
doesn't grow with n. ``market.dynamics`` is the planner's view of the same things.
"""

import numpy as np

from semgym._internal.compiler.jit import Index, inline_kernel, lean_kernel
from semgym._internal.streams import binomial, hypergeometric, poisson
from semgym.market.graph import Graph
from semgym.simulator.state import (
    ARRIVALS,
    COHORT_COLUMNS,
    COUNT,
    DRAWS,
    OBJECT,
    SINCE,
    TYPE,
    UNTIL,
    Occupancy,
    Params,
    State,
    stream_of,
)

_NEGLIGIBLE = 1e-12  # a chance that an occupant is still there


@inline_kernel
def reset_supply(params: Params, state: State, i: Index) -> None:
    """Make all the starting units free, whatever an unfinished episode left behind."""
    for x in range(len(params.supply)):
        state.supply[i, x] = params.supply[x]
        state.units[i, x] = params.supply[x]

    for e in range(state.placed.shape[1] if len(state.placed) else 0):
        state.placed[i, e] = 0

    if len(params.hazards):
        lengths = state.occupancy.lengths
        state.occupancy.sizes[i] = 0
        for k in range(lengths.shape[1]):
            for length in range(lengths.shape[2]):
                lengths[i, k, length] = 0


@inline_kernel
def add_inflow(params: Params, state: State, i: Index) -> None:
    """Draw the present period's new units."""
    period = state.period[i]
    for x in range(len(params.supply) if len(params.inflow) else 0):
        if params.inflow[period, x] > 0.0:
            new = poisson(state.streams, stream_of(i, ARRIVALS), params.inflow[period, x])
            state.supply[i, x] += new
            state.units[i, x] += new


@inline_kernel
def begin_stays(params: Params, state: State, i: Index) -> None:
    """As a period ends, give its placements their stays. A second call finds nobody left."""
    if len(params.hazards):
        stream = stream_of(i, DRAWS)
        _check_in(params.graph, state.occupancy, i, state.placed[i], state.period[i], state.streams, stream)


@inline_kernel
def update_stays(params: Params, state: State, i: Index) -> None:
    """As a period opens, free the units of those who leave, and draw how long its arrivals would stay."""
    if not len(params.hazards):
        return

    occupancy = state.occupancy
    period = int(state.period[i])
    if period < len(params.counts):
        _check_out(occupancy, i, period, state.supply[i])
        if len(params.given_from):
            for row in range(params.given_from[period], params.given_from[period + 1]):
                occupancy.lengths[i, params.given_stays[row, 1], params.given_stays[row, 2] - 1] += 1
        else:
            stream = stream_of(i, ARRIVALS)
            _draw_lengths(params.hazards, state.waiting[i], period, occupancy.lengths[i], state.streams, stream)

    expect_returns(params.believed_hazards, occupancy.cohorts[i, : occupancy.sizes[i]], period, occupancy.returns[i])


@inline_kernel
def _hazard(hazards: np.ndarray, k: int, length: int) -> float:
    """Type k's chance of leaving after ``length`` periods. The table's last column holds for all longer stays."""
    return hazards[k, min(length, hazards.shape[1]) - 1]


@lean_kernel
def _draw_lengths(
    hazards: np.ndarray, arrivals: np.ndarray, period: int, lengths: np.ndarray, streams: np.ndarray, stream: Index
) -> None:
    """Fill the zeroed ``lengths`` (K, T). Stays that outlast the episode all count as just doing so."""
    longest = lengths.shape[1] - period
    for k in range(len(arrivals)):
        staying = arrivals[k]
        length = 1
        while staying and length < longest:
            hazard = _hazard(hazards, k, length)
            if hazard == 0.0 and length >= hazards.shape[1]:  # the rest stay for good
                break
            if hazard > 0.0:
                lengths[k, length - 1] = staying if hazard >= 1.0 else binomial(streams, stream, staying, hazard)
                staying -= lengths[k, length - 1]
            length += 1

        lengths[k, longest - 1] += staying


@lean_kernel
def _check_in(
    graph: Graph, occupancy: Occupancy, i: Index, placed: np.ndarray, period: int, streams: np.ndarray, stream: Index
) -> None:
    """Deal each type's stays out among its (E,) placements. That uses up both ``placed`` and the lengths."""
    for k in range(len(graph.first_class) - 1):
        first = graph.first_edge[graph.first_class[k]]
        stop = graph.first_edge[graph.first_class[k + 1]]
        without_stay = 0
        for e in range(first, stop):
            without_stay += placed[e]

        length = 0
        while without_stay:
            length += 1
            stays = occupancy.lengths[i, k, length - 1]
            occupancy.lengths[i, k, length - 1] = 0
            on_later_edges = without_stay
            without_stay -= stays

            for e in range(first, stop if stays else first):
                on_later_edges -= placed[e]
                count = hypergeometric(streams, stream, placed[e], on_later_edges, stays)
                placed[e] -= count
                stays -= count
                if count and graph.edge_object[e] < graph.objects:
                    cohort = occupancy.cohorts[i, occupancy.sizes[i]]
                    cohort[TYPE] = k
                    cohort[OBJECT] = graph.edge_object[e]
                    cohort[SINCE] = period
                    cohort[UNTIL] = period + length
                    cohort[COUNT] = count
                    occupancy.sizes[i] += 1


@lean_kernel
def _check_out(occupancy: Occupancy, i: Index, period: int, supply: np.ndarray) -> None:
    """Free the units of those who leave as ``period`` starts, and close up the cohorts that remain."""
    cohorts = occupancy.cohorts[i]
    kept = 0
    for row in range(occupancy.sizes[i]):
        if cohorts[row, UNTIL] == period:
            supply[cohorts[row, OBJECT]] += cohorts[row, COUNT]
        else:
            for column in range(COHORT_COLUMNS):
                cohorts[kept, column] = cohorts[row, column]
            kept += 1
    occupancy.sizes[i] = kept


@lean_kernel
def expect_returns(hazards: np.ndarray, cohorts: np.ndarray, period: int, returns: np.ndarray) -> None:
    """Fill ``returns`` (W, X) from each cohort's law and how long it has stayed, and never from ``UNTIL``."""
    for ahead in range(len(returns)):
        for x in range(returns.shape[1]):
            returns[ahead, x] = 0.0

    for row in range(len(cohorts) if len(hazards) else 0):
        k = cohorts[row, TYPE]
        stayed = period - cohorts[row, SINCE]
        still_there = 1.0
        for ahead in range(len(returns)):
            leaving = still_there * _hazard(hazards, k, stayed + ahead + 1)
            returns[ahead, cohorts[row, OBJECT]] += leaving * cohorts[row, COUNT]
            still_there -= leaving
            if still_there < _NEGLIGIBLE:
                break


def occupants_now(graph: Graph, state: State, i: int) -> np.ndarray:
    """Episode i's cohorts, with those who were given a unit earlier in the present period."""
    edges = np.flatnonzero(state.placed[i] * (graph.edge_object < graph.objects))
    new = np.zeros((len(edges), COHORT_COLUMNS), np.int64)
    new[:, TYPE] = graph.edge_type[edges]
    new[:, OBJECT] = graph.edge_object[edges]
    new[:, SINCE] = state.period[i]
    new[:, COUNT] = state.placed[i, edges]
    return np.concatenate([state.occupancy.cohorts[i, : state.occupancy.sizes[i]], new])
