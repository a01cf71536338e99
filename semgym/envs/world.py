"""What happens whatever the policy does: arrivals and new units, for a batch of B episodes.

Each copy has three streams. ``KEYS`` deals keys to the other two when an episode starts. ``ARRIVALS`` draws arrivals
and inflow, and nothing else touches it, so a seed gives the same episodes to every policy in every env. ``DRAWS``
draws lotteries and the order within a period.
"""

import math
from typing import NamedTuple

import numpy as np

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


class State(NamedTuple):
    period: np.ndarray  # (B,)
    supply: np.ndarray  # (B, X)
    waiting: np.ndarray  # (B, K) this period's arrivals who aren't placed yet
    streams: np.ndarray  # (3B,)
    log_tilt: np.ndarray  # (B, K) the hidden mix over the forecast's; as a logarithm, since a rare type's underflows
    weights: np.ndarray  # (K,) scratch: the types' chances in the period being drawn
    cumulative: np.ndarray  # (K,) scratch: their running sum


def build_world(market: Market) -> World:
    return World(
        market.arrivals_per_period.copy(), market.mix.copy(), market.supply.copy(), market.dynamics.inflow.copy(),
        market.mix_prior.copy(), market.process == "poisson",
    )  # fmt: skip


def new_state(market: Market, copies: int, types: int | None = None) -> State:
    types, objects = len(market.types) if types is None else types, len(market.objects)
    check_limit("cells in a table", copies * (types + objects), "copies × types")
    return State(
        np.zeros(copies, np.int64), np.zeros((copies, objects), np.int64), np.zeros((copies, types), np.int64),
        np.zeros(STREAMS * copies, np.uint64), np.zeros((copies, types)), np.zeros(types), np.zeros(types),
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
    t, types, stream = state.period[i], len(state.weights), stream_of(i, ARRIVALS)
    if len(world.inflow):
        for x in range(len(world.supply)):
            if world.inflow[t, x] > 0.0:
                state.supply[i, x] += poisson(state.streams, stream, world.inflow[t, x])
    count = poisson(state.streams, stream, world.counts[t]) if world.poisson else int(world.counts[t])
    _weigh_types(world, state, i, t)
    total = 0.0
    for k in range(types):
        total += state.weights[k]
        state.cumulative[k] = total
    if types > 4 and count <= 32 * types:  # one by one, or type by type: whichever takes fewer draws
        for _ in range(count):
            ticket, low, size = uniform(state.streams, stream) * total, 0, types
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
def next_period(world: World, state: State, i: Index) -> bool:
    """Draw the next period's new units and arrivals. False if the episode is over."""
    state.period[i] += 1
    for k in range(len(state.weights)):
        state.waiting[i, k] = 0
    if state.period[i] == len(world.counts):
        return False
    _open_period(world, state, i)
    return True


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
    state.period[i] = -1
    next_period(world, state, i)
