"""What happens whatever the policy does: arrivals and new units, for a batch of B episodes.

Each copy has three streams. The first deals keys to the other two when an episode starts. The second draws arrivals
and inflow, and nothing else touches it, so a seed gives the same episodes to every policy in every env. The third
draws lotteries and the order within a period.
"""

from typing import NamedTuple

import numpy as np

from semgym.jit import Index, lean_kernel
from semgym.limits import check_limit
from semgym.market.market import Market
from semgym.streams import binomial, bits, gamma, new_streams, poisson, uniform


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
    tilt: np.ndarray  # (B, K) the hidden mix over the forecast's
    scratch: np.ndarray  # (K,)


def build_world(market: Market) -> World:
    prior = np.zeros(0)
    if market.mix_concentration is not None and market.mass.any():
        prior = market.mix_concentration * market.mass.sum(0) / market.mass.sum()
    inflow = np.zeros((0, len(market.objects))) if market.inflow is None else market.inflow.copy()
    return World(
        market.arrivals_per_period.copy(), market.mix.copy(), market.supply.copy(), inflow, prior,
        market.process == "poisson",
    )  # fmt: skip


def new_state(market: Market, copies: int) -> State:
    types, objects = len(market.types), len(market.objects)
    check_limit("cells in a table", copies * (types + objects), "copies × types")
    return State(
        np.zeros(copies, np.int64), np.zeros((copies, objects), np.int64), np.zeros((copies, types), np.int64),
        np.zeros(3 * copies, np.uint64), np.ones((copies, types)), np.zeros(types),
    )  # fmt: skip


def seed_copy(state: State, i: int, rng: np.random.Generator) -> None:
    state.streams[3 * i] = new_streams(rng)[0]


@lean_kernel
def _open_period(world: World, state: State, i: int) -> None:
    t, types, stream = state.period[i], len(state.scratch), 3 * i + 1
    if len(world.inflow):
        for x in range(len(world.supply)):
            if world.inflow[t, x] > 0.0:
                state.supply[i, x] += poisson(state.streams, stream, world.inflow[t, x])
    count = poisson(state.streams, stream, world.counts[t]) if world.poisson else int(world.counts[t])
    total = 0.0
    for k in range(types):
        total += world.mix[t, k] * state.tilt[i, k]
        state.scratch[k] = total
    if types > 4 and count <= 32 * types:  # one by one, or type by type: whichever takes fewer draws
        for _ in range(count):
            ticket, low, size = uniform(state.streams, stream) * total, 0, types
            while size > 1:
                half = size // 2
                low += half * (state.scratch[low + half - 1] < ticket)
                size -= half
            state.waiting[i, low] += 1
    else:
        for k in range(types - 1, -1, -1):
            weight = world.mix[t, k] * state.tilt[i, k]
            if weight > 0.0:
                chance = weight / state.scratch[k]
                state.waiting[i, k] = count if chance >= 1.0 else binomial(state.streams, stream, count, chance)
                count -= state.waiting[i, k]


@lean_kernel
def next_period(world: World, state: State, i: Index) -> bool:
    """Draw the next period's new units and arrivals. False if the episode is over."""
    state.period[i] += 1
    for k in range(len(state.scratch)):
        state.waiting[i, k] = 0
    if state.period[i] == len(world.counts):
        return False
    _open_period(world, state, i)
    return True


@lean_kernel
def start_episode(world: World, state: State, i: int) -> None:
    state.streams[3 * i + 1] = bits(state.streams, 3 * i)
    state.streams[3 * i + 2] = bits(state.streams, 3 * i)
    for x in range(len(world.supply)):
        state.supply[i, x] = world.supply[x]
    for k in range(len(world.prior)):
        if world.prior[k] > 0.0:
            state.tilt[i, k] = max(gamma(state.streams, 3 * i + 1, world.prior[k]) / world.prior[k], 1e-280)
    state.period[i] = -1
    next_period(world, state, i)
