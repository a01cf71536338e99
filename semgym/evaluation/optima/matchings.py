"""The hindsight optimum where every placement is worth 1. It is a maximum flow, which is far quicker than an LP."""

import numpy as np
from scipy.sparse import csr_array

from semgym.market.market import Market
from semgym.simulator.trace import Trace

_LARGE_GRAPH = 150  # edges; smaller markets are quicker with many episodes to one linear programme
_MOST_FLOW = 2**31 - 1  # SciPy's capacities have 32 bits


def is_plain_matching(market: Market, trace: Trace, utility: np.ndarray) -> bool:
    """Whether ``largest_matchings`` gives the hindsight optimum of these episodes, and is the quicker way."""
    graph = market.graph
    return (
        len(utility) >= _LARGE_GRAPH
        and np.array_equal(utility, graph.edge_object < graph.objects)
        and not (market.dynamics.replenished or trace.warm_up)
        and trace.placed[:, -1].sum() <= _MOST_FLOW
    )


def largest_matchings(market: Market, trace: Trace) -> np.ndarray:
    """(N,) the most of each episode's arrivals who could all have been placed."""
    from scipy.sparse.csgraph import maximum_flow

    graph = market.graph
    episode, _, edge, count = trace.placed.T
    arrivals = np.zeros((len(trace.seeds), graph.types), np.int64)
    np.add.at(arrivals, (episode, graph.edge_type[edge]), count)

    # The nodes are the types, the objects, the source and the sink.
    source = graph.types + graph.objects
    sink = source + 1
    is_object = graph.edge_object < graph.objects
    link_type = graph.edge_type[is_object]
    object_nodes = graph.types + np.arange(graph.objects)
    tails = np.concatenate([np.full(graph.types, source), link_type, object_nodes])
    heads = np.concatenate(
        [np.arange(graph.types), object_nodes[graph.edge_object[is_object]], np.full(graph.objects, sink)]
    )

    sizes = []
    for came in arrivals:
        capacities = np.concatenate([came, came[link_type], np.minimum(market.supply, came.sum())])
        is_open = capacities > 0
        arcs = tails[is_open].astype(np.int32), heads[is_open].astype(np.int32)
        network = csr_array((capacities[is_open].astype(np.int32), arcs), shape=(sink + 1, sink + 1))
        sizes.append(maximum_flow(network, source, sink).flow_value)
    return np.array(sizes, float)
