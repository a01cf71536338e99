"""SEM's lottery for a lone arrival on a large graph, found by updating the last arrival's equilibrium.

This covers markets in which every type likes all that it accepts equally, and every period has the same mix. All later
periods and the continuation then run at one speed. A type's *level* is the supply that it gets for each unit of its
share of the mix, and the levels order the cutoffs. They depend on the supply, but not on how many periods are left.

In equilibrium each object goes only to the types of lowest level that accept it. Types that share objects have one
level, and form a *block*. An arrival, or a change in supply, unsettles a few blocks. Those blocks are levelled again:
try their mean level, move what flow can be moved, and if some types stay short, split them off and level each part.
The flow is kept between calls, so little of it has to move.
"""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import direct, inline_kernel, kernel, lean_kernel
from semgym.equilibrium.rings import NEXT, add_flow, new_rings
from semgym.equilibrium.spot import ample_supply
from semgym.market.graph import Graph, offsets
from semgym.market.market import Market

_ROUNDOFF = 1e-12  # a flow or a shortfall this small counts as 0
_SAME = 1e-9  # two levels are equal within this share, and a chance this small counts as 0
_RAREST = 1e-6  # the least share of any type that arrives, relative to the commonest
_NONE = -1

# The entries of ``_State.counters``.
_SEARCH = 0  # the number of the latest search
_BLOCKS = 1  # the number of the latest block


class _State(NamedTuple):
    """An equilibrium for some supply, and the working space that updates it."""

    share: np.ndarray  # (K,) of the mix; a type with none takes no part
    first_link: np.ndarray  # (X+1,) object x owns links[first_link[x]:link_end[x]], and has room up to the next
    link_end: np.ndarray  # (X,)
    links: np.ndarray  # the edges of the types that take part, by object
    supply: np.ndarray  # (X,) the units that the flow gives out
    flow: np.ndarray  # (E,)
    holders: np.ndarray  # rings: the edges with flow into object x, headed by E + x
    received: np.ndarray  # (K,) each type's flow, less what the present arrival still needs
    level: np.ndarray  # (K,)
    block: np.ndarray  # (K,) each type's block, or _NONE if the type takes no part
    unsettled: np.ndarray  # (K,) whether the type is to be levelled again
    surplus: np.ndarray  # (K,) what the type has over the level being tried; negative if it is short
    members: np.ndarray  # (K,) the types being levelled, with each block's together
    queue: np.ndarray  # (K,) the types that the latest search reached, the short ones first
    reached: np.ndarray  # (K + X+1,) the last search that reached each type, and then each object
    depth: np.ndarray  # (K + X+1,) in that search, or _NONE once the node is known to lead to no surplus
    cursor: np.ndarray  # (K + X+1,) each type's next edge to try, and each object's next holder
    path: np.ndarray  # (K+1,) the types on the way from a short type to a surplus
    counters: np.ndarray  # the entries named above


class Levels:
    """Answers for one market. The lotteries don't depend on what was asked before; only the time does."""

    def __init__(self, market: Market, share: np.ndarray) -> None:
        graph = market.graph
        self._graph = graph
        self._arrivals_after = market.arrivals_per_period.sum() - market.arrivals_per_period.cumsum()

        links = np.flatnonzero(graph.edge_object < graph.objects)
        first_link = offsets(np.bincount(graph.edge_object[links], minlength=graph.objects))
        edges = len(graph.edge_type)
        nodes = graph.types + graph.objects + 1
        self._state = _State(
            share=np.zeros(graph.types),
            first_link=first_link,
            link_end=first_link[:-1].copy(),
            links=links,
            supply=np.zeros(graph.objects),
            flow=np.zeros(edges),
            holders=new_rings(edges + graph.objects + 1),
            received=np.zeros(graph.types),
            level=np.zeros(graph.types),
            block=np.full(graph.types, _NONE),
            unsettled=np.zeros(graph.types, bool),
            surplus=np.zeros(graph.types),
            members=np.zeros(graph.types, np.int64),
            queue=np.zeros(graph.types, np.int64),
            reached=np.zeros(nodes, np.int64),
            depth=np.zeros(nodes, np.int64),
            cursor=np.zeros(nodes, np.int64),
            path=np.zeros(graph.types + 1, np.int64),
            counters=np.zeros(_BLOCKS + 1, np.int64),
        )
        _raise_shares(graph, self._state, share.astype(float))

    def expects(self, k: int) -> bool:
        """Whether type k is in the mix, as ``chances`` needs it to be."""
        return bool(self._state.share[k] > 0)

    def chances(self, period: int, k: int, edges: np.ndarray, supply: np.ndarray) -> np.ndarray:
        """A lone arrival's chance on each of her ``edges``, which are all those to objects that have units."""
        everyone = 1.0 + self._arrivals_after.item(period)
        return _chances(self._graph, self._state, int(k), edges, supply.astype(float), everyone)


