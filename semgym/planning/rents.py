"""What a unit is worth in each later stage of a market with stays, and so what each placement costs.

An object's *rent* in a stage is the reward that later arrivals lose if one more of its units is in use then. The price
of giving object x to type k is the sum, over the stages, of x's rent times the chance that she is still there.

The rents come from a plan in which each object is *open*, which is to have a unit free, independently of the others.
One *sweep* improves the plan in two passes:

1. Backwards through the stages, each type asks for its objects in order of gain less price, until it finds one open.
   That gives each object's demand, and its rent: what its users gain over their next choices, times the rise in its
   chance of being open that one more free unit brings.
2. Forwards through the stages, those who find an object open hold its units by their law of stay. That gives each
   object's mean free units, and from those its chance of being open.

This is Kelly's reduced-load approximation for loss networks, with his implied costs, carried over to a finite horizon.
As a market grows, an object is open exactly when it has units to spare, and the rents approach the duals of the fluid
programme in which a placement occupies its unit by the law of its stay.
"""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import inline_kernel, kernel, lean_kernel
from semgym.market.graph import Graph
from semgym.planning.horizon import Horizon

SWEEPS = 12  # that settle a plan for single arrivals
_SAME_WORTH = 1e-9
_NEWTON_STEPS = 20
_SETTLED = 1e-4  # a relative change in an object's free units


class StayLaws(NamedTuple):
    """A horizon's L distinct laws of stay."""

    law: np.ndarray  # (K,) each type's law
    staying: np.ndarray  # (L, S) as in ``Horizon``
    # (S, S, L) for somebody placed in a random period of stage r, the chance that she came before the last period of
    # stage s and is still there in it.
    overlap: np.ndarray
    together: np.ndarray  # (S,) the chance that she comes in her stage's last period, times that stage's crowding


class Plan(NamedTuple):
    """The state that sweeps improve."""

    arrivals: np.ndarray  # (S, K)
    room: np.ndarray  # (S, X) the units that would be free as each stage ends, if nobody else were placed
    order: np.ndarray  # (S, E) each type's edges, in the order that it asks for them
    asked: np.ndarray  # (S, L, X) the arrivals of each law who ask for each object
    free: np.ndarray  # (S, X) the mean free units
    open: np.ndarray  # (S, X) the chance of having a unit free
    slope: np.ndarray  # (S, X) the rise in that chance with the free units
    rent: np.ndarray  # (S, X)


@kernel
def stays_of(horizon: Horizon) -> StayLaws:
    """The laws of stay. Between two stages' ends, the chance of still being there falls in a straight line."""
    stages, types = horizon.staying.shape
    law = np.zeros(types, np.int64)
    staying = np.zeros((types, stages))
    laws = 0
    for k in range(types):
        for s in range(stages):
            staying[laws, s] = horizon.staying[s, k]
        law[k] = _first_equal_row(staying, laws)
        laws += law[k] == laws

    overlap = np.zeros((stages, stages, laws))
    together = np.zeros(stages)
    for r in range(stages):
        last = horizon.lags[r]
        length = last - horizon.lags[r - 1] if r else 1
        together[r] = horizon.crowding[r] / length
        for s in range(r, stages):
            gap = horizon.lags[s] - last  # from the last period of stage r
            for each in range(laws):
                longest = _periods_there(horizon.lags, staying[each], gap + length - 1)
                overlap[r, s, each] = (longest - _periods_there(horizon.lags, staying[each], gap - 1)) / length
    return StayLaws(law, staying[:laws], overlap, together)


@inline_kernel
def _first_equal_row(table: np.ndarray, row: int) -> int:
    for other in range(row):
        differences = 0
        for column in range(table.shape[1]):
            differences += table[other, column] != table[row, column]
        if not differences:
            return other
    return row


@lean_kernel
def _periods_there(lags: np.ndarray, staying: np.ndarray, lag: int) -> float:
    """In how many of the next ``lag`` periods somebody who is placed now expects to be there."""
    total = 0.0
    start = 0
    before = 1.0
    for s in range(len(lags)):
        periods = min(lags[s], lag) - start
        if periods <= 0:
            continue
        fall = (before - staying[s]) / (lags[s] - start)
        total += periods * (before - fall * (periods + 1) / 2)
        start = lags[s]
        before = staying[s]
    return total


