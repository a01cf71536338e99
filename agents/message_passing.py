"""Belief propagation on the graph of expected arrivals: a strong, fast rule that doesn't learn.

Each object x has an *availability* a[x], which is roughly the chance that one unit of it is still free for somebody who
asks. With m[k] the arrivals of type k who are still expected and s[x] the supply, one *sweep* is

    S[k] = the sum of s[y] * a[y] over the objects y that k accepts
    d[x] = the sum, over the types k that accept x, of m[k] / (0.001 + S[k] - a[x])
    a[x] = (1 - exp(-d[x])) / d[x]

So d[x] is the demand that one unit meets, when each type spreads over its other available units. A type with several
classes counts as one *asker* for each of its upper contour sets, and the askers share m[k] equally.
"""

import math
from typing import NamedTuple

import numpy as np

from semgym.jit import direct, inline_kernel, kernel, vector_kernel
from semgym.market.belief import later_mix
from semgym.market.graph import Graph, offsets, spans
from semgym.policy.base import Guarantees

from .priced import PricedPolicy, Pricer

_SMOOTHING = 0.001  # keeps the demand finite where an object is a type's only choice
_FIRST_GUESS = 0.5  # of every availability, as an episode starts
_OPENING_SWEEPS = 30  # from that guess; no period has more
_SWEEPS_PER_ARRIVAL = 2
_REPRICING_SWEEPS = 4  # for each other supply that a batch of arrivals tries
_MOST_ASKERS = 16  # of one type; a longer ranking keeps this many evenly spaced contour sets


class Askers(NamedTuple):
    """The upper contour sets of all the types, and which of them hold each object."""

    type: np.ndarray  # (J,) each asker's type
    share: np.ndarray  # (J,) of that type's arrivals
    first: np.ndarray  # (X+1,) object x is accepted by of_object[first[x]:first[x+1]]
    of_object: np.ndarray  # askers' numbers


class MessagePassing(PricedPolicy):
    """Breaks ties for the object most likely to go spare, by belief propagation. Greedy and envy-free."""

    draws_inside = False
    guarantees = Guarantees(greedy=True, reads_history=True, remembers=True, places_in_order=True)

    def prepare(self) -> None:
        super().prepare()
        market = self.order.market
        self._askers = askers_of(market.graph)
        self._expected_from = _expected_from(market.mix, market.arrivals_per_period)
        self._opening: np.ndarray | None = None

        # For each slot, the periods in which somebody had a choice, each with its availabilities.
        self._earlier: dict[int, list[tuple[int, np.ndarray]]] = {}

    def begin_episode(self, slot: int) -> None:
        self._earlier[slot] = []

    def pricer(self, period: int, arrivals: np.ndarray) -> Pricer:
        """The first supply that it is asked about is the period's own. Later periods start from those messages."""
        earlier = self._earlier.setdefault(self.slot, [])
        while earlier and earlier[-1][0] >= period:
            earlier.pop()
        start = earlier[-1][1] if earlier else self._opening_availability()

        later = self._later_arrivals(period, arrivals)
        no_supply = np.zeros_like(self.market.supply)
        new_units = self.order.of_objects(self.units_ahead(period, no_supply).sum(0))
        sweeps = min(_SWEEPS_PER_ARRIVAL * int(arrivals.sum()), _OPENING_SWEEPS)

        def prices(stock: np.ndarray) -> np.ndarray:
            if earlier and earlier[-1][0] == period:
                return 1 - availability(self._askers, later, stock + new_units, earlier[-1][1], _REPRICING_SWEEPS)
            earlier.append((period, availability(self._askers, later, stock + new_units, start, sweeps)))
            return 1 - earlier[-1][1]

        return prices

    def place_in_order(self, types: np.ndarray) -> np.ndarray | None:
        market = self.order.market
        if len(market.mix_prior) or market.dynamics.replenished:
            return None

        came = types >= 0
        canonical_types = np.where(came, self.order.pooled_types(types), -1)
        stock = market.supply.astype(float)
        opening = self._opening_availability()
        edges = _place_in_order(
            market.graph, self.gains, self._askers, self._expected_from, canonical_types, stock, opening
        )
        return self.order.listed_edges(types[came], edges[came])

    def _opening_availability(self) -> np.ndarray:
        """The availabilities before anybody has come, which are the same in every episode."""
        if self._opening is None:
            market = self.order.market
            planned = market.dynamics.planned(0)
            expected = self._expected_from[0] - self._expected_from[planned.stop]
            units = market.dynamics.units_from(0, market.supply).sum(0, dtype=float)
            guess = np.full(len(units), _FIRST_GUESS)
            self._opening = availability(self._askers, expected, units, guess, _OPENING_SWEEPS)
        return self._opening

    def _later_arrivals(self, period: int, arrivals: np.ndarray) -> np.ndarray:
        """(K,) the arrivals that are expected in the rest of the plan."""
        market = self.order.market
        planned = market.dynamics.planned(period)
        if not len(market.mix_prior):
            return self._expected_from[planned.start] - self._expected_from[planned.stop]
        arrived, counts = self.seen(period, arrivals)
        return market.arrivals_per_period[planned] @ later_mix(market, self.order.of_types(arrived), counts)


