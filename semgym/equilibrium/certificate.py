"""Checks an equilibrium against its definition, from prices, budgets and lotteries alone.

Nothing here uses the solver's cutoffs, flows or demand code. The definition is the paper's Definition 1, or that of
a Lindahl equilibrium where the market has inflow.
"""

from dataclasses import asdict, dataclass
from functools import cache

import numpy as np

from semgym.equilibrium.solve import Equilibrium
from semgym.market.graph import Graph

_SAME_PRICE = 1e-12


@dataclass(frozen=True)
class Certificate:
    """The worst violation of each condition. All are 0 in an equilibrium."""

    demand_error: float  # probability by which a lottery differs from one that its type demands at these prices
    oversold: float  # units demanded beyond supply
    unsold: float  # units left of an object that has a positive price

    @property
    def error(self) -> float:
        """The worst of the three."""
        return max(asdict(self).values())


def certify(equilibrium: Equilibrium) -> Certificate:
    """Check an equilibrium against its definition.

    Args:
        equilibrium: What ``solve`` returned, or one of your own.

    Returns:
        The worst violation of each condition.
    """
    market = equilibrium.market
    graph = equilibrium.market.graph
    mass = market.mass
    units = market.dynamics.expected_units()
    check = _jittered_error if equilibrium.jitter else _demand_error
    excess = np.zeros(graph.objects)
    worst = np.zeros(3)
    for t in range(market.periods):
        prices = equilibrium.prices[t] if market.dynamics.replenished else equilibrium.prices
        lottery = equilibrium.edge_lottery(t)
        excess += graph.by_object(lottery * mass[t, graph.edge_type]) - (units[t] if t < len(units) else 0)
        closing = market.dynamics.replenished or t == market.periods - 1
        errors = [
            max(check(graph, np.append(prices, 0.0), equilibrium.budgets[t], equilibrium, lottery), -lottery.min()),
            excess.max(),
            -excess[prices > 0].min(initial=0) if closing else 0,
        ]
        worst = np.maximum(worst, errors)
    return Certificate(*(worst + 0.0).tolist())


def _demand_error(graph: Graph, prices: np.ndarray, budget: float, eq: Equilibrium, lottery: np.ndarray) -> float:
    """She buys a class when she can afford it and no better one, and then only its cheapest objects."""
    price = prices[graph.edge_object]
    cheapest = np.minimum.reduceat(price, graph.first_edge[:-1])
    affordable = np.clip((budget + eq.shock - cheapest) / (2 * eq.shock), 0, 1)
    held = np.add.reduceat(lottery, graph.first_edge[:-1])
    error = lottery[price > cheapest[graph.edge_class] + _SAME_PRICE].max(initial=0)
    classes = graph.first_class[:-1]
    stops = graph.first_class[1:]
    served = np.zeros(graph.types)
    while len(classes):
        reach = np.maximum(served, affordable[classes])
        error = max(error, np.abs(held[classes] - (reach - served)).max())
        more = classes + 1 < stops
        classes = classes[more] + 1
        stops = stops[more]
        served = reach[more]
    return float(error)


_gauss = cache(np.polynomial.legendre.leggauss)


def _jittered_error(graph: Graph, prices: np.ndarray, budget: float, eq: Equilibrium, lottery: np.ndarray) -> float:
    """Integrates in the other order from the solver: over x's price inside, and her spending power outside."""
    nodes, weights = _gauss(graph.objects // 2 + 2)
    nodes = (nodes + 1) / 2
    weights = weights / 2
    cuts = np.unique([*(prices - eq.jitter), *(prices + eq.jitter), budget - eq.shock, budget + eq.shock])
    low = cuts[:-1, None]
    width = np.diff(cuts)[:, None]
    middle = low + width / 2
    power = low + width * nodes  # (cells, nodes)
    chance = width * weights * (np.abs(middle - budget) < eq.shock) / (2 * eq.shock)
    # For each power, nodes from its cell's start up to it; the last row covers the whole cell.
    reach = width * np.append(nodes, 1.0)
    below = low[..., None] + reach[..., None] * nodes

    def dearer(objects: np.ndarray, than: np.ndarray) -> np.ndarray:
        return np.clip((prices[objects] + eq.jitter - than[..., None]) / (2 * eq.jitter), 0, 1).prod(-1)

    error = 0.0
    type_edges = graph.type_edges
    for e, (x, k, c) in enumerate(zip(graph.edge_object, graph.edge_type, graph.edge_class)):
        tied = graph.edge_object[graph.first_edge[c] : graph.first_edge[c + 1]]
        cells = np.abs(middle[:, 0] - prices[x]) < eq.jitter
        wins = np.zeros(reach.shape)
        wins[cells] = dearer(tied[tied != x], below[cells]) @ weights * reach[cells] / (2 * eq.jitter)
        cheapest_and_affordable = wins[:, :-1] + (np.cumsum(wins[:, -1]) - wins[:, -1])[:, None]
        better = graph.edge_object[type_edges[k] : graph.first_edge[c]]
        error = max(error, abs(lottery[e] - (chance * dearer(better, power) * cheapest_and_affordable).sum()))
    return float(error)