@kernel
def new_plan(graph: Graph, horizon: Horizon, stays: StayLaws, supply: np.ndarray) -> Plan:
    """A plan in which nobody asks for anything yet."""
    stages = len(horizon.lags)
    shape = stages, graph.objects
    room = np.zeros(shape)
    order = np.zeros((stages, len(graph.edge_object)), np.int64)
    for s in range(stages):
        for x in range(graph.objects):
            room[s, x] = (room[s - 1, x] if s else supply[x]) + horizon.returns[s, x] + horizon.inflow[s, x]
        for e in range(order.shape[1]):
            order[s, e] = e

    asked = np.zeros((stages, len(stays.staying), graph.objects))
    return Plan(horizon.arrivals, room, order, asked, room.copy(), np.zeros(shape), np.zeros(shape), np.zeros(shape))


@kernel
def settle(graph: Graph, gains: np.ndarray, greedy: bool, stays: StayLaws, plan: Plan, sweeps: int) -> None:
    """Sweep a new plan so many times."""
    for done in range(sweeps):
        sweep(graph, gains, greedy, stays, plan, step_size(done))


@lean_kernel
def step_size(sweeps_done: int) -> float:
    """The weight of a sweep's answers against the earlier ones. Choices are all or nothing, so steps must shrink."""
    return 2.0 / (2.0 + sweeps_done)


@kernel
def sweep(graph: Graph, gains: np.ndarray, greedy: bool, stays: StayLaws, plan: Plan, step: float) -> None:
    """Move the plan ``step`` of the way to its own best answers. With ``greedy``, later arrivals are all greedy."""
    _hold_units(stays, plan)

    stages, laws, objects = plan.asked.shape
    price = np.zeros((laws, objects + 1))
    asked = np.zeros((laws, objects + 1))
    surplus = np.zeros(objects + 1)
    is_open = np.ones(objects + 1)
    worth = np.zeros(len(gains))
    unplaced_before = np.zeros(len(gains))

    for s in range(stages - 1, -1, -1):
        _price_stage(stays, plan, s, price)
        for x in range(objects):
            is_open[x] = plan.open[s, x]
            surplus[x] = 0.0
        for each in range(laws):
            for x in range(objects):
                asked[each, x] = 0.0

        for k in range(len(stays.law)):
            if plan.arrivals[s, k] > 0.0:
                order = plan.order[
                    s, graph.first_edge[graph.first_class[k]] : graph.first_edge[graph.first_class[k + 1]]
                ]
                _sort_by_worth(graph, gains, greedy, price[stays.law[k]], order, worth)
                _ask(
                    graph,
                    greedy,
                    order,
                    worth,
                    is_open,
                    plan.arrivals[s, k],
                    unplaced_before,
                    asked[stays.law[k]],
                    surplus,
                )

        _update_stage(stays, plan, s, asked, surplus, step)


@inline_kernel
def _own_overlap(stays: StayLaws, plan: Plan, s: int, law: int, x: int) -> float:
    """The weight with which somebody placed in stage s counts as holding a unit in that stage's last period.

    If she comes in that very period, she blocks only those who are served after her. For a single unit that is half of
    them on average. For many units, the weight rises to 1, because the units must suffice for the whole period.
    """
    return stays.overlap[s, s, law] + stays.together[s] * (1.0 - 0.5 / max(plan.room[s, x], 1.0))


@lean_kernel
def _price_stage(stays: StayLaws, plan: Plan, s: int, price: np.ndarray) -> None:
    """Fill ``price`` (L, X+1) for the arrivals of stage s."""
    stages, laws, objects = plan.asked.shape
    for each in range(laws):
        for x in range(objects):
            price[each, x] = _own_overlap(stays, plan, s, each, x) * plan.rent[s, x]
        for later in range(s + 1, stages):
            overlap = stays.overlap[s, later, each]
            for x in range(objects):
                price[each, x] += overlap * plan.rent[later, x]


@inline_kernel
def _sort_by_worth(
    graph: Graph, gains: np.ndarray, greedy: bool, price: np.ndarray, order: np.ndarray, worth: np.ndarray
) -> None:
    """Fill in ``worth`` for one type's edges, and sort them by it. An insertion sort suits the nearly sorted."""
    for i in range(len(order)):
        e = order[i]
        worth[e] = gains[e] - price[graph.edge_object[e]]
        place = i
        while place and worth[order[place - 1]] < worth[e]:
            if greedy and graph.edge_class[order[place - 1]] != graph.edge_class[e]:
                break
            order[place] = order[place - 1]
            place -= 1
        order[place] = e


