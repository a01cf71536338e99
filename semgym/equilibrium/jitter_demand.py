"""Demand, and its derivative, when each price has its own uniform jitter.

Let S_y(v) be the chance that y's jittered price exceeds v, r_y(v) its hazard rate, and w the density of budget less
common shock. A type whose better objects are B buys x from the class C with probability

    integral of  r_x(v) prod_{y in C} S_y(v) G(v) dv,    G(v) = integral_{u >= v} w(u) prod_{y in B} S_y(u) du.

Between breakpoints every factor is a polynomial, so Gauss-Legendre quadrature is exact. Since dS_y/dp_y = r_y S_y,
the cross derivatives use the same nodes, and the own ones follow because a lottery sums to 1.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from semgym._internal.compiler.jit import inline_kernel, kernel
from semgym.equilibrium.scale import JITTER, SHOCK
from semgym.market.graph import Graph

_NOBODY = -1  # in place of a period, for a cell that no budget reaches
_TINY = 1e-100  # stands in for a divisor of 0


class Quadrature(NamedTuple):
    """Gauss-Legendre rules on [0, 1]. Row m of each array is for the rule with m nodes."""

    nodes: np.ndarray  # (M+1, M) where the integrand is read
    weights: np.ndarray  # (M+1, M) for the integral over the whole interval
    tails: np.ndarray  # (M+1, M, M) the weights for the integral from each node up to 1


@cache
def quadrature(most: int) -> Quadrature:
    """The rules with up to ``most`` nodes."""
    nodes = np.zeros((most + 1, most))
    weights = np.zeros((most + 1, most))
    tails = np.zeros((most + 1, most, most))
    for m in range(1, most + 1):
        x, w = legendre.leggauss(m)  # on [-1, 1]
        basis = np.linalg.inv(legendre.legvander(x, m - 1))
        nodes[m, :m] = (x + 1) / 2
        weights[m, :m] = w / 2
        tails[m, :m, :m] = -legendre.legval(x, legendre.legint(basis, lbnd=1)).T / 2
    return Quadrature(nodes, weights, tails)


class _Cell(NamedTuple):
    """The interval between two breakpoints, as one class of one type meets it."""

    low: float  # its lower end
    width: float  # its length
    rivals: int  # how many better objects can be what a buyer just fails to afford
    contenders: int  # how many of the class's objects can be the cheapest at a price in the cell
    order: int  # how many nodes integrate the cell's polynomials exactly


class _Work(NamedTuple):
    """Working space. Where an array is over *terms*, term b is dG/dp for the b-th rival, and the next is G itself."""

    rivals: np.ndarray  # the rivals' edges
    contenders: np.ndarray  # the contenders' edges
    integrand: np.ndarray  # (terms, nodes) at the cell's nodes
    above: np.ndarray  # (terms,) the integral over the cells above this one
    at_node: np.ndarray  # (terms,) the integral from one node up
    hazard: np.ndarray  # each contender's hazard rate at that node


@kernel
def demand(
    graph: Graph, prices: np.ndarray, grid: np.ndarray, budgets: np.ndarray, mass: np.ndarray, rules: Quadrature
) -> tuple[np.ndarray, np.ndarray]:
    """Mass bought along each edge, and the (X+1, X+1) derivative of objects' demand by price.

    ``prices`` ends with the outside option's 0, and ``grid`` holds the sorted breakpoints.
    """
    size = len(prices)
    bought = np.zeros(len(graph.edge_object))
    slope = np.zeros((size, size))
    period = _period_of_cells(grid, budgets)
    work = _Work(
        rivals=np.zeros(size, np.int64),
        contenders=np.zeros(size, np.int64),
        integrand=np.zeros((size + 1, size + 1)),
        above=np.zeros(size + 1),
        at_node=np.zeros(size + 1),
        hazard=np.zeros(size),
    )

    for k in range(mass.shape[1]):
        ceiling = np.inf  # with more than this to spend, a buyer can surely afford a better class
        for c in range(graph.first_class[k], graph.first_class[k + 1]):
            cheapest = np.inf
            for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
                cheapest = min(cheapest, prices[graph.edge_object[e]])
            rivals = _list_below(graph, prices, graph.first_class[k], c, ceiling, work.rivals)
            for b in range(rivals + 1):
                work.above[b] = 0.0

            # G is an integral from above, so the cells go from the top down.
            for i in range(len(period) - 1, -1, -1):
                width = grid[i + 1] - grid[i]
                middle = grid[i] + 0.5 * width
                if middle > ceiling:
                    continue
                if middle < cheapest - JITTER:
                    break
                contenders = 0
                if middle < cheapest + JITTER:
                    contenders = _list_below(graph, prices, c, c + 1, middle, work.contenders)
                cell = _Cell(grid[i], width, rivals, contenders, order=rivals + contenders + 1)

                density = 0.0 if period[i] == _NOBODY else mass[period[i], k] / (2.0 * SHOCK)
                _fill_integrand(graph, prices, rules, cell, density, work)
                if contenders:
                    _add_purchases(graph, prices, rules, cell, work, bought, slope)
                for b in range(rivals + 1):
                    for j in range(cell.order):
                        work.above[b] += width * rules.weights[cell.order, j] * work.integrand[b, j]
            ceiling = min(ceiling, cheapest + JITTER)

    # What a rise in price takes from an object goes to the others.
    for y in range(size):
        outflow = 0.0
        for x in range(size):
            outflow += slope[x, y]
        slope[y, y] = -outflow
    return bought, slope


@kernel
def _period_of_cells(grid: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """The period whose buyers can have each cell's amount to spend, or _NOBODY."""
    period = np.zeros(len(grid) - 1, np.int64)
    for i in range(len(period)):
        period[i] = _NOBODY
        for t in range(len(budgets)):
            if abs(0.5 * (grid[i] + grid[i + 1]) - budgets[t]) < SHOCK:
                period[i] = t
    return period


