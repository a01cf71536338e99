"""Checks an equilibrium against its definition, from prices, budgets and lotteries alone.

Nothing here uses the solver's cutoffs, flows or demand code. The definition is the paper's Definition 1, or that of
a Lindahl equilibrium where the market has inflow.
"""

from dataclasses import astuple, dataclass, fields
from functools import cache

import numpy as np

from semgym.equilibrium.solve import Equilibrium

_SAME_PRICE = 1e-12


@dataclass(frozen=True)
class Certificate:
    """The largest violation of each of the three equilibrium conditions. All three are 0 in an exact equilibrium."""

    # the largest error, as a probability, between a type's lottery and a lottery that it demands at these prices
    demand_error: float
    oversold: float  # the most units by which the demand for an object exceeds its supply
    unsold: float  # the most units that are left over of an object with a positive price

    @property
    def error(self) -> float:
        """The largest of ``demand_error``, ``oversold`` and ``unsold``."""
        return max(astuple(self))


def certify(equilibrium: Equilibrium) -> Certificate:
    """Check an equilibrium against its definition.

    Args:
        equilibrium: The result of ``solve``, or an ``Equilibrium`` that you built yourself.

    Returns:
        A ``Certificate`` with the largest violation of each equilibrium condition.
    """
    market = equilibrium.market
    graph = market.graph
    mass = market.mass
    units = market.dynamics.expected_units()
    has_period_prices = market.dynamics.replenished
    lottery_error = _jittered_error if equilibrium.jitter else _demand_error

    excess = np.zeros(graph.objects)  # demand less supply, over the periods so far
    worst = np.zeros(len(fields(Certificate)))
    for t in range(market.periods):
        prices = equilibrium.prices[t] if has_period_prices else equilibrium.prices
        lottery = equilibrium.edge_lottery(t)
        new_units = units[t] if t < len(units) else 0
        excess += graph.by_object(lottery * mass[t, graph.edge_type]) - new_units

        error = lottery_error(equilibrium, np.append(prices, 0.0), equilibrium.budgets[t], lottery)
        must_clear = has_period_prices or t == market.periods - 1
        this_period = Certificate(
            demand_error=max(error, -lottery.min()),
            oversold=excess.max(),
            unsold=-excess[prices > 0].min(initial=0) if must_clear else 0,
        )
        worst = np.maximum(worst, astuple(this_period))
    return Certificate(*(worst + 0.0).tolist())  # adding 0.0 turns -0.0 into 0.0


def _demand_error(equilibrium: Equilibrium, prices: np.ndarray, budget: float, lottery: np.ndarray) -> float:
    """An agent buys a class when she can afford it and no better one, and then only its cheapest objects."""
    graph = equilibrium.market.graph
    shock = equilibrium.shock
    price = prices[graph.edge_object]
    cheapest = np.minimum.reduceat(price, graph.first_edge[:-1])
    error = lottery[price > cheapest[graph.edge_class] + _SAME_PRICE].max(initial=0)

    # Each class's chance of being affordable, and its chance in the lottery.
    affordable = np.clip((budget + shock - cheapest) / (2 * shock), 0, 1)
    bought = np.add.reduceat(lottery, graph.first_edge[:-1])

    # Go down all the rankings at once, and drop each type after its last class.
    classes = graph.first_class[:-1]
    stops = graph.first_class[1:]
    affords_better = np.zeros(graph.types)
    while len(classes):
        affords_this_or_better = np.maximum(affords_better, affordable[classes])
        demanded = affords_this_or_better - affords_better
        error = max(error, np.abs(bought[classes] - demanded).max())
        has_more = classes + 1 < stops
        classes = classes[has_more] + 1
        stops = stops[has_more]
        affords_better = affords_this_or_better[has_more]
    return float(error)


@cache
def _gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of quadrature on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def _jittered_error(equilibrium: Equilibrium, prices: np.ndarray, budget: float, lottery: np.ndarray) -> float:
    """Integrates in the other order from the solver: over x's price inside, and what an agent can spend outside."""
    graph = equilibrium.market.graph
    shock = equilibrium.shock
    jitter = equilibrium.jitter
    nodes, weights = _gauss_legendre(graph.objects // 2 + 2)

    # Every integrand is a polynomial within each cell between these breakpoints.
    breakpoints = np.unique([*(prices - jitter), *(prices + jitter), budget - shock, budget + shock])
    low = breakpoints[:-1, None]
    width = np.diff(breakpoints)[:, None]
    middle = low + width / 2

    # The outer integral's (cells, nodes) amounts to spend, and the probability that each one stands for.
    spending = low + width * nodes
    chance = width * weights * (np.abs(middle - budget) < shock) / (2 * shock)

    # The inner integral runs from the cell's start up to each amount, and last over the whole cell.
    inner_width = width * np.append(nodes, 1.0)
    inner_prices = low[..., None] + inner_width[..., None] * nodes

    def all_dearer(objects: np.ndarray, than: np.ndarray) -> np.ndarray:
        """The chance that all these objects' jittered prices exceed each amount."""
        return np.clip((prices[objects] + jitter - than[..., None]) / (2 * jitter), 0, 1).prod(-1)

    error = 0.0
    type_edges = graph.type_edges
    for e, (x, k, c) in enumerate(zip(graph.edge_object, graph.edge_type, graph.edge_class)):
        better = graph.edge_object[type_edges[k] : graph.first_edge[c]]
        tied = graph.edge_object[graph.first_edge[c] : graph.first_edge[c + 1]]

        # The chance that x is its class's cheapest, at a price within each inner interval.
        cells = np.abs(middle[:, 0] - prices[x]) < jitter
        cheapest = np.zeros(inner_width.shape)
        cheapest[cells] = all_dearer(tied[tied != x], inner_prices[cells]) @ weights * inner_width[cells] / (2 * jitter)
        in_lower_cells = np.cumsum(cheapest[:, -1]) - cheapest[:, -1]
        cheapest_and_affordable = cheapest[:, :-1] + in_lower_cells[:, None]

        demanded = (chance * all_dearer(better, spending) * cheapest_and_affordable).sum()
        error = max(error, abs(lottery[e] - demanded))
    return float(error)
