"""Who holds a unit and until when, for a batch of B episodes of a market with stays.

A period's stays are drawn with its arrivals, as counts by type and length, whatever the policy does. When it ends they
are split at random among the type's placements. So episodes stay paired, and a step's cost doesn't grow with n.
"""

from typing import NamedTuple

import numpy as np

from semgym.jit import Index, inline_kernel, lean_kernel
from semgym.limits import check_limit
from semgym.market.market import Market
from semgym.streams import binomial, hypergeometric

TYPE, OBJECT, SINCE, UNTIL, COUNT = range(5)  # a cohort's columns; UNTIL is hidden from policies
_FORGOTTEN = 1e-12  # a chance of still being there


class Occupancy(NamedTuple):
    """Every array has no rows where the market has no stays."""

    lengths: np.ndarray  # (B, K, T) this period's arrivals by type and length less 1; the last length outlasts all
    admitted: np.ndarray  # (B, E) this period's placements
    cohorts: np.ndarray  # (B, room, 5) occupants who are alike
    sizes: np.ndarray  # (B,) how many cohorts there are
    units: np.ndarray  # (B, X) all that exist, free or in use
    returns: np.ndarray  # (B, W, X) expected in each period of the window, of those in use as this one began


def new_occupancy(market: Market, copies: int) -> Occupancy:
    graph, dynamics = market.graph, market.dynamics
    copies, room, window = (copies, _room(market), dynamics.window) if dynamics.has_stays else (0, 0, 0)
    cells = graph.types * market.periods + len(graph.edge_type) + 5 * room + window * graph.objects
    check_limit("cells in a table", copies * cells, "copies × stays in progress")
    return Occupancy(
        np.zeros((copies, graph.types, market.periods), np.int64),
        np.zeros((copies, len(graph.edge_type)), np.int64),
        np.zeros((copies, room, 5), np.int64),
        np.zeros(copies, np.int64),
        np.zeros((copies, graph.objects), np.int64),
        np.zeros((copies, window, graph.objects)),
    )


def _room(market: Market) -> int:
    """The most cohorts at once: no more than the units, nor than the edges times the pairs of first and last period."""
    new = market.dynamics.inflow.sum()
    units = market.supply.sum() + (new + 12 * new**0.5 + 50 if new else 0)
    return int(min(units, len(market.graph.edge_type) * (market.periods + 1) ** 2 / 4 + 1))


@inline_kernel
def _hazard(hazards: np.ndarray, k: int, length: int) -> float:
    return hazards[k, min(length, hazards.shape[1]) - 1]


@lean_kernel
def draw_lengths(
    hazards: np.ndarray, arrivals: np.ndarray, period: int, lengths: np.ndarray, streams: np.ndarray, stream: Index
) -> None:
    """Fill the zeroed ``lengths`` (K, T). Stays that outlast the episode all count as just doing so."""
    longest = lengths.shape[1] - period
    for k in range(len(arrivals)):
        staying = arrivals[k]
        length = 1
        while staying and length < longest:
            hazard = _hazard(hazards, k, length)
            if hazard == 0.0 and length >= hazards.shape[1]:
                break
            if hazard > 0.0:
                lengths[k, length - 1] = staying if hazard >= 1.0 else binomial(streams, stream, staying, hazard)
                staying -= lengths[k, length - 1]
            length += 1
        lengths[k, longest - 1] += staying


@lean_kernel
def check_in(
    occupancy: Occupancy, i: Index, edge_type: np.ndarray, edge_object: np.ndarray, period: int, streams: np.ndarray,
    stream: Index,
) -> None:  # fmt: skip
    """Give the period's placements their stays, and leave ``admitted`` and ``lengths`` zeroed."""
    admitted = occupancy.admitted[i]
    objects = occupancy.units.shape[1]
    first = 0
    while first < len(admitted):
        k = edge_type[first]
        last = first
        everyone = 0
        while last < len(admitted) and edge_type[last] == k:
            everyone += admitted[last]
            last += 1
        length = 0
        while everyone:
            length += 1
            left = occupancy.lengths[i, k, length - 1]
            others = everyone
            everyone -= left
            occupancy.lengths[i, k, length - 1] = 0
            for e in range(first, last if left else first):
                others -= admitted[e]
                count = hypergeometric(streams, stream, admitted[e], others, left)
                admitted[e] -= count
                left -= count
                if count and edge_object[e] < objects:
                    cohort = occupancy.cohorts[i, occupancy.sizes[i]]
                    cohort[TYPE] = k
                    cohort[OBJECT] = edge_object[e]
                    cohort[SINCE] = period
                    cohort[UNTIL] = period + length
                    cohort[COUNT] = count
                    occupancy.sizes[i] += 1
        first = last


@lean_kernel
def check_out(occupancy: Occupancy, i: Index, period: int, supply: np.ndarray) -> None:
    """Free the units of those who leave as ``period`` starts."""
    cohorts = occupancy.cohorts[i]
    kept = 0
    for row in range(occupancy.sizes[i]):
        if cohorts[row, UNTIL] == period:
            supply[cohorts[row, OBJECT]] += cohorts[row, COUNT]
        else:
            for column in range(cohorts.shape[1]):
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
        there = 1.0
        for ahead in range(len(returns)):
            leaving = there * _hazard(hazards, k, stayed + ahead + 1)
            returns[ahead, cohorts[row, OBJECT]] += leaving * cohorts[row, COUNT]
            there -= leaving
            if there < _FORGOTTEN:
                break
