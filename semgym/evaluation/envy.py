"""Envy: the most by which another agent's lottery beats an agent's own on one of her upper contour sets.

Both lotteries are taken as her period begins, before anything is drawn. So a later agent's is averaged over the
draws in between, on the arrivals that really came. Where her period can leave nothing that she prefers to what she
gets, a later agent can have it only when she has too, and there is nothing to work out.

A policy that draws inside itself shows only outcomes, so its lotteries are estimated by asking it again. The largest
of many noisy differences is biased upward. So one half of the draws picks the pair and the set, and the other half
measures them; and a pick that is within two standard errors of 0 counts as no envy.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semgym._internal.limits import check_limit
from semgym._internal.seeds import Purpose, generator
from semgym._internal.streams import new_streams
from semgym.market.market import Market
from semgym.policy.player import Player
from semgym.policy.traits import settle_traits
from semgym.simulator.situation import Situation
from semgym.simulator.state import STREAMS
from semgym.simulator.stepper import GivenArrivals, Stepper
from semgym.simulator.trace import RecordedPeriod, Trace

_ROUNDOFF = 1e-9
_FUTURES_PER_DRAW = 0.1  # a future costs as much as several periods' draws
_PICKING, _MEASURING = range(2)  # the two halves of the draws


class LaterPeriod(NamedTuple):
    situation: Situation  # as it really came
    halves: np.ndarray  # (2, E) independent estimates of its lotteries
    draws: float  # for each arrival, behind each estimate; infinite if the lotteries are exact


class Futures:
    """Later agents' lotteries as they stand when an earlier period begins, found by playing on from there many times.

    Every future has the arrivals of one recorded episode, in a market whose supply only falls.
    ``half`` is the number of futures behind each of the two estimates.
    """

    def __init__(self, player: Player, periods: list[RecordedPeriod], rng: np.random.Generator, half: int) -> None:
        self._player = player
        self._rng = rng
        self._half = half
        self._situations = [now for now, _ in periods]

        copies = 1 if player.remembers else 2 * half
        arrivals = GivenArrivals(np.vstack([now.arrivals for now in self._situations]))
        self._stepper = Stepper(player.market, copies, player.believed, arrivals)

        self._is_function = not (player.draws_inside or player.remembers)  # of the period and the supply
        self._known = {(now.period, now.supply.tobytes()): lottery for now, lottery in periods}

    def after(self, start: int) -> list[LaterPeriod]:
        """Each period after ``start`` in which somebody came."""
        if self._player.remembers:
            one_at_a_time = [self._play(start) for _ in range(2 * self._half)]
            played = [np.concatenate(each) for each in zip(*one_at_a_time)]
        else:
            played = self._play(start)

        return [
            LaterPeriod(now, lotteries.reshape(2, self._half, -1).mean(1), self._draws(now, lotteries))
            for now, lotteries in zip(self._situations[start + 1 :], played[1:])
            if now.arrivals.any()
        ]

    def _draws(self, now: Situation, lotteries: np.ndarray) -> float:
        """A type's agents share each future, so more of them don't make the estimate finer."""
        if self._is_function and not np.ptp(lotteries, axis=0).any():
            return np.inf
        return self._half / max(now.arrivals.max(), 1)

    def _play(self, start: int) -> list[np.ndarray]:
        """(copies, E) lotteries for each period from ``start`` on."""
        player = self._player
        stepper = self._stepper
        stepper.resume(self._situations[start], new_streams(self._rng, STREAMS * stepper.copies))
        if player.remembers:
            player.catch_up(self._situations[start], self._rng)

        played = []
        for recorded in self._situations[start:]:
            supplies = stepper.state.supply.copy()
            if player.batched and not self._is_function:
                now = replace(recorded.repeat(stepper.copies), supply=supplies)
                played.append(player.lotteries(now, stepper.state.streams)[0])
            else:
                played.append(np.array([self._lottery(replace(recorded, supply=each[None])) for each in supplies]))
            stepper.step(played[-1])
        return played

    def _lottery(self, now: Situation) -> np.ndarray:
        key = now.period, now.supply.tobytes()
        if not (self._is_function and key in self._known):
            self._known[key] = self._player.lotteries(now, new_streams(self._rng, STREAMS))[0][0]
        return self._known[key]


class _Arrivals(NamedTuple):
    """The types that arrived in one period, with two independent estimates of their lotteries."""

    types: np.ndarray  # their numbers
    halves: np.ndarray  # (2, types, X)
    samples: np.ndarray  # (types,) the outcomes behind each estimate; infinite if it is exact


class _Envy(NamedTuple):
    """The worst envy of each type that arrived in one period, over its rivals and its upper contour sets."""

    picked: np.ndarray  # (types,) by the first half of the draws
    measured: np.ndarray  # (types,) by the second


class EnvyTotals(NamedTuple):
    """Two summaries of each episode's envy."""

    worst: np.ndarray  # (N,) of any one arrival
    summed: np.ndarray  # (N,) each arrival's worst, added up


