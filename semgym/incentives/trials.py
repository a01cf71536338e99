"""One task of the laboratory: some cells' lies, tried on some draws."""

from typing import NamedTuple

import numpy as np

from semgym.incentives.bench import Bench
from semgym.incentives.judge import contours, judge
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.parallel import Arrays
from semgym.policy.entrant import Entrant
from semgym.policy.players import Situation

CASES = 3  # witnesses kept for each type


class Cell(NamedTuple):
    type: int
    period: int
    lies: tuple[Ranking, ...]


class Trial(NamedTuple):
    entrant: Entrant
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
    each followed by its others and its supply.
    """
    market, bench = trial.market, Bench(trial.entrant, trial.market, trial.lottery_draws)
    episodes = [(seed, list(bench.situations(seed))) for seed in trial.seeds.tolist()]
    known: dict[tuple[object, ...], dict[Ranking, np.ndarray]] = {}
    results: Arrays = {}
    for i, (k, period, lies) in enumerate(trial.cells):
        sets = contours(market.rankings[k], len(market.objects))
        gain, fails = np.zeros((len(lies), len(sets))), np.zeros((2, len(lies)))
        draws, first, cases = [], [], {}
        for seed, situations in episodes:
            now, liars = _with_coalition(situations[period], k, trial.coalition)
            # Small markets repeat their situations, and a report's lottery doesn't depend on who makes it.
            key = (period, liars, seed if bench.estimated else 0, *(part.tobytes() for part in now[1:]))  # type: ignore
            lotteries = known.setdefault(key, {})
            for report in (market.rankings[k], *lies):
                if report not in lotteries:
                    lotteries[report] = bench.lottery(now, report, seed, liars)
            truthful, lying = lotteries[market.rankings[k]], np.array([lotteries[lie] for lie in lies])
            verdict = judge(sets, truthful, lying, trial.epsilon)
            gain, fails, (lie, contour) = gain + verdict.gains, fails + verdict.sp1_fails, verdict.best
            chances = truthful[1] @ sets[contour], lying[lie, 1] @ sets[contour]
            draws.append((verdict.best_gain, verdict.dominates.any(), lie, contour, *chances))
            first.append((sets @ truthful.mean(0), sets @ lying[0].mean(0)))
            cases[key] = (*draws[-1], *now.arrivals[0], *now.supply[0])
        results |= {f"gain{i}": gain, f"fails{i}": fails, f"draws{i}": np.array(draws), f"first{i}": np.array(first)}
        results[f"cases{i}"] = np.array(sorted(cases.values(), reverse=True)[:CASES])
    return results


def _with_coalition(now: Situation, k: int, share: float) -> tuple[Situation, int]:
    """Take her fellow liars out of the others: with her, the nearest whole share of her type's arrivals."""
    liars = max(1, int(share * (now.arrivals[0, k] + 1) + 0.5))
    others = now.arrivals.copy()
    others[0, k] -= liars - 1
    return now._replace(arrivals=others), liars
