"""The exact optimum: its value, the policy that attains it, and what each of that policy's choices is worth."""

import math
from typing import NamedTuple

import numpy as np

from semgym.errors import InputError, TooLargeError
from semgym.evaluation.optima.batches import Rules, batch_stack, best_counts
from semgym.evaluation.optima.envelope import Value, Vertex, best_within, checked_budget, vertices
from semgym.evaluation.optima.grids import Grid, Holdings, supply_grid
from semgym.evaluation.optima.programme import MAX_CELLS, cached_tables, look_up, require_reach, value_tables
from semgym.market.canonical import canonical_order
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.policy.base import Guarantees, Planner, Policy


def optimal_value(
    market: MarketLike, reward: Reward = "rank", greedy: bool = True, max_violations: float | None = None
) -> float:
    """Compute the optimal online policy's expected total reward, divided by the expected number of arrivals.

    Args:
        market: The market. If its dynamic programme would exceed ``MAX_STATES`` or ``MAX_UPDATES`` (both in
            ``semgym.evaluation.optima.programme``), the function raises ``TooLargeError`` at once.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        greedy: Whether the policy must commit no greedy violation.
        max_violations: A limit on the expected number of greedy violations per arrival. If it is given, ``greedy`` is
            ignored.

    Returns:
        The exact value.

    >>> optimal_value("two-homes", reward="placement")
    0.90625
    """
    market = load_market(market)
    if not market.arrivals_per_period.any():
        raise InputError("nobody arrives in this market, so it has no reward per arrival.")
    utility = edge_utility(market, reward)
    if max_violations is None:
        order = canonical_order(market, market, reward)  # the optimal policy's order, whose tables are then shared
        return _per_arrival(order.market, cached_tables(order.market, order.utility.tobytes(), bool(greedy))[0])

    budget = checked_budget(max_violations)
    value, scale = _penalised(market, utility)
    return scale * best_within(value, budget)


def exact_frontier(market: Market, reward: Reward) -> list[Vertex]:
    """The best policies under each budget of violations, to within 1e-4 of the largest reward."""
    value, scale = _penalised(market, edge_utility(market, reward))
    return [Vertex(violations, scale * best) for violations, best in vertices(value, 1e-4)]


def _penalised(market: Market, utility: np.ndarray) -> tuple[Value, float]:
    """The value for each penalty with rewards scaled to 1, and that scale."""
    require_reach(market, greedy=True)
    scale = float(np.abs(utility).max()) or 1.0
    return lambda penalty: _per_arrival(market, value_tables(market, utility / scale, penalty)[0]), scale


def _per_arrival(market: Market, start: np.ndarray) -> float:
    """The value of the starting supply in the first table, over the expected number of arrivals."""
    value = start.item(-1) if market.dynamics.has_stays else look_up(start, market.supply)
    return float(value / market.arrivals_per_period.sum())


class _Period(NamedTuple):
    """The part of the programme that one period's arrivals are placed in."""

    grid: Grid
    state: int  # the present one
    after: np.ndarray  # each state's value as the period ends
    promises: int


class OptimalPolicy(Planner):
    """The best greedy policy, by dynamic programme. It treats types unequally where that pays."""

    greedy = True
    guarantees = Guarantees(greedy=True)

    def prepare(self) -> None:
        self._order = order = canonical_order(self.believed, self.market, self.reward)
        self._values = cached_tables(order.market, order.utility.tobytes(), self.greedy)
        self._rules = Rules(order.market.graph, order.utility, penalty=np.inf if self.greedy else 0.0)

        # With one law of stay, the supply says who holds what.
        holdings = Holdings(order.market) if order.market.dynamics.has_stays else None
        self._holdings = holdings if holdings and len(holdings.hazards) > 1 else None
        self._holdings_grid = self._holdings and self._holdings.grid()

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        present = self._order.pooled(arrivals)
        grid, state, after, promises = self._period(period, int(arrivals.sum()), supply)
        counts = best_counts(self._rules, grid, after, promises, _one_by_one(present), state)
        return self._order.share_out(counts, present)

    def action_values(self, period: int, arrival: int, waiting: np.ndarray, supply: np.ndarray) -> np.ndarray:
        """(X+1,) the expected reward from now on, hers included, if type ``arrival`` is given each object.

        The (K,) ``waiting`` arrivals of her period, and all later ones, are then placed as well as this policy's rules
        allow. The last entry is for the outside option. An object that she can't be given is worth -inf.
        """
        order = self._order
        graph = order.market.graph
        grid, state, after, promises = self._period(period, int(waiting.sum()) + 1, supply)
        after_her = batch_stack(self._rules, grid, after, promises, _one_by_one(order.pooled(waiting)))[-1].max(0)

        k = order.pooled_types(arrival)
        edges = graph.edges_in_stock(k, order.of_objects(supply))
        objects = graph.edge_object[edges[:-1]]
        falls = grid.fall[grid.law[k], objects, grid.level[state, objects]] * grid.strides[objects]

        values = np.full(graph.objects + 1, -np.inf)
        listed_objects = self.market.graph.edge_object[order.listed_edges(arrival, edges)]
        values[listed_objects] = order.utility[edges] + after_her[state - np.append(falls, 0)]
        return values

    def _period(self, period: int, everyone: int, supply: np.ndarray) -> _Period:
        graph = self._order.market.graph
        stock = self._order.of_objects(supply)
        promises = 2**graph.objects if self.greedy and everyone > 1 else 1
        table = self._values[period + 1]
        if self._holdings and self._holdings_grid:
            return _Period(self._holdings_grid, self._state(self._holdings, period, stock), table.ravel(), promises)

        # The grid holds only the states that these arrivals can reach.
        most_taken = np.minimum(stock, everyone)
        if math.prod((most_taken + 1).tolist()) * promises * (everyone + 1) > MAX_CELLS:
            raise TooLargeError(f"the exact optimum is out of reach for {everyone} arrivals in one period.")
        grid = supply_grid(stock - most_taken, most_taken + 1, graph.types)
        after = look_up(table, stock - most_taken + grid.level)
        return _Period(grid, len(after) - 1, after, promises)

    def _state(self, holdings: Holdings, period: int, stock: np.ndarray) -> int:
        """Each law of stay has its own rate of return, so the expected returns tell who holds the units in use."""
        in_use = np.maximum(self._order.market.supply - stock, 0)
        occupants = self.occupants(period)
        returns = self._order.of_objects(occupants[1]) if occupants else np.zeros((1, len(stock)))
        return int(holdings.states(holdings.held_by(in_use, returns)))


def _one_by_one(present: np.ndarray) -> np.ndarray:
    """Each arrival's type, from the (K,) counts."""
    return np.repeat(np.arange(len(present)), present.astype(np.int64))


class UnconstrainedOptimalPolicy(OptimalPolicy):
    """The best policy that may refuse or downgrade an arrival."""

    greedy = False
    guarantees = Guarantees(greedy=False)


def optimal_policy(market: MarketLike, reward: Reward = "rank", greedy: bool = True) -> Policy:
    """Compute the exact optimal online policy for a small market.

    Args:
        market: The market, within the limits of ``optimal_value``.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        greedy: Whether the policy must commit no greedy violation.

    Returns:
        A ``Matching-v0`` policy that attains ``optimal_value``.
    """
    return (OptimalPolicy if greedy else UnconstrainedOptimalPolicy)(market, reward=reward)
