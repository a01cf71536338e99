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
long, every object gets its distance from spare supply, and types walk downhill, as in Dinic's algorithm.
"""

from typing import NamedTuple

import numpy as np

from semgym.equilibrium.rings import NEXT, add_flow, link_before, new_rings, unlink
from semgym.jit import inline_kernel, kernel, lean_kernel
from semgym.market.graph import Graph

ROUNDOFF = 4e-15  # relative; a shortfall this small is floating-point noise
TURN = 8  # holders of one object that a search tries before it moves on
OPENS, CLOSES = range(2)  # the ends of a class's span on the clock
_ROUND, _SEARCH, _STUCK, _TOIL, _SURVEYED = range(5)  # the counters
_LONG_SEARCH = 64  # objects reached
_FAR = 1 << 40
_GAINS, _LOSES, _RESUME = range(3)  # the columns of via


class _Table(NamedTuple):
    """The state of the meal."""

    mass: np.ndarray  # (T, K); the last row goes on for ever
    arrived: np.ndarray  # (T, K) mass before each period
    cutoff: np.ndarray  # (X,) infinite while on sale
    spare: np.ndarray  # (X,) supply that no flow uses
    flow: np.ndarray  # (E,)
    holders: np.ndarray  # rings: the edges with flow into object x, headed by E + x
    waiting: np.ndarray  # rings: the types short of the horizon at depth d, headed by K + d
    eating: np.ndarray  # (K,) each type's class
    before: np.ndarray  # (K,) its mass that bought better classes
    routed: np.ndarray  # (K,) its flow into this class
    reached: np.ndarray  # (X,) the last search that reached each object
    trimmed: np.ndarray  # (X,) the last round that cut its holders back
    stuck: np.ndarray  # (X,) the last round in which it was stuck
    via: np.ndarray  # (X, 3) in a search: the edge that gains flow, the one that loses it or -1, the next holder
    queue: np.ndarray  # (X,) this round's stuck objects, then the search's frontier
    distance: np.ndarray  # (X,) moves from spare supply at the last survey, or _FAR
    counters: np.ndarray  # the round, the search, how many are stuck, long searches' objects, the last survey's round


@inline_kernel
def mass_until(mass: np.ndarray, arrived: np.ndarray, k: int, clock: float) -> float:
    t = int(min(clock, len(mass) - 1.0))
    return arrived[t, k] + (clock - t) * mass[t, k]


@inline_kernel
def is_outside(graph: Graph, c: int) -> bool:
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


@inline_kernel
def _advance(graph: Graph, s: _Table, k: int) -> bool:
    """Move type k past its sold-out classes. False once only the outside option's class is left."""
    while s.eating[k] < graph.first_class[k + 1] - 1:
        latest = class_cutoff(graph, s.cutoff, s.eating[k])
        if latest == np.inf:
            return True
        s.before[k] = max(s.before[k], mass_until(s.mass, s.arrived, k, latest))
        s.routed[k] = 0.0
        s.eating[k] += 1
    return False


@inline_kernel
def _trim(graph: Graph, s: _Table, x: int, horizon: float, depth: int) -> None:
    """Free what x's holders have routed for clocks past the horizon."""
    s.trimmed[x] = s.counters[_ROUND]
    head = len(s.flow) + x
    e = s.holders[head, NEXT]
    while e != head:
        following = s.holders[e, NEXT]
        k = graph.edge_type[e]
        surplus = min(s.routed[k] - (mass_until(s.mass, s.arrived, k, horizon) - s.before[k]), s.flow[e])
        if surplus > 0.0 and depth > 0:
            add_flow(s.flow, s.holders, e, head, -surplus)
            s.routed[k] -= surplus
            s.spare[x] += surplus
            link_before(s.waiting, k, len(s.eating) + depth - 1)
        e = following


@inline_kernel
def _augment(graph: Graph, s: _Table, k: int, end: int, total: float) -> bool:
    """Send type k's flow down the search tree to the spare supply of ``end``.

    True if that ends the search, because the type has enough or a tree edge is empty.
    """
    edges = len(s.flow)
    narrowest = np.inf
    x = end
    while s.via[x, _LOSES] >= 0:
        narrowest = min(narrowest, s.flow[s.via[x, _LOSES]])
        x = graph.edge_object[s.via[x, _LOSES]]
    amount = min(total - s.before[k] - s.routed[k], s.spare[end], narrowest)
    x = end
    s.spare[end] -= amount
    s.routed[k] += amount
    ends = amount == narrowest or not _is_short(s, k, total)
    while True:
        add_flow(s.flow, s.holders, s.via[x, _GAINS], edges + x, amount)
        losing = s.via[x, _LOSES]
        if losing < 0:
            return ends
        x = graph.edge_object[losing]
        if ends:  # the next scan of these holders starts where this one succeeded
            link_before(s.holders, edges + x, losing)
        add_flow(s.flow, s.holders, losing, edges + x, -amount)


@inline_kernel
def _is_short(s: _Table, k: int, total: float) -> bool:
    return s.routed[k] < total * (1.0 - ROUNDOFF) - s.before[k]