def askers_of(graph: Graph) -> Askers:
    """A type has a contour set for each class that it prefers to the outside option."""
    classes = np.diff(graph.first_class) - 1
    counts = np.minimum(classes, _MOST_ASKERS)
    asker_type = np.repeat(np.arange(graph.types), counts)

    # A type's i-th asker accepts its best ceil((i + 1) × classes / askers) classes.
    place = np.arange(len(asker_type)) - offsets(counts)[asker_type]
    accepted_classes = -((place + 1) * classes[asker_type] // -counts[asker_type])
    first_edge = graph.type_edges[asker_type]
    sizes = graph.first_edge[graph.first_class[asker_type] + accepted_classes] - first_edge

    link_object = graph.edge_object[spans(first_edge, sizes)]
    link_asker = np.repeat(np.arange(len(asker_type), dtype=np.uint32), sizes)
    return Askers(
        type=asker_type,
        share=1 / counts[asker_type],
        first=offsets(np.bincount(link_object, minlength=graph.objects)),
        of_object=link_asker[np.argsort(link_object, kind="stable")],
    )


@kernel
def _expected_from(mix: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(T+1, K) the arrivals that are expected from each period on."""
    expected = np.zeros((len(mix) + 1, mix.shape[1]))
    for t in range(len(mix) - 1, -1, -1):
        for k in range(mix.shape[1]):
            expected[t, k] = expected[t + 1, k] + counts[t] * mix[t, k]
    return expected


@kernel
def availability(askers: Askers, later: np.ndarray, units: np.ndarray, start: np.ndarray, sweeps: int) -> np.ndarray:
    """(X,) the availabilities after some sweeps from ``start``, for (K,) ``later`` arrivals and (X,) ``units``."""
    available = start.copy()
    _sweep(askers, later, units, available, sweeps, np.zeros((2, len(askers.type))))
    return available


@vector_kernel
def _sweep(
    askers: Askers, later: np.ndarray, units: np.ndarray, available: np.ndarray, sweeps: int, scratch: np.ndarray
) -> None:
    """Update ``available`` in place. Links are listed by object, so an object that has run out costs nothing."""
    mass = scratch[0]
    choice = scratch[1]  # the sums S, with the smoothing added
    for j in range(len(mass)):
        mass[j] = later[askers.type[j]] * askers.share[j]

    for _ in range(sweeps):
        for j in range(len(choice)):
            choice[j] = _SMOOTHING
        for x in range(len(units)):
            if units[x] > 0.0:
                offered = units[x] * available[x]
                for i in range(np.uint64(askers.first[x]), np.uint64(askers.first[x + 1])):
                    choice[askers.of_object[i]] += offered

        for x in range(len(units)):
            if units[x] > 0.0:
                own = min(units[x], 1.0) * available[x]  # less than one unit may be expected to flow in
                demand = 0.0
                for i in range(np.uint64(askers.first[x]), np.uint64(askers.first[x + 1])):
                    j = askers.of_object[i]
                    demand += mass[j] / (choice[j] - own)
                available[x] = (1.0 - math.exp(-demand)) / demand if demand > 1e-5 else 1.0 - demand / 2


@direct
@kernel
def _place_in_order(
    graph: Graph, gains: np.ndarray, askers: Askers, expected_from: np.ndarray, types: np.ndarray, stock: np.ndarray,
    opening: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """(T,) each period's edge, by the same choices as ``PricedPolicy`` makes for a lone arrival."""
    edges = np.zeros(len(types), np.int64)
    available = opening.copy()
    scratch = np.zeros((2, len(askers.type)))
    for t in range(len(types)):
        if types[t] < 0:
            continue

        c, options = _best_class_in_stock(graph, types[t], stock)
        if options > 1:
            _sweep(askers, expected_from[t + 1], stock, available, _SWEEPS_PER_ARRIVAL, scratch)

        best = -np.inf
        for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
            x = graph.edge_object[e]
            if x == graph.objects or stock[x] > 0.0:
                worth = gains[e] - (0.0 if x == graph.objects else 1.0 - available[x])
                if worth >= best:
                    best = worth
                    edges[t] = e
        if graph.edge_object[edges[t]] < graph.objects:
            stock[graph.edge_object[edges[t]]] -= 1.0
    return edges


@inline_kernel
def _best_class_in_stock(graph: Graph, k: int, stock: np.ndarray) -> tuple[int, int]:
    """Type k's best class that has units or the outside option, and how many choices the class leaves her."""
    c = graph.first_class[k]
    while True:
        options = 0
        for x in graph.edge_object[graph.first_edge[c] : graph.first_edge[c + 1]]:
            options += x == graph.objects or stock[x] > 0.0
        if options:
            return c, options
        c += 1