class GrowingLevels(Levels):
    """The same where the mix is that of the arrivals so far. It expects nobody once a type with ranks has come."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._has_ranks = _has_ranks(market.graph)
        self._is_usable = False
        super().__init__(market, np.zeros(len(market.types)))

    def learn(self, arrived: np.ndarray, period: int) -> None:
        """Take the (K,) arrivals up to and including this period as the mix."""
        self._is_usable = not arrived[self._has_ranks].any()
        if (arrived < self._state.share).any():  # another episode
            super().__init__(self._market, np.zeros(len(arrived)))
        if self._is_usable:
            _raise_shares(self._graph, self._state, arrived)
            self._arrivals_after[period] = arrived.sum() * (self._market.periods - 1 - period) / (period + 1)

    def expects(self, k: int) -> bool:
        return self._is_usable


def _has_ranks(graph: Graph) -> np.ndarray:
    """(K,) whether each type does more than accept or reject each object."""
    is_object = graph.edge_object < graph.objects
    is_odd = is_object & ((graph.edge_rank > 0) | (np.diff(graph.first_class)[graph.edge_type] != 2))
    return np.bincount(graph.edge_type, is_odd) > 0


def steady_levels(market: Market) -> Levels | None:
    """The ``Levels`` of a market whose supply only falls, or None if its rankings or its mix don't allow them."""
    if market.weights[:, _has_ranks(market.graph)].any():
        return None

    busy = np.flatnonzero(market.arrivals_per_period)
    if len(busy) == 0 or any((market.mix[t] != market.mix[busy[0]]).any() for t in busy):
        return None
    share = market.mix[busy[0]] / market.mix[busy[0]].max()
    return Levels(market, share) if share[share > 0].min() >= _RAREST else None


@direct
@kernel
def _raise_shares(graph: Graph, state: _State, share: np.ndarray) -> None:
    """Give the types these shares, none of which is lower. Those that take part for the first time form one block."""
    state.counters[_BLOCKS] += 1
    for k in range(len(share)):
        if share[k] > state.share[k] > 0.0:
            _unsettle(state, k)
        elif share[k] > state.share[k]:
            state.block[k] = state.counters[_BLOCKS]
            state.unsettled[k] = True
            for e in range(graph.first_edge[graph.first_class[k]], graph.first_edge[graph.first_class[k + 1]] - 1):
                x = graph.edge_object[e]
                state.links[state.link_end[x]] = e
                state.link_end[x] += 1
        state.share[k] = share[k]


@direct
@kernel
def _chances(
    graph: Graph, state: _State, k: int, edges: np.ndarray, supply: np.ndarray, everyone: float
) -> np.ndarray:  # fmt: skip
    """The arrival is of type k. She and those still to come are ``everyone``, who set the most supply that counts."""
    has_grown = False
    for x in range(graph.objects):
        units = min(supply[x], ample_supply(everyone))
        if units != state.supply[x] and state.first_link[x] < state.link_end[x]:
            has_grown |= units > state.supply[x]
            _set_supply(graph, state, x, units)

    # She counts as one more unit of demand from her own type.
    state.received[k] -= 1.0
    _unsettle(state, k)
    while True:
        _level_unsettled(graph, state)
        if not _unsettle_neighbours(graph, state, has_grown):
            break
    for j in range(len(state.unsettled)):
        state.unsettled[j] = False

    return _take_cheapest(graph, state, k, edges, supply)


