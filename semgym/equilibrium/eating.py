"""The equilibrium's cutoffs, by simultaneous eating with ties.

An agent of period t whose price shock is at quantile u stands at t + u on one clock, and an object is affordable
until its cutoff. Type k eats from its best class still on sale, at a speed equal to its arrival mass. The next
cutoff is the latest clock at which a flow still meets every such demand, and the minimum cut there is the set of
objects that sell out.

That clock is found by discrete Newton steps from above: route all demand up to a trial horizon, and if some set of
objects is stuck, try the clock at which exactly that set runs out. Horizons stay on a stack and flows are never
discarded, so each type waits at the deepest horizon that it has yet to reach. As in quicksort, a cutoff then
reworks only the few types near it. Cutoffs come from sums of supply and mass, never from the accumulated flows.

Where ties link hundreds of objects and little is spare, each search would cross most of them. Once searches grow that
long, a survey gives every object its distance from spare supply, and types walk downhill, as in Dinic's algorithm.

A *round* is one attempt to reach a horizon. An object's *holders* are the edges that have flow into it.
"""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import inline_kernel, kernel, lean_kernel
from semgym.equilibrium.rings import NEXT, add_flow, link_before, new_rings, unlink
from semgym.market.graph import Graph

ROUNDOFF = 4e-15  # relative; a shortfall this small is floating-point noise
TURN = 8  # holders of one object that a search tries before it moves on
_LONG_SEARCH = 64  # objects reached
_FAR = 1 << 40  # the distance of an object with no known way to spare supply
_NONE = -1  # in place of an edge or a type

# The entries of ``_State.counters``.
_ROUND = 0  # the number of this round
_SEARCH = 1  # the number of this search
_STUCK = 2  # how many objects are stuck in this round
_EXCESS_WORK = 3  # the objects that searches reached past _LONG_SEARCH, since the last survey
_SURVEYED = 4  # the round of the last survey

# The columns of ``_State.via``.
_GAINS = 0  # the edge that gains flow as a path enters the object
_LOSES = 1  # the edge that loses that flow, or _NONE at the path's start
_RESUME = 2  # the object's next holder to try, or _NONE before its first


class _State(NamedTuple):
    """The state of the eating algorithm."""

    mass: np.ndarray  # (T, K) arrivals; the last row goes on for ever
    arrived: np.ndarray  # (T, K) mass before each period
    cutoff: np.ndarray  # (X,) infinite while on sale
    spare: np.ndarray  # (X,) supply that no flow uses
    flow: np.ndarray  # (E,) mass that has bought along each edge
    holders: np.ndarray  # rings: the edges with flow into object x, headed by E + x
    waiting: np.ndarray  # rings: the types short of the horizon at depth d, headed by K + d
    eating: np.ndarray  # (K,) the class that each type is buying
    before: np.ndarray  # (K,) the type's mass that bought better classes
    routed: np.ndarray  # (K,) the type's flow into the class that it is buying
    rivals: np.ndarray  # (K,) the list of types that want only this round's stuck objects
    listed: np.ndarray  # (K,) the last round in which each type was on that list
    reached: np.ndarray  # (X,) the last search that reached each object
    trimmed: np.ndarray  # (X,) the last round that cut the object's holders back
    stuck: np.ndarray  # (X,) the last round in which the object was stuck
    via: np.ndarray  # (X, 3) how the search reached each object, in the columns named above
    queue: np.ndarray  # (X,) this round's stuck objects, then the search's frontier
    distance: np.ndarray  # (X,) moves from spare supply at the last survey, or _FAR
    counters: np.ndarray  # the entries named above


@kernel
def cumulate(mass: np.ndarray) -> np.ndarray:
    """(T, K) the mass that arrives before each period."""
    arrived = np.zeros(mass.shape)
    for t in range(1, len(mass)):
        for k in range(mass.shape[1]):
            arrived[t, k] = arrived[t - 1, k] + mass[t - 1, k]
    return arrived


@inline_kernel
def mass_until(mass: np.ndarray, arrived: np.ndarray, k: int, clock: float) -> float:
    """The mass of type k that stands before ``clock``."""
    t = int(min(clock, len(mass) - 1.0))
    return arrived[t, k] + (clock - t) * mass[t, k]


