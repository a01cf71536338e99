"""The stepper, which draws each period's arrivals, new units and departures, for the envs and for scoring alike."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from semgym._internal.compiler.jit import Index, direct, kernel, lean_kernel
from semgym._internal.streams import bits, new_streams
from semgym.market.files import MarketLike
from semgym.market.forecast import load_forecast, with_forecast
from semgym.market.log import Log
from semgym.market.market import Market
from semgym.simulator.arrivals import draw_arrivals, reset_arrivals
from semgym.simulator.lotteries import draw, edges_if_present
from semgym.simulator.situation import Situation
from semgym.simulator.state import (
    ARRIVALS,
    DRAWS,
    KEYS,
    STREAMS,
    GivenArrivals,
    Params,
    State,
    new_params,
    new_state,
    stream_of,
)
from semgym.simulator.supply import add_inflow, begin_stays, reset_supply, update_stays


def logged(market: Market, log: Log) -> tuple[Market, GivenArrivals]:
    """The market with a type for each of the log's rankings, and the log's arrivals as those types."""
    market, counts = log.arrivals_in(market)
    return market, GivenArrivals(counts, log.stays_in(market))


class Stepper:
    """Plays a batch of episodes of one market, a period at a time.

    A period *opens* with its new units, its departures and its arrivals. The caller then either gives lotteries to
    ``step``, or places the arrivals with ``assign`` or a ``Queue`` and calls ``advance``. Methods that take ``which``
    move only the episodes that it marks.

    Args:
        market: The market to play.
        copies: How many episodes run side by side.
        believed: The market as the policy's forecast has it, which sets the returns that the policy is told to expect.
        given: Arrivals to play in place of drawn ones.
        is_observed: Whether an env reads the state itself. Only then are the expected returns worked out in it.
    """

    # A subclass that watches each period sets this. Then no kernel may advance the state except through ``advance``.
    watches_periods = False

    def __init__(
        self, market: Market, copies: int = 1, believed: Market | None = None, given: GivenArrivals | None = None,
        is_observed: bool = True,
    ) -> None:  # fmt: skip
        self.market = market
        self.believed = believed or market
        self.copies = copies
        self.params = new_params(market, self.believed, given)
        self.state = new_state(market, self.believed, copies, self.watches_periods, is_observed=is_observed)
        self._everyone = np.ones(copies, bool)
        self._previous: Situation | None = None

    @property
    def running(self) -> bool:
        """Whether the first episode has a period left."""
        return self.state.period.item(0) < self.market.periods

    def seed(self, i: int, rng: np.random.Generator) -> None:
        """Seed all the episodes that copy i will play."""
        self.state.streams[STREAMS * i + KEYS] = new_streams(rng)[0]

    def start(self, which: np.ndarray | None = None) -> None:
        """Start the copies' next episodes."""
        _start_all(self.params, self.state, self._everyone if which is None else which)
        self._previous = None
        self._period_opened()

    def start_from(self, seeds: Sequence[int]) -> None:
        """Start, in each copy, the episode that ``env.reset(seed=...)`` would."""
        for i, seed in enumerate(seeds):
            self.seed(i, np.random.default_rng(seed))
        self.start()

    def lone_arrivals(self, seeds: Sequence[int]) -> np.ndarray:
        """(episodes, T) the type that comes in each period, or -1, where no period has more than one arrival."""
        keys = np.array([new_streams(np.random.default_rng(seed))[0] for seed in seeds])
        return _lone_arrivals(self.params, self.state, keys)

    def resume(self, situation: Situation, streams: np.ndarray) -> None:
        """Put every copy in one situation of a market without stays, to go on from there with these streams."""
        situation.write_to(self.state)
        self.state.streams[:] = streams
        self._previous = situation.previous

    def situations(self, keeps_past: bool = True) -> Iterator[Situation]:
        """Yield each remaining period as a policy may know it, for ``for now in stepper.situations(): ...``.

        This only reads the state. The loop's body must end the period, by ``step`` or ``advance``, or the same period
        is yielded again.

        Args:
            keeps_past: Whether each situation links to the one before, so that an audit can show the whole episode to
                a policy again. Without the link it has only the earlier periods' totals, and memory doesn't grow.
        """
        while self.running:
            now = Situation.of(self.state, self.believed, self._previous)
            if not keeps_past:
                now = replace(now, previous=None)
            self._previous = now
            yield now

    def step(self, lotteries: np.ndarray, which: np.ndarray | None = None) -> np.ndarray:
        """Draw the (B, E) feasible lotteries, and open the next period. Returns the (B, E) placements."""
        which = self._everyone if which is None else which
        lotteries = np.ascontiguousarray(lotteries, float)
        counts = _place_all(self.params, self.state, lotteries, which, not self.watches_periods)
        if self.watches_periods:
            self.advance()
        else:
            self._period_opened()
        return counts

    def assign(self, counts: np.ndarray) -> None:
        """Make the (B, E) whole placements, which the supply must allow."""
        for supply, row in zip(self.state.supply, counts):
            supply -= self.market.graph.by_object(row).astype(np.int64)
        if len(self.state.placed):
            self.state.placed[:] += counts

    def advance(self) -> None:
        """End the period, whose arrivals are all placed, and open the next."""
        _advance_all(self.params, self.state)
        self._period_opened()

    def note_repairs(self, repairs: np.ndarray) -> None:
        """Hear how much of each episode's action had to be repaired. Only a stepper that keeps a record cares."""

    def _period_opened(self) -> None:
        """A hook for a stepper that watches each period."""


