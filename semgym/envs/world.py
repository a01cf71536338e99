"""What happens whatever the policy does: arrivals and new units, for a batch of B episodes.

Each copy has three streams. ``KEYS`` deals keys to the other two when an episode starts. ``ARRIVALS`` draws arrivals,
their stays and inflow, and nothing else touches it, so a seed gives the same episodes to every policy in every env.
``DRAWS`` draws lotteries, the order within a period, and which of a type's placements gets which stay.
"""

import math
from typing import NamedTuple

import numpy as np

from semgym.envs.occupancy import Occupancy, check_in, check_out, draw_lengths, expect_returns, new_occupancy
from semgym.jit import Index, inline_kernel, lean_kernel
from semgym.limits import check_limit
from semgym.market.market import Market
from semgym.streams import binomial, bits, log_gamma, new_streams, poisson, uniform

KEYS, ARRIVALS, DRAWS = range(3)
STREAMS = 3  # for each copy


@inline_kernel
def stream_of(i: Index, purpose: int) -> int:
    return STREAMS * i + purpose


class World(NamedTuple):
    counts: np.ndarray  # (T,)
    mix: np.ndarray  # (T, K)
    supply: np.ndarray  # (X,)
    inflow: np.ndarray  # (T, X), or no rows
    prior: np.ndarray  # (K,) the hidden mix's Dirichlet parameters, or empty
    poisson: bool
    hazards: np.ndarray  # (K, D), or no rows without stays
    edges: np.ndarray  # (2, E) each edge's type and object


class State(NamedTuple):
    period: np.ndarray  # (B,)
    supply: np.ndarray  # (B, X)
    waiting: np.ndarray  # (B, K) this period's arrivals who aren't placed yet
    streams: np.ndarray  # (3B,)
    log_tilt: np.ndarray  # (B, K) the hidden mix over the forecast's; as a logarithm, since a rare type's underflows
    weights: np.ndarray  # (K,) scratch: the types' chances in the period being drawn
    cumulative: np.ndarray  # (K,) scratch: their running sum
    occupancy: Occupancy


def build_world(market: Market) -> World:
    return World(
        market.arrivals_per_period.copy(), market.mix.copy(), market.supply.copy(), market.dynamics.inflow.copy(),
        market.mix_prior.copy(), market.process == "poisson", market.dynamics.hazards,
        np.array([market.graph.edge_type, market.graph.edge_object]),
    )  # fmt: skip


def new_state(market: Market, copies: int, types: int | None = None, occupied: bool = True) -> State:
    """Without ``occupied`` it has no room for stays, as when it serves one period only."""
    types = len(market.types) if types is None else types
    objects = len(market.objects)
    check_limit("cells in a table", copies * (types + objects), "copies × types")
    return State(
        np.zeros(copies, np.int64), np.zeros((copies, objects), np.int64), np.zeros((copies, types), np.int64),
        np.zeros(STREAMS * copies, np.uint64), np.zeros((copies, types)), np.zeros(types), np.zeros(types),
        new_occupancy(market, copies * occupied),
    )  # fmt: skip


def seed_copy(state: State, i: int, rng: np.random.Generator) -> None:
    state.streams[STREAMS * i + KEYS] = new_streams(rng)[0]


@inline_kernel
def _weigh_types(world: World, state: State, i: int, t: int) -> None:
    for k in range(len(state.weights)):
        state.weights[k] = world.mix[t, k]
    if len(world.prior):
        largest = -np.inf
        for k in range(len(state.weights)):
            if state.weights[k] > 0.0:
                largest = max(largest, state.log_tilt[i, k])
        for k in range(len(state.weights)):
            if state.weights[k] > 0.0:
                state.weights[k] *= math.exp(state.log_tilt[i, k] - largest)