@inline_kernel
def is_outside(graph: Graph, c: int) -> bool:
    """Whether class c holds the outside option."""
    return graph.edge_object[graph.first_edge[c + 1] - 1] == graph.objects


@inline_kernel
def class_cutoff(graph: Graph, cutoff: np.ndarray, c: int) -> float:
    """When the last object of a class sells out. The outside option's class never does."""
    if is_outside(graph, c):
        return np.inf
    latest = 0.0
    for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
        latest = max(latest, cutoff[graph.edge_object[e]])
    return latest


@kernel
def eat(
    graph: Graph, mass: np.ndarray, arrived: np.ndarray, supply: np.ndarray, end: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each object's cutoff, infinite if it lasts until ``end``, and each edge's flow."""
    types = mass.shape[1]
    objects = graph.objects
    deepest = 2 * objects + 2
    state = _State(
        mass=mass,
        arrived=arrived,
        cutoff=np.zeros(objects),
        spare=np.zeros(objects),
        flow=np.zeros(len(graph.edge_object)),
        holders=new_rings(len(graph.edge_object) + objects),
        waiting=new_rings(types + deepest + 1),
        eating=np.zeros(types, np.int64),
        before=np.zeros(types),
        routed=np.zeros(types),
        rivals=np.zeros(types, np.int64),
        listed=np.zeros(types, np.int64),
        reached=np.zeros(objects, np.int64),
        trimmed=np.zeros(objects, np.int64),
        stuck=np.zeros(objects, np.int64),
        via=np.zeros((objects, _RESUME + 1), np.int64),
        queue=np.zeros(objects, np.int64),
        distance=np.zeros(objects, np.int64),
        counters=np.zeros(_SURVEYED + 1, np.int64),
    )
    _open_market(graph, state, supply, end)

    horizons = np.zeros(deepest)  # a stack, on which each horizon is earlier than the one below
    horizons[0] = end
    depth = 0
    now = 0.0  # the latest cutoff so far
    suspects = 0  # how many objects, first in the queue, the top horizon was just computed from
    while depth >= 0:
        state.counters[_ROUND] += 1
        state.counters[_STUCK] = 0
        horizon = horizons[depth]
        selling_out = state.queue[:suspects].copy()
        for x in selling_out:
            _trim(graph, state, x, horizon, depth)
        short_types = _route_waiting(graph, state, horizon, depth)

        # If some objects are stuck, the next Newton step is the clock at which exactly they run out.
        if short_types:
            stuck = state.counters[_STUCK]
            rivals = _list_holders_of_stuck(graph, state, short_types)
            clock = _runs_out(state, rivals, supply, now, horizon)
            depth += 1
            if clock < horizon * (1.0 - ROUNDOFF) and stuck != suspects:
                horizons[depth] = clock
                suspects = stuck
                continue
            if not suspects:  # stuck by round-off alone, so these objects run out exactly at the horizon
                selling_out = state.queue[:stuck].copy()

        for x in selling_out:
            state.cutoff[x] = horizon
            now = horizon
        suspects = 0
        depth = _pop_horizon(state, depth)
    return state.cutoff, state.flow


@inline_kernel
def _open_market(graph: Graph, state: _State, supply: np.ndarray, end: float) -> None:
    """Put the supply on sale, and let every type that arrives wait for the first horizon."""
    for x in range(graph.objects):
        state.spare[x] = supply[x]
        state.cutoff[x] = np.inf if supply[x] > 0.0 else 0.0
    for k in range(len(state.eating)):
        state.eating[k] = graph.first_class[k]
        if mass_until(state.mass, state.arrived, k, end) > 0.0:
            _wait_at(state, k, 0)


@inline_kernel
def _wait_at(state: _State, k: int, depth: int) -> None:
    """Move type k to the end of the list for the horizon at ``depth``."""
    link_before(state.waiting, k, len(state.eating) + depth)


@inline_kernel
def _first_waiting(state: _State, depth: int) -> int:
    """The first type on the list for the horizon at ``depth``, or _NONE."""
    head = len(state.eating) + depth
    k = state.waiting[head, NEXT]
    return _NONE if k == head else k


@inline_kernel
def _pop_horizon(state: _State, depth: int) -> int:
    """Drop the top horizon, hand its waiting types to the next, and return the new depth.

    More horizons are dropped if they would leave the stack no room for a full chain of Newton steps.
    """
    while True:
        while depth > 0 and _first_waiting(state, depth) != _NONE:
            _wait_at(state, _first_waiting(state, depth), depth - 1)
        depth -= 1
        if depth <= len(state.cutoff):
            return depth


@inline_kernel
def _route_waiting(graph: Graph, state: _State, horizon: float, depth: int) -> int:
    """Route the types that wait for this horizon. Those that fall short start the list of rivals; return how many."""
    short_types = 0
    while True:
        k = _first_waiting(state, depth)
        if k == _NONE:
            return short_types
        unlink(state.waiting, k)
        if not _advance(graph, state, k):
            continue

        if not _route(graph, state, k, horizon, depth):
            state.rivals[short_types] = k
            state.listed[k] = state.counters[_ROUND]
            short_types += 1
            _wait_at(state, k, depth + 1)
        elif depth > 0:
            _wait_at(state, k, depth - 1)


@inline_kernel
def _list_holders_of_stuck(graph: Graph, state: _State, rivals: int) -> int:
    """Add the types that hold a stuck object to the list of ``rivals`` types, and return its new length."""
    edges = len(state.flow)
    for i in range(state.counters[_STUCK]):
        e = state.holders[edges + state.queue[i], NEXT]
        while e < edges:
            k = graph.edge_type[e]
            if state.listed[k] != state.counters[_ROUND]:
                state.rivals[rivals] = k
                state.listed[k] = state.counters[_ROUND]
                rivals += 1
            e = state.holders[e, NEXT]
    return rivals


@lean_kernel
def _runs_out(state: _State, rivals: int, supply: np.ndarray, now: float, horizon: float) -> float:
    """The latest clock, from now to the horizon, at which the rivals' demand fits the stuck objects' supply."""
    # The mass that bought better classes counts on both sides: in all who have arrived, and so here.
    available = 0.0
    for i in range(state.counters[_STUCK]):
        available += supply[state.queue[i]]
    for i in range(rivals):
        available += state.before[state.rivals[i]]

    # Bisection finds the period in which the supply runs out.
    last_period = len(state.mass) - 1.0
    low = int(min(now, last_period))
    high = int(min(horizon, last_period))
    while low < high:
        middle = (low + high + 1) // 2
        if _rivals_total(state, rivals, state.arrived, middle) <= available * (1.0 + ROUNDOFF):
            low = middle
        else:
            high = middle - 1

    # Within that period, demand grows at a constant speed.
    left = available - _rivals_total(state, rivals, state.arrived, low)
    speed = _rivals_total(state, rivals, state.mass, low)
    if speed == 0.0:
        return horizon
    clock = low + left / speed if left > ROUNDOFF * available else float(low)
    return now if clock <= now * (1.0 + ROUNDOFF) else min(clock, horizon)


@inline_kernel
def _rivals_total(state: _State, rivals: int, table: np.ndarray, period: int) -> float:
    """The sum of the rivals' entries in one period of a (T, K) table."""
    total = 0.0
    for i in range(rivals):
        total += table[period, state.rivals[i]]
    return total


@inline_kernel
def _advance(graph: Graph, state: _State, k: int) -> bool:
    """Move type k past its sold-out classes. False once only the outside option's class is left."""
    while state.eating[k] < graph.first_class[k + 1] - 1:
        latest = class_cutoff(graph, state.cutoff, state.eating[k])
        if latest == np.inf:
            return True
        state.before[k] = max(state.before[k], mass_until(state.mass, state.arrived, k, latest))
        state.routed[k] = 0.0
        state.eating[k] += 1
    return False


@inline_kernel
def _route(graph: Graph, state: _State, k: int, horizon: float, depth: int) -> bool:
    """Meet type k's demand up to the horizon. False if only part of it can be met."""
    total = mass_until(state.mass, state.arrived, k, horizon)
    while _is_short(state, k, total):
        if state.counters[_EXCESS_WORK] > graph.objects // 4:
            _survey(graph, state)
        has_distances = state.counters[_SURVEYED] == state.counters[_ROUND]
        if has_distances and _descend(graph, state, k, total, horizon, depth):
            continue
        if not _search(graph, state, k, total, horizon, depth):
            return False
    return True


@inline_kernel
def _is_short(state: _State, k: int, total: float) -> bool:
    """Whether less than ``total`` of type k's mass has bought something."""
    return state.routed[k] < total * (1.0 - ROUNDOFF) - state.before[k]


@inline_kernel
def _trim(graph: Graph, state: _State, x: int, horizon: float, depth: int) -> None:
    """Free what x's holders have routed for clocks past the horizon."""
    state.trimmed[x] = state.counters[_ROUND]
    head = len(state.flow) + x
    e = state.holders[head, NEXT]
    while e != head:
        following = state.holders[e, NEXT]
        k = graph.edge_type[e]
        needed = mass_until(state.mass, state.arrived, k, horizon) - state.before[k]
        surplus = min(state.routed[k] - needed, state.flow[e])
        if surplus > 0.0 and depth > 0:
            add_flow(state.flow, state.holders, e, head, -surplus)
            state.routed[k] -= surplus
            state.spare[x] += surplus
            _wait_at(state, k, depth - 1)
        e = following


@inline_kernel
def _augment(graph: Graph, state: _State, k: int, end: int, total: float) -> bool:
    """Send type k's flow down the search tree to the spare supply of ``end``.

    True if that ends the search, because the type has enough or a tree edge is empty.
    """
    narrowest = np.inf
    x = end
    while state.via[x, _LOSES] >= 0:
        narrowest = min(narrowest, state.flow[state.via[x, _LOSES]])
        x = graph.edge_object[state.via[x, _LOSES]]

    amount = min(total - state.before[k] - state.routed[k], state.spare[end], narrowest)
    state.spare[end] -= amount
    state.routed[k] += amount
    ends_search = amount == narrowest or not _is_short(state, k, total)

    edges = len(state.flow)
    x = end
    while True:
        add_flow(state.flow, state.holders, state.via[x, _GAINS], edges + x, amount)
        losing = state.via[x, _LOSES]
        if losing < 0:
            return ends_search
        x = graph.edge_object[losing]
        if ends_search:  # the next scan of these holders starts where this one succeeded
            link_before(state.holders, edges + x, losing)
        add_flow(state.flow, state.holders, losing, edges + x, -amount)


@inline_kernel
def _search(graph: Graph, state: _State, k: int, total: float, horizon: float, depth: int) -> bool:
    """Breadth first, gather spare supply for type k by moving others. If there is none, all it reached is stuck.

    Objects take turns to offer a few holders each, so a search's cost doesn't grow with the number of types.
    """
    state.counters[_SEARCH] += 1
    search = state.counters[_SEARCH]
    this_round = state.counters[_ROUND]
    edges = len(state.flow)

    # The search has reached queue[first:back], and the object before `front` is having its turn.
    first = state.counters[_STUCK]
    front = first
    back = first
    held = _NONE  # the holder to move; at first type k itself is looking
    turn = TURN
    left_in_turn = 0
    has_untried_holders = False

    while True:
        # Reach the objects that the holder could move to.
        c = state.eating[k] if held < 0 else graph.edge_class[held]
        for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
            x = graph.edge_object[e]
            if state.reached[x] == search or state.stuck[x] == this_round or state.cutoff[x] < np.inf:
                continue
            state.reached[x] = search
            state.via[x, _GAINS] = e
            state.via[x, _LOSES] = held
            state.via[x, _RESUME] = _NONE
            if state.spare[x] > 0.0 and _augment(graph, state, k, x, total):
                return True
            state.queue[back] = x
            back += 1
            state.counters[_EXCESS_WORK] += back - first > _LONG_SEARCH

        # Go on to the same object's next holder. A number past the edges is the head, and so the end, of the ring.
        if held >= 0:
            held = state.holders[held, NEXT]
            left_in_turn -= 1
            state.via[state.queue[front - 1], _RESUME] = held
            has_untried_holders |= left_in_turn == 0 and held < edges

        # Once that object's turn is over, find the next one that has a holder to try.
        while left_in_turn == 0 or held >= edges:
            if front == back:
                if not has_untried_holders:
                    _mark_stuck(state, back)
                    return False
                front = first
                turn *= 2
                has_untried_holders = False

            x = state.queue[front]
            front += 1
            if state.trimmed[x] != this_round:
                _trim(graph, state, x, horizon, depth)
                if state.spare[x] > 0.0 and _augment(graph, state, k, x, total):
                    return True
            held = state.via[x, _RESUME] if state.via[x, _RESUME] >= 0 else state.holders[edges + x, NEXT]
            left_in_turn = turn


@inline_kernel
def _mark_stuck(state: _State, count: int) -> None:
    """Make the first ``count`` objects of the queue this round's stuck ones."""
    for i in range(state.counters[_STUCK], count):
        state.stuck[state.queue[i]] = state.counters[_ROUND]
    state.counters[_STUCK] = count


@lean_kernel
def _survey(graph: Graph, state: _State) -> None:
    """Give each object the length of some way to spare supply. An object that isn't trimmed yet may have some."""
    this_round = state.counters[_ROUND]
    for x in range(graph.objects):
        may_have_spare = state.cutoff[x] == np.inf and (state.spare[x] > 0.0 or state.trimmed[x] != this_round)
        state.distance[x] = 0 if may_have_spare else _FAR

    grew = True
    while grew:
        grew = False
        for x in range(graph.objects):
            if state.distance[x] == _FAR and state.cutoff[x] == np.inf and state.stuck[x] != this_round:
                _, e = _holder_downhill(graph, state, x, _FAR)
                if e >= 0:
                    state.distance[x] = state.distance[graph.edge_object[e]] + 1
                    grew = True

    state.counters[_EXCESS_WORK] = 0
    state.counters[_SURVEYED] = this_round


@lean_kernel
def _descend(graph: Graph, state: _State, k: int, total: float, horizon: float, depth: int) -> bool:
    """Gather some spare supply for type k along falling distances. False if they lead to none."""
    held = _NONE
    e = _nearer(graph, state, state.eating[k], _FAR)
    while e >= 0:
        x = graph.edge_object[e]
        state.via[x, _GAINS] = e
        state.via[x, _LOSES] = held
        if state.trimmed[x] != state.counters[_ROUND]:
            _trim(graph, state, x, horizon, depth)
        if state.spare[x] > 0.0:
            _augment(graph, state, k, x, total)
            return True

        held, e = _holder_downhill(graph, state, x, state.distance[x])
        while e < 0:  # a dead end, so step back
            state.distance[x] = _FAR
            if state.via[x, _LOSES] < 0:
                held = _NONE
                e = _nearer(graph, state, state.eating[k], _FAR)
                break
            x = graph.edge_object[state.via[x, _LOSES]]
            held, e = _holder_downhill(graph, state, x, state.distance[x])
    return False


@inline_kernel
def _nearer(graph: Graph, state: _State, c: int, distance: int) -> int:
    """The edge of class c to the object nearest to spare supply, if that is nearer than ``distance``, or _NONE."""
    best = _NONE
    for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
        x = graph.edge_object[e]
        if state.distance[x] < distance and state.stuck[x] != state.counters[_ROUND]:
            best = e
            distance = state.distance[x]
    return best


@inline_kernel
def _holder_downhill(graph: Graph, state: _State, x: int, distance: int) -> tuple[int, int]:
    """One of x's holders that could move to an object nearer than ``distance``, and the edge there; or _NONE twice."""
    edges = len(state.flow)
    held = state.holders[edges + x, NEXT]
    while held < edges:
        e = _nearer(graph, state, graph.edge_class[held], distance)
        if e >= 0:
            return held, e
        held = state.holders[held, NEXT]
    return _NONE, _NONE
