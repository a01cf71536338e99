"""Places a period's arrivals by a price for each object: the reward that later arrivals lose with one unit of it.

A greedy policy gives everybody the chance of each class that SEM would, so it is exactly greedy and envy-free, and
prices choose only among the objects of a class. One that may refuse chooses among all that each accepts.

Prices change as units go. So it starts from the best flow at the opening prices, and then improves it by exchanges:
hand back some units of one object, price the supply that leaves, and move along the chain of arrivals that gains most.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from semgym.equilibrium.spot import posted_lottery
from semgym.jit import kernel
from semgym.market.graph import Graph
from semgym.market.rewards import edge_utility, extend_reward
from semgym.networks.prices import SAME_PRICE, scaled_gains
from semgym.policy.base import Policy

from .hindsight import DUST, Runs, best_flow

Pricer = Callable[[np.ndarray], np.ndarray]  # from (X,) whole units in stock, as floats, to (X,) prices
_PASSES = 4  # over the objects, at each size of exchange
_SOLD_OUT = 1e3  # the price of what is out of stock, far above any gain


class PricedPolicy(Policy):
    """Subclasses write ``pricer``, on the scale of ``gains``."""

    greedy = True
    reluctance = 0.0

    def prepare(self) -> None:
        graph = self.believed.graph
        self.gains, _ = scaled_gains(graph, edge_utility(self.believed, extend_reward(self.reward, self.believed)))
        bounds, owner = (graph.first_edge, graph.edge_class) if self.greedy else (graph.type_edges, graph.edge_type)
        self._runs = Runs(graph.edge_object, self.gains, bounds[owner], bounds[owner + 1])

    def with_reluctance(self, reluctance: float) -> Self:
        """A copy that takes ``reluctance`` off the gain of any choice that looks like a greedy violation."""
        twin = copy.copy(self)
        twin.reluctance = reluctance
        twin.situations = {}
        twin.streams = self.streams.copy()
        return twin

    def _reluctant_runs(self, arrivals: np.ndarray, supply: np.ndarray) -> Runs:
        """Charges each class below the worst that SEM might give the type, and pays for using up those above it."""
        graph = self.market.graph
        chances = posted_lottery(graph, arrivals, supply, np.zeros(len(supply)))
        worst = np.zeros(graph.types, np.int64)
        np.maximum.at(worst, graph.edge_type, graph.edge_class * (chances > DUST))
        is_passed_over = (graph.edge_class < worst[graph.edge_type]) & (arrivals[graph.edge_type] > 0)
        change = 1.0 * np.isin(self._runs.target, graph.edge_object[is_passed_over])
        change[: len(chances)] -= 2.0 * (graph.edge_class > worst[graph.edge_type])
        return self._runs._replace(worth=self.gains + min(self.reluctance, _SOLD_OUT / 100) * change / 2)

    @abstractmethod
    def pricer(self, period: int, arrivals: np.ndarray) -> Pricer:
        """The prices for this period, with ``arrivals`` already counted as come."""

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        graph = self.market.graph
        if self.greedy and arrivals.sum() == 1:
            flow = _alone(graph, int(arrivals.argmax()), supply)
        elif self.greedy:
            flow = posted_lottery(graph, arrivals, supply, np.zeros(len(supply))) * arrivals[graph.edge_type]
        else:
            flow = 1.0 * (graph.edge_object == graph.objects) * arrivals[graph.edge_type]
        spare = np.append(supply, np.inf)
        groups, sizes, has_choice = _groups(self._runs, flow, spare)
        if has_choice:
            prices = _Remembered(self.pricer(period, arrivals))
            runs = self._reluctant_runs(arrivals, supply) if self.reluctance else self._runs
            opening = runs._replace(worth=runs.worth - prices(1.0 * supply)[runs.target])
            flow = best_flow(opening, groups, sizes, spare)
            if arrivals.sum() > 1:
                _exchange(runs, flow, spare, prices)
        return self.shares(flow[: len(graph.edge_type)], arrivals)


def _alone(graph: Graph, k: int, supply: np.ndarray) -> np.ndarray:
    """SEM's class for a lone arrival, as a flow, without solving anything: her best in stock."""
    last_class = graph.first_class[k + 1] - 1
    wanted = np.arange(graph.first_edge[graph.first_class[k]], graph.first_edge[last_class])
    in_stock = wanted[supply[graph.edge_object[wanted]] > 0]
    flow = np.zeros(len(graph.edge_type))
    flow[in_stock[0] if len(in_stock) else graph.first_edge[last_class + 1] - 1] = 1.0
    return flow


