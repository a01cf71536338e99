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

    ``gain{i}`` is (R, C) and ``fails{i}`` (R,). ``draws{i}`` has D rows of: the best lie's gain, whether any lie
    dominates, that lie, its set, and her chance of the set without and with it. ``first{i}`` is (D, 2, C), her chance
    of each set without and with the first lie. ``case{i}`` holds the others and the supply of the draw that gains most.
    """
    market, bench = trial.market, Bench(trial.entrant, trial.market, trial.lottery_draws)
    episodes = [(seed, list(bench.situations(seed))) for seed in trial.seeds.tolist()]
    known: dict[tuple[object, ...], dict[Ranking, np.ndarray]] = {}
    results: Arrays = {}
    for i, (k, period, lies) in enumerate(trial.cells):
        sets = contours(market.rankings[k], len(market.objects))
        gain, fails, draws, first, cases = np.zeros((len(lies), len(sets))), np.zeros(len(lies)), [], [], []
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
            cases.append(now)
        case = cases[int(np.argmax([row[0] for row in draws]))]
        results |= {f"gain{i}": gain, f"fails{i}": fails, f"draws{i}": np.array(draws), f"first{i}": np.array(first)}
        results[f"case{i}"] = np.concatenate([case.arrivals[0], case.supply[0]])
    return results


def _with_coalition(now: Situation, k: int, share: float) -> tuple[Situation, int]:
    """Take her fellow liars out of the others: with her, the nearest whole share of her type's arrivals."""
    liars = max(1, int(share * (now.arrivals[0, k] + 1) + 0.5))
    others = now.arrivals.copy()
    others[0, k] -= liars - 1
    return now._replace(arrivals=others), liars
