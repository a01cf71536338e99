"""The minimum-cost flow behind equilibrium selection.

Each object has two nodes: x for the present period's buyers and X + x for the later ones. Only the crossing between
them has a cost. Starting from the later buyers' flow, present demand is routed along shortest paths with node
potentials, as in the Hungarian method, and may push other buyers to other objects of their class.
"""

import heapq
from typing import NamedTuple

import numpy as np

from semgym.equilibrium.eating import CLOSES, ROUNDOFF, TURN
from semgym.equilibrium.rings import NEXT, add_flow, link_before, new_rings
from semgym.jit import inline_kernel, kernel
from semgym.market.graph import Graph

_START, _CROSS = -1, -2  # how a path enters a node, other than by moving a holder
_POTENTIAL, _DISTANCE, _REACHED, _SETTLED, _GAINS, _LOSES, _RESUME, _ORDER = range(8)


class _Network(NamedTuple):
    flow: np.ndarray  # (2E,) present, then later
    holders: np.ndarray  # rings: the edges with flow into a node, headed by 2E + node
    spare: np.ndarray  # (X,)
    crossing: np.ndarray  # (X,) what present buyers take
    nodes: np.ndarray  # (2X, 8) the columns named above


@inline_kernel
def _augment(graph: Graph, net: _Network, end: int, need: float) -> float:
    """Push as much of ``need`` as fits along the path to ``end``, and return how much that is."""
    objects = graph.objects
    edges = len(graph.edge_object)
    amount = min(need, net.spare[end - objects])
    for commit in range(2):  # walk the path back twice: to find its capacity, then to use it
        node = end
        while True:
            held = net.nodes[node, _LOSES]
            if held == _CROSS:
                x = node % objects
                if commit:
                    net.crossing[x] += amount if node >= objects else -amount
                elif node < objects:
                    amount = min(amount, net.crossing[x])
                node = x if node >= objects else x + objects
                continue
            if commit:
                add_flow(net.flow, net.holders, net.nodes[node, _GAINS], 2 * edges + node, amount)
            if held == _START:
                break
            node = graph.edge_object[held] if held < edges else objects + graph.edge_object[held - edges]
            if commit:
                link_before(net.holders, 2 * edges + node, held)  # the next scan starts where this one succeeded
                add_flow(net.flow, net.holders, held, 2 * edges + node, -amount)
            else:
                amount = min(amount, net.flow[held])
    net.spare[end - objects] -= amount
    return amount


@kernel
def route_present(
    graph: Graph, cutoff: np.ndarray, spans: np.ndarray, demand: np.ndarray, cost: np.ndarray,
    spare: np.ndarray, flow: np.ndarray,
) -> None:  # fmt: skip
    """Fill the present half of ``flow`` (2E,) with each class's ``demand``, at the least whole-number ``cost``."""
    objects = graph.objects
    edges = len(graph.edge_object)
    holders = new_rings(2 * edges + 2 * objects)
    nodes = np.zeros((2 * objects, 8), np.int64)
    net = _Network(flow, holders, spare, np.zeros(objects), nodes)
    for e in range(edges):
        if flow[edges + e] > 0.0:
            link_before(holders, edges + e, 2 * edges + objects + graph.edge_object[e])
    for x in range(objects):
        nodes[x, _POTENTIAL] = -cost[x]
    heap = [(0, 0, 0)]
    search = 0
    for source in range(len(demand)):
        need = demand[source]
        while need > ROUNDOFF * demand[source]:
            search += 1
            heap.clear()
            count = 0
            pushes = 0
            left = 0
            end = -1
            level = -(1 << 62)
            node = -1
            held = _START
            while end < 0:
                # Offer the arcs of the source, of the node's crossing, or of one of the node's holders.
                side = 1 if node >= objects else 0
                c = source
                base = 0 if node < 0 else level + nodes[node, _POTENTIAL]
                if held == _CROSS:
                    first = 0
                    last = 1 if side == 0 or net.crossing[node - objects] > 0.0 else 0
                    base += cost[node] if side == 0 else -cost[node - objects]
                else:
                    c = source if held == _START else graph.edge_class[held - side * edges]
                    first = graph.first_edge[c]
                    last = graph.first_edge[c + 1]
                for e in range(first, last):
                    if held == _CROSS:
                        target = node + objects if side == 0 else node - objects
                    elif cutoff[graph.edge_object[e]] == spans[c, CLOSES]:
                        target = side * objects + graph.edge_object[e]
                    else:
                        continue
                    length = base - nodes[target, _POTENTIAL]
                    if nodes[target, _REACHED] != search or length < nodes[target, _DISTANCE]:
                        nodes[target, _REACHED], nodes[target, _DISTANCE] = search, length
                        nodes[target, _GAINS] = side * edges + e
                        nodes[target, _LOSES] = held
                        if length == level and target >= objects and spare[target - objects] > 0.0:
                            end = target
                            break
                        pushes += 1
                        heapq.heappush(heap, (length, pushes, target))
                if end >= 0:
                    break
                if node >= 0:
                    held = holders[2 * edges + node if held == _CROSS else held, NEXT]
                    left = left - 1
                    if held < 2 * edges:
                        if left > 0:
                            continue
                        nodes[node, _RESUME], pushes = (
                            held,
                            pushes + 1,
                        )  # let the other nodes at this distance have a turn
                        heapq.heappush(heap, (level, pushes, -1 - node))
                node = -1
                left = TURN
                while heap and node < 0:
                    level, _, candidate = heapq.heappop(heap)
                    if candidate < 0:
                        node = -1 - candidate
                        held = nodes[-1 - candidate, _RESUME]
                        left = 4 * TURN
                    elif nodes[candidate, _SETTLED] != search:
                        node, held = candidate, _CROSS
                        nodes[node, _SETTLED] = search
                        nodes[count, _ORDER] = node
                        count = count + 1
                if node < 0:
                    break
                if node >= objects and spare[node - objects] > 0.0:
                    end = node
            if end < 0:  # only round-off is left
                break
            for i in range(count):
                nodes[nodes[i, _ORDER], _POTENTIAL] += nodes[nodes[i, _ORDER], _DISTANCE] - level
            need -= _augment(graph, net, end, need)
