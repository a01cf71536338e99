"""Message passing: a strong, fast rule that doesn't learn. ``semgym.planning.availability`` has the method."""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import direct, inline_kernel, kernel
from semgym.market.forecast import has_no_forecast
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.planning.availability import FIRST_GUESS, OPENING_SWEEPS, ContourSets, availability, contour_sets_of, sweep
from semgym.policy.base import Guarantees

from .priced import PricedPolicy, Pricer

SWEEPS_PER_ARRIVAL = 2
_JITTER = 1e-9
_REPRICING_SWEEPS = 4  # for each other supply that a batch of arrivals tries


class Episode(NamedTuple):
    """An episode of lone arrivals that is being placed, in canonical order."""

    types: np.ndarray  # (T,) each period's arrival, or -1
    edges: np.ndarray  # (T,) along which each was placed
    stock: np.ndarray  # (X,)
    available: np.ndarray  # (X,) the availabilities that are carried from one arrival to the next
    corrections: np.ndarray  # (X,) what is added to each object's price
    arrived: np.ndarray  # (K,) the arrivals so far, where they stand in for a forecast; otherwise empty


class MessagePassing(PricedPolicy):
    """Breaks ties for the object most likely to go spare, by belief propagation. Greedy and envy-free.

    With stays, its messages run through the later stages, in which beds come back: see ``semgym.planning.rents``.
    """

    guarantees = Guarantees(greedy=True, reads_history=True, remembers=True, places_in_order=True)
    plans_stays = True

    @classmethod
    def needs_forecast(cls, market: Market, reward: Reward) -> bool:
        return market.dynamics.has_stays or not isinstance(reward, str)

    def prepare(self) -> None:
        super().prepare()
        market = self.order.market
        self.contour_sets = contour_sets_of(market.graph)
        self.expected_from = _expected_from(market.mix, market.arrivals_per_period)
        self._opening: np.ndarray | None = None
        self._is_untold = has_no_forecast(self.believed)
        self._jitter: dict[int, np.ndarray] = {}  # for each slot, what its episode adds to each price

        # For each slot, the periods in which somebody had a choice, each with its availabilities.
        self._earlier: dict[int, list[tuple[int, np.ndarray]]] = {}

    def begin_episode(self, slot: int) -> None:
        self._earlier[slot] = []
        if self._is_untold:  # many objects then look alike, and their listing mustn't choose among them
            self._jitter[slot] = _JITTER * self.rng.random(len(self.market.objects))

    def pricer(self, period: int, arrivals: np.ndarray) -> Pricer:
        """The first supply that it is asked about is the period's own. Later periods start from those messages."""
        earlier = self._earlier.setdefault(self.slot, [])
        while earlier and earlier[-1][0] >= period:
            earlier.pop()
        start = earlier[-1][1] if earlier else self._opening_availability()

        later = self._later_arrivals(period, arrivals)
        no_supply = np.zeros_like(self.market.supply)
        new_units = self.order.of_objects(self.units_ahead(period, no_supply).sum(0))
        sweeps = min(SWEEPS_PER_ARRIVAL * int(arrivals.sum()), OPENING_SWEEPS)

        dearest = 1 + self._jitter.get(self.slot, 0.0)

        def prices(stock: np.ndarray) -> np.ndarray:
            if earlier and earlier[-1][0] == period:
                available = availability(self.contour_sets, later, stock + new_units, earlier[-1][1], _REPRICING_SWEEPS)
                return dearest - available
            earlier.append((period, availability(self.contour_sets, later, stock + new_units, start, sweeps)))
            return dearest - earlier[-1][1]

        return prices

    def place_in_order(self, types: np.ndarray) -> np.ndarray | None:
        market = self.order.market
        if len(market.mix_prior) or market.dynamics.replenished or self.penalty:
            return None

        came = types >= 0
        episode = Episode(
            types=np.where(came, self.order.pooled_types(types), -1),
            edges=np.zeros(len(types), np.int64),
            stock=market.supply.astype(float),
            available=self._opening_availability().copy(),
            corrections=np.zeros(len(market.objects)) + self._jitter.get(self.slot, 0.0),
            arrived=np.zeros(len(market.types) * self._is_untold),
        )
        self.place_episode(episode)
        return self.order.listed_edges(types[came], episode.edges[came])

    def place_episode(self, episode: Episode) -> None:
        """Fill in all the episode's edges."""
        self.place_until_choice(episode, 0, len(episode.types), SWEEPS_PER_ARRIVAL)

    def place_until_choice(self, episode: Episode, first: int, pause: int, sweeps: int) -> int:
        """Place from period ``first`` on. Returns the first period from ``pause`` on with a choice, unplaced, or T."""
        market = self.order.market.graph, self.gains, self.greedy, self.contour_sets, self.expected_from
        return _place_until_choice(*market, episode, first, pause, sweeps)

    def _opening_availability(self) -> np.ndarray:
        """The availabilities before anybody has come, which are the same in every episode."""
        if self._opening is None:
            market = self.order.market
            planned = market.dynamics.planned(0)
            expected = self.expected_from[0] - self.expected_from[planned.stop]
            units = market.dynamics.units_from(0, market.supply).sum(0, dtype=float)
            guess = np.full(len(units), FIRST_GUESS)
            self._opening = availability(self.contour_sets, expected, units, guess, OPENING_SWEEPS)
        return self._opening

    def _later_arrivals(self, period: int, arrivals: np.ndarray) -> np.ndarray:
        """(K,) the arrivals that are expected in the rest of the plan."""
        market = self.order.market
        if self._is_untold:
            return self.order.pooled(self.seen(period, arrivals).arrived) * (
                (market.periods - 1 - period) / (period + 1)
            )

        planned = market.dynamics.planned(period)
        mix = self.posterior_mix(period, arrivals, planned)
        if mix is None:
            return self.expected_from[planned.start] - self.expected_from[planned.stop]
        return market.arrivals_per_period[planned] @ mix


