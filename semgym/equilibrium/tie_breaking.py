"""Prices that clear a market under random tie-breaking.

Objects are gross substitutes, so raising prices in step with excess demand converges. Taking those steps implicitly,
with a growing step length, turns into Newton's method near the answer and still crosses the ranges of price where
demand is flat. The search starts from the exact prices without jitter.
"""

from typing import NamedTuple

import numpy as np

from semgym._internal.limits import check_limit
from semgym.equilibrium.jitter_demand import demand, quadrature
from semgym.equilibrium.scale import JITTER, SHOCK, falling_budgets, prices_at
from semgym.equilibrium.spot import clear
from semgym.errors import ConvergenceError
from semgym.market.market import Market

MAX_STEPS = 2000
_AIM = 1e-12  # clearing error, per expected arrival
_ACCEPT = 1e-7  # clearing error in units: under what rounding treats as a whole number, which keeps SEM greedy
_ACCEPT_PER_ARRIVAL = 1e-13  # in markets so large that floating point can't reach that


class _Excess(NamedTuple):
    """How far some prices are from clearing the market."""

    demand: np.ndarray  # (X,) demand less supply
    slope: np.ndarray  # (X, X) the derivative of demand by price
    error: np.ndarray  # (X,) the units oversold, or unsold at a positive price


class JitteredMarket:
    """A market's demand and clearing prices, when each price has its own jitter."""

    def __init__(self, market: Market) -> None:
        check_limit("objects under random tie-breaking", len(market.objects))
        self._graph = market.graph
        self._rules = quadrature(len(market.objects) + 2)

    def _demand(self, prices: np.ndarray, budgets: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What ``jitter_demand.demand`` gives for these (X,) prices."""
        prices = np.append(prices, 0.0)
        grid = np.unique(np.concatenate([prices - JITTER, prices + JITTER, budgets - SHOCK, budgets + SHOCK]))
        return demand(self._graph, prices, grid, budgets, mass, self._rules)

    def lottery(self, prices: np.ndarray, budget: float) -> np.ndarray:
        """(E,) what each type buys with this budget."""
        graph = self._graph
        bought, _ = self._demand(prices, np.array([budget]), np.ones((1, graph.types)))
        bought = np.maximum(bought, 0)
        return bought / np.bincount(graph.edge_type, bought)[graph.edge_type]

    def _excess(self, prices: np.ndarray, mass: np.ndarray, supply: np.ndarray) -> _Excess:
        bought, slope = self._demand(prices, falling_budgets(len(mass)), mass)
        excess = self._graph.by_object(bought) - supply
        error = np.where(prices > 0, np.abs(excess), np.maximum(excess, 0))
        return _Excess(excess, slope[:-1, :-1], error)

    def clearing_prices(self, mass: np.ndarray, supply: np.ndarray) -> np.ndarray:
        """(X,) the prices that clear ``supply`` for the arrivals ``mass`` (T, K)."""
        periods = len(mass)
        stocked = supply > 0
        unaffordable = periods + 1.0
        cutoffs, _, _ = clear(self._graph, mass[0], mass[1:], np.zeros(self._graph.types), supply)
        prices = np.where(stocked, prices_at(cutoffs, periods), unaffordable)

        aim = min(_AIM * mass.sum(), _ACCEPT)
        excess = self._excess(prices, mass, supply)
        step_length = JITTER  # about the most that one step may move a price
        for _ in range(MAX_STEPS):
            if excess.error.max() <= aim:
                break
            damping = max(excess.error.max() / step_length, 1e-14 * np.abs(excess.slope).max())
            trial = np.minimum(_implicit_step(prices, excess, damping, stocked), unaffordable)
            if np.array_equal(trial, prices) and step_length > 1e6:  # even Newton's step moves nothing
                break

            # An exact implicit step never raises the total error, so a rise means the linear model was stretched.
            trial_excess = self._excess(trial, mass, supply)
            if trial_excess.error.sum() <= excess.error.sum() * (1 + 1e-3) + 0.1 * aim:
                prices = trial
                excess = trial_excess
                step_length = min(step_length * 3, 1e7)
            else:
                step_length = min(step_length, 10 * np.abs(trial - prices).max()) / 20

        worst = excess.error.max()
        if not worst <= max(_ACCEPT, _ACCEPT_PER_ARRIVAL * mass.sum()):  # NaN fails too
            raise ConvergenceError(
                f"random tie-breaking didn't converge: the market is still {worst:.2g} units from clearing. "
                "Without tie-breaking the equilibrium is exact."
            )
        return prices


def _implicit_step(prices: np.ndarray, excess: _Excess, damping: float, stocked: np.ndarray) -> np.ndarray:
    """The prices p' >= 0 at which damping (p' - p) is the linearised excess demand, wherever p' > 0.

    The matrix is an M-matrix, so growing the set of positive prices from none solves this (Chandrasekaran, 1970).
    """
    matrix = damping * np.eye(len(prices)) - excess.slope
    step = np.where(stocked, -prices, 0.0)
    positive = np.zeros(len(prices), bool)
    while True:
        joining = stocked & ~positive & (excess.demand - matrix @ step > 0)
        if not joining.any():
            return np.maximum(prices + step, 0)

        positive |= joining
        step[positive] = 0
        residual = excess.demand - matrix @ step
        step[positive] = np.linalg.solve(matrix[np.ix_(positive, positive)], residual[positive])
