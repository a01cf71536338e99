"""Places a period's arrivals by a price for each object: the reward that later arrivals lose with one unit of it.

A greedy policy gives everybody the chance of each class that SEM would, so it is exactly greedy and envy-free, and
prices choose only among the objects of a class. A policy that may refuse chooses among all that each arrival accepts.

Prices change as units go. So a policy starts from the best flow at the opening prices, and then improves the flow by
exchanges: hand back some units of one object, price the supply that results, and move the chain of arrivals that gains
most.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from semgym.equilibrium.spot import posted_lottery
from semgym.jit import direct, kernel
from semgym.market.canonical import canonical_order
from semgym.networks.prices import SAME_PRICE, scaled_gains
from semgym.policy.base import Policy

from .hindsight import NEGLIGIBLE, Runs, best_flow

Pricer = Callable[[np.ndarray], np.ndarray]  # from (X,) whole units in stock, as floats, to (X,) prices

_PASSES = 4  # over the objects, at each size of exchange
_SOLD_OUT = 1e3  # the price of what is out of stock, far above any gain
_MOST_RELUCTANCE = _SOLD_OUT / 100
_SAME_GAIN = 1e-9
_posted_lottery = direct(posted_lottery)


class PricedPolicy(Policy):
    """A policy that places arrivals by the prices from its ``pricer``, which subclasses write.

    Pricing and placing happen in ``order.market``, which is the believed market in canonical order. ``gains`` is over
    that market's edges, and sets the prices' scale.
    """

    greedy = True
    reluctance = 0.0

    def prepare(self) -> None:
        self.order = canonical_order(self.believed, self.market, self.reward)
        graph = self.order.market.graph
        self.gains, _ = scaled_gains(graph, self.order.utility)

        # A greedy policy moves an arrival only within her class, and any other within her whole ranking.
        bounds = graph.first_edge if self.greedy else graph.type_edges
        run = graph.edge_class if self.greedy else graph.edge_type
        self._runs = Runs(target=graph.edge_object, worth=self.gains, start=bounds[run], stop=bounds[run + 1])

    @abstractmethod
    def pricer(self, period: int, arrivals: np.ndarray) -> Pricer:
        """This period's prices, for objects in canonical order. The listed ``arrivals`` count as already come."""

    def with_reluctance(self, reluctance: float) -> Self:
        """A copy that takes ``reluctance`` off the gain of any choice that looks like a greedy violation."""
        policy = copy.copy(self)
        policy.reluctance = reluctance
        policy.situations = {}
        policy.streams = self.streams.copy()
        return policy

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        graph = self.order.market.graph
        present = self.order.pooled(arrivals)
        stock = self.order.of_objects(supply).astype(float)
        if arrivals.sum() == 1 and not self.reluctance:
            return self._lone_lottery(period, arrivals, stock)

        # This first flow only says how many arrivals choose within each run.
        chances = self._greedy_chances(present, stock) if self.greedy else graph.edge_object == graph.objects
        flow = chances * present[graph.edge_type]
        spare = np.append(stock, np.inf)
        groups, sizes, has_choice = _groups(self._runs, flow, spare)

        if has_choice:
            prices = _CachedPricer(self.pricer(period, arrivals))
            runs = self._reluctant_runs(present, stock) if self.reluctance else self._runs
            at_opening_prices = runs._replace(worth=runs.worth - prices(stock)[runs.target])
            flow = best_flow(at_opening_prices, groups, sizes, spare)
            if arrivals.sum() > 1:
                _exchange(runs, flow, spare, prices)
        return self.order.share_out(flow, present)

    def _lone_lottery(self, period: int, arrivals: np.ndarray, stock: np.ndarray) -> np.ndarray:
        """A lone arrival needs no flow. She takes the edge of most gain less price, and the last of any equals."""
        graph = self.order.market.graph
        listed_type = int(arrivals.argmax())
        k = self.order.pooled_types(listed_type)
        edges = graph.best_class_in_stock(k, stock) if self.greedy else graph.edges_in_stock(k, stock)

        if len(edges) > 1:
            objects = graph.edge_object[edges]
            prices = np.append(self.pricer(period, arrivals)(stock), 0.0)
            edges = edges[np.lexsort((objects, self.gains[edges] - prices[objects]))[-1:]]
        return self.market.graph.lone_lottery(self.order.listed_edges(listed_type, edges))

    def _greedy_chances(self, present: np.ndarray, stock: np.ndarray) -> np.ndarray:
        """(E,) a lottery with SEM's chance of each class. How it splits a class among objects means nothing."""
        return _posted_lottery(self.order.market.graph, present, stock, np.zeros(len(stock)))

    def _reluctant_runs(self, present: np.ndarray, stock: np.ndarray) -> Runs:
        """Charges each class below the worst that SEM might give the type, and pays for using up the better objects."""
        graph = self.order.market.graph
        is_possible = self._greedy_chances(present, stock) > NEGLIGIBLE
        worst_class = np.zeros(graph.types, np.int64)
        np.maximum.at(worst_class, graph.edge_type[is_possible], graph.edge_class[is_possible])

        is_worse = graph.edge_class > worst_class[graph.edge_type]
        is_passed_over = (graph.edge_class < worst_class[graph.edge_type]) & (present[graph.edge_type] > 0)
        is_envied = np.isin(graph.edge_object, graph.edge_object[is_passed_over])
        change = 0.5 * is_envied - is_worse
        return self._runs._replace(worth=self.gains + min(self.reluctance, _MOST_RELUCTANCE) * change)


