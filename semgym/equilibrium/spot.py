"""A spot market: the equilibrium from the present period on, in the sparse form that policies and envs use."""

import numpy as np

from semgym._internal.compiler.jit import Index, kernel
from semgym.equilibrium.eating import cumulate, eat
from semgym.equilibrium.selection import CLOSES, LATER, OPENS, PRESENT, pressure, select
from semgym.market.graph import Graph

_RAREST = 1e-9  # a type's rate in the continuation, over the commonest's; less would exceed the clock's precision
_CONTINUATION_PRESSURE = 1e-3  # its weight in pressure, so that the last period, too, spares what is usually wanted


@kernel
def clear(
    graph: Graph, present: np.ndarray, later: np.ndarray, continuation: np.ndarray, supply: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cutoffs, class spans and splits for ``present`` (K,) and ``later`` (T-1, K) arrivals.

    After the last period the mix ``continuation`` (K,) goes on until all that it wants is sold. Objects that sell out
    only then are free, but their cutoffs still order them.
    """
    periods = len(later) + 1
    types = len(present)
    has_ties = len(graph.edge_object) >= len(graph.first_edge)  # without them there is nothing to select

    mass = np.zeros((periods + 1, types))  # the last row is the continuation
    coming = np.zeros(types)  # each type's later arrivals
    everyone = 0.0
    for k in range(types):
        mass[0, k] = present[k]
        everyone += present[k]
    for t in range(1, periods):
        for k in range(types):
            mass[t, k] = later[t - 1, k]
            coming[k] += later[t - 1, k]
            everyone += later[t - 1, k]

    # In the continuation the commonest type arrives at speed 1.
    commonest = 0.0
    for k in range(types):
        commonest = max(commonest, continuation[k])
    slowest = np.inf
    for k in range(types):
        if has_ties and continuation[k] > _RAREST * commonest:
            mass[periods, k] = continuation[k] / commonest
            coming[k] += _CONTINUATION_PRESSURE * mass[periods, k]
            slowest = min(slowest, mass[periods, k])

    # Supply far beyond all demand changes no price, but in the continuation it would swamp the real flows' digits.
    capped = np.zeros(len(supply))
    stock = 0.0
    for x in range(len(supply)):
        capped[x] = min(supply[x], ample_supply(everyone))
        stock += capped[x]
    end = periods + 2.0 * stock / slowest  # by then even the slowest type could have bought everything

    arrived = cumulate(mass)
    cutoff, eaten = eat(graph, mass, arrived, capped, end)
    cost = pressure(graph, coming, supply) if has_ties else np.zeros(len(supply))
    spans, split = select(graph, mass, arrived, capped, cutoff, eaten, cost, end)
    return cutoff, spans, split


@kernel
def ample_supply(everyone: float) -> float:
    """The most units of one object that a market with so many arrivals is cleared with."""
    return 4.0 * everyone + 4.0


@kernel
def period_lottery(graph: Graph, spans: np.ndarray, split: np.ndarray, period: Index) -> np.ndarray:
    """(E,) every type's lottery in one period of a cleared market."""
    buyers = PRESENT if period == 0 else LATER
    lottery = np.zeros(split.shape[1])
    for c in range(len(spans)):
        chance = min(spans[c, CLOSES], period + 1.0) - max(spans[c, OPENS], float(period))
        if chance > 0.0:
            for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
                lottery[e] = chance * split[buyers, e]
    return lottery


@kernel
def sem_lottery(
    graph: Graph, present: np.ndarray, later: np.ndarray, continuation: np.ndarray, supply: np.ndarray
) -> np.ndarray:
    """(E,) the present period's lotteries, for the arguments of ``clear``."""
    _, spans, split = clear(graph, present, later, continuation, supply)
    return period_lottery(graph, spans, split, 0)


@kernel
def posted_lottery(graph: Graph, arrivals: np.ndarray, supply: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """(E,) the present period's equilibrium lotteries, with ties going to the objects of least total price.

    Among placements of equal total price, the order of the graph's types and objects decides.
    """
    mass = np.zeros((2, len(arrivals)))  # nobody comes in the second period
    for k in range(len(arrivals)):
        mass[0, k] = arrivals[k]
    stock = np.zeros(len(supply))
    for x in range(len(supply)):
        stock[x] = supply[x]

    # An object that lasts through the period is free, even if its last unit goes at the very end.
    arrived = cumulate(mass)
    cutoff, eaten = eat(graph, mass, arrived, stock, 1.0)
    for x in range(len(cutoff)):
        if cutoff[x] >= 1.0:
            cutoff[x] = np.inf

    spans, split = select(graph, mass, arrived, stock, cutoff, eaten, prices, 1.0)
    return period_lottery(graph, spans, split, 0)


def usual_mix(mass: np.ndarray, period: int) -> np.ndarray:
    """The continuation's arrival mix: that of the periods still to come, or of the whole forecast once none are."""
    later = mass[period + 1 :].sum(0)
    return later if later.any() else mass.sum(0)
