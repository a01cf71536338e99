"""Keeps a learned policy right in large markets.

A network that trained on a few dozen units prices ten thousand only roughly, and a rough price misplaces a fixed share
of a batch. But in so large a market the fluid limit, in which later arrivals are just as expected, is almost exact.
So a batch's flow is valued in that limit, beside a reference flow that is known to do well there: SEM's for a greedy
policy, and the fluid programme's for any other. The learned flow stands unless it loses more than chance could explain.
"""

from functools import cached_property

import numpy as np

from semgym.equilibrium.copies import Copies
from semgym.equilibrium.spot import clear, period_lottery
from semgym.evaluation.optima.transport import best_transport, expected_groups
from semgym.market.market import Market
from semgym.planning.choices import Choices
from semgym.planning.flows import best_flow
from semgym.policy.base import Policy

from ..mechanisms.sem import SEM
from .fluid import FluidLP

_SMALLEST_BATCH = 50  # that is checked

# The reward that a flow may lose in the fluid limit, in standard deviations of the number of later arrivals.
_GREEDY_TOLERANCE = 0.05
_FREE_TOLERANCE = 0.3  # larger, since a policy that may refuse does well to hold units back against chance
_ROUNDOFF = 1e-6  # for each arrival


class FluidCheck:
    """Checks flows in a market without stays."""

    def __init__(self, market: Market, choices: Choices) -> None:
        self._market = market
        self._choices = choices

    @cached_property
    def _reference(self) -> Policy:
        market = self._market
        if self._choices.greedy:
            return SEM(market)
        return FluidLP(market, reward=market.graph.dense(self._choices.gains)[:, :-1])

    def checked(self, period: int, stock: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """The (E,) ``flow`` itself, or the reference flow in its place."""
        market = self._market
        graph = market.graph
        has_fluid_limit = not (len(market.mix_prior) or market.dynamics.has_stays)
        if flow.sum() < _SMALLEST_BATCH - 0.5 or not has_fluid_limit:
            return flow

        present = np.bincount(graph.edge_type, flow).round()
        reference = None
        if self._choices.greedy:
            reference = self._reference_flow(period, present, stock)
            reference_reward = self._fluid_reward(period, stock, reference)
        else:  # the fluid programme's flow earns the programme's optimum, which is quicker to find than the flow
            units = market.dynamics.units_from(period, stock)
            best = self._best_flow(np.vstack([present, market.mass[period + 1 :]]), units)
            reference_reward = float(best @ self._choices.gains)

        loss = reference_reward - self._fluid_reward(period, stock, flow)
        if loss <= self._tolerance(period) + _ROUNDOFF * present.sum():
            return flow
        return self._reference_flow(period, present, stock) if reference is None else reference

    def _reference_flow(self, period: int, present: np.ndarray, stock: np.ndarray) -> np.ndarray:
        lottery = self._reference.lottery(period, present.astype(np.int64), stock.astype(np.int64))
        return lottery * present[self._market.graph.edge_type]

    def _tolerance(self, period: int) -> float:
        market = self._market
        later = market.mass[period + 1 :]
        variance = later.sum() if market.process == "poisson" else (later * (1 - market.mix[period + 1 :])).sum()
        variance += market.dynamics.inflow[period + 1 :].sum()
        return (_GREEDY_TOLERANCE if self._choices.greedy else _FREE_TOLERANCE) * variance**0.5

    def _fluid_reward(self, period: int, stock: np.ndarray, flow: np.ndarray) -> float:
        """What ``flow`` earns, and what the expected later arrivals earn from the units that it leaves."""
        market = self._market
        gains = self._choices.gains
        later = market.mass[period + 1 :]
        if not later.any():
            return float(flow @ gains)

        # What is left now serves the next period, together with that period's new units.
        left = np.maximum(stock - market.graph.by_object(flow), 0)
        units = market.dynamics.inflow[period + 1 :].copy() if market.dynamics.has_inflow else np.zeros((1, len(left)))
        units[0] += left
        later_flow = self._greedy_flow(later, units) if self._choices.greedy else self._best_flow(later, units)
        return float((flow + later_flow) @ gains)

    def _greedy_flow(self, later: np.ndarray, units: np.ndarray) -> np.ndarray:
        """(E,) the equilibrium's placements of the ``later`` arrivals."""
        graph = self._market.graph
        if len(units) > 1:
            copies = Copies(graph, units > 0)
            _, spans, split = copies.clear(later, units)
            lotteries = [copies.lottery(spans, split, t) for t in range(len(later))]
        else:
            _, spans, split = clear(graph, later[0], later[1:], np.zeros(graph.types), units[0])
            lotteries = [period_lottery(graph, spans, split, t) for t in range(len(later))]
        return (later[:, graph.edge_type] * lotteries).sum(0)

    def _best_flow(self, later: np.ndarray, units: np.ndarray) -> np.ndarray:
        """(E,) the fluid programme's placements of the ``later`` arrivals."""
        graph = self._market.graph
        if len(units) == 1:  # without inflow, it doesn't matter who comes when
            return best_flow(self._choices.runs, graph.type_edges[:-1], later.sum(0), np.append(units, np.inf))

        groups = expected_groups(graph, later, np.arange(len(later)))
        _, edges, amounts = best_transport(graph, groups, self._choices.gains, units[None])
        return np.bincount(edges, amounts, len(graph.edge_type))
