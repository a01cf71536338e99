"""The best online policy, by exact dynamic programme.

A state is the supply left. The policy sees a period's arrivals together, as SEM does, and places them as it likes;
``greedy`` demands what the audit does, that nobody prefers an object which is left when her period ends. ``batches``
and ``single_arrivals`` each work out one period's values from the next's. Poisson counts and inflow are cut off where
less than 1e-12 of the probability remains.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, pdtrc

from semgym.errors import InputError, TooLargeError
from semgym.evaluation.batches import Rules, batch_value, best_counts, supply_grid
from semgym.evaluation.budget import checked_budget
from semgym.evaluation.envelope import Value, Vertex, best_within, vertices
from semgym.evaluation.single_arrivals import add_inflow, period_value
from semgym.limits import LIMITS
from semgym.market.canonical import canonical_order
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.policy.base import Guarantees, Policy

MAX_STATES = 1_000_000  # vectors of supply
MAX_UPDATES = 5_000_000_000  # states × promises × distinct batches of arrivals, over all periods
_MAX_CELLS = LIMITS["cells in a table"]
_MAX_OBJECTS = 60  # a promise is one 64-bit word
_MAX_LEVELS_WITH_STAYS = 3000  # of one object's supply; its returns need a table of the square of this
_TAIL = 1e-12  # the probability that a Poisson count's cut-off leaves out


def _poisson_cutoff(mean: float) -> int:
    """The largest count that the programme allows for."""
    if not mean:
        return 0
    counts = np.linspace(mean, mean + 10 * mean**0.5 + 30, 2000).astype(np.int64)
    return int(counts[np.argmax(pdtrc(counts, mean) < _TAIL)])


@lru_cache(maxsize=256)
def _poisson_chances(mean: float) -> np.ndarray:
    """The chance of each count up to the cut-off."""
    if not mean:
        return np.ones(1)
    counts = np.arange(_poisson_cutoff(mean) + 1)
    return np.exp(counts * math.log(mean) - mean - gammaln(counts + 1))


class _Size(NamedTuple):
    """How large a market's programme is."""

    levels: list[int]  # how many values each object's supply can take
    batches: list[int]  # each period's most arrivals
    promises: int  # how many sets of objects a period can promise to use up


def _size(market: Market, greedy: bool) -> _Size:
    most = _poisson_cutoff if market.process == "poisson" else int
    batches = [most(mean) for mean in market.arrivals_per_period]
    promises = 2 ** len(market.objects) if greedy and max(batches) > 1 else 1
    if market.dynamics.has_stays:
        return _Size((market.supply + 1).tolist(), batches, promises)

    # Units beyond the number of all who can come change no value.
    everyone = most(market.arrivals_per_period.sum())
    inflow = market.dynamics.inflow.sum(0)
    levels = [min(int(units) + _poisson_cutoff(new), everyone) + 1 for units, new in zip(market.supply, inflow)]
    return _Size(levels, batches, promises)


def refusal(market: Market, greedy: bool, max_updates: int = MAX_UPDATES) -> str | None:
    """Why the programme won't run on this market, if it won't."""
    dynamics = market.dynamics
    if market.mix_concentration is not None:
        return "the market has a hidden mix, so the best policy would depend on the whole history"
    if dynamics.has_stays and (dynamics.has_inflow or dynamics.shared_hazard is None):
        return "with stays the best policy depends on who holds each unit, unless all share one geometric law"

    levels, batches, promises = _size(market, greedy)
    states = math.prod(levels)
    if states <= MAX_STATES and len(levels) > _MAX_OBJECTS:
        return f"it has {len(levels)} objects, and the limit is {_MAX_OBJECTS}"
    if states > MAX_STATES or (dynamics.has_stays and max(levels) > _MAX_LEVELS_WITH_STAYS):
        return f"it has about 10^{math.log10(states):.0f} states of supply, and the limit is {MAX_STATES:,} states"

    # A batch is a multiset of types. Choosing at most 30 keeps the count cheap, and still far past the limit.
    types_present = (market.mix > 0).sum(1).tolist()
    multisets = sum(math.comb(batch + types, min(batch, types, 30)) for batch, types in zip(batches, types_present))
    updates = states * promises * multisets
    if updates > max_updates:
        return (
            f"its {states:,} states need about 10^{math.log10(updates):.0f} updates, and the limit is {max_updates:,}"
        )
    if states * (promises * (max(batches) + 1) + market.periods + len(levels)) > _MAX_CELLS:
        return f"its {states:,} states need a table of more than {_MAX_CELLS:,} cells"
    return None