def stepper_for(market: Market, copies: int, forecast: MarketLike | None, log: Log | None) -> Stepper:
    """The stepper for an env's arguments. With a ``log``, the market is the default forecast."""
    told = load_forecast(forecast, market) or market
    played, given = (market, None) if log is None else logged(market, log)
    return Stepper(played, copies, with_forecast(played, told), given)


@lean_kernel
def start_episode(params: Params, state: State, i: Index) -> None:
    """Seed copy i's next episode from its keys, and open period 0."""
    keys = stream_of(i, KEYS)
    state.streams[stream_of(i, ARRIVALS)] = bits(state.streams, keys)
    state.streams[stream_of(i, DRAWS)] = bits(state.streams, keys)

    reset_supply(params, state, i)
    reset_arrivals(params, state, i)
    state.period[i] = -1
    next_period(params, state, i)


@lean_kernel
def next_period(params: Params, state: State, i: Index) -> None:
    """End copy i's period and open the next. The order of the draws is part of what a seed means."""
    begin_stays(params, state, i)
    for k in range(state.waiting.shape[1]):
        state.waiting[i, k] = 0

    state.period[i] += 1
    if state.period[i] < len(params.counts):
        add_inflow(params, state, i)
        draw_arrivals(params, state, i)
    update_stays(params, state, i)


@direct
@lean_kernel
def _start_all(params: Params, state: State, which: np.ndarray) -> None:
    for i in range(len(which)):
        if which[i]:
            start_episode(params, state, i)


@direct
@lean_kernel
def _advance_all(params: Params, state: State) -> None:
    for i in range(len(state.period)):
        next_period(params, state, i)


@direct
@kernel
def _lone_arrivals(params: Params, state: State, keys: np.ndarray) -> np.ndarray:
    types = np.full((len(keys), len(params.counts)), -1)
    for episode in range(len(keys)):
        state.streams[KEYS] = keys[episode]
        start_episode(params, state, 0)
        for t in range(len(params.counts)):
            for k in range(state.waiting.shape[1]):
                if state.waiting[0, k]:
                    types[episode, t] = k
            next_period(params, state, 0)
    return types


@direct
@kernel
def _place_all(params: Params, state: State, lotteries: np.ndarray, which: np.ndarray, advances: bool) -> np.ndarray:
    """Advancing here as well saves a second call from Python, which is a tenth of a small env's step."""
    graph = params.graph
    counts = np.zeros(lotteries.shape, np.int64)
    for i in range(len(which)):
        if not which[i]:
            continue

        drawn = draw(graph, lotteries[i], state.waiting[i], state.streams, stream_of(i, DRAWS))
        for k in range(state.waiting.shape[1]):
            for e in edges_if_present(graph, state.waiting[i], k):
                counts[i, e] = drawn[e]
                if graph.edge_object[e] < graph.objects:
                    state.supply[i, graph.edge_object[e]] -= drawn[e]
        for e in range(len(drawn) if len(state.placed) else 0):
            state.placed[i, e] = drawn[e]

        if advances:
            next_period(params, state, i)
    return counts