@inline_kernel
def _list_below(graph: Graph, prices: np.ndarray, start: int, stop: int, limit: float, edges: np.ndarray) -> int:
    """List in ``edges`` those of the classes ``start:stop`` whose price can fall below ``limit``. Return how many."""
    count = 0
    for e in range(graph.first_edge[start], graph.first_edge[stop]):
        if prices[graph.edge_object[e]] - JITTER < limit:
            edges[count] = e
            count += 1
    return count


@inline_kernel
def _headroom(price: float, rules: Quadrature, cell: _Cell, j: int) -> float:
    """How far a jittered price can exceed the cell's node j. S is this over the jitter's range, and r its inverse."""
    return max(price + JITTER - cell.low - cell.width * rules.nodes[cell.order, j], _TINY)


@inline_kernel
def _fill_integrand(
    graph: Graph, prices: np.ndarray, rules: Quadrature, cell: _Cell, density: float, work: _Work
) -> None:
    """At each node, the density of buyers who can afford no rival, and its derivative by each rival's price."""
    middle = cell.low + 0.5 * cell.width
    for j in range(cell.order):
        product = density
        for b in range(cell.rivals):
            price = prices[graph.edge_object[work.rivals[b]]]
            work.integrand[b, j] = 0.0
            if price - JITTER < middle:
                headroom = _headroom(price, rules, cell, j)
                product *= headroom / (2.0 * JITTER)
                work.integrand[b, j] = 1.0 / headroom

        for b in range(cell.rivals):
            work.integrand[b, j] *= product
        work.integrand[cell.rivals, j] = product


@inline_kernel
def _add_purchases(
    graph: Graph, prices: np.ndarray, rules: Quadrature, cell: _Cell, work: _Work, bought: np.ndarray, slope: np.ndarray
) -> None:
    """Add what is bought from the class at jittered prices within the cell, and its cross derivatives."""
    for j in range(cell.order):
        for b in range(cell.rivals + 1):
            work.at_node[b] = work.above[b]
            for other in range(cell.order):
                work.at_node[b] += cell.width * rules.tails[cell.order, j, other] * work.integrand[b, other]
        buyers = work.at_node[cell.rivals]  # G: they can afford this price, and no better class

        weight = cell.width * rules.weights[cell.order, j]
        for a in range(cell.contenders):
            headroom = _headroom(prices[graph.edge_object[work.contenders[a]]], rules, cell, j)
            weight *= headroom / (2.0 * JITTER)
            work.hazard[a] = 1.0 / headroom

        for a in range(cell.contenders):
            x = graph.edge_object[work.contenders[a]]
            chance = weight * work.hazard[a]  # the chance that x is the class's cheapest, at this price
            bought[work.contenders[a]] += chance * buyers
            for b in range(cell.rivals):
                slope[x, graph.edge_object[work.rivals[b]]] += chance * work.at_node[b]
            for b in range(cell.contenders):
                if b != a:
                    slope[x, graph.edge_object[work.contenders[b]]] += chance * work.hazard[b] * buyers