def _require_reach(market: Market, greedy: bool) -> None:
    if reason := refusal(market, greedy):
        raise TooLargeError(f"the exact optimum is out of reach: {reason}.")


@lru_cache(maxsize=4)
def _cached_tables(market: Market, utility_bytes: bytes, greedy: bool) -> list[np.ndarray]:
    """The ``value_tables`` of a market that is within reach, kept so that the value and the policy share them."""
    _require_reach(market, greedy)
    return value_tables(market, np.frombuffer(utility_bytes).copy(), np.inf if greedy else 0.0)


def value_tables(
    market: Market, utility: np.ndarray, penalty: float, levels: list[int] | None = None
) -> list[np.ndarray]:
    """T + 1 tables over supply: the expected reward still to come before each period's new units arrive.

    Each greedy violation costs ``penalty``. The market's size isn't checked. ``levels`` sets the tables' shape for a
    market of single arrivals, and new units past an object's top level are then lost.
    """
    size = _size(market, greedy=penalty > 0) if levels is None else _Size(levels, batches=[1], promises=1)
    shape = np.array(size.levels)
    one_by_one = max(size.batches) <= 1 and market.process != "poisson" and penalty in (0, np.inf)
    grid = None if one_by_one else supply_grid(np.zeros_like(shape), shape)
    rules = Rules(market.graph, utility, penalty)
    mass = market.mass

    values = [np.zeros(math.prod(size.levels))]
    for t in reversed(range(market.periods)):
        if grid is None:
            value = period_value(market.graph, utility, penalty > 0, shape, values[-1], mass[t])
        else:
            mix = market.mix[t].copy()
            count_chances = _count_chances(market, t)
            value = batch_value(rules, grid, values[-1], size.promises, np.flatnonzero(mix), mix, count_chances)
        values.append(_before_units_arrive(market, t, shape, value))
    return [value.reshape(size.levels) for value in reversed(values)]


def _count_chances(market: Market, period: int) -> np.ndarray:
    """The chance of each number of arrivals in ``period``."""
    count = market.arrivals_per_period[period]
    if market.process == "poisson":
        return _poisson_chances(count)
    return np.append(np.zeros(int(count)), 1.0)


