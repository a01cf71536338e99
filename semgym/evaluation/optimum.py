"""The best online policy, by exact dynamic programme.

A state is the supply left. The policy sees a period's arrivals together, as SEM does, and places them as it likes;
``greedy`` demands what the audit does, that nobody prefers an object which is left when her period ends. To place
arrivals one at a time under that rule, the programme tries each *promise*: a set of objects that will be gone by
then. Poisson counts and inflow are cut off where less than 1e-12 of the probability remains.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, pdtrc

from semgym.errors import InputError, TooLargeError
from semgym.evaluation.budget import checked_budget
from semgym.evaluation.envelope import Value, Vertex, best_within, vertices
from semgym.evaluation.single_arrivals import add_inflow, period_value
from semgym.jit import Index, inline_kernel, kernel, lean_kernel
from semgym.limits import LIMITS
from semgym.market.files import MarketLike, load_market
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility, extend_reward
from semgym.policy.base import Contract, Policy

MAX_STATES = 1_000_000  # vectors of supply
MAX_UPDATES = 5_000_000_000  # states × promises × distinct batches of arrivals, over all periods
_MAX_CELLS = LIMITS["cells in a table"]


def _most(mean: float) -> int:
    """A Poisson count's cut-off."""
    counts = np.linspace(mean, mean + 10 * mean**0.5 + 30, 2000).astype(np.int64)
    return int(counts[np.argmax(pdtrc(counts, mean) < 1e-12)]) if mean else 0


@lru_cache(maxsize=256)
def _poisson(mean: float) -> np.ndarray:
    counts = np.arange(_most(mean) + 1)
    return np.exp(counts * math.log(mean) - mean - gammaln(counts + 1)) if mean else np.ones(1)


def _shape(market: Market, greedy: bool) -> tuple[list[int], list[int], int]:
    """How many levels each object's supply has, each period's most arrivals, and the number of promises."""
    most = _most if market.process == "poisson" else int
    batches = [most(mean) for mean in market.arrivals_per_period]
    everyone = most(market.arrivals_per_period.sum())
    inflow = market.dynamics.inflow.sum(0)
    levels = [min(int(units) + _most(more), everyone) + 1 for units, more in zip(market.supply, inflow)]
    levels = (market.supply + 1).tolist() if market.dynamics.has_stays else levels
    return levels, batches, 2 ** len(levels) if greedy and max(batches) > 1 else 1


def refusal(market: Market, greedy: bool, max_updates: int = MAX_UPDATES) -> str | None:
    """Why the programme won't run on this market, if it won't."""
    if market.mix_concentration is not None:
        return "the market has a hidden mix, so the best policy would depend on the whole history"
    if market.dynamics.has_stays and (market.dynamics.has_inflow or market.dynamics.shared_hazard is None):
        return "with stays the best policy depends on who holds each unit, unless all share one geometric law"
    levels, batches, promises = _shape(market, greedy)
    states = math.prod(levels)
    if states <= MAX_STATES and len(levels) > 60:  # a promise is one 64-bit word
        return f"it has {len(levels)} objects, and the limit is 60"
    if states > MAX_STATES or (market.dynamics.has_stays and max(levels) > 3000):
        return f"it has about 10^{math.log10(states):.0f} states of supply, and the limit is {MAX_STATES:,} states"
    present = (market.mix > 0).sum(1).tolist()
    kinds = sum(math.comb(batch + k, min(batch, k, 30)) for batch, k in zip(batches, present))
    if states * promises * kinds > max_updates:
        updates = math.log10(states * promises * kinds)
        return f"its {states:,} states need about 10^{updates:.0f} updates, and the limit is {max_updates:,}"
    if states * (promises * (max(batches) + 1) + market.periods + len(levels)) > _MAX_CELLS:
        return f"its {states:,} states need a table of more than {_MAX_CELLS:,} cells"
    return None


def _require_reach(market: Market, greedy: bool) -> None:
    if reason := refusal(market, greedy):
        raise TooLargeError(f"the exact optimum is out of reach: {reason}.")