@inline_kernel
def _search(graph: Graph, s: _Table, k: int, total: float, horizon: float, depth: int) -> bool:
    """Breadth first, gather spare supply for type k by moving others. If there is none, all it reached is stuck.

    Objects take turns to offer a few holders each, so a search's cost doesn't grow with the number of types.
    """
    s.counters[_SEARCH] += 1
    this_round = s.counters[_ROUND]
    search = s.counters[_SEARCH]
    first = s.counters[_STUCK]
    edges = len(s.flow)
    front = first
    back = first
    held = -1
    turn = TURN
    left = 0
    unfinished = False
    while True:
        c = s.eating[k] if held < 0 else graph.edge_class[held]
        for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
            x = graph.edge_object[e]
            if s.reached[x] == search or s.stuck[x] == this_round or s.cutoff[x] < np.inf:
                continue
            s.reached[x] = search
            s.via[x, _GAINS] = e
            s.via[x, _LOSES] = held
            s.via[x, _RESUME] = -1
            if s.spare[x] > 0.0 and _augment(graph, s, k, x, total):
                return True
            s.queue[back] = x
            back += 1
            s.counters[_TOIL] += back - first > _LONG_SEARCH
        if held >= 0:
            held = s.holders[held, NEXT]
            left = left - 1
            s.via[s.queue[front - 1], _RESUME] = held
            unfinished |= left == 0 and held < edges
        while left == 0 or held >= edges:
            if front == back:
                if not unfinished:
                    for i in range(first, back):
                        s.stuck[s.queue[i]] = this_round
                    s.counters[_STUCK] = back
                    return False
                front = first
                turn = 2 * turn
                unfinished = False
            x = s.queue[front]
            front += 1
            if s.trimmed[x] != this_round:
                _trim(graph, s, x, horizon, depth)
                if s.spare[x] > 0.0 and _augment(graph, s, k, x, total):
                    return True
            held = s.via[x, _RESUME] if s.via[x, _RESUME] >= 0 else s.holders[edges + x, NEXT]
            left = turn


@inline_kernel
def _nearer(graph: Graph, s: _Table, c: int, distance: int) -> int:
    """The edge of class c to the object nearest to spare supply, if that is nearer than ``distance``, or -1."""
    best = -1
    for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
        x = graph.edge_object[e]
        if s.distance[x] < distance and s.stuck[x] != s.counters[_ROUND]:
            best, distance = e, s.distance[x]
    return best


@inline_kernel
def _holder_downhill(graph: Graph, s: _Table, x: int, distance: int) -> tuple[int, int]:
    """One of x's holders who could move to an object nearer than ``distance``, and the edge to it; or -1 twice."""
    held = s.holders[len(s.flow) + x, NEXT]
    while held < len(s.flow):
        e = _nearer(graph, s, graph.edge_class[held], distance)
        if e >= 0:
            return held, e
        held = s.holders[held, NEXT]
    return -1, -1


@lean_kernel
def _survey(graph: Graph, s: _Table) -> None:
    """Give each object the length of some way to spare supply. One that isn't trimmed yet may have some."""
    this_round = s.counters[_ROUND]
    for x in range(graph.objects):
        may_spare = s.cutoff[x] == np.inf and (s.spare[x] > 0.0 or s.trimmed[x] != this_round)
        s.distance[x] = 0 if may_spare else _FAR
    grew = True
    while grew:
        grew = False
        for x in range(graph.objects):
            if s.distance[x] == _FAR and s.cutoff[x] == np.inf and s.stuck[x] != this_round:
                e = _holder_downhill(graph, s, x, _FAR)[1]
                if e >= 0:
                    s.distance[x] = s.distance[graph.edge_object[e]] + 1
                    grew = True
    s.counters[_TOIL] = 0
    s.counters[_SURVEYED] = this_round


@lean_kernel
def _descend(graph: Graph, s: _Table, k: int, total: float, horizon: float, depth: int) -> bool:
    """Gather some spare supply for type k along falling distances. False if they lead to none."""
    held, e = -1, _nearer(graph, s, s.eating[k], _FAR)
    while e >= 0:
        x = graph.edge_object[e]
        s.via[x, _GAINS], s.via[x, _LOSES] = e, held
        if s.trimmed[x] != s.counters[_ROUND]:
            _trim(graph, s, x, horizon, depth)
        if s.spare[x] > 0.0:
            _augment(graph, s, k, x, total)
            return True
        held, e = _holder_downhill(graph, s, x, s.distance[x])
        while e < 0:  # a dead end, so step back
            s.distance[x] = _FAR
            if s.via[x, _LOSES] < 0:
                held, e = -1, _nearer(graph, s, s.eating[k], _FAR)
                break
            x = graph.edge_object[s.via[x, _LOSES]]
            held, e = _holder_downhill(graph, s, x, s.distance[x])
    return False