@kernel
def _expected_from(mix: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(T+1, K) the arrivals that are expected from each period on."""
    expected = np.zeros((len(mix) + 1, mix.shape[1]))
    for t in range(len(mix) - 1, -1, -1):
        for k in range(mix.shape[1]):
            expected[t, k] = expected[t + 1, k] + counts[t] * mix[t, k]
    return expected


@direct
@kernel
def _place_until_choice(
    graph: Graph, gains: np.ndarray, greedy: bool, contour_sets: ContourSets, expected_from: np.ndarray,
    episode: Episode, first: int, pause: int, sweeps: int,
) -> int:  # fmt: skip
    """Makes the same choices as ``PricedPolicy`` does for a lone arrival, after so many sweeps for each."""
    stock = episode.stock
    scratch = np.zeros((2, len(contour_sets.type) if sweeps else 0))
    for t in range(first, len(episode.types)):
        if episode.types[t] < 0:
            continue

        start, stop, options = _run_in_stock(graph, greedy, episode.types[t], stock)
        if options > 1 and t >= pause:
            return t
        later = expected_from[t + 1]
        if len(episode.arrived):
            episode.arrived[episode.types[t]] += 1.0
            later = episode.arrived * ((len(episode.types) - 1 - t) / (t + 1))
        if options > 1 and sweeps:
            sweep(contour_sets, later, stock, episode.available, sweeps, scratch)

        best = -np.inf
        chosen = -1
        for e in range(start, stop):
            x = graph.edge_object[e]
            if x == graph.objects or stock[x] > 0.0:
                worth = gains[e] - (0.0 if x == graph.objects else 1.0 - episode.available[x] + episode.corrections[x])
                if worth > best or (worth == best and x > chosen):
                    best = worth
                    chosen = x
                    episode.edges[t] = e
        if chosen < graph.objects:
            stock[chosen] -= 1.0
    return len(episode.types)


@inline_kernel
def _run_in_stock(graph: Graph, greedy: bool, k: int, stock: np.ndarray) -> tuple[int, int, int]:
    """The ends of the run of edges that type k chooses within, and how many of them are in stock."""
    start = stop = graph.first_edge[graph.first_class[k]]
    options = 0
    for c in range(graph.first_class[k], graph.first_class[k + 1]):
        if not options:
            start = stop
        stop = graph.first_edge[c + 1]
        for x in graph.edge_object[graph.first_edge[c] : stop]:
            options += x == graph.objects or stock[x] > 0.0
        if options and greedy:
            break
    return start, stop, options
