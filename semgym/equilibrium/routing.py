"""The minimum-cost flow behind equilibrium selection.

Each object has two nodes: x for the present period's buyers and X + x for the later ones. Only the crossing between
them has a cost. Starting from the later buyers' flow, present demand is routed along shortest paths with node
potentials, as in the Hungarian method, and may push other buyers to other objects of their class.
"""

import heapq
from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import inline_kernel, kernel
from semgym.equilibrium.eating import ROUNDOFF, TURN
from semgym.equilibrium.rings import NEXT, add_flow, link_before, new_rings
from semgym.market.graph import Graph

_NONE = -1  # in place of a node
_BELOW_ALL = -(1 << 62)  # a distance that no path has

# A path enters a node by moving a holder, which is an index into ``flow``, or in one of these ways.
_START = -1  # straight from the class that is being routed
_CROSS = -2  # from the same object's other node

# The columns of ``_Network.nodes``.
_POTENTIAL = 0  # keeps every arc's reduced cost at 0 or more
_DISTANCE = 1  # the length of the shortest path found to the node
_REACHED = 2  # the last search that reached the node
_SETTLED = 3  # the last search that made its distance final
_GAINS = 4  # the entry of ``flow`` that grows as the path enters the node
_LOSES = 5  # the holder that moves there, or _START or _CROSS
_RESUME = 6  # the node's next holder to try, when its turn comes again
_ORDER = 7  # in row i, the i-th node that this search settled


class _Network(NamedTuple):
    """The flow, and the working space of a search for a path."""

    flow: np.ndarray  # (2E,) of the present buyers, then of the later ones
    holders: np.ndarray  # rings: the entries of ``flow`` that go into a node, headed by 2E + node
    spare: np.ndarray  # (X,) supply that no flow uses
    crossing: np.ndarray  # (X,) what present buyers take
    nodes: np.ndarray  # (2X, 8) the columns named above


@kernel
def route_present(
    graph: Graph, allowed: np.ndarray, demand: np.ndarray, cost: np.ndarray, spare: np.ndarray, flow: np.ndarray
) -> None:
    """Fill the present half of ``flow`` (2E,) with each class's ``demand``, at the least whole-number ``cost``.

    Only the edges marked in ``allowed`` (E,) may have flow.
    """
    objects = graph.objects
    edges = len(graph.edge_object)
    network = _Network(
        flow=flow,
        holders=new_rings(2 * edges + 2 * objects),
        spare=spare,
        crossing=np.zeros(objects),
        nodes=np.zeros((2 * objects, _ORDER + 1), np.int64),
    )
    for e in range(edges):
        if flow[edges + e] > 0.0:
            link_before(network.holders, edges + e, 2 * edges + objects + graph.edge_object[e])
    for x in range(objects):
        network.nodes[x, _POTENTIAL] = -cost[x]

    heap = [(0, 0, 0)]  # this entry only tells numba the type
    search = 0
    for source in range(len(demand)):
        need = demand[source]
        while need > ROUNDOFF * demand[source]:
            search += 1
            end = _shortest_path(graph, network, allowed, cost, source, search, heap)
            if end == _NONE:  # only round-off is left
                break
            need -= _augment(graph, network, end, need)