@inline_kernel
def _route(graph: Graph, s: _Table, k: int, horizon: float, depth: int) -> bool:
    """Meet type k's demand up to the horizon, or as much of it as possible."""
    total = mass_until(s.mass, s.arrived, k, horizon)
    while _is_short(s, k, total):
        if s.counters[_TOIL] > graph.objects // 4:
            _survey(graph, s)
        if s.counters[_SURVEYED] == s.counters[_ROUND] and _descend(graph, s, k, total, horizon, depth):
            continue
        if not _search(graph, s, k, total, horizon, depth):
            return False
    return True


@lean_kernel
def _runs_out(s: _Table, members: np.ndarray, count: int, supply: float, now: float, horizon: float) -> float:
    """The latest clock, from now to the horizon, at which these types' demand fits the supply."""
    for i in range(count):
        supply += s.before[members[i]]
    low, high = int(min(now, len(s.mass) - 1.0)), int(min(horizon, len(s.mass) - 1.0))
    while low < high:
        middle = (low + high + 1) // 2
        demand = 0.0
        for i in range(count):
            demand += s.arrived[middle, members[i]]
        if demand <= supply * (1.0 + ROUNDOFF):
            low = middle
        else:
            high = middle - 1
    demand = speed = 0.0
    for i in range(count):
        demand += s.arrived[low, members[i]]
        speed += s.mass[low, members[i]]
    if speed == 0.0:
        return horizon
    clock = low + (supply - demand) / speed if supply - demand > ROUNDOFF * supply else float(low)
    return now if clock <= now * (1.0 + ROUNDOFF) else min(clock, horizon)


@kernel
def cumulate(mass: np.ndarray) -> np.ndarray:
    arrived = np.zeros(mass.shape)
    for t in range(1, len(mass)):
        for k in range(mass.shape[1]):
            arrived[t, k] = arrived[t - 1, k] + mass[t - 1, k]
    return arrived


@kernel
def eat(
    graph: Graph, mass: np.ndarray, arrived: np.ndarray, supply: np.ndarray, end: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each object's cutoff, infinite if it lasts until ``end``, and each edge's flow."""
    types = mass.shape[1]
    objects = graph.objects
    edges = len(graph.edge_object)
    deepest = 2 * objects + 2
    marks = np.zeros((5, objects), np.int64)
    amounts = np.zeros((2, types))
    s = _Table(
        mass, arrived, np.zeros(objects), np.zeros(objects), np.zeros(edges), new_rings(edges + objects),
        new_rings(types + deepest + 1), np.zeros(types, np.int64), amounts[0], amounts[1],
        marks[0], marks[1], marks[2], np.zeros((objects, 3), np.int64), marks[3], marks[4], np.zeros(5, np.int64),
    )  # fmt: skip
    for x in range(objects):
        s.spare[x] = supply[x]
        s.cutoff[x] = np.inf if supply[x] > 0.0 else 0.0
    for k in range(types):
        s.eating[k] = graph.first_class[k]
        if mass_until(mass, arrived, k, end) > 0.0:
            link_before(s.waiting, k, types)
    horizons = np.zeros(deepest)
    members = np.zeros(types, np.int64)
    counted = np.zeros(types, np.int64)
    horizons[0] = end
    depth = 0
    now = 0.0
    suspects = 0  # how many objects, first in the queue, the top horizon was just computed from
    while depth >= 0:
        s.counters[_ROUND] += 1
        s.counters[_STUCK] = count = 0
        this_round = s.counters[_ROUND]
        horizon = horizons[depth]
        head = types + depth
        for i in range(suspects):
            _trim(graph, s, s.queue[i], horizon, depth)
        kept = s.queue[:suspects].copy()
        while s.waiting[head, NEXT] != head:
            k = s.waiting[head, NEXT]
            unlink(s.waiting, k)
            if not _advance(graph, s, k):
                continue
            if not _route(graph, s, k, horizon, depth):
                members[count], counted[k] = k, this_round
                count += 1
                link_before(s.waiting, k, head + 1)
            elif depth > 0:
                link_before(s.waiting, k, head - 1)
        stuck = s.counters[_STUCK]
        if count:
            available = 0.0
            for i in range(stuck):
                x = s.queue[i]
                available += supply[x]
                e = s.holders[edges + x, NEXT]
                while e < edges:
                    if counted[graph.edge_type[e]] != this_round:
                        members[count] = graph.edge_type[e]
                        counted[graph.edge_type[e]] = this_round
                        count += 1
                    e = s.holders[e, NEXT]
            clock = _runs_out(s, members, count, available, now, horizon)
            depth += 1
            if clock < horizon * (1.0 - ROUNDOFF) and stuck != suspects:
                horizons[depth], suspects = clock, stuck
                continue
            if not suspects:  # stuck by round-off alone, so these run out exactly at the horizon
                kept = s.queue[:stuck].copy()
        for x in kept:
            s.cutoff[x] = now = horizon
        suspects = 0
        while True:  # pop; and forget any horizon that would leave no room for a full chain of Newton steps
            while depth > 0 and s.waiting[types + depth, NEXT] != types + depth:
                link_before(s.waiting, s.waiting[types + depth, NEXT], types + depth - 1)
            depth -= 1
            if depth <= objects:
                break
    return s.cutoff, s.flow
