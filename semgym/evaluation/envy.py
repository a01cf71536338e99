"""Envy: the most by which another agent's lottery beats an agent's own on one of her upper contour sets.

Both lotteries are taken as her period begins, before anything is drawn. So a later agent's is averaged over the
draws in between, on the arrivals that really came. Where her period can leave nothing that she prefers to what she
gets, a later agent can have it only when she has too, and there is nothing to work out.

A policy that draws inside itself shows only outcomes, so its lotteries are estimated by asking it again. The largest
of many noisy differences is biased upward. So one half of the draws picks the pair and the set, and the other half
measures them; and a pick that is within two standard errors of 0 counts as no envy.
"""

from typing import NamedTuple

import numpy as np

from semgym.envs.world import STREAMS
from semgym.evaluation.futures import Futures
from semgym.evaluation.trace import Trace
from semgym.evaluation.traits import settle_traits
from semgym.limits import check_limit
from semgym.market.market import Market
from semgym.policy.players import Player
from semgym.policy.situation import Situation
from semgym.streams import new_streams

_ROUNDOFF = 1e-9
_FUTURES_PER_DRAW = 0.1  # a future costs as much as several periods' draws


class _Cohort(NamedTuple):
    """The types that arrived in one period, with two independent estimates of their lotteries."""

    types: np.ndarray
    halves: np.ndarray  # (2, types, X)
    samples: np.ndarray  # (types,) the outcomes behind each estimate; infinite if it is exact


class _Finding(NamedTuple):
    picked: float = 0.0  # by the first half of the draws
    measured: float = 0.0  # by the second


def envy(market: Market, trace: Trace, player: Player, draws: int) -> np.ndarray:
    """(N,) each episode's envy. ``draws`` is the number behind each lottery that has to be estimated."""
    settle_traits(player, trace)
    half = max(draws // 2, 1)
    result = np.zeros(len(trace.seeds))
    for j, periods in enumerate(trace.episodes(market, player.believed)):
        rng = np.random.default_rng([trace.seeds[j], 1])
        player.begin_episode(int(trace.seeds[j]))
        result[j] = max(_episode_envy(market, player, periods, trace.warm_up, rng, half).measured, 0.0)
    return result


def _episode_envy(
    market: Market,
    player: Player,
    periods: list[tuple[Situation, np.ndarray]],
    warm_up: int,
    rng: np.random.Generator,
    half: int,
) -> _Finding:
    situations = [now for now, _ in periods]
    within_periods = player.greedy or market.dynamics.replenished
    if within_periods and all(np.count_nonzero(now.arrivals) < 2 for now in situations):  # nobody has a rival
        return _Finding()
    halves = {t: each for t, each in _lotteries(player, periods, rng, half).items() if t >= warm_up}
    cohorts = {
        t: _cohort(market, situations[t], each, half if player.draws_inside else np.inf) for t, each in halves.items()
    }
    worst = max((_compare(market, own, [own]) for own in cohorts.values()), key=_picked, default=_Finding())
    if within_periods:
        return worst
    futures = Futures(player, periods, rng, max(int(half * _FUTURES_PER_DRAW), 2))
    for t, own in list(cohorts.items())[:-1]:
        if _most_left_behind(market, situations[t], halves[t][0]) > max(worst.picked, _ROUNDOFF):
            later = [_cohort(market, now, *estimate) for now, estimate in futures.after(t)]
            worst = max(worst, _compare(market, own, [own, *later]), key=_picked)
    return worst


def _picked(finding: _Finding) -> float:
    return finding.picked


def _lotteries(
    player: Player, periods: list[tuple[Situation, np.ndarray]], rng: np.random.Generator, half: int
) -> dict[int, np.ndarray]:
    """(2, E) for each period in which somebody came."""
    busy = [(now, recorded) for now, recorded in periods if now.arrivals.any()]
    if not player.draws_inside:
        return {now.period: np.array([recorded, recorded]) for now, recorded in busy}
    if not player.remembers:
        return {now.period: np.array([player.mean_lottery(now, rng, half)[0] for _ in range(2)]) for now, _ in busy}
    totals = np.zeros((len(periods), 2, len(player.graph.edge_type)))
    for draw in range(2 * half):  # whole episodes, so that the policy meets each period with its memory in order
        player.begin_episode(int(rng.integers(2**63)))
        streams = new_streams(rng, STREAMS)
        for now, _ in periods:
            totals[now.period, draw % 2] += player.lotteries(now, streams)[0][0]
    return {now.period: totals[now.period] / half for now, _ in busy}


def _cohort(market: Market, now: Situation, halves: np.ndarray, draws: float) -> _Cohort:
    graph = market.graph
    types = np.flatnonzero(now.arrivals[0])
    edges = np.flatnonzero(now.arrivals[0, graph.edge_type])
    table = np.zeros((2, len(types), graph.objects + 1))
    table[:, np.searchsorted(types, graph.edge_type[edges]), graph.edge_object[edges]] = halves[:, edges]
    return _Cohort(types, table[..., :-1], draws * now.arrivals[0, types])


def _most_left_behind(market: Market, now: Situation, lottery: np.ndarray) -> float:
    """The largest chance that an arrival gets less than an object that may outlast her period."""
    graph = market.graph
    arrived = now.arrivals[0, graph.edge_type]
    may_last = np.append(graph.by_object(lottery * arrived) < now.supply[0] - 1e-6, False)[graph.edge_object]
    best_lasting = np.full(graph.types, np.inf)
    np.minimum.at(best_lasting, graph.edge_type[may_last], graph.edge_class[may_last])
    is_worse = (graph.edge_class > best_lasting[graph.edge_type]) & (arrived > 0)
    return float(np.bincount(graph.edge_type, lottery * is_worse).max())


def _compare(market: Market, own: _Cohort, rivals: list[_Cohort]) -> _Finding:
    """The worst envy of ``own``, who must be the first of the ``rivals``."""
    theirs = np.concatenate([cohort.halves for cohort in rivals], axis=1)
    samples = np.concatenate([cohort.samples for cohort in rivals])
    ranks = market.ranks[own.types]
    owner, rank = np.nonzero(np.arange(ranks[:, -1].max()) < ranks[:, -1:])
    if len(owner) == 0:
        return _Finding()
    check_limit("cells in a table", len(owner) * theirs.shape[1], "pairs to audit for envy")
    contours = (ranks[owner, :-1] <= rank[:, None]).astype(float)
    chances = contours @ theirs[0].T
    mine = chances[np.arange(len(owner)), owner][:, None]
    gap = chances - mine
    variance = chances * (1 - chances) / samples + mine * (1 - mine) / samples[owner, None]
    gap[gap * gap < 4 * variance] = 0
    row, other = np.unravel_index(gap.argmax(), gap.shape)
    if gap[row, other] <= _ROUNDOFF:
        return _Finding()
    return _Finding(gap[row, other], float(contours[row] @ (theirs[1, other] - theirs[1, owner[row]])))
