"""What a price network is told by the planners that don't learn, so that it has only their errors to learn."""

import math
from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import direct, kernel
from semgym.envs.outlook import TOTAL, Outlook
from semgym.market.graph import Graph
from semgym.planning.availability import FIRST_GUESS, ContourSets, availability, contour_sets_of
from semgym.planning.horizon import Horizon
from semgym.planning.rents import SWEEPS, new_plan, settle, stays_of
from semgym.policy.networks import design

_MESSAGE_SWEEPS = 10
_SMALL_PRICE = 0.1  # a planned price may be corrected by a multiple of itself plus this
_FEW_UNITS = 16  # past so many units of an object, chance matters less and so the plan is trusted more


class Hints(NamedTuple):
    """The hints for one state of a market. The last two tables are 0 unless there is a plan for stays."""

    object_hints: np.ndarray  # (X, OBJECT_HINTS)
    type_hints: np.ndarray  # (K, TYPE_HINTS)
    planned_prices: np.ndarray  # (K, X) the plan's price of each object for each type
    leeway: np.ndarray  # (K, X) what the network's output is multiplied by before it is added to that price


class Hinter:
    """Makes the hints for one graph, whose edges have these ``gains``."""

    def __init__(self, graph: Graph, gains: np.ndarray, greedy: bool, contour_sets: ContourSets | None = None) -> None:
        self.graph = graph
        self.gains = gains
        self.greedy = greedy
        self.contour_sets = contour_sets or contour_sets_of(graph)
        self._no_type_hints = np.zeros((graph.types, design.TYPE_HINTS), np.float32)
        self._no_prices = np.broadcast_to(np.float32(0), (graph.types, graph.objects))

    def hints(
        self, supply: np.ndarray, outlook: Outlook, horizon: Horizon | None = None, available: np.ndarray | None = None
    ) -> Hints:
        """A ``horizon`` asks for a plan. ``available`` is message passing's answer, if the caller already has it."""
        if available is None:
            available = _fresh_availability(self.contour_sets, supply, outlook)
        object_hints = _message_hints(available)
        if horizon is None:
            return Hints(object_hints, self._no_type_hints, self._no_prices, self._no_prices)

        graph = self.graph
        stays = stays_of(horizon)
        plan = new_plan(graph, horizon, stays, supply)
        settle(graph, self.gains, self.greedy, stays, plan, SWEEPS)
        prices = horizon.staying.T @ plan.rent

        # An object's hints are for the mean stay of those who are to come and want something.
        coming = horizon.arrivals.sum(0) * graph.wants
        mean_staying = horizon.staying @ coming / max(coming.sum(), design.TINY)
        mean_price = mean_staying @ plan.rent
        weights = mean_staying * np.maximum(horizon.lengths, 1)
        object_hints[:, design.HAS_PLAN] = 1
        object_hints[:, design.PLANNED_PRICE] = np.tanh(mean_price)
        object_hints[:, design.LOG_PLANNED_PRICE] = np.log(np.abs(mean_price) + 0.01) / 4
        object_hints[:, design.CHANCE_OPEN] = weights @ plan.open / max(weights.sum(), design.TINY)

        stay = 1 + horizon.lengths @ horizon.staying
        worth = self.gains - np.pad(prices, ((0, 0), (0, 1)))[graph.edge_type, graph.edge_object]
        type_hints = np.zeros_like(self._no_type_hints)
        type_hints[:, design.SHORT_STAY] = 1 / stay
        type_hints[:, design.RELATIVE_STAY] = np.log(stay / (1 + horizon.lengths @ mean_staying)) / 2
        type_hints[:, design.BEST_WORTH] = np.maximum.reduceat(worth, graph.type_edges[:-1]).clip(max=1)

        leeway = (np.abs(prices) + _SMALL_PRICE) / np.sqrt(1 + (supply + outlook.in_use) / _FEW_UNITS)
        return Hints(object_hints, type_hints, prices, leeway)


@direct
@kernel
def _fresh_availability(contour_sets: ContourSets, supply: np.ndarray, outlook: Outlook) -> np.ndarray:
    units = supply.copy()
    for x in range(len(units)):
        units[x] += outlook.inflow[x, TOTAL]
    later = outlook.demand[:, TOTAL].copy()
    return availability(contour_sets, later, units, np.full(len(units), FIRST_GUESS), _MESSAGE_SWEEPS)


@direct
@kernel
def _message_hints(available: np.ndarray) -> np.ndarray:
    hints = np.zeros((len(available), design.OBJECT_HINTS), np.float32)
    for x in range(len(available)):
        hints[x, design.CHANCE_TAKEN] = 1.0 - available[x]
        hints[x, design.LOG_SCARCITY] = min(-math.log(available[x]), 6.0) / 3
    return hints
