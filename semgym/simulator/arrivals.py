"""Who arrives in each period."""

import math

import numpy as np

from semgym._internal.compiler.jit import Index, inline_kernel, lean_kernel
from semgym._internal.streams import binomial, log_gamma, poisson, uniform
from semgym.simulator.state import ARRIVALS, CHANCE, CUMULATIVE, Params, State, stream_of


@inline_kernel
def reset_arrivals(params: Params, state: State, i: Index) -> None:
    """Forget who has arrived, and draw the episode's hidden mix if the market has one."""
    for k in range(state.arrived.shape[1]):
        state.arrived[i, k] = 0

    for k in range(len(params.prior)):
        if params.prior[k] > 0.0:
            drawn = log_gamma(state.streams, stream_of(i, ARRIVALS), params.prior[k])
            state.log_tilt[i, k] = drawn - math.log(params.prior[k])


@inline_kernel
def draw_arrivals(params: Params, state: State, i: Index) -> None:
    """Draw the present period's arrivals into ``state.waiting``, which must be zero."""
    period = state.period[i]
    count = 0
    if len(params.given_counts):
        for k in range(state.waiting.shape[1]):
            state.waiting[i, k] = params.given_counts[period, k]
            count += state.waiting[i, k]
    else:
        stream = stream_of(i, ARRIVALS)
        mean = params.counts[period]
        count = poisson(state.streams, stream, mean) if params.poisson else int(mean)
        _weigh_types(params.mix[period], len(params.prior) > 0, state.log_tilt[i], state.scratch)
        _split_into_types(count, state.scratch, state.waiting[i], state.streams, stream)

    state.period_counts[i, period] = count
    for k in range(state.arrived.shape[1]):
        state.arrived[i, k] += state.waiting[i, k]


@inline_kernel
def _weigh_types(mix: np.ndarray, is_hidden: bool, log_tilt: np.ndarray, weights: np.ndarray) -> None:
    """Fill the two rows of ``weights``. They needn't sum to 1."""
    largest = -np.inf
    for k in range(len(mix) if is_hidden else 0):
        if mix[k] > 0.0:
            largest = max(largest, log_tilt[k])

    total = 0.0
    for k in range(len(mix)):
        weight = mix[k]
        if is_hidden and weight > 0.0:
            weight *= math.exp(log_tilt[k] - largest)
        total += weight
        weights[CHANCE, k] = weight
        weights[CUMULATIVE, k] = total


@lean_kernel
def _split_into_types(count: int, weights: np.ndarray, waiting: np.ndarray, streams: np.ndarray, stream: Index) -> None:
    """A multinomial draw, arrival by arrival or type by type, whichever takes fewer random numbers."""
    types = len(waiting)
    if types > 4 and count <= 32 * types:
        for _ in range(count):
            target = uniform(streams, stream) * weights[CUMULATIVE, types - 1]

            # A binary search without branches, which the processor would mispredict.
            low = 0
            size = types
            while size > 1:
                half = size // 2
                low += half * (weights[CUMULATIVE, low + half - 1] < target)
                size -= half
            waiting[low] += 1
        return

    for k in range(types - 1, -1, -1):
        if weights[CHANCE, k] > 0.0:
            chance = weights[CHANCE, k] / weights[CUMULATIVE, k]
            waiting[k] = count if chance >= 1.0 else binomial(streams, stream, count, chance)
            count -= waiting[k]