@lean_kernel
def _set_supply(graph: Graph, state: _State, x: int, units: float) -> None:
    """Take a fall in x's supply from its holders, or give a rise to a type that accepts it."""
    holder = _first_holder(graph, state, x)
    if holder != _NONE:
        _unsettle(state, holder)

    head = len(state.flow) + x
    change = units - state.supply[x]
    state.supply[x] = units
    if change > 0.0:
        e = state.links[state.first_link[x]] if holder == _NONE else state.holders[head, NEXT]
        _unsettle(state, graph.edge_type[e])
        _shift(graph, state, e, change)
    while change < 0.0 and state.holders[head, NEXT] != head:
        e = state.holders[head, NEXT]
        taken = min(state.flow[e], -change) if units else state.flow[e]
        _shift(graph, state, e, -taken)
        change += taken if units else 0.0


@inline_kernel
def _first_holder(graph: Graph, state: _State, x: int) -> int:
    """A type that holds some of x, or _NONE. All of an object's holders are in one block."""
    e = state.holders[len(state.flow) + x, NEXT]
    return graph.edge_type[e] if e < len(state.flow) else _NONE


@inline_kernel
def _shift(graph: Graph, state: _State, e: int, amount: float) -> None:
    """Change the flow along an edge. A flow that is only round-off is dropped, so that no search goes through it."""
    state.received[graph.edge_type[e]] += amount
    if amount < 0.0 and state.flow[e] + amount < _ROUNDOFF:
        amount = -state.flow[e]
    add_flow(state.flow, state.holders, e, len(state.flow) + graph.edge_object[e], amount)


@lean_kernel
def _unsettle(state: _State, k: int) -> None:
    """Mark type k's whole block for levelling."""
    if not state.unsettled[k]:
        block = state.block[k]
        for j in range(len(state.block)):
            state.unsettled[j] |= state.block[j] == block


@kernel
def _unsettle_neighbours(graph: Graph, state: _State, has_grown: bool) -> bool:
    """Unsettle each block that ought now to trade with the unsettled types. True if there was any."""
    object_level = np.zeros(graph.objects + 1)  # 0 for an object that has no units
    for x in range(graph.objects):
        holder = _first_holder(graph, state, x)
        if holder != _NONE and not state.unsettled[holder]:
            object_level[x] = state.level[holder] * (1.0 - _SAME)

    # A type whose level fell may now have a claim on an object that a settled block holds.
    was_unsettled = state.unsettled.copy()
    found = False
    for k in range(len(was_unsettled)):
        if was_unsettled[k]:
            level = max(state.level[k], 0.0)
            for e in range(graph.first_edge[graph.first_class[k]], graph.first_edge[graph.first_class[k + 1]]):
                if object_level[graph.edge_object[e]] > level:
                    _unsettle(state, _first_holder(graph, state, graph.edge_object[e]))
                    found = True

    # Only more supply can raise a level, and so give a settled type a claim.
    for x in range(graph.objects if has_grown else 0):
        holder = _first_holder(graph, state, x)
        if holder != _NONE and was_unsettled[holder]:
            for i in range(state.first_link[x], state.link_end[x]):
                rival = graph.edge_type[state.links[i]]
                if not was_unsettled[rival] and state.level[rival] < state.level[holder] * (1.0 - _SAME):
                    _unsettle(state, rival)
                    found = True
    return found


@kernel
def _level_unsettled(graph: Graph, state: _State) -> None:
    """Split the unsettled types into blocks, as if there were no other types."""
    count = 0
    for k in range(len(state.unsettled)):
        if state.unsettled[k]:
            state.members[count] = k
            count += 1

    # members[:start] are levelled. The rest are in parts, whose ends are on a stack.
    ends = np.zeros(count + 1, np.int64)
    ends[0] = count
    top = 0
    start = 0
    while top >= 0:
        part = state.members[start : ends[top]]
        _try_mean_level(state, part)
        short = _move_surplus(graph, state, part)
        if 0 < short < len(part):
            _put_reached_first(state, part, short)
            top += 1
            ends[top] = start + short
        else:
            start = ends[top]
            top -= 1


@lean_kernel
def _try_mean_level(state: _State, part: np.ndarray) -> None:
    """Make these types one block, at the level that they would share if their flow could move freely."""
    received = 0.0
    share = 0.0
    for k in part:
        received += state.received[k]
        share += state.share[k]

    state.counters[_BLOCKS] += 1
    for k in part:
        state.block[k] = state.counters[_BLOCKS]
        state.level[k] = received / share
        state.surplus[k] = state.received[k] - state.level[k] * state.share[k]


