"""Places a period's arrivals where beds come back, each at the price of her own stay.

``semgym.planning.rents`` has the prices. A batch changes them by what it takes, so it is placed together with the plan:
after each sweep the batch takes its best flow at the latest prices, and the plan allows for the mean of those flows.
That is the method of successive averages. Every flow keeps each group's size, and so their mean does too.
"""

from collections.abc import Callable

import numpy as np

from semgym._internal.compiler.jit import direct, kernel
from semgym.market.canonical import CanonicalOrder
from semgym.market.graph import Graph
from semgym.planning.choices import Choices, Choosers
from semgym.planning.flows import Runs, best_flow
from semgym.planning.horizon import Horizon, Horizons
from semgym.planning.rents import SWEEPS, Plan, StayLaws, edge_prices, new_plan, settle, stays_of, step_size, sweep

# From a horizon, its laws and its settled plan, to what is added to each of the (E,) edges' prices.
Corrector = Callable[[Horizon, StayLaws, Plan], np.ndarray]

_SWEEPS_PER_ROOT = 2  # a batch of N has this many more sweeps for each of √N, since it is split more finely
_MOST_SWEEPS = 64


class StayPlanner:
    """Plans in ``order.market``, in which later arrivals have the same ``choices`` as the present ones."""

    def __init__(self, order: CanonicalOrder, choices: Choices) -> None:
        self.choices = choices
        self.horizons = Horizons(order.market)
        self._order = order

    def horizon(self, period: int, occupants: tuple[np.ndarray, ...], mix: np.ndarray | None = None) -> Horizon:
        """The horizon of ``period``, for the listed market's ``occupants`` as ``Policy.occupants`` gives them."""
        return self.horizons.with_occupants(self.horizons.after(period, mix), *map(self._order.of_objects, occupants))

    def flow(
        self, horizon: Horizon, stock: np.ndarray, runs: Runs, choosers: Choosers, corrector: Corrector | None = None
    ) -> np.ndarray:
        """(E,) how many of the ``choosers`` take each edge."""
        graph, gains, greedy = self.choices.graph, self.choices.gains, self.choices.greedy
        groups, sizes = choosers.groups, choosers.sizes
        stays = _stays_of(horizon)
        plan = _new_plan(graph, horizon, stays, stock)

        if round(sizes.sum()) == 1:
            _settle(graph, gains, greedy, stays, plan, SWEEPS)
            prices = _edge_prices(graph, stays, plan) + (corrector(horizon, stays, plan) if corrector else 0.0)
            return best_flow(runs._replace(worth=runs.worth - prices), groups, sizes, np.append(stock, np.inf))

        sweeps = min(SWEEPS + int(_SWEEPS_PER_ROOT * sizes.sum() ** 0.5), _MOST_SWEEPS)
        flow = _batch_flow(graph, gains, greedy, stays, plan, runs, groups, sizes, stock, sweeps)
        if corrector is None:
            return flow

        corrected = runs._replace(worth=runs.worth - corrector(horizon, stays, plan))
        plan = _new_plan(graph, horizon, stays, stock)
        return _batch_flow(graph, gains, greedy, stays, plan, corrected, groups, sizes, stock, sweeps)


_stays_of = direct(stays_of)
_new_plan = direct(new_plan)
_settle = direct(settle)
_edge_prices = direct(edge_prices)


@direct
@kernel
def _batch_flow(
    graph: Graph, gains: np.ndarray, greedy: bool, stays: StayLaws, plan: Plan, runs: Runs, groups: np.ndarray,
    sizes: np.ndarray, stock: np.ndarray, sweeps: int,
) -> np.ndarray:  # fmt: skip
    """(E,) the mean of the batch's best flows in the later sweeps. The new ``plan`` is settled around it."""
    opening_room = plan.room.copy()
    planned = np.zeros(len(gains))
    result = np.zeros(len(gains))
    spare = np.full(graph.objects + 1, np.inf)
    early_sweeps = sweeps // 2  # whose prices are still far off

    for done in range(sweeps):
        sweep(graph, gains, greedy, stays, plan, step_size(done))
        worth = edge_prices(graph, stays, plan)
        for e in range(len(worth)):
            worth[e] = runs.worth[e] - worth[e]
        for x in range(graph.objects):
            spare[x] = stock[x]
        flow = best_flow(Runs(runs.target, worth, runs.start, runs.stop), groups, sizes, spare)

        for e in range(len(flow)):
            planned[e] += step_size(done) * (flow[e] - planned[e])
            if done >= early_sweeps:
                result[e] += flow[e] / (sweeps - early_sweeps)
        _deduct_from_room(graph, stays, planned, opening_room, plan.room)
    return result


@kernel
def _deduct_from_room(
    graph: Graph, stays: StayLaws, flow: np.ndarray, opening_room: np.ndarray, room: np.ndarray
) -> None:
    """Fill ``room`` with what the (E,) ``flow`` leaves of the opening room."""
    for s in range(len(room)):
        for x in range(graph.objects):
            room[s, x] = opening_room[s, x]
    for e in range(len(flow)):
        if flow[e] > 0.0 and graph.edge_object[e] < graph.objects:
            for s in range(len(room)):
                room[s, graph.edge_object[e]] -= flow[e] * stays.staying[stays.law[graph.edge_type[e]], s]