@lean_kernel
def _open_period(world: World, state: State, i: int) -> None:
    t = state.period[i]
    types = len(state.weights)
    stream = stream_of(i, ARRIVALS)
    if len(world.inflow):
        for x in range(len(world.supply)):
            if world.inflow[t, x] > 0.0:
                new = poisson(state.streams, stream, world.inflow[t, x])
                state.supply[i, x] += new
                if len(world.hazards):
                    state.occupancy.units[i, x] += new
    count = poisson(state.streams, stream, world.counts[t]) if world.poisson else int(world.counts[t])
    _weigh_types(world, state, i, t)
    total = 0.0
    for k in range(types):
        total += state.weights[k]
        state.cumulative[k] = total
    if types > 4 and count <= 32 * types:  # one by one, or type by type: whichever takes fewer draws
        for _ in range(count):
            ticket = uniform(state.streams, stream) * total
            low = 0
            size = types
            while size > 1:
                half = size // 2
                low += half * (state.cumulative[low + half - 1] < ticket)
                size -= half
            state.waiting[i, low] += 1
    else:
        for k in range(types - 1, -1, -1):
            weight = state.weights[k]
            if weight > 0.0:
                chance = weight / state.cumulative[k]
                state.waiting[i, k] = count if chance >= 1.0 else binomial(state.streams, stream, count, chance)
                count -= state.waiting[i, k]


@lean_kernel
def close_period(world: World, state: State, i: int) -> None:
    """Give the period's placements their stays. A second call finds nobody left."""
    edge_type, edge_object = world.edges[0], world.edges[1]
    check_in(state.occupancy, i, edge_type, edge_object, state.period[i], state.streams, stream_of(i, DRAWS))


@lean_kernel
def next_period(world: World, state: State, i: Index) -> bool:
    """End the period, and draw the next one's departures, new units and arrivals. False if the episode is over."""
    occupancy = state.occupancy
    has_stays = len(world.hazards) > 0
    if has_stays:
        close_period(world, state, i)
    state.period[i] += 1
    for k in range(len(state.weights)):
        state.waiting[i, k] = 0
    period = int(state.period[i])
    running = period < len(world.counts)
    if running:
        _open_period(world, state, i)
    if has_stays:
        if running:
            check_out(occupancy, i, period, state.supply[i])
            stream = stream_of(i, ARRIVALS)
            draw_lengths(world.hazards, state.waiting[i], period, occupancy.lengths[i], state.streams, stream)
        expect_returns(world.hazards, occupancy.cohorts[i, : occupancy.sizes[i]], period, occupancy.returns[i])
    return running


@inline_kernel
def admit(state: State, i: Index, counts: np.ndarray) -> None:
    """Note the period's (E,) placements, which get their stays when it ends."""
    if len(state.occupancy.sizes):
        for e in range(len(counts)):
            state.occupancy.admitted[i, e] = counts[e]


@lean_kernel
def _empty(world: World, occupancy: Occupancy, i: int) -> None:
    occupancy.sizes[i] = 0
    for x in range(len(world.supply)):
        occupancy.units[i, x] = world.supply[x]
    for e in range(occupancy.admitted.shape[1]):
        occupancy.admitted[i, e] = 0
    for k in range(occupancy.lengths.shape[1]):
        for length in range(occupancy.lengths.shape[2]):
            occupancy.lengths[i, k, length] = 0


@lean_kernel
def start_episode(world: World, state: State, i: int) -> None:
    keys = stream_of(i, KEYS)
    state.streams[stream_of(i, ARRIVALS)] = bits(state.streams, keys)
    state.streams[stream_of(i, DRAWS)] = bits(state.streams, keys)
    for x in range(len(world.supply)):
        state.supply[i, x] = world.supply[x]
    for k in range(len(world.prior)):
        if world.prior[k] > 0.0:
            drawn = log_gamma(state.streams, stream_of(i, ARRIVALS), world.prior[k])
            state.log_tilt[i, k] = drawn - math.log(world.prior[k])
    if len(world.hazards):
        _empty(world, state.occupancy, i)
    state.period[i] = -1
    next_period(world, state, i)