def _grid(levels: list[int] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every vector below ``levels``, in C order, and each coordinate's stride."""
    strides = np.append(np.cumprod(np.array(levels)[:0:-1])[::-1], 1).astype(np.int64)
    return np.arange(math.prod(levels))[:, None] // strides % levels, strides


@kernel
def _closing(digits: np.ndarray, base: np.ndarray, after: np.ndarray, promises: int, depth: int) -> np.ndarray:
    """A stack of (promises, states) tables. The first is the period's end, where a broken promise is worth -inf."""
    stack = np.zeros((depth + 1, promises, len(after)))
    for s in range(len(after)):
        left = 0
        for x in range(len(base)):
            left |= (digits[s, x] + base[x] > 0) << x
        for promise in range(promises):
            stack[0, promise, s] = -np.inf if promise & left else after[s]
    return stack


@inline_kernel
def _best_edge(
    graph: Graph, utility: np.ndarray, penalty: float, digits: np.ndarray, base: np.ndarray, strides: np.ndarray,
    then: np.ndarray, k: int, promise: Index, s: int,
) -> tuple[float, int]:  # fmt: skip
    best = -np.inf
    choice = -1
    charge = 0.0
    for c in range(graph.first_class[k], graph.first_class[k + 1]):
        stays = False
        for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
            x = graph.edge_object[e]
            value = -np.inf
            if x == graph.objects:
                value = utility[e] - charge + then[promise, s]
            else:
                stays |= digits[s, x] + base[x] > 0 and not promise >> x & 1
                if digits[s, x] > 0:
                    value = utility[e] - charge + then[promise, s - strides[x]]
            if value > -np.inf and value - best > 1e-14 * abs(value):
                best, choice = value, e
        if stays:  # so any worse class is a violation
            charge = penalty
            if penalty == np.inf:
                break
    return best, choice


@lean_kernel
def _add_arrival(
    graph: Graph, utility: np.ndarray, penalty: float, digits: np.ndarray, base: np.ndarray, strides: np.ndarray,
    then: np.ndarray, k: int, out: np.ndarray,
) -> None:  # fmt: skip
    for promise in range(len(out)):
        for s in range(len(digits)):
            out[promise, s] = _best_edge(graph, utility, penalty, digits, base, strides, then, k, promise, s)[0]


@kernel
def _period_value(
    graph: Graph, utility: np.ndarray, penalty: float, digits: np.ndarray, strides: np.ndarray, after: np.ndarray,
    promises: int, present: np.ndarray, mix: np.ndarray, count_chance: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The value of each state before the period's arrivals are known. Visits each multiset of types once."""
    most = len(count_chance) - 1
    base = np.zeros(graph.objects, np.int64)
    stack = _closing(digits, base, after, promises, most)
    value = after * count_chance[0]
    kind = np.zeros(most + 2, np.int64)
    run = np.zeros(most + 2)
    chance = np.ones(most + 2)
    depth = 1 if most else 0
    while depth:
        if kind[depth] == len(present):
            depth -= 1
            kind[depth] += 1
            continue
        k = present[kind[depth]]
        run[depth] = run[depth - 1] + 1 if kind[depth] == kind[depth - 1] else 1
        chance[depth] = chance[depth - 1] * mix[k] * depth / run[depth]
        _add_arrival(graph, utility, penalty, digits, base, strides, stack[depth - 1], k, stack[depth])
        if count_chance[depth] > 0.0:
            for s in range(len(value)):
                best = -np.inf
                for promise in range(promises):
                    best = max(best, stack[depth, promise, s])
                value[s] += count_chance[depth] * chance[depth] * best
        if depth < most:
            depth += 1
            kind[depth] = kind[depth - 1]
        else:
            kind[depth] += 1
    return value


@kernel
def _best_counts(
    graph: Graph, utility: np.ndarray, penalty: float, digits: np.ndarray, base: np.ndarray, strides: np.ndarray,
    after: np.ndarray, promises: int, types: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """(E,) the best placement of these arrivals from the grid's last state."""
    stack = _closing(digits, base, after, promises, len(types))
    s = len(after) - 1
    for i in range(len(types)):
        _add_arrival(graph, utility, penalty, digits, base, strides, stack[i], types[i], stack[i + 1])
    promise = np.argmax(stack[len(types), :, s])
    counts = np.zeros(len(utility))
    for i in range(len(types) - 1, -1, -1):
        e = _best_edge(graph, utility, penalty, digits, base, strides, stack[i], types[i], promise, s)[1]
        counts[e] += 1.0
        if graph.edge_object[e] < graph.objects:
            s -= strides[graph.edge_object[e]]
    return counts


@lru_cache(maxsize=4)
def _values(market: Market, utility_bytes: bytes, greedy: bool) -> list[np.ndarray]:
    """T + 1 tables over supply: the expected reward still to come before each period's new units arrive."""
    _require_reach(market, greedy)
    return value_tables(market, np.frombuffer(utility_bytes).copy(), np.inf if greedy else 0.0)


def value_tables(
    market: Market, utility: np.ndarray, penalty: float, levels: list[int] | None = None
) -> list[np.ndarray]:
    """The same, unchecked, less ``penalty`` for each greedy violation.

    With fewer ``levels`` than an object needs, new units past its top level are lost.
    """
    needed, batches, promises = _shape(market, penalty > 0) if levels is None else (levels, [1], 1)
    sizes = np.array(needed)
    poisson = market.process == "poisson"
    one_by_one = max(batches) <= 1 and not poisson and penalty in (0, np.inf)
    digits, strides = (sizes, sizes) if one_by_one else _grid(needed)
    values = [np.zeros(math.prod(needed))]
    mass = market.mass
    for t in reversed(range(market.periods)):
        if one_by_one:
            value = period_value(market.graph, utility, penalty > 0, sizes, values[-1], mass[t])
        else:
            mix = market.mix[t].copy()
            counts = _poisson(market.arrivals_per_period[t]) if poisson else np.eye(1, batches[t] + 1, batches[t])[0]
            value = _period_value(
                market.graph, utility, penalty, digits, strides, values[-1], promises, np.flatnonzero(mix), mix, counts
            )
        for x, mean in enumerate(market.dynamics.inflow[t] if market.dynamics.has_inflow else []):
            value = add_inflow(sizes, value, x, _poisson(mean)) if mean else value
        if t and (hazard := market.dynamics.shared_hazard):
            value = _add_returns(value.reshape(needed), hazard).ravel()
        values.append(value)
    return [value.reshape(needed) for value in reversed(values)]


def _add_returns(value: np.ndarray, hazard: float) -> np.ndarray:
    """The value before each unit in use comes back with this chance."""
    for x, levels in enumerate(value.shape):
        value = np.moveaxis(np.tensordot(_return_chances(levels, hazard), value, (1, x)), 0, x)
    return np.ascontiguousarray(value)


@lru_cache(maxsize=64)
def _return_chances(levels: int, hazard: float) -> np.ndarray:
    """From each level of supply to each."""
    from scipy.stats import binom

    free, after = np.ogrid[:levels, :levels]
    return binom.pmf(after - free, levels - 1 - free, hazard)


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
    if max_violations is None:
        return _per_arrival(market, _values(market, edge_utility(market, reward).tobytes(), bool(greedy))[0])
    budget = checked_budget(max_violations)
    (value, scale) = _penalised(market, reward)
    return scale * best_within(value, budget)


def exact_frontier(market: Market, reward: Reward) -> list[Vertex]:
    """The best policies under each budget of violations, to within 1e-4 of the largest reward."""
    value, scale = _penalised(market, reward)
    return [Vertex(violations, scale * best) for violations, best in vertices(value, 1e-4)]


def _penalised(market: Market, reward: Reward) -> tuple[Value, float]:
    """The value for each penalty with rewards scaled to 1, and that scale."""
    _require_reach(market, greedy=True)
    utility = edge_utility(market, reward)
    scale = float(np.abs(utility).max()) or 1.0
    return lambda penalty: _per_arrival(market, value_tables(market, utility / scale, penalty)[0]), scale


def _per_arrival(market: Market, start: np.ndarray) -> float:
    return float(start[tuple(np.minimum(market.supply, np.array(start.shape) - 1))] / market.arrivals_per_period.sum())


class OptimalPolicy(Policy):
    """The best greedy policy, by dynamic programme. It treats types unequally where that pays."""

    greedy = True
    draws_inside = False
    contract = Contract(greedy=True)

    def prepare(self) -> None:
        self._utility = edge_utility(self.believed, extend_reward(self.reward, self.believed))
        self._values = _values(self.believed, self._utility.tobytes(), self.greedy)

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        # Only the states that these arrivals can reach.
        reach = np.minimum(supply, arrivals.sum())
        values = self._values[period + 1]
        graph = self.market.graph
        promises = 2**graph.objects if self.greedy and arrivals.sum() > 1 else 1
        if math.prod((reach + 1).tolist()) * promises * (int(arrivals.sum()) + 1) > _MAX_CELLS:
            raise TooLargeError(f"the exact optimum is out of reach for {arrivals.sum()} arrivals in one period.")
        (digits, strides) = _grid(reach + 1)
        base = supply - reach
        after = values[tuple(np.minimum(digits + base, np.array(values.shape) - 1).T)]
        types = np.repeat(np.arange(graph.types), arrivals)
        penalty = np.inf if self.greedy else 0.0
        counts = _best_counts(graph, self._utility[: len(graph.edge_type)], penalty, digits, base, strides, after,
                              promises, types)  # fmt: skip
        return self.shares(counts, arrivals)


class UnconstrainedOptimalPolicy(OptimalPolicy):
    """The best policy that may refuse or downgrade an arrival."""

    greedy = False
    draws_inside = False
    contract = Contract(greedy=False)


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