def _before_units_arrive(market: Market, period: int, levels: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Each state's value before ``period``'s inflow and returns, from its ``value`` after them."""
    dynamics = market.dynamics
    if dynamics.has_inflow:
        for x, mean in enumerate(dynamics.inflow[period]):
            if mean:
                value = add_inflow(levels, value, x, _poisson_chances(mean))
    if period > 0 and dynamics.shared_hazard:
        value = _add_returns(value.reshape(levels), dynamics.shared_hazard).ravel()
    return value


def _add_returns(value: np.ndarray, hazard: float) -> np.ndarray:
    """The value before each unit in use comes back with this chance."""
    for x, levels in enumerate(value.shape):
        value = np.moveaxis(np.tensordot(_return_chances(levels, hazard), value, (1, x)), 0, x)
    return np.ascontiguousarray(value)


@lru_cache(maxsize=64)
def _return_chances(levels: int, hazard: float) -> np.ndarray:
    """The chance of going from each level of an object's supply to each other."""
    from scipy.stats import binom

    before, after = np.ogrid[:levels, :levels]
    in_use = levels - 1 - before
    return binom.pmf(after - before, in_use, hazard)


def optimal_value(
    market: MarketLike, reward: Reward = "rank", greedy: bool = True, max_violations: float | None = None
) -> float:
    """The best online policy's expected reward, over the expected number of arrivals.

    Args:
        market: The market. Past ``MAX_STATES`` or ``MAX_UPDATES`` it raises ``TooLargeError`` at once.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        greedy: Whether the policy must commit no greedy violation.
        max_violations: In place of ``greedy``, the most greedy violations per arrival, in expectation.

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
        return _per_arrival(order.market, _cached_tables(order.market, order.utility.tobytes(), bool(greedy))[0])

    budget = checked_budget(max_violations)
    value, scale = _penalised(market, utility)
    return scale * best_within(value, budget)


def exact_frontier(market: Market, reward: Reward) -> list[Vertex]:
    """The best policies under each budget of violations, to within 1e-4 of the largest reward."""
    value, scale = _penalised(market, edge_utility(market, reward))
    return [Vertex(violations, scale * best) for violations, best in vertices(value, 1e-4)]


def _penalised(market: Market, utility: np.ndarray) -> tuple[Value, float]:
    """The value for each penalty with rewards scaled to 1, and that scale."""
    _require_reach(market, greedy=True)
    scale = float(np.abs(utility).max()) or 1.0
    return lambda penalty: _per_arrival(market, value_tables(market, utility / scale, penalty)[0]), scale


def _per_arrival(market: Market, start: np.ndarray) -> float:
    """The value of the starting supply in the first table, over the expected number of arrivals."""
    return float(_look_up(start, market.supply) / market.arrivals_per_period.sum())


def _look_up(table: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """The values of (..., X) supplies. Supply past an object's top level counts as that level."""
    top = np.array(table.shape) - 1
    return table[tuple(np.minimum(supply, top).T)]


class OptimalPolicy(Policy):
    """The best greedy policy, by dynamic programme. It treats types unequally where that pays."""

    greedy = True
    draws_inside = False
    guarantees = Guarantees(greedy=True)

    def prepare(self) -> None:
        self._order = order = canonical_order(self.believed, self.market, self.reward)
        self._values = _cached_tables(order.market, order.utility.tobytes(), self.greedy)

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        order = self._order
        graph = order.market.graph
        present = order.pooled(arrivals)
        stock = order.of_objects(supply)
        everyone = int(arrivals.sum())

        # The grid holds only the states that these arrivals can reach.
        most_taken = np.minimum(stock, everyone)
        promises = 2**graph.objects if self.greedy and everyone > 1 else 1
        if math.prod((most_taken + 1).tolist()) * promises * (everyone + 1) > _MAX_CELLS:
            raise TooLargeError(f"the exact optimum is out of reach for {everyone} arrivals in one period.")
        grid = supply_grid(stock - most_taken, most_taken + 1)
        after = _look_up(self._values[period + 1], grid.least + grid.extra)

        rules = Rules(graph, order.utility, penalty=np.inf if self.greedy else 0.0)
        types = np.repeat(np.arange(graph.types), present.astype(np.int64))
        return order.share_out(best_counts(rules, grid, after, promises, types), present)


class UnconstrainedOptimalPolicy(OptimalPolicy):
    """The best policy that may refuse or downgrade an arrival."""

    greedy = False
    draws_inside = False
    guarantees = Guarantees(greedy=False)


def optimal_policy(market: MarketLike, reward: Reward = "rank", greedy: bool = True) -> Policy:
    """The best online policy.

    Args:
        market: The market, within the limits of ``optimal_value``.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        greedy: Whether the policy must commit no greedy violation.

    Returns:
        A ``Matching-v0`` policy that attains ``optimal_value``.
    """
    return (OptimalPolicy if greedy else UnconstrainedOptimalPolicy)(market, reward=reward)
