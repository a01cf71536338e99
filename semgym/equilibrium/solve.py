"""The large-market equilibrium of a whole market."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from semgym._internal.limits import check_limit
from semgym.equilibrium.copies import Copies
from semgym.equilibrium.scale import JITTER, SHOCK, falling_budgets, prices_at
from semgym.equilibrium.spot import clear, period_lottery, usual_mix
from semgym.equilibrium.tie_breaking import JitteredMarket
from semgym.errors import InputError, one_of
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A market's equilibrium prices and budgets, and the lotteries that agents buy at those prices.

    Agents pay in token money, and a random shock that is added to the prices turns each purchase into a lottery. If the
    market has inflow (new units appear during an episode), this is a Lindahl equilibrium, in which each period has its
    own prices.
    """

    market: Market  # the market that was solved
    # (X,) each object's price, which is 0 if the object never sells out. With inflow, the shape is (T, X).
    prices: np.ndarray
    budgets: np.ndarray  # (T,) the budget of token money that an agent has in each period
    shock: float  # the half-width of the uniform shock that moves all prices together
    jitter: float  # the half-width of the separate shock to each price, or 0 without random tie-breaking
    # The time, in periods, at which each object sells out. It has the shape of ``prices``, or is None with jitter.
    cutoffs: np.ndarray | None
    # a function from a period to that period's lottery, as a vector over the edges of ``market.graph``
    edge_lottery: Callable[[int], np.ndarray] = field(repr=False)

    @cached_property
    def lotteries(self) -> np.ndarray:
        """(T, K, X+1) each type's chance of each object in each period. The last column is going unplaced."""
        periods = self.market.periods
        graph = self.market.graph
        check_limit("cells in a table", periods * graph.types * (graph.objects + 1), "use lottery(period) instead")

        table = np.zeros((periods, graph.types, graph.objects + 1))
        cells = graph.edge_type * (graph.objects + 1)
        cells += graph.edge_object
        for t in range(periods):
            table[t].ravel()[cells] = self.edge_lottery(t)
        return table

    def lottery(self, period: int) -> np.ndarray:
        """(K, X+1) each type's lottery in ``period``."""
        period = range(self.market.periods)[period]  # a negative period counts from the end
        return self.market.graph.dense(self.edge_lottery(period))

    @property
    def price_gap(self) -> float:
        """The smallest difference between two positive prices in the same period.

        The gap is infinite if no period has two positive prices.
        """
        gaps = [np.diff(np.sort(row[row > 0])).min(initial=np.inf) for row in np.atleast_2d(self.prices)]
        return float(min(gaps))

    @property
    def price_gap_condition(self) -> bool:
        """Whether ``price_gap`` exceeds twice the jitter, as the paper's Theorem 3 requires for random tie-breaking."""
        return self.price_gap > 2 * self.jitter


def solve(market: MarketLike, tie_breaking: str | None = None) -> Equilibrium:
    """Compute the price equilibrium for the market's expected arrivals.

    Args:
        market: The market to solve.
        tie_breaking: With None, the equilibrium is computed exactly. With ``"random"``, each price gets a small random
            shock of its own (*jitter*), and the function raises ``ConvergenceError`` if it finds no prices that clear
            the market.

    Returns:
        The prices, the budgets, and the lotteries that agents buy at those prices.

    >>> solve("impossibility").lotteries[1, 1].tolist()
    [1.0, 0.0, 0.0]
    """
    market = load_market(market)
    if market.dynamics.has_stays:
        raise InputError(
            "a market with stays has no equilibrium of the paper's kind, since later supply depends on earlier "
            "placements. SEM plans each period afresh instead: play it with `semgym compare`, or leave out [stays]."
        )

    is_random = tie_breaking is not None and one_of(tie_breaking, ("none", "random"), "tie_breaking") == "random"
    if is_random:
        return _with_jitter(market)
    return _with_inflow(market) if market.dynamics.replenished else _with_fixed_supply(market)


def _with_fixed_supply(market: Market) -> Equilibrium:
    mass = market.mass
    periods = market.periods
    cutoffs, spans, split = clear(market.graph, mass[0], mass[1:], usual_mix(mass, 0), market.supply.astype(float))
    return Equilibrium(
        market,
        prices=prices_at(cutoffs, periods),
        budgets=falling_budgets(periods),
        shock=SHOCK,
        jitter=0.0,
        cutoffs=np.minimum(cutoffs, periods),
        edge_lottery=partial(period_lottery, market.graph, spans, split),
    )


def _with_inflow(market: Market) -> Equilibrium:
    """The Lindahl equilibrium, in which each period has its own prices and a budget of 1."""
    periods = market.periods
    units = market.dynamics.expected_units()
    copies = Copies(market.graph, units > 0)
    copy_cutoffs, spans, split = copies.clear(market.mass, units)
    cutoffs = copies.cutoffs(copy_cutoffs, periods)
    return Equilibrium(
        market,
        prices=prices_at(cutoffs - np.arange(periods)[:, None], 1),
        budgets=np.ones(periods),
        shock=SHOCK,
        jitter=0.0,
        cutoffs=np.minimum(cutoffs, periods),
        edge_lottery=partial(copies.lottery, spans, split),
    )


def _with_jitter(market: Market) -> Equilibrium:
    jittered = JitteredMarket(market)
    if market.dynamics.replenished:
        prices = _prices_by_period(jittered, market)
        budgets = np.ones(market.periods)
    else:
        prices = jittered.clearing_prices(market.mass, market.supply.astype(float))
        budgets = falling_budgets(market.periods)
    lottery = partial(_jittered_lottery, jittered, prices, budgets)
    return Equilibrium(market, prices, budgets, SHOCK, JITTER, cutoffs=None, edge_lottery=lottery)


def _prices_by_period(jittered: JitteredMarket, market: Market) -> np.ndarray:
    """(T, X) prices with inflow. Jitter leaves no choice among flows, so each period clears alone on what is left."""
    graph = market.graph
    mass = market.mass
    prices = np.zeros((market.periods, graph.objects))
    left = np.zeros(graph.objects)
    for t, units in enumerate(market.dynamics.expected_units()):
        left += units
        prices[t] = jittered.clearing_prices(mass[t : t + 1], left)
        left -= graph.by_object(jittered.lottery(prices[t], budget=1.0) * mass[t, graph.edge_type])
        left[(prices[t] > 0) | (left < 0)] = 0  # what remains of a sold-out object is round-off
    return prices


def _jittered_lottery(jittered: JitteredMarket, prices: np.ndarray, budgets: np.ndarray, period: int) -> np.ndarray:
    return jittered.lottery(prices if prices.ndim == 1 else prices[period], budgets[period])
