"""Where lying settles when everybody may lie: a mix of reports for each type and period that no lie improves on.

It starts from the truth. A search tries every lie against the present mix, and admits one to a cell only if it gains
more than epsilon there, on the search's draws and again on fresh ones. The chances of the admitted reports then follow
their payoffs, by projected gradient steps that are averaged against the noise. That repeats until a search finds
nothing.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from semgym.evaluation.episodes import episode_seeds
from semgym.evaluation.intervals import Interval, mean_interval, ratio_interval
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.profiles import Cell, Mix, Profiles
from semgym.incentives.reporter import true_utility
from semgym.incentives.trials import Trial
from semgym.market.rankings import Ranking, format_ranking
from semgym.parallel import Arrays

MEASURES = ("reward", "first_choice_rate", "efficiency_gap")
MAX_ROUNDS = 6
_STEPS = 24  # of the chances in each round; the later half is averaged
_PACE = 3.0
_NEGLIGIBLE = 0.01  # a chance that is dropped
_NEARLY = 0.8  # of the best gain


class Lie(NamedTuple):
    type: str
    period: int
    truth: str
    report: str
    share: float  # of her type's arrivals in that period


@dataclass(frozen=True)
class LyingEquilibrium:
    """One policy at one size, when every arrival may lie. Gains are in expected true reward.

    Attributes:
        converged: Whether no lie is known to gain more than epsilon. If not, the figures are for the last mix tried.
        lying_share: The share of all arrivals who misreport.
        lies: Who lies and how, commonest first.
        first_gain: The most that one lie gains while all the others tell the truth.
        gain_left: The same at the mix, measured on fresh draws.
        truthful: The true reward, first choices and efficiency gap if nobody lies.
        settled: The same at the mix.
        change: The second less the first, on the same arrivals.
        strategic_share: The share of arrivals who may lie in the game behind ``honest_loss``.
        honest_loss: The reward that each of the others loses there, or None if that game wasn't played.
    """

    converged: bool
    lying_share: float
    lies: list[Lie]
    first_gain: Interval
    gain_left: Interval
    truthful: dict[str, Interval]
    settled: dict[str, Interval]
    change: dict[str, Interval]
    strategic_share: float
    honest_loss: Interval | None

    def to_dict(self) -> dict[str, Any]:
        """Its part of the study's document."""

        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: plain(each) for name, each in value.items()}
            return value.to_dict() if isinstance(value, Interval) else value

        return plain(vars(self) | {"lies": [lie._asdict() for lie in self.lies]})

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "LyingEquilibrium":
        """What ``solve_game`` found, from the ``arrays`` in which it travels and is checkpointed."""

        def typed(entry: dict[str, Any]) -> Any:
            if entry.keys() == set(Interval._fields):
                return Interval(*(np.nan if value is None else value for value in entry.values()))
            return Lie(**entry) if entry.keys() == set(Lie._fields) else entry

        return cls(**json.loads(arrays["json"].tobytes(), object_hook=typed))


class Game(NamedTuple):
    """A task: one policy at one size, with the lies that each of the trial's cells may tell."""

    trial: Trial
    draws: int
    seed: int
    strategic_share: float  # 0 or 1 leaves out the honest agents' loss


def solve_game(game: Game) -> Arrays:
    return {"json": np.frombuffer(json.dumps(find_equilibrium(game).to_dict()).encode(), np.uint8)}


class _Solution(NamedTuple):
    mix: Mix
    converged: bool
    first_gain: Interval
    gain_left: Interval


