"""The arrays that the stepper's kernels read and write, for a batch of B episodes of one market.

Each episode has three random streams. ``KEYS`` seeds the other two when an episode starts. ``ARRIVALS`` draws arrivals,
their stays and inflow, and nothing else touches it, so a seed gives the same episodes to every policy in every env.
``DRAWS`` draws lotteries, the order within a period, and which of a type's placements gets which stay.
"""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import Index, inline_kernel
from semgym._internal.limits import check_limit
from semgym.market.graph import Graph
from semgym.market.market import Market

KEYS, ARRIVALS, DRAWS = range(3)
STREAMS = 3  # for each episode

# A cohort is a group of occupants who are alike. These are its columns. Policies are never shown UNTIL.
TYPE, OBJECT, SINCE, UNTIL, COUNT = range(5)
COHORT_COLUMNS = 5
KNOWN = [TYPE, OBJECT, SINCE, COUNT]  # the columns that a policy may know

CHANCE, CUMULATIVE = range(2)  # the rows of State.scratch


class GivenArrivals(NamedTuple):
    """Arrivals that every episode gets in place of drawn ones, such as a log's."""

    counts: np.ndarray  # (T, K)
    stays: np.ndarray | None = None  # rows of (period, type, length) in order of period. With None they are drawn.


class Params(NamedTuple):
    """What never changes: the market, in the form that kernels take."""

    graph: Graph
    counts: np.ndarray  # (T,) each period's number of arrivals, or its mean if they are Poisson
    poisson: bool
    mix: np.ndarray  # (T, K) each type's share of a period's arrivals
    prior: np.ndarray  # (K,) the hidden mix's Dirichlet parameters; empty without a hidden mix
    supply: np.ndarray  # (X,) the units at the start
    inflow: np.ndarray  # (T, X) the mean new units; no rows without inflow
    hazards: np.ndarray  # (K, D) the chance of leaving after each length of stay; no rows without stays
    believed_hazards: np.ndarray  # the same as the policy's forecast has them, for the returns that it expects
    given_counts: np.ndarray  # (T, K) arrivals that are played in place of drawn ones; otherwise no rows
    given_stays: np.ndarray  # as in ``GivenArrivals``; no rows if stays are drawn
    given_from: np.ndarray  # (T+1,) the first of those rows in each period; empty if stays are drawn


class Occupancy(NamedTuple):
    """Who holds a unit, and until when. Every array has no rows where the market has no stays."""

    lengths: np.ndarray  # (B, K, T) this period's arrivals by type and by length of stay less 1
    cohorts: np.ndarray  # (B, room, COHORT_COLUMNS)
    sizes: np.ndarray  # (B,) how many rows of cohorts are in use
    returns: np.ndarray  # (B, W, X) units expected back in each later period, of those in use as this period began


class State(NamedTuple):
    """What changes as the episodes run."""

    period: np.ndarray  # (B,) T once the episode is over
    supply: np.ndarray  # (B, X) the units that are free
    units: np.ndarray  # (B, X) all the units that have existed, free or not
    waiting: np.ndarray  # (B, K) this period's arrivals who aren't placed yet
    arrived: np.ndarray  # (B, K) all the arrivals so far, this period's included
    period_counts: np.ndarray  # (B, T) how many came in each period; entries past the present one mean nothing
    placed: np.ndarray  # (B, E) this period's placements; no rows unless stays or a record need them
    streams: np.ndarray  # (STREAMS × B,)
    log_tilt: np.ndarray  # (B, K) the log of the hidden mix over the forecast's, as a rare type's ratio underflows
    scratch: np.ndarray  # (2, K) the types' chances in the period being drawn, and their running sum
    occupancy: Occupancy


@inline_kernel
def stream_of(i: Index, purpose: int) -> int:
    """Where episode i's ``KEYS``, ``ARRIVALS`` or ``DRAWS`` stream is in ``State.streams``."""
    return STREAMS * i + purpose


def new_params(market: Market, believed: Market, given: GivenArrivals | None = None) -> Params:
    counts, stays = given or (np.zeros((0, 0)), None)

    # A market's arrays are read-only, and kernels are compiled for writable ones.
    return Params(
        graph=market.graph,
        counts=market.arrivals_per_period.copy(),
        poisson=market.process == "poisson",
        mix=market.mix.copy(),
        prior=market.mix_prior.copy(),
        supply=market.supply.copy(),
        inflow=market.dynamics.inflow.copy(),
        hazards=market.dynamics.hazards,
        believed_hazards=believed.dynamics.hazards,
        given_counts=np.array(counts, np.int64, order="C"),
        given_stays=np.array(np.zeros((0, 3)) if stays is None else stays, np.int64, order="C"),
        given_from=np.zeros(0, np.int64) if stays is None else np.searchsorted(stays[:, 0], range(market.periods + 1)),
    )


def new_state(
    market: Market, believed: Market, copies: int, keeps_placements: bool = False, advances: bool = True,
    is_observed: bool = True,
) -> State:  # fmt: skip
    """The state of ``copies`` episodes that haven't started.

    Without ``advances`` the state only ever shows a period that it is given, so it draws no stays. Without
    ``is_observed`` no env reads it, so it has no table of expected returns.
    """
    graph = market.graph
    check_limit("cells in a table", copies * (graph.types + graph.objects), "copies × types")
    occupancy = _new_occupancy(market, believed, copies, advances, is_observed)
    placed_rows = copies if keeps_placements or market.dynamics.has_stays else 0

    return State(
        period=np.zeros(copies, np.int64),
        supply=np.zeros((copies, graph.objects), np.int64),
        units=np.zeros((copies, graph.objects), np.int64),
        waiting=np.zeros((copies, graph.types), np.int64),
        arrived=np.zeros((copies, graph.types), np.int64),
        period_counts=np.zeros((copies, market.periods), np.int64),
        placed=np.zeros((placed_rows, len(graph.edge_type)), np.int64),
        streams=np.zeros(STREAMS * copies, np.uint64),
        log_tilt=np.zeros((copies, graph.types)),
        scratch=np.zeros((2, graph.types)),
        occupancy=occupancy,
    )


def returns_window(believed: Market) -> int:
    """For how many later periods a policy with this forecast is told the expected returns."""
    return believed.dynamics.window if believed.dynamics.has_stays else 1


def _new_occupancy(market: Market, believed: Market, copies: int, advances: bool, is_observed: bool) -> Occupancy:
    graph = market.graph
    rows = copies if market.dynamics.has_stays else 0
    room = _most_cohorts(market) if rows else 0
    longest = market.periods if advances else 0
    window = returns_window(believed) if is_observed else 0

    cells = graph.types * longest + len(graph.edge_type) + COHORT_COLUMNS * room + window * graph.objects
    check_limit("cells in a table", rows * cells, "copies × stays in progress")

    return Occupancy(
        lengths=np.zeros((rows, graph.types, longest), np.int64),
        cohorts=np.zeros((rows, room, COHORT_COLUMNS), np.int64),
        sizes=np.zeros(rows, np.int64),
        returns=np.zeros((rows, window, graph.objects)),
    )


def _most_cohorts(market: Market) -> int:
    """No more than the units, nor than the edges times the pairs of a first and a last period."""
    inflow = market.dynamics.inflow.sum()
    most_inflow = inflow + 12 * inflow**0.5 + 50 if inflow else 0  # a Poisson count is never this far above its mean
    spans = (market.periods + 1) ** 2 / 4
    return int(min(market.supply.sum() + most_inflow, len(market.graph.edge_type) * spans + 1))
