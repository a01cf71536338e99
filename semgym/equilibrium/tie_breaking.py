"""Prices that clear a market under random tie-breaking.

Objects are gross substitutes, so raising prices in step with excess demand converges. Taking those steps implicitly,
with a growing step length, turns into Newton's method near the answer and still crosses the ranges of price where
demand is flat. It starts from the exact prices without jitter.
"""

import numpy as np

from semgym.equilibrium.jitter_demand import demand, quadrature
from semgym.equilibrium.scale import JITTER, SHOCK, falling_budgets, prices_at
from semgym.equilibrium.spot import clear
from semgym.errors import ConvergenceError
from semgym.limits import check_limit
from semgym.market.market import Market

MAX_STEPS = 2000
_AIM = 1e-12  # clearing error, per expected arrival
_ACCEPT = 1e-7  # clearing error in units: under what rounding treats as a whole number, which keeps SEM greedy


class JitteredMarket:
    def __init__(self, market: Market) -> None:
        check_limit("objects under random tie-breaking", len(market.objects))
        self._graph = market.graph
        self._rules = quadrature(len(market.objects) + 2)

    def _demand(self, prices: np.ndarray, budgets: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        prices = np.append(prices, 0.0)
        grid = np.unique(np.concatenate([prices - JITTER, prices + JITTER, budgets - SHOCK, budgets + SHOCK]))
        return demand(self._graph, prices, grid, budgets, mass, SHOCK, JITTER, *self._rules)

    def lottery(self, prices: np.ndarray, budget: float) -> np.ndarray:
        """(E,) what each type buys with this budget."""
        graph = self._graph
        bought = np.maximum(self._demand(prices, np.array([budget]), np.ones((1, graph.types)))[0], 0)
        return bought / np.bincount(graph.edge_type, bought)[graph.edge_type]

    def clearing_prices(self, mass: np.ndarray, supply: np.ndarray) -> np.ndarray:
        graph = self._graph
        periods = len(mass)
        total = mass.sum()
        budgets = falling_budgets(periods)
        stocked = supply > 0
        prices = prices_at(clear(graph, mass[0], mass[1:], np.zeros(graph.types), supply)[0], periods)
        prices[~stocked] = unaffordable = periods + 1.0

        def measure(prices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            bought, slope = self._demand(prices, budgets, mass)
            excess = graph.by_object(bought) - supply
            return excess, slope[:-1, :-1], np.where(prices > 0, np.abs(excess), np.maximum(excess, 0))

        excess, slope, error = measure(prices)
        aim = min(_AIM * total, _ACCEPT)
        reach = JITTER
        for _ in range(MAX_STEPS):
            if error.max() <= aim:
                break
            damping = max(error.max() / reach, 1e-14 * np.abs(slope).max())
            trial = np.minimum(_implicit_step(prices, excess, slope, damping, stocked), unaffordable)
            if np.array_equal(trial, prices) and reach > 1e6:
                break
            outcome = measure(trial)
            # An exact implicit step never raises the total error, so a rise means the linear model was stretched.
            if outcome[2].sum() <= error.sum() * (1 + 1e-3) + 0.1 * aim:
                prices = trial
                (excess, slope, error) = outcome
                reach = min(reach * 3, 1e7)
            else:
                reach = min(reach, 10 * np.abs(trial - prices).max()) / 20
        if not error.max() <= max(_ACCEPT, 1e-13 * total):
            raise ConvergenceError(
                f"random tie-breaking didn't converge: the market is still {error.max():.2g} units from clearing. "
                "Without tie-breaking the equilibrium is exact."
            )
        return prices


def _implicit_step(
    prices: np.ndarray, excess: np.ndarray, slope: np.ndarray, damping: float, stocked: np.ndarray
) -> np.ndarray:
    """The prices p' >= 0 at which damping (p' - p) is the linearised excess demand, wherever p' > 0.

    The matrix is an M-matrix, so growing the set of positive prices from none solves this (Chandrasekaran, 1970).
    """
    matrix = damping * np.eye(len(prices)) - slope
    step = np.where(stocked, -prices, 0.0)
    positive = np.zeros(len(prices), bool)
    while (joining := stocked & ~positive & (excess - matrix @ step > 0)).any():
        positive |= joining
        step[positive] = 0
        step[positive] = np.linalg.solve(matrix[np.ix_(positive, positive)], (excess - matrix @ step)[positive])
    return np.maximum(prices + step, 0)
