"""Envy: the most by which another agent's lottery beats an agent's own on one of her upper contour sets.

A policy that draws inside itself shows only outcomes, so its lotteries are estimated by playing each period again.
The largest of many noisy differences is biased upward. So one half of the draws picks the pair and the set, and the
other half measures them; and a pick that is within two standard errors of 0 counts as no envy.
"""

from typing import NamedTuple

import numpy as np

from semgym.evaluation.episodes import Trace
from semgym.limits import check_limit
from semgym.market.market import Market
from semgym.policy.players import Player, Situation
from semgym.streams import new_streams

_ROUNDOFF = 1e-9
_PROBES = 64  # periods that must replay identically before a policy is taken not to draw inside itself


class _Cohort(NamedTuple):
    """The types that arrived in one period."""

    types: np.ndarray
    counts: np.ndarray
    lotteries: np.ndarray  # (halves, types, X)


def draws_inside(market: Market, trace: Trace, player: Player) -> bool:
    """What the policy declares, or else whether it ever answers a recorded period differently."""
    if player.draws_inside is not None:
        return player.draws_inside
    rng = np.random.default_rng(trace.seeds[0])
    for _ in range(-(-_PROBES // (len(trace.seeds) * market.periods))):
        for _, now, recorded in trace.situations(market, player):
            again = player.lotteries(now, new_streams(rng, 3))[0][0]
            if np.abs(again - recorded)[now.arrivals[0, market.graph.edge_type] > 0].max(initial=0) > 1e-4:
                return True
    return False


def envy(market: Market, trace: Trace, player: Player, draws: int) -> np.ndarray:
    estimated, half = draws_inside(market, trace, player), max(draws // 2, 1)
    result, cohorts = np.zeros(len(trace.seeds)), list[_Cohort]()
    for j, now, lottery in trace.situations(market, player):
        if now.period == 0:
            rng, cohorts = np.random.default_rng([trace.seeds[j], 1]), []
        if now.arrivals.any():
            halves = [lottery]
            if estimated:
                halves = [player.mean_lottery(now, new_streams(rng, 3 * half), half) for _ in range(2)]
            cohorts.append(_cohort(market, now, halves))
        if now.period == market.periods - 1:
            result[j] = _worst(market, cohorts, half if estimated else None)
    return result


def _cohort(market: Market, now: Situation, halves: list[np.ndarray]) -> _Cohort:
    graph, types = market.graph, np.flatnonzero(now.arrivals[0])
    edges = np.flatnonzero(now.arrivals[0, graph.edge_type])
    table = np.zeros((len(halves), len(types), graph.objects + 1))
    table[:, np.searchsorted(types, graph.edge_type[edges]), graph.edge_object[edges]] = np.array(halves)[:, edges]
    return _Cohort(types, now.arrivals[0, types], table[..., :-1])


def _worst(market: Market, cohorts: list[_Cohort], draws: int | None) -> float:
    picked = measured = 0.0
    for t, own in enumerate(cohorts):
        rivals = cohorts[t : t + 1] if market.inflow is not None else cohorts[t:]
        theirs = np.concatenate([cohort.lotteries for cohort in rivals], axis=1)
        ranks = market.ranks[own.types]
        owner, rank = np.nonzero(np.arange(ranks[:, -1].max()) < ranks[:, -1:])
        if len(owner) == 0:
            continue
        check_limit("cells in a table", len(owner) * theirs.shape[1], "pairs to audit for envy")
        contours = (ranks[owner, :-1] <= rank[:, None]).astype(float)
        chances = contours @ theirs[0].T
        mine = chances[np.arange(len(owner)), owner][:, None]
        gap = chances - mine
        if draws is not None:
            counts = np.concatenate([cohort.counts for cohort in rivals])
            variance = chances * (1 - chances) / counts + mine * (1 - mine) / own.counts[owner, None]
            gap[gap * gap * draws < 4 * variance] = 0
        row, other = np.unravel_index(gap.argmax(), gap.shape)
        if gap[row, other] > max(picked, _ROUNDOFF):
            picked, measured = gap[row, other], contours[row] @ (theirs[-1, other] - theirs[-1, owner[row]])
    return max(float(measured), 0.0)
