"""Envy: the most by which another agent's lottery beats an agent's own on one of her upper contour sets.

Both lotteries are taken as her period begins, before anything is drawn. So a later agent's is averaged over the
draws in between, on the arrivals that really came. Where her period can leave nothing that she prefers to what she
gets, a later agent can have it only when she has too, and there is nothing to work out.

A policy that draws inside itself shows only outcomes, so its lotteries are estimated by asking it again. The largest
of many noisy differences is biased upward. So one half of the draws picks the pair and the set, and the other half
measures them; and a pick that is within two standard errors of 0 counts as no envy.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from semgym.episodes.situation import Situation
from semgym.episodes.state import STREAMS
from semgym.episodes.trace import RecordedPeriod, Trace
from semgym.evaluation.futures import Futures
from semgym.evaluation.traits import settle_traits
from semgym.limits import check_limit
from semgym.market.market import Market
from semgym.players.player import Player
from semgym.seeds import Purpose, generator
from semgym.streams import new_streams

_ROUNDOFF = 1e-9
_FUTURES_PER_DRAW = 0.1  # a future costs as much as several periods' draws
_PICKING, _MEASURING = range(2)  # the two halves of the draws


class _Arrivals(NamedTuple):
    """The types that arrived in one period, with two independent estimates of their lotteries."""

    types: np.ndarray  # their numbers
    halves: np.ndarray  # (2, types, X)
    samples: np.ndarray  # (types,) the outcomes behind each estimate; infinite if it is exact


class _Envy(NamedTuple):
    """The envy of one pair on one upper contour set."""

    picked: float = 0.0  # by the first half of the draws
    measured: float = 0.0  # by the second


_picked = attrgetter("picked")


def envy(market: Market, trace: Trace, player: Player, draws: int) -> np.ndarray:
    """(N,) each episode's envy. ``draws`` is the number behind each lottery that has to be estimated."""
    settle_traits(player, trace)
    half = max(draws // 2, 1)

    result = []
    for seed, periods in zip(trace.seeds.tolist(), trace.episodes(market, player.believed)):
        player.begin_episode(seed)
        worst = _episode_envy(market, player, periods, trace.warm_up, generator(seed, Purpose.ENVY), half)
        result.append(max(worst.measured, 0.0))
    return np.array(result)


def _episode_envy(
    market: Market, player: Player, periods: list[RecordedPeriod], warm_up: int, rng: np.random.Generator, half: int
) -> _Envy:
    situations = [now for now, _ in periods]
    within_periods_only = player.greedy or market.dynamics.replenished
    if within_periods_only and all(np.count_nonzero(now.arrivals) < 2 for now in situations):  # nobody has a rival
        return _Envy()

    # Envy among those who came together.
    lotteries = {t: halves for t, halves in _lotteries(player, periods, rng, half).items() if t >= warm_up}
    draws = half if player.draws_inside else np.inf
    arrivals = {t: _arrivals(market, situations[t], halves, draws) for t, halves in lotteries.items()}
    worst = max((_worst_envy(market, own, [own]) for own in arrivals.values()), key=_picked, default=_Envy())
    if within_periods_only:
        return worst

    # Envy of those who came later, where it could be worse than that.
    futures = Futures(player, periods, rng, max(int(half * _FUTURES_PER_DRAW), 2))
    for t, own in list(arrivals.items())[:-1]:
        if _most_left_behind(market, situations[t], lotteries[t][_PICKING]) > max(worst.picked, _ROUNDOFF):
            later = [_arrivals(market, *period) for period in futures.after(t)]
            worst = max(worst, _worst_envy(market, own, [own, *later]), key=_picked)
    return worst


def _lotteries(
    player: Player, periods: list[RecordedPeriod], rng: np.random.Generator, half: int
) -> dict[int, np.ndarray]:
    """(2, E) independent estimates of the lotteries, for each period in which somebody came."""
    busy = [(now, recorded) for now, recorded in periods if now.arrivals.any()]
    if not player.draws_inside:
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


def _worst_envy(market: Market, own: _Arrivals, rivals: list[_Arrivals]) -> _Envy:
    """The worst envy that ``own`` have of the ``rivals``, of whom they must be the first."""
    lotteries = np.concatenate([each.halves for each in rivals], axis=1)
    samples = np.concatenate([each.samples for each in rivals])

    # A row for each upper contour set of each of the own types.
    ranks = market.ranks[own.types]
    owner, rank = np.nonzero(np.arange(ranks[:, -1].max()) < ranks[:, -1:])
    if len(owner) == 0:
        return _Envy()
    check_limit("cells in a table", len(owner) * len(samples), "pairs to audit for envy")
    contours = (ranks[owner, :-1] <= rank[:, None]).astype(float)

    # The first half picks the set and the rival, of those whose lead is beyond two standard errors.
    chances = contours @ lotteries[_PICKING].T
    own_chance = chances[np.arange(len(owner)), owner][:, None]
    lead = chances - own_chance
    variance = chances * (1 - chances) / samples + own_chance * (1 - own_chance) / samples[owner, None]
    lead[lead * lead < 4 * variance] = 0
    row, rival = np.unravel_index(lead.argmax(), lead.shape)
    if lead[row, rival] <= _ROUNDOFF:
        return _Envy()

    difference = lotteries[_MEASURING, rival] - lotteries[_MEASURING, owner[row]]
    return _Envy(lead[row, rival], float(contours[row] @ difference))
