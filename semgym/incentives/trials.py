"""One task of the laboratory: some cells' lies, tried on some draws."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.judge import contours, judge
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.parallel import Arrays
from semgym.policy.adapters import PolicySpec
from semgym.policy.situation import Situation

CASES = 3  # witnesses kept for each type
BEST_GAIN, DOMINATED = range(2)  # the first columns of a cell's draws
WITHIN_EPSILON, LITERAL = range(2)  # the rows of its fails: the two readings of SP1


class Cell(NamedTuple):
    type: int
    period: int
    lies: tuple[Ranking, ...]


class Trial(NamedTuple):
    spec: PolicySpec
    market: Market
    cells: list[Cell]
    seeds: np.ndarray
    epsilon: float
    coalition: float
    lottery_draws: int


def run_trial(trial: Trial) -> Arrays:
    """For cell i: sums over draws for each lie, and for each of the D draws what an informed agent would do.

    ``gain{i}`` is (R, C) and ``fails{i}`` (2, R). ``draws{i}`` has D rows of: the best lie's gain, whether any lie
    dominates, that lie, its set, and her chance of the set without and with it. ``first{i}`` is (D, 2, C), her chance
    of each set without and with the first lie. ``cases{i}`` has the distinct rows of ``draws{i}`` that gain most,
    each followed by its others, its supply, and her chance of every set without and then with the lie.
    """
    market = trial.market
    what_if = Counterfactual(trial.spec, trial.market, trial.lottery_draws)
    episodes = [(seed, list(what_if.situations(seed))) for seed in trial.seeds.tolist()]
    known: dict[tuple[object, ...], dict[Ranking, np.ndarray]] = {}
    results: Arrays = {}
    for i, (k, period, lies) in enumerate(trial.cells):
        sets = contours(market.rankings[k], len(market.objects))
        gain = np.zeros((len(lies), len(sets)))
        fails = np.zeros((2, len(lies)))
        draws = []
        first = []
        cases = {}
        for seed, situations in episodes:
            now, liars = _with_coalition(situations[period], k, trial.coalition)
            # Small markets repeat their situations, and a report's lottery doesn't depend on who makes it.
            key = (liars, *what_if.key(now, seed))
            lotteries = known.setdefault(key, {})
            for report in (market.rankings[k], *lies):
                if report not in lotteries:
                    lotteries[report] = what_if.lottery(now, report, seed, liars)
            truthful = lotteries[market.rankings[k]]
            lying = np.array([lotteries[lie] for lie in lies])
            verdict = judge(sets, truthful, lying, trial.epsilon, what_if.noisy_draws)
            gain = gain + verdict.gains
            fails = fails + verdict.sp1_fails
            (lie, contour) = verdict.best
            chances = truthful[1] @ sets[contour], lying[lie, 1] @ sets[contour]
            draws.append((verdict.best_gain, verdict.dominates.any(), lie, contour, *chances))
            first.append((sets @ truthful.mean(0), sets @ lying[0].mean(0)))
            cases[key] = (*draws[-1], *now.arrivals[0], *now.supply[0], *(sets @ truthful[1]), *(sets @ lying[lie, 1]))
        results |= {f"gain{i}": gain, f"fails{i}": fails, f"draws{i}": np.array(draws), f"first{i}": np.array(first)}
        results[f"cases{i}"] = np.array(sorted(cases.values(), reverse=True)[:CASES])
    return results | {"repaired": np.array(np.mean(what_if.repairs))}


def _with_coalition(now: Situation, k: int, share: float) -> tuple[Situation, int]:
    """Take her fellow liars out of the others: with her, the nearest whole share of her type's arrivals."""
    liars = max(1, int(share * (now.arrivals[0, k] + 1) + 0.5))
    others = now.arrivals.copy()
    others[0, k] -= liars - 1
    return replace(now, arrivals=others), liars