class _Solver:
    def __init__(self, what_if: Counterfactual, lies: dict[Cell, tuple[Ranking, ...]], draws: int, seed: int) -> None:
        self.market = what_if.market
        self.profiles = Profiles(what_if)
        self._lies = lies
        self.utility = true_utility(self.market, what_if.spec.reward)
        # A large market's payoffs hardly vary between draws.
        self._draws = int(np.clip(draws * 6 / self.market.arrivals_per_period.max(), min(draws, 30), draws))
        self._batches: Iterator[int] = count(seed * 1_000_003 + 1)

    def seeds(self, draws: int) -> np.ndarray:
        """Some that have never been used."""
        return episode_seeds(next(self._batches), max(draws, 2))

    def payoffs(
        self, mix: Mix, share: float, asked: dict[Cell, list[Ranking]], seeds: np.ndarray
    ) -> dict[Cell, np.ndarray]:
        """For each cell, (draws, the reports asked)."""
        reports: dict[int, dict[Ranking, int]] = {}
        for (period, _), listed in asked.items():
            for report in listed:
                reports.setdefault(period, {}).setdefault(report, len(reports[period]))
        lotteries = self.profiles.lotteries(mix, share, {period: list(each) for period, each in reports.items()}, seeds)
        return {
            (t, k): lotteries[t][:, [reports[t][report] for report in listed]] @ self.utility[k]
            for (t, k), listed in asked.items()
        }

    def _gains(self, mix: Mix, share: float, tried: dict[Cell, list[Ranking]], draws: int) -> dict[Cell, np.ndarray]:
        """For each cell, (draws, the reports tried): what each gains over the cell's mix."""
        own = {cell: mix.get(cell) or {self.market.rankings[cell[1]]: 1.0} for cell in tried}
        payoffs = self.payoffs(mix, share, {cell: [*own[cell], *tried[cell]] for cell in tried}, self.seeds(draws))
        return {
            cell: table[:, len(own[cell]) :] - table[:, : len(own[cell])] @ np.array([*own[cell].values()])[:, None]
            for cell, table in payoffs.items()
        }

    def _best_replies(self, mix: Mix, share: float) -> tuple[dict[Cell, tuple[Ranking, Interval]], Interval]:
        """Each cell's report to admit, and its best one's gain on fresh draws; and the gain where it looked largest."""
        tried = {cell: [self.market.rankings[cell[1]], *lies] for cell, lies in self._lies.items()}
        searched = {cell: gains.mean(0) for cell, gains in self._gains(mix, share, tried, self._draws // 2).items()}
        best = {cell: [tried[cell][int(np.argmax(gains > gains.max() - 1e-9))]] for cell, gains in searched.items()}
        fresh = {
            cell: mean_interval(gains[:, 0].round(12))
            for cell, gains in self._gains(mix, share, best, 2 * self._draws).items()
        }
        largest = fresh[max(searched, key=lambda cell: searched[cell].max())]
        replies = {cell: (_plainest(tried[cell], searched[cell], mix.get(cell, {})), fresh[cell]) for cell in best}
        return replies, Interval(*np.maximum(largest, 0.0).tolist())

    def _settle(self, mix: Mix, share: float) -> Mix:
        asked = {cell: list(reports) for cell, reports in mix.items()}
        chances = {cell: np.array(list(reports.values())) for cell, reports in mix.items()}
        sums = {cell: 0 * each for cell, each in chances.items()}
        scale = np.ptp(self.utility) or 1.0
        for step in range(_STEPS):
            now = {cell: dict(zip(asked[cell], each)) for cell, each in chances.items()}
            for cell, payoffs in self.payoffs(now, share, asked, self.seeds(self._draws // 3)).items():
                chances[cell] = _onto_simplex(chances[cell] + _PACE / (1 + step / 8) * payoffs.mean(0) / scale)
                sums[cell] += chances[cell] * (step >= _STEPS // 2)
        kept = {cell: each * (each >= _NEGLIGIBLE * each.sum()) for cell, each in sums.items()}
        return {cell: dict(zip(asked[cell], (each / each.sum()).tolist())) for cell, each in kept.items()}

    def solve(self, share: float, epsilon: float) -> _Solution:
        mix: Mix = {}
        replies, first_gain = self._best_replies(mix, share)
        gain_left = first_gain
        for _ in range(MAX_ROUNDS):
            better = {cell: report for cell, (report, gain) in replies.items() if gain.mean > epsilon and gain.low > 0}
            if not better:
                break
            for cell, report in better.items():
                mix.setdefault(cell, {self.market.rankings[cell[1]]: 1.0}).setdefault(report, 0.0)
            mix = self._settle(mix, share)
            replies, gain_left = self._best_replies(mix, share)
        converged = all(gain.low <= epsilon for _, gain in replies.values())
        return _Solution(mix, converged, first_gain, gain_left)

    def lies(self, mix: Mix) -> list[tuple[float, Lie]]:
        """Each lie told, after its expected number of tellers."""
        market = self.market
        mass = self.market.mass
        found = []
        for (t, k), reports in mix.items():
            truth = format_ranking(market.rankings[k], market.objects)
            for report, chance in reports.items():
                if chance and report != market.rankings[k]:
                    lie = Lie(market.types[k], t, truth, format_ranking(report, market.objects), chance)
                    found.append((float(mass[t, k] * chance), lie))
        return sorted(found, reverse=True)

    def honest_loss(self, mix: Mix, share: float) -> Interval:
        mass = self.market.mass
        seeds = self.seeds(3 * self._draws)
        truths = {(t, k): [self.market.rankings[k]] for t, k in np.argwhere(mass > 0).tolist()}
        before, after = (self.payoffs(each, share, truths, seeds) for each in ({}, mix))
        return mean_interval(sum(mass[cell] * (before[cell] - after[cell])[:, 0] for cell in truths) / mass.sum())


def _plainest(reports: list[Ranking], gains: np.ndarray, admitted: dict[Ranking, float]) -> Ranking:
    """The best report, or one nearly as good with fewer ties.

    A false tie often does what a mix of the truth and a plain lie does, and admitting it would overstate who must lie.
    """
    best = int(gains.argmax())
    near = [r for r in np.flatnonzero(gains >= _NEARLY * gains[best]).tolist() if reports[r] not in admitted]
    ties = {r: sum(len(tied) - 1 for tied in reports[r][:-1]) + len(reports[r][-1]) for r in [*near, best]}
    return reports[min(ties, key=lambda r: (ties[r], -round(gains.item(r), 9)))]


def _onto_simplex(point: np.ndarray) -> np.ndarray:
    """The nearest chances that sum to 1."""
    falling = np.sort(point)[::-1]
    levels = (falling.cumsum() - 1) / np.arange(1, len(point) + 1)
    return np.maximum(point - levels[falling > levels][-1], 0)


def find_equilibrium(task: Game) -> LyingEquilibrium:
    trial, draws, seed, strategic_share = task
    what_if = Counterfactual(trial.spec, trial.market, trial.lottery_draws)
    epsilon = trial.epsilon
    game = _Solver(what_if, {(cell.period, cell.type): cell.lies for cell in trial.cells}, draws, seed)
    mix, converged, first_gain, gain_left = game.solve(1.0, epsilon)
    seeds = game.seeds(3 * draws if mix else draws)
    told = game.lies(mix)
    honest_loss = None
    truthful = game.profiles.outcomes({}, game.utility, seeds)
    settled = game.profiles.outcomes(mix, game.utility, seeds) if told else truthful
    if 0 < strategic_share < 1:
        partial = game.solve(strategic_share, epsilon) if mix else _Solution({}, True, first_gain, gain_left)
        honest_loss = game.honest_loss(partial.mix, strategic_share) if partial.mix else Interval(0.0, 0.0, 0.0)
        converged = converged and partial.converged

    def rates(totals: dict[str, np.ndarray]) -> dict[str, Interval]:
        return {name: ratio_interval(totals[name], truthful["arrivals"]) for name in MEASURES}

    return LyingEquilibrium(
        converged,
        sum(tellers for tellers, _ in told) / float(game.market.mass.sum()),
        [lie for _, lie in told],
        first_gain,
        gain_left,
        rates(truthful),
        rates(settled),
        rates({name: settled[name] - truthful[name] for name in MEASURES}),
        strategic_share,
        honest_loss,
    )