class _Remembered:
    """A pricer that is asked about each supply once, and gives the outside option the price 0."""

    def __init__(self, pricer: Pricer) -> None:
        self._pricer = pricer
        self._known = dict[bytes, np.ndarray]()

    def __call__(self, stock: np.ndarray) -> np.ndarray:
        key = stock.tobytes()
        if key not in self._known:
            self._known[key] = np.append(np.where(stock > 0, self._pricer(stock), _SOLD_OUT), 0.0)
        return self._known[key]


@kernel
def _groups(runs: Runs, flow: np.ndarray, stock: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The first edge and the size of each run that has flow, and whether any of them has two objects in stock."""
    sizes = np.zeros(len(flow))
    has_choice = False
    for edge in np.flatnonzero(flow):
        sizes[runs.start[edge]] += flow[edge]
    groups = np.flatnonzero(sizes)
    for first in groups:
        options = 0
        for e in range(first, runs.stop[first]):
            options += stock[runs.target[e]] > 0.0
        has_choice |= options > 1
    return groups, sizes[groups], has_choice


def _exchange(runs: Runs, flow: np.ndarray, spare: np.ndarray, prices: _Remembered) -> None:
    """Improve ``flow`` in place, in steps that halve down to one unit, so that the work grows only with log n."""
    outside = len(spare) - 1
    used = np.bincount(runs.target, flow, len(spare))
    step: float = 2.0 ** np.floor(np.log2(max(used.max() / 2, 1)))
    while step >= 1:
        for _ in range(_PASSES):
            moved = False
            latest = prices(np.ceil(spare[:-1] - DUST))
            for source in np.argsort(-latest, kind="stable").tolist():
                if used[source] <= DUST:
                    continue
                gain, gains, loses = _chains(runs, flow, spare, source)
                # A unit handed back lowers its own object's price most, so this rules out what can't gain.
                if (gain - latest).max() + latest[source] < -SAME_PRICE:
                    continue
                stock = np.ceil(spare[:-1] - DUST)
                if source < outside:
                    stock[source] = np.floor(spare[source] + DUST) + min(step, np.ceil(used[source] - DUST))
                asked = prices(stock)
                end = int(np.argmax(gain - asked))
                if gain[end] - asked[end] + asked[source] > SAME_PRICE:
                    amount = _move(runs, flow, spare, gains, loses, source, end, step)
                    used[source] -= amount
                    used[end] += amount
                    latest = asked
                    moved = True
            if not moved:
                break
        step /= 2


@kernel
def _chains(runs: Runs, flow: np.ndarray, spare: np.ndarray, source: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the best chain of moves from ``source`` to each object with spare units gains, and each one's last move.

    The flow is the best for the units that it uses, so no cycle gains, and Bellman and Ford's passes end.
    """
    gain = np.full(len(spare), -np.inf)
    gains, loses = np.zeros(len(spare), np.int64), np.zeros(len(spare), np.int64)
    gain[source] = 0.0
    held = np.flatnonzero(flow > DUST)
    for _ in range(len(spare)):
        changed = False
        for edge in held:
            before = gain[runs.target[edge]]
            for e in range(runs.start[edge], runs.stop[edge] if before > -np.inf else 0):
                x = runs.target[e]
                after = before + runs.worth[e] - runs.worth[edge]
                if after > gain[x] + 1e-9 and x != source:
                    gain[x] = after
                    gains[x] = e
                    loses[x] = edge
                    changed = True
        if not changed:
            break
    for x in range(len(spare)):
        if x == source or spare[x] <= DUST:
            gain[x] = -np.inf
    return gain, gains, loses


@kernel
def _move(
    runs: Runs, flow: np.ndarray, spare: np.ndarray, gains: np.ndarray, loses: np.ndarray, source: int, end: int,
    step: float,
) -> float:  # fmt: skip
    amount = min(step, spare[end])
    x = end
    for _ in range(len(spare)):
        if x != source:
            amount = min(amount, flow[loses[x]])
            x = runs.target[loses[x]]
    if x != source:  # round-off made a cycle
        return 0.0
    spare[end] -= amount
    spare[source] += amount
    x = end
    while x != source:
        flow[gains[x]] += amount
        flow[loses[x]] -= amount
        x = runs.target[loses[x]]
    return amount