@lean_kernel
def _put_reached_first(state: _State, part: np.ndarray, reached: int) -> None:
    back = len(part)
    for i in range(len(part) - 1, -1, -1):
        if state.reached[part[i]] != state.counters[_SEARCH]:
            back -= 1
            part[back] = part[i]
    for i in range(reached):
        part[i] = state.queue[i]


@lean_kernel
def _move_surplus(graph: Graph, state: _State, block: np.ndarray) -> int:
    """Move all that can go from a block's types in surplus to those that are short, by Dinic's algorithm.

    Returns how many types, first in the queue, are still short or could hand flow to one that is.
    """
    while True:
        state.counters[_SEARCH] += 1
        short = 0
        shortfall = 0.0
        for k in block:
            if state.surplus[k] < -_ROUNDOFF:
                _reach_type(graph, state, k, 0, short)
                short += 1
                shortfall -= state.surplus[k]
        if shortfall < _SAME / 10:
            return 0

        reached, has_surplus = _search(graph, state, short, shortfall)
        if not has_surplus:
            return reached
        for i in range(short):
            _gather(graph, state, state.queue[i])


@inline_kernel
def _reach_type(graph: Graph, state: _State, k: int, depth: int, place: int) -> None:
    state.queue[place] = k
    state.reached[k] = state.counters[_SEARCH]
    state.depth[k] = depth
    state.cursor[k] = graph.first_edge[graph.first_class[k]]


@lean_kernel
def _search(graph: Graph, state: _State, short: int, shortfall: float) -> tuple[int, bool]:
    """Go breadth first from the short types, through the objects that they accept, to those objects' holders.

    The search stops once it has found surplus for the whole shortfall. Returns how many types of their block it
    reached, and whether any of them has a surplus.
    """
    types = len(state.share)
    edges = len(state.flow)
    search = state.counters[_SEARCH]
    block = state.block[state.queue[0]]
    object_reached = state.reached[types:]

    found = 0.0
    front = 0
    back = short
    while front < back and found < shortfall * (1.0 - _SAME):
        k = state.queue[front]
        front += 1
        for x in graph.edge_object[state.cursor[k] : graph.first_edge[graph.first_class[k + 1]] - 1]:
            if object_reached[np.uint64(x)] == search:
                continue
            object_reached[x] = search
            held = state.holders[edges + x, NEXT]
            is_in_block = held < edges and state.block[graph.edge_type[held]] == block
            state.depth[types + x] = state.depth[k] if is_in_block else _NONE
            state.cursor[types + x] = held

            while is_in_block and held < edges:
                j = graph.edge_type[held]
                if state.reached[j] != search:
                    _reach_type(graph, state, j, state.depth[k] + 1, back)
                    back += 1
                    found += state.surplus[j] if state.surplus[j] > _ROUNDOFF else 0.0
                held = state.holders[held, NEXT]

    # No path may go on from a type whose objects weren't searched.
    for k in state.queue[front:back]:
        state.cursor[k] = graph.first_edge[graph.first_class[k + 1]] - 1
    return back, found > 0.0


@lean_kernel
def _gather(graph: Graph, state: _State, root: int) -> None:
    """Bring surplus to a short type along the search's shortest paths, until it has enough or no path is left."""
    length = 0
    state.path[0] = root
    while length >= 0 and state.surplus[root] < -_ROUNDOFF:
        k = state.path[length]
        if state.surplus[k] > _ROUNDOFF:
            length = _augment(graph, state, length)
            continue

        holder = _next_holder(graph, state, k)
        if holder == _NONE:
            state.depth[k] = _NONE
            length -= 1
        else:
            length += 1
            state.path[length] = holder


@inline_kernel
def _next_holder(graph: Graph, state: _State, k: int) -> int:
    """Move the cursors on to a type one step deeper from which type k can take flow, and return it, or _NONE."""
    types = len(state.share)
    edges = len(state.flow)
    depth = state.depth[k]
    object_depth = state.depth[types:]

    outside_edge = graph.first_edge[graph.first_class[k + 1]] - 1
    for e in range(np.uint64(state.cursor[k]), np.uint64(outside_edge)):
        x = np.uint64(graph.edge_object[e])
        if object_depth[x] != depth:
            continue

        node = types + graph.edge_object[e]
        held = state.cursor[node]
        while held < edges and state.depth[graph.edge_type[held]] != depth + 1:
            held = state.holders[held, NEXT]
        if held < edges:
            state.cursor[node] = held
            state.cursor[k] = e
            return graph.edge_type[held]
        object_depth[x] = _NONE
    return _NONE