@inline_kernel
def _ask(
    graph: Graph, greedy: bool, order: np.ndarray, worth: np.ndarray, is_open: np.ndarray, arrivals: float,
    unplaced_before: np.ndarray, asked: np.ndarray, surplus: np.ndarray,
) -> None:  # fmt: skip
    """Add one type's part to each object's demand, and to what its users gain over their next choices."""
    unplaced = arrivals
    first = 0
    while first < len(order):
        # Objects of equal worth share their demand evenly, so that the order of listing can't matter.
        best = order[first]
        reaching = unplaced
        all_open = 0.0
        stop = first
        while stop < len(order) and worth[order[stop]] > worth[best] - _SAME_WORTH:
            if greedy and graph.edge_class[order[stop]] != graph.edge_class[best]:
                break
            chance = is_open[graph.edge_object[order[stop]]]
            unplaced_before[stop] = unplaced
            unplaced *= 1.0 - chance
            all_open += chance
            stop += 1

        asking = (reaching - unplaced) / all_open if all_open > 1e-9 else reaching
        for i in range(first, stop):
            asked[graph.edge_object[order[i]]] += asking
        first = stop

    next_worth = 0.0
    for i in range(len(order) - 1, -1, -1):
        x = graph.edge_object[order[i]]
        over_next = worth[order[i]] - next_worth
        surplus[x] += unplaced_before[i] * over_next
        next_worth += is_open[x] * over_next


@lean_kernel
def _update_stage(stays: StayLaws, plan: Plan, s: int, asked: np.ndarray, surplus: np.ndarray, step: float) -> None:
    for x in range(plan.asked.shape[2]):
        load = 0.0
        for each in range(len(asked)):
            load += asked[each, x] * _own_overlap(stays, plan, s, each, x)
            plan.asked[s, each, x] += step * (asked[each, x] - plan.asked[s, each, x])

        # Solve rent = slope × (gross surplus - load × rent). ``surplus`` is net of the old rent, so that is put back.
        slope = plan.slope[s, x]
        rent = slope * (surplus[x] + load * plan.rent[s, x]) / (1.0 + slope * load)
        plan.rent[s, x] += step * (rent - plan.rent[s, x])


@kernel
def _hold_units(stays: StayLaws, plan: Plan) -> None:
    """The forward pass."""
    stages, laws, objects = plan.asked.shape
    left = plan.room.copy()
    for s in range(stages):
        for x in range(objects):
            load = 0.0
            for each in range(laws):
                load += plan.asked[s, each, x] * _own_overlap(stays, plan, s, each, x)
            _balance(plan, s, x, max(left[s, x], 0.0), load)

        for later in range(s + 1, stages):
            for each in range(laws):
                overlap = stays.overlap[s, later, each]
                for x in range(objects):
                    left[later, x] -= overlap * plan.asked[s, each, x] * plan.open[s, x]


@inline_kernel
def _balance(plan: Plan, s: int, x: int, left: float, load: float) -> None:
    """Find the free units at which they and the admitted part of ``load`` add up to ``left``, by Newton's method."""
    units = max(plan.room[s, x], 1.0)
    least = max(left - load, 0.0)
    free = min(max(plan.free[s, x], least), left)
    chance = slope = 0.0
    for _ in range(_NEWTON_STEPS):
        chance, slope = open_chance(free, units)
        change = (left - free - load * chance) / (1.0 + load * slope)
        if abs(change) <= _SETTLED * free:
            break
        free = max(free + change, least)

    plan.free[s, x] = free
    plan.open[s, x] = chance
    plan.slope[s, x] = slope


@inline_kernel
def open_chance(free: float, units: float) -> tuple[float, float]:
    """The chance that an object has a unit free, when a mean of ``free`` of its ``units`` are, and that chance's slope.

    With F free of U units, b = 1 - 1/U and z = b F² / 2U, the chance of having none is taken to be

        (1 - F/U) / (1 + b F) / (1 + z + z²/2)

    That is exact for one unit. For more it is a fit to Erlang's loss formula: the second factor is its limit under
    overload, and the third stands for its normal tail exp(-z). The polynomial falls more slowly, so that objects which
    are almost never full still have rents that tell them apart.
    """
    b = 1.0 - 1.0 / units
    z_slope = b * free / units
    z = 0.5 * z_slope * free
    overload = 1.0 + b * free
    tail = 1.0 + z + 0.5 * z * z

    factor = 1.0 / (overload * tail)
    full = (1.0 - free / units) * factor
    return 1.0 - full, factor / units + full * factor * (b * tail + overload * z_slope * (1.0 + z))


@kernel
def edge_prices(graph: Graph, stays: StayLaws, plan: Plan) -> np.ndarray:
    """(E,) the price of each placement that is made now. The outside option is free."""
    prices = np.zeros(len(graph.edge_object))
    for e in range(len(prices)):
        x = graph.edge_object[e]
        for s in range(len(plan.rent) if x < graph.objects else 0):
            prices[e] += stays.staying[stays.law[graph.edge_type[e]], s] * plan.rent[s, x]
    return prices