class _CachedPricer:
    """A pricer that is asked about each supply once, and gives the outside option the price 0."""

    def __init__(self, pricer: Pricer) -> None:
        self._pricer = pricer
        self._known: dict[bytes, np.ndarray] = {}

    def __call__(self, stock: np.ndarray) -> np.ndarray:
        key = stock.tobytes()
        if key not in self._known:
            prices = np.where(stock > 0, self._pricer(stock), _SOLD_OUT)
            self._known[key] = np.append(prices, 0.0)
        return self._known[key]


@kernel
def _groups(runs: Runs, flow: np.ndarray, stock: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The first edge and the size of each run that has flow, and whether any of them has two objects in stock."""
    sizes = np.zeros(len(flow))
    for edge in np.flatnonzero(flow):
        sizes[runs.start[edge]] += flow[edge]
    groups = np.flatnonzero(sizes)

    has_choice = False
    for first in groups:
        options = 0
        for e in range(first, runs.stop[first]):
            options += stock[runs.target[e]] > 0.0
        has_choice |= options > 1
    return groups, sizes[groups], has_choice


class _Chains(NamedTuple):
    """The best chain of moves from one source object to each other object."""

    gain: np.ndarray  # (X+1,) what the chain gains before prices; -inf unless it ends at spare units
    gaining: np.ndarray  # (X+1,) the edge that gains flow in the chain's last move
    losing: np.ndarray  # (X+1,) the edge that loses that flow


def _exchange(runs: Runs, flow: np.ndarray, spare: np.ndarray, prices: _CachedPricer) -> None:
    """Improve ``flow`` in place, in steps that halve down to one unit, so that the work grows only with log n."""
    used = np.bincount(runs.target, flow, len(spare))
    step: float = 2.0 ** np.floor(np.log2(max(used.max() / 2, 1)))
    while step >= 1:
        for _ in range(_PASSES):
            if not _exchange_pass(runs, flow, spare, used, prices, step):
                break
        step /= 2


def _exchange_pass(
    runs: Runs, flow: np.ndarray, spare: np.ndarray, used: np.ndarray, prices: _CachedPricer, step: float
) -> bool:
    """Try handing back up to ``step`` units of each object, the dearest first. True if any exchange gained."""
    outside = len(spare) - 1
    latest = prices(np.ceil(spare[:outside] - NEGLIGIBLE))
    moved = False
    for source in np.argsort(-latest, kind="stable").tolist():
        if used[source] <= NEGLIGIBLE:
            continue

        # A unit handed back lowers its own object's price most, so the latest prices rule out what can't gain.
        chains = _Chains(*_best_chains(runs, flow, spare, source))
        if (chains.gain - latest).max() + latest[source] < -SAME_PRICE:
            continue

        stock = np.ceil(spare[:outside] - NEGLIGIBLE)
        if source != outside:
            handed_back = min(step, np.ceil(used[source] - NEGLIGIBLE))
            stock[source] = np.floor(spare[source] + NEGLIGIBLE) + handed_back
        repriced = prices(stock)

        end = int(np.argmax(chains.gain - repriced))
        if chains.gain[end] - repriced[end] + repriced[source] > SAME_PRICE:
            amount = _move(runs, flow, spare, chains, source, end, step)
            used[source] -= amount
            used[end] += amount
            latest = repriced
            moved = True
    return moved


@kernel
def _best_chains(
    runs: Runs, flow: np.ndarray, spare: np.ndarray, source: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of the ``_Chains`` from ``source``.

    The flow is the best for the units that it uses, so no cycle gains, and Bellman and Ford's passes end.
    """
    gain = np.full(len(spare), -np.inf)
    gaining = np.zeros(len(spare), np.int64)
    losing = np.zeros(len(spare), np.int64)
    gain[source] = 0.0

    used_edges = np.flatnonzero(flow > NEGLIGIBLE)
    for _ in range(len(spare)):
        changed = False
        for held in used_edges:
            before = gain[runs.target[held]]
            if before == -np.inf:
                continue
            for e in range(runs.start[held], runs.stop[held]):
                x = runs.target[e]
                after = before + runs.worth[e] - runs.worth[held]
                if after > gain[x] + _SAME_GAIN and x != source:
                    gain[x] = after
                    gaining[x] = e
                    losing[x] = held
                    changed = True
        if not changed:
            break

    for x in range(len(spare)):
        if x == source or spare[x] <= NEGLIGIBLE:
            gain[x] = -np.inf
    return gain, gaining, losing


@kernel
def _move(
    runs: Runs, flow: np.ndarray, spare: np.ndarray, chains: _Chains, source: int, end: int, step: float
) -> float:
    """Move up to ``step`` arrivals along the chain from ``source`` to ``end``, and return how many moved."""
    amount = min(step, spare[end])
    x = end
    for _ in range(len(spare)):
        if x != source:
            amount = min(amount, flow[chains.losing[x]])
            x = runs.target[chains.losing[x]]
    if x != source:  # round-off made a cycle
        return 0.0

    spare[end] -= amount
    spare[source] += amount
    x = end
    while x != source:
        flow[chains.gaining[x]] += amount
        flow[chains.losing[x]] -= amount
        x = runs.target[chains.losing[x]]
    return amount
