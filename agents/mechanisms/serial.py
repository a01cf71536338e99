"""Policies that serve a period's arrivals one by one in random order, and differ in how they choose."""

import numpy as np

from semgym._internal.compiler.jit import inline_kernel, kernel
from semgym._internal.limits import check_limit
from semgym._internal.streams import pick, uniform
from semgym.market.graph import Graph
from semgym.policy.base import Guarantees, Policy

_SAME_SCORE = 1e-13


class SerialDictatorship(Policy):
    """Serial dictatorship with random tie-breaking (SD-RTB): each agent takes a random best free object."""

    draws_inside = True
    greedy = True
    counts_requests = False  # whether an object's fixed score falls by 1 for each earlier arrival who accepted it
    guarantees = Guarantees(greedy=True, places_in_order=True)

    def prepare(self) -> None:
        self._zeros = np.zeros(len(self.market.objects) + 1)

    def scores(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """Each object's fixed score and its score per unit in stock, both (X+1,).

        An arrival takes the object with the highest total score, and chooses at random among equals.
        """
        return self._zeros, self._zeros

    def lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray) -> np.ndarray:
        return self.mean_lottery(period, arrivals, supply, 1)

    def mean_lottery(self, period: int, arrivals: np.ndarray, supply: np.ndarray, draws: int) -> np.ndarray:
        check_limit("arrivals placed one by one in a period", arrivals.sum())
        fixed, per_unit = self.scores(period)
        counts = _serve(self.market.graph, arrivals, supply, fixed, per_unit, self.greedy, draws, self.streams)
        return self.shares(counts, arrivals)

    def place_in_order(self, types: np.ndarray) -> np.ndarray | None:
        if self.believed.dynamics.has_inflow:  # the scores may then change from period to period
            return None
        fixed, per_unit = self.scores(0)
        stock = np.append(self.market.supply, 1)
        rule = fixed.copy(), per_unit, self.greedy, self.counts_requests
        edges = _serve_in_order(self.market.graph, types, stock, *rule, self.streams)
        return edges[types >= 0]


class Balance(SerialDictatorship):
    """Breaks each tie in favour of the object with the largest share of its capacity left."""

    guarantees = Guarantees(greedy=True, places_in_order=True)

    def prepare(self) -> None:
        super().prepare()
        capacity = self.believed.dynamics.expected_units().cumsum(0)  # a single row, unless units flow in
        self._per_unit = np.pad(1 / np.maximum(capacity, 1), ((0, 0), (0, 1)))  # the outside option scores 0

    def scores(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        return self._zeros, self._per_unit[min(period, len(self._per_unit) - 1)]


class Ranking(SerialDictatorship):
    """Breaks every tie by one random order of the objects, which holds for the whole episode."""

    guarantees = Guarantees(greedy=True, places_in_order=True)

    def prepare(self) -> None:
        super().prepare()
        self._priority: dict[int, np.ndarray] = {}

    def begin_episode(self, slot: int) -> None:
        self._priority[slot] = _uniforms(self.streams, len(self._zeros))

    def scores(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        if self.slot not in self._priority:
            self.begin_episode(self.slot)
        return self._priority[self.slot], self._zeros


class LeastAsked(SerialDictatorship):
    """Breaks each tie for the object that the fewest earlier arrivals have accepted. It needs no forecast."""

    counts_requests = True
    guarantees = Guarantees(greedy=True, reads_history=True, places_in_order=True)

    def scores(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        graph = self.market.graph
        return np.append(-graph.by_object(self.history(period).arrived[graph.edge_type]), 0), self._zeros


class Random(SerialDictatorship):
    """Gives each arrival a random free object that she accepts, or nothing. Not greedy."""

    greedy = False
    guarantees = Guarantees(greedy=False, places_in_order=True)


@kernel
def _uniforms(streams: np.ndarray, count: int) -> np.ndarray:
    draws = np.zeros(count)
    for i in range(count):
        draws[i] = uniform(streams, 0)
    return draws


@kernel
def _serve(
    graph: Graph, arrivals: np.ndarray, supply: np.ndarray, fixed: np.ndarray, per_unit: np.ndarray, greedy: bool,
    draws: int, streams: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """(E,) mean counts. Each arrival uses two random numbers whatever she ranks, so a lie changes no one's draws."""
    counts = np.zeros(len(graph.edge_type))
    best_edges = np.zeros(graph.objects + 1, np.int64)
    present = np.flatnonzero(arrivals)
    waiting = np.zeros(len(present), np.int64)
    stock = np.ones(graph.objects + 1, np.int64)  # the outside option's one unit is never taken

    for _ in range(draws):
        everyone = 0
        for i in range(len(present)):
            waiting[i] = arrivals[present[i]]
            everyone += waiting[i]
        for x in range(graph.objects):
            stock[x] = supply[x]

        for left in range(everyone, 0, -1):
            i = pick(streams, 0, waiting, left)
            waiting[i] -= 1
            counts[_serve_one(graph, present[i], stock, fixed, per_unit, greedy, best_edges, streams)] += 1.0

    for e in range(len(counts)):
        counts[e] /= draws
    return counts


@kernel
def _serve_in_order(
    graph: Graph, types: np.ndarray, stock: np.ndarray, fixed: np.ndarray, per_unit: np.ndarray, greedy: bool,
    counts_requests: bool, streams: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """(T,) each period's edge, by the same random numbers as ``_serve`` uses."""
    edges = np.zeros(len(types), np.int64)
    best_edges = np.zeros(graph.objects + 1, np.int64)
    for t in range(len(types)):
        if types[t] >= 0:
            uniform(streams, 0)  # the number that picks whose turn it is
            edges[t] = _serve_one(graph, types[t], stock, fixed, per_unit, greedy, best_edges, streams)
            if counts_requests:
                first = graph.first_edge[graph.first_class[types[t]]]
                for e in range(first, graph.first_edge[graph.first_class[types[t] + 1]] - 1):
                    fixed[graph.edge_object[e]] -= 1.0
    return edges


@inline_kernel
def _serve_one(
    graph: Graph, k: int, stock: np.ndarray, fixed: np.ndarray, per_unit: np.ndarray, greedy: bool,
    best_edges: np.ndarray, streams: np.ndarray,
) -> int:  # fmt: skip
    """Give an arrival of type k a random one of her best edges, take its unit from ``stock``, and return the edge."""
    ties = _find_best_edges(graph, k, stock, fixed, per_unit, greedy, best_edges)
    e = best_edges[min(int(uniform(streams, 0) * ties), ties - 1)]
    if graph.edge_object[e] < graph.objects:
        stock[graph.edge_object[e]] -= 1
    return e


@inline_kernel
def _find_best_edges(
    graph: Graph, k: int, stock: np.ndarray, fixed: np.ndarray, per_unit: np.ndarray, greedy: bool,
    best_edges: np.ndarray,
) -> int:  # fmt: skip
    """Write type k's edges of the highest score at the start of ``best_edges``, and return how many there are."""
    ties = 0
    best = -np.inf
    for c in range(graph.first_class[k], graph.first_class[k + 1]):
        for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
            x = graph.edge_object[e]
            score = fixed[x] + per_unit[x] * stock[x]
            if stock[x] > 0 and score >= best - _SAME_SCORE:
                if score > best + _SAME_SCORE:
                    ties = 0
                    best = score
                best_edges[ties] = e
                ties += 1
        if ties and greedy:
            break
    return ties
