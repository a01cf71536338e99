"""Demand, and its derivative, when each price has its own uniform jitter.

Let S_y(v) be the chance that y's jittered price exceeds v, r_y(v) its hazard rate, and w the density of budget less
common shock. A type whose better objects are B buys x from the class C with probability

    integral of  r_x(v) prod_{y in C} S_y(v) G(v) dv,    G(v) = integral_{u >= v} w(u) prod_{y in B} S_y(u) du.

Between breakpoints every factor is a polynomial, so Gauss-Legendre quadrature is exact. Since dS_y/dp_y = r_y S_y,
the cross derivatives use the same nodes, and the own ones follow because a lottery sums to 1.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from semgym.jit import kernel
from semgym.market.graph import Graph


@cache
def quadrature(most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each order m up to ``most``, on [0, 1]: nodes, weights, and the matrix of integrals from each node to 1."""
    nodes = np.zeros((most + 1, most))
    weights = np.zeros((most + 1, most))
    tails = np.zeros((most + 1, most, most))
    for m in range(1, most + 1):
        x, w = legendre.leggauss(m)
        basis = np.linalg.inv(legendre.legvander(x, m - 1))
        nodes[m, :m] = (x + 1) / 2
        weights[m, :m] = w / 2
        tails[m, :m, :m] = -legendre.legval(x, legendre.legint(basis, lbnd=1)).T / 2
    return nodes, weights, tails


@kernel
def demand(
    graph: Graph, prices: np.ndarray, grid: np.ndarray, budgets: np.ndarray, mass: np.ndarray, shock: float,
    jitter: float, nodes: np.ndarray, weights: np.ndarray, tails: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Mass bought along each edge, and the (X+1, X+1) derivative of objects' demand by price.

    ``prices`` ends with the outside option's 0, and ``grid`` holds the sorted breakpoints.
    """
    size = len(prices)
    cells = len(grid) - 1
    bought = np.zeros(len(graph.edge_object))
    slope = np.zeros((size, size))
    period = np.zeros(cells, np.int64)  # whose budgets reach into each cell, counted from 1
    for i in range(cells):
        for t in range(len(budgets)):
            if abs(0.5 * (grid[i] + grid[i + 1]) - budgets[t]) < shock:
                period[i] = t + 1
    rivals, tied = np.zeros(size, np.int64), np.zeros(size, np.int64)
    values, above = np.zeros((size + 1, size + 1)), np.zeros(size + 1)  # slot `size` is G; slot y is dG/dp_y
    hazard = np.zeros(size)
    inner = np.zeros(size + 1)
    for k in range(mass.shape[1]):
        start = graph.first_edge[graph.first_class[k]]
        ceiling = np.inf
        for c in range(graph.first_class[k], graph.first_class[k + 1]):
            first = graph.first_edge[c]
            last = graph.first_edge[c + 1]
            cheapest = np.inf
            for e in range(first, last):
                cheapest = min(cheapest, prices[graph.edge_object[e]])
            better = 0  # the better objects that can be what she just fails to afford
            for e in range(start, first):
                if prices[graph.edge_object[e]] - jitter < ceiling:
                    rivals[better] = graph.edge_object[e]
                    above[rivals[better]] = 0.0
                    better += 1
            rivals[better] = size
            above[size] = 0.0
            for i in range(cells - 1, -1, -1):
                low = grid[i]
                width = grid[i + 1] - grid[i]
                middle = low + 0.5 * width
                if middle > ceiling:
                    continue
                if middle < cheapest - jitter:
                    break
                density = mass[period[i] - 1, k] / (2.0 * shock) if period[i] else 0.0
                contenders = 0
                if middle < cheapest + jitter:
                    for e in range(first, last):
                        if prices[graph.edge_object[e]] - jitter < middle:
                            tied[contenders] = e
                            contenders += 1
                m = better + contenders + 1
                for j in range(m):
                    product = density
                    for b in range(better):
                        y = rivals[b]
                        values[y, j] = 0.0
                        if prices[y] - jitter < middle:
                            room = max(prices[y] + jitter - low - width * nodes[m, j], 1e-100)
                            product *= room / (2.0 * jitter)
                            values[y, j] = 1.0 / room
                    for b in range(better):
                        values[rivals[b], j] *= product
                    values[size, j] = product
                for j in range(m if contenders else 0):
                    for b in range(better + 1):
                        inner[b] = above[rivals[b]]
                        for other in range(m):
                            inner[b] += width * tails[m, j, other] * values[rivals[b], other]
                    weight = width * weights[m, j]
                    for a in range(contenders):
                        room = max(prices[graph.edge_object[tied[a]]] + jitter - low - width * nodes[m, j], 1e-100)
                        weight *= room / (2.0 * jitter)
                        hazard[a] = 1.0 / room
                    for a in range(contenders):
                        x = graph.edge_object[tied[a]]
                        share = weight * hazard[a]
                        bought[tied[a]] += share * inner[better]
                        for b in range(better):
                            slope[x, rivals[b]] += share * inner[b]
                        for b in range(contenders):
                            if b != a:
                                slope[x, graph.edge_object[tied[b]]] += share * hazard[b] * inner[better]
                for b in range(better + 1):
                    for j in range(m):
                        above[rivals[b]] += width * weights[m, j] * values[rivals[b], j]
            ceiling = min(ceiling, cheapest + jitter)
    for y in range(size):
        outflow = 0.0
        for x in range(size):
            outflow += slope[x, y]
        slope[y, y] = -outflow
    return bought, slope