def envy(market: Market, trace: Trace, player: Player, draws: int) -> np.ndarray:
    """(N,) each episode's worst envy. ``draws`` is the number behind each lottery that has to be estimated."""
    return envy_totals(market, trace, player, draws, only_worst=True).worst


def envy_totals(market: Market, trace: Trace, player: Player, draws: int, only_worst: bool = False) -> EnvyTotals:
    """With ``only_worst``, periods that can't hold the worst envy are passed over, and the sums mean nothing."""
    totals = EnvyTotals(np.zeros(len(trace.seeds)), np.zeros(len(trace.seeds)))
    if player.greedy and _most_types_together(market, trace) < 2:  # nobody has a rival
        return totals
    settle_traits(player, trace)
    half = max(draws // 2, 1)

    for i, (seed, periods) in enumerate(zip(trace.seeds.tolist(), trace.episodes(market, player.believed))):
        player.begin_episode(seed)
        by_period = _episode_envy(player, periods, trace.warm_up, generator(seed, Purpose.ENVY), half, only_worst)
        if by_period:
            picked, measured = np.hstack(list(by_period.values()))
            arrivals = np.concatenate([periods[t][0].arrivals[0] for t in by_period])
            totals.worst[i] = max(measured[picked.argmax()], 0.0)
            totals.summed[i] = max(measured @ arrivals[arrivals > 0], 0.0)
    return totals


def _most_types_together(market: Market, trace: Trace) -> int:
    """The most types that came in any one period."""
    episode, period, edge, _ = trace.placed.T
    types = market.graph.types
    present = np.unique((episode * market.periods + period) * types + market.graph.edge_type[edge])
    return int(np.unique(present // types, return_counts=True)[1].max(initial=0))


def _episode_envy(
    player: Player, periods: list[RecordedPeriod], warm_up: int, rng: np.random.Generator, half: int, only_worst: bool
) -> dict[int, _Envy]:
    """The envy in each period that counts and had arrivals."""
    market = player.market
    situations = [now for now, _ in periods]
    within_periods_only = player.greedy or market.dynamics.replenished
    if within_periods_only and all(np.count_nonzero(now.arrivals) < 2 for now in situations):  # nobody has a rival
        return {}

    # A policy that serves arrivals singly has no order to draw if they come alone.
    has_no_order = player.one_by_one and not player.remembers and all(now.arrivals.sum() < 2 for now in situations)
    is_exact = has_no_order or not player.draws_inside

    # Envy among those who came together.
    lotteries = {t: halves for t, halves in _lotteries(player, periods, rng, half, is_exact).items() if t >= warm_up}
    draws = np.inf if is_exact else half
    arrivals = {t: _arrivals(market, situations[t], halves, draws) for t, halves in lotteries.items()}
    found = {t: _envy_of(market, own, [own]) for t, own in arrivals.items()}
    if within_periods_only:
        return found

    # Envy of those who came later. From the last period that leaves anything to chance, the future is the recorded one.
    futures = Futures(player, periods, rng, max(int(half * _FUTURES_PER_DRAW), 2))
    last_draw = _last_draw(market, periods) if is_exact else len(periods)
    worst = max((each.picked.max() for each in found.values()), default=0.0)
    for t, own in list(arrivals.items())[:-1]:
        if _most_left_behind(market, situations[t], lotteries[t][_PICKING]) > max(worst * only_worst, _ROUNDOFF):
            if t > last_draw:
                later = [each for period, each in arrivals.items() if period > t]
            else:
                later = [_arrivals(market, *period) for period in futures.after(t)]
            found[t] = _envy_of(market, own, [own, *later])
            worst = max(worst, found[t].picked.max())
    return found


def _last_draw(market: Market, periods: list[RecordedPeriod]) -> int:
    """The last period whose lotteries leave the supply uncertain, or -1."""
    for now, lottery in reversed(periods):
        counts = lottery * now.arrivals[0, market.graph.edge_type]
        if np.abs(counts - counts.round()).max() > _ROUNDOFF:
            return now.period
    return -1


def _lotteries(
    player: Player, periods: list[RecordedPeriod], rng: np.random.Generator, half: int, is_exact: bool
) -> dict[int, np.ndarray]:
    """(2, E) independent estimates of the lotteries, for each period in which somebody came."""
    busy = [(now, recorded) for now, recorded in periods if now.arrivals.any()]
    if is_exact:
        return {now.period: np.array([recorded, recorded]) for now, recorded in busy}
    if not player.remembers:
        return {now.period: np.array([player.mean_lottery(now, rng, half)[0] for _ in range(2)]) for now, _ in busy}

    # Whole episodes, so that the policy meets each period with its memory in order.
    situations = [now for now, _ in periods]
    totals = np.zeros((len(periods), 2, len(player.graph.edge_type)))
    for draw in range(2 * half):
        player.begin_episode(int(rng.integers(2**63)))
        streams = new_streams(rng, STREAMS * len(periods)).reshape(-1, STREAMS)
        totals[:, draw % 2] += player.answers(situations, list(streams))
    return {now.period: totals[now.period] / half for now, _ in busy}


def _arrivals(market: Market, now: Situation, halves: np.ndarray, draws: float) -> _Arrivals:
    graph = market.graph
    types = np.flatnonzero(now.arrivals[0])
    edges = np.flatnonzero(now.arrivals[0, graph.edge_type])

    table = np.zeros((2, len(types), graph.objects + 1))
    table[:, np.searchsorted(types, graph.edge_type[edges]), graph.edge_object[edges]] = halves[:, edges]
    return _Arrivals(types, table[..., :-1], draws * now.arrivals[0, types])


def _most_left_behind(market: Market, now: Situation, lottery: np.ndarray) -> float:
    """The largest chance that an arrival gets less than an object that may outlast her period."""
    graph = market.graph
    arrived = now.arrivals[0, graph.edge_type]
    may_last = np.append(graph.by_object(lottery * arrived) < now.supply[0] - 1e-6, False)[graph.edge_object]

    best_lasting = np.full(graph.types, np.inf)
    np.minimum.at(best_lasting, graph.edge_type[may_last], graph.edge_class[may_last])

    is_worse = (graph.edge_class > best_lasting[graph.edge_type]) & (arrived > 0)
    return float(np.bincount(graph.edge_type, lottery * is_worse).max())


def _envy_of(market: Market, own: _Arrivals, rivals: list[_Arrivals]) -> _Envy:
    """The worst envy that each of ``own`` has of the ``rivals``, of whom they must be the first."""
    lotteries = np.concatenate([each.halves for each in rivals], axis=1)
    samples = np.concatenate([each.samples for each in rivals])
    found = _Envy(np.zeros(len(own.types)), np.zeros(len(own.types)))

    # A row for each upper contour set of each of the own types.
    ranks = market.ranks[own.types]
    owner, rank = np.nonzero(np.arange(ranks[:, -1].max()) < ranks[:, -1:])
    check_limit("cells in a table", len(owner) * len(samples), "pairs to audit for envy")
    contours = (ranks[owner, :-1] <= rank[:, None]).astype(float)

    # The first half picks each type's set and rival, of those whose lead is beyond two standard errors.
    chances = contours @ lotteries[_PICKING].T
    own_chance = chances[np.arange(len(owner)), owner][:, None]
    lead = chances - own_chance
    variance = chances * (1 - chances) / samples + own_chance * (1 - own_chance) / samples[owner, None]
    lead[lead * lead < 4 * variance] = 0

    # The second half measures the pick.
    largest = lead.max(1)
    for row in np.flatnonzero(largest > _ROUNDOFF):
        i = owner[row]
        if largest[row] > found.picked[i]:
            found.picked[i] = largest[row]
            found.measured[i] = contours[row] @ (lotteries[_MEASURING, lead[row].argmax()] - lotteries[_MEASURING, i])
    return found