@kernel
def _shortest_path(
    graph: Graph, network: _Network, allowed: np.ndarray, cost: np.ndarray, source: int, search: int,
    heap: list[tuple[int, int, int]],
) -> int:  # fmt: skip
    """Dijkstra's search from the class ``source`` to a later node with spare supply, or _NONE. It updates potentials.

    The heap holds (distance, order of pushing, node). A node offers a few holders in its turn, and if it has more it
    goes back on the heap as ``~node``.
    """
    objects = graph.objects
    edges = len(graph.edge_object)
    nodes = network.nodes
    heap.clear()
    pushes = 0
    settled = 0

    node = _NONE  # whose turn it is; at first the source is looking
    level = _BELOW_ALL  # that node's distance
    held = _START
    left_in_turn = 0
    end = _NONE
    while end == _NONE:
        # The arcs to try are the node's crossing, or the edges of the source's or a holder's class.
        is_later = node >= objects
        first_entry = edges if is_later else 0
        base = 0 if node == _NONE else level + nodes[node, _POTENTIAL]
        if held == _CROSS:
            first = 0
            last = 1 if not is_later or network.crossing[node - objects] > 0.0 else 0
            base += -cost[node - objects] if is_later else cost[node]
        else:
            c = source if held == _START else graph.edge_class[held - first_entry]
            first = graph.first_edge[c]
            last = graph.first_edge[c + 1]

        for e in range(first, last):
            if held == _CROSS:
                target = node - objects if is_later else node + objects
            elif allowed[e]:
                target = graph.edge_object[e] + (objects if is_later else 0)
            else:
                continue
            length = base - nodes[target, _POTENTIAL]
            if nodes[target, _REACHED] != search or length < nodes[target, _DISTANCE]:
                nodes[target, _REACHED] = search
                nodes[target, _DISTANCE] = length
                nodes[target, _GAINS] = first_entry + e
                nodes[target, _LOSES] = held
                if length == level and _has_spare(network, target):  # no other node can be nearer
                    end = target
                    break
                pushes += 1
                heapq.heappush(heap, (length, pushes, target))
        if end != _NONE:
            break

        # Go on to the node's next holder, unless it is time for the other nodes at this distance to have a turn.
        if node != _NONE:
            held = network.holders[2 * edges + node if held == _CROSS else held, NEXT]
            left_in_turn -= 1
            if held < 2 * edges:
                if left_in_turn > 0:
                    continue
                nodes[node, _RESUME] = held
                pushes += 1
                heapq.heappush(heap, (level, pushes, ~node))

        # The turn passes to the nearest node that is unsettled or has holders left.
        node = _NONE
        while heap and node == _NONE:
            level, _, candidate = heapq.heappop(heap)
            if candidate < 0:
                node = ~candidate
                held = nodes[node, _RESUME]
                left_in_turn = 4 * TURN
            elif nodes[candidate, _SETTLED] != search:
                node = candidate
                held = _CROSS
                left_in_turn = TURN
                nodes[node, _SETTLED] = search
                nodes[settled, _ORDER] = node
                settled += 1
        if node == _NONE:
            return _NONE
        if _has_spare(network, node):
            end = node

    for i in range(settled):
        node = nodes[i, _ORDER]
        nodes[node, _POTENTIAL] += nodes[node, _DISTANCE] - level
    return end


@inline_kernel
def _has_spare(network: _Network, node: int) -> bool:
    """Whether a path can end at this node. Spare supply lies beyond the later buyers' nodes."""
    objects = len(network.spare)
    return node >= objects and network.spare[node - objects] > 0.0


@inline_kernel
def _previous_node(graph: Graph, network: _Network, node: int) -> int:
    """The node before this one on the path, or _NONE at the path's start."""
    objects = graph.objects
    edges = len(graph.edge_object)
    held = network.nodes[node, _LOSES]
    if held == _START:
        return _NONE
    if held == _CROSS:
        return node - objects if node >= objects else node + objects
    return graph.edge_object[held] if held < edges else objects + graph.edge_object[held - edges]


@inline_kernel
def _augment(graph: Graph, network: _Network, end: int, need: float) -> float:
    """Push as much of ``need`` as fits along the path to ``end``, and return how much that is."""
    objects = graph.objects
    first_head = len(network.flow)

    amount = min(need, network.spare[end - objects])
    node = end
    while node != _NONE:
        held = network.nodes[node, _LOSES]
        if held >= 0:
            amount = min(amount, network.flow[held])
        elif held == _CROSS and node < objects:  # present buyers give the object back
            amount = min(amount, network.crossing[node])
        node = _previous_node(graph, network, node)

    network.spare[end - objects] -= amount
    node = end
    while node != _NONE:
        held = network.nodes[node, _LOSES]
        previous = _previous_node(graph, network, node)
        if held == _CROSS:
            network.crossing[node % objects] += amount if node >= objects else -amount
        else:
            add_flow(network.flow, network.holders, network.nodes[node, _GAINS], first_head + node, amount)
        if held >= 0:
            link_before(network.holders, first_head + previous, held)  # the next scan starts where this one succeeded
            add_flow(network.flow, network.holders, held, first_head + previous, -amount)
        node = previous
    return amount