@inline_kernel
def _augment(graph: Graph, state: _State, length: int) -> int:
    """Hand the surplus at the path's end along to its start. Returns the length of path that can still be used."""
    types = len(state.share)
    root = state.path[0]
    end = state.path[length]
    amount = min(-state.surplus[root], state.surplus[end])
    for k in state.path[:length]:
        amount = min(amount, state.flow[state.cursor[types + graph.edge_object[state.cursor[k]]]])
    state.surplus[root] += amount
    state.surplus[end] -= amount

    for i in range(length - 1, -1, -1):
        gaining = state.cursor[state.path[i]]
        node = types + graph.edge_object[gaining]
        losing = state.cursor[node]
        _shift(graph, state, gaining, amount)
        following = state.holders[losing, NEXT]
        _shift(graph, state, losing, -amount)
        if state.flow[losing] == 0.0:
            state.cursor[node] = following
            length = i
    return length


@kernel
def _take_cheapest(graph: Graph, state: _State, k: int, edges: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """Of the objects at her level, the arrival takes all she can of the one under least pressure, then of the next.

    That is the flow of least cost, since what the later arrivals can spare her forms a polymatroid.
    """
    level = state.level[k]
    count = 0
    for j in range(len(state.level)):
        if state.block[j] != _NONE and abs(state.level[j] - level) <= _SAME * level:
            state.block[j] = state.block[k]
            state.members[count] = j
            count += 1
    block = state.members[:count]

    cost = np.full(len(edges), np.inf)
    units = np.zeros(len(state.share))
    for i in range(len(edges)):
        x = graph.edge_object[edges[i]]
        if state.block[_first_holder(graph, state, x)] == state.block[k]:
            cost[i] = _pressure(graph, state, x, supply, units)

    chances = np.zeros(len(edges))
    need = 1.0
    while need > _SAME and cost.min() < np.inf:
        cheapest = cost.argmin()
        cost[cheapest] = np.inf
        chances[cheapest] = _take(graph, state, k, graph.edge_object[edges[cheapest]], need, block)
        need -= chances[cheapest]
    state.received[k] += need

    for i in range(len(chances)):
        chances[i] /= 1.0 - need
    return chances


@lean_kernel
def _pressure(graph: Graph, state: _State, x: int, supply: np.ndarray, units: np.ndarray) -> float:
    """``selection.pressure`` for one object, up to a factor. ``units`` keeps each type's supply once it is summed."""
    pressure = 0.0
    for e in state.links[state.first_link[x] : state.link_end[x]]:
        k = graph.edge_type[e]
        if units[k] == 0.0:
            total = 0.0
            c = graph.edge_class[e]
            for y in graph.edge_object[graph.first_edge[c] : graph.first_edge[c + 1]]:
                total += supply[np.uint64(y)]
            units[k] = total
        pressure += state.share[k] / (units[k] * units[k])
    return pressure


@kernel
def _take(graph: Graph, state: _State, k: int, x: int, need: float, block: np.ndarray) -> float:
    """Take up to ``need`` of object x out of the market for her, and return how much its holders could do without."""
    for j in block:
        state.surplus[j] = 0.0

    # Take the units from the holders, and offer them what was set aside for her.
    links = state.links[state.first_link[x] : state.link_end[x]]
    lost = np.zeros(len(links))
    taken = 0.0
    for i in range(len(links)):
        lost[i] = min(state.flow[links[i]], need - taken)
        if lost[i] > 0.0:
            taken += lost[i]
            state.surplus[graph.edge_type[links[i]]] -= lost[i]
            _shift(graph, state, links[i], -lost[i])
    state.surplus[k] += taken
    _move_surplus(graph, state, block)

    # Holders who are still short get their part back.
    for i in range(len(links)):
        shortfall = -state.surplus[graph.edge_type[links[i]]]
        if lost[i] > 0.0 and shortfall > _ROUNDOFF:
            _shift(graph, state, links[i], shortfall)
            taken -= shortfall

    state.received[k] += taken
    left = state.supply[x] - taken
    state.supply[x] = np.rint(left) if abs(left - np.rint(left)) < _SAME else left
    return taken if taken > _ROUNDOFF else 0.0
