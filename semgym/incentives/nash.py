"""Where lying settles when everybody may lie: a mix of reports for each type and period that no lie improves on.

A *group* is the arrivals of one true type in one period. The solver starts from the truth. A search tries every lie
against the present mix, and admits a lie to a group only if it gains more than epsilon there, on the search's draws and
again on fresh ones. The chances of the admitted reports then follow their payoffs, by projected gradient steps that are
averaged against the noise. That repeats until a search finds nothing.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from semgym._internal.parallel import Arrays
from semgym._internal.seeds import episode_seeds
from semgym.evaluation.intervals import Interval, mean_interval, ratio_interval
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.judge import ROUNDOFF
from semgym.incentives.lies import Report, truth_of
from semgym.incentives.plan import plan_search
from semgym.incentives.profiles import Mix, PeriodAndType, Profiles
from semgym.incentives.reporter import true_utility
from semgym.incentives.trials import Trial
from semgym.market.rankings import Ranking, format_ranking

MEASURES = ("reward", "first_choice_rate", "efficiency_gap")
MAX_ROUNDS = 6  # of admitting lies and moving the mix
_STEPS = 24  # gradient steps in each round, of which the later half are averaged
_STEP_SIZE = 3.0  # of the first gradient step, with payoffs scaled to 1
_STEPS_TO_HALVE = 8  # the step size falls harmonically, and has halved after this many
_NEGLIGIBLE_CHANCE = 0.01  # a report that is rarer is dropped from the mix
_NEARLY_BEST = 0.8  # of the best gain
_SMALL_PERIOD = 6  # arrivals; a market with larger periods gets fewer draws, in proportion
_FEWEST_DRAWS = 30


class Lie(NamedTuple):
    """A misreport that some arrivals make at the equilibrium."""

    type: str  # the name of their true type
    period: int  # in which they arrive
    truth: str  # their true ranking
    report: str  # the ranking that they report, and their stay if that is false
    share: float  # of their type's arrivals in that period


@dataclass(frozen=True)
class LyingEquilibrium:
    """An approximate Nash equilibrium of the game in which every arrival may lie, for one policy at one market size.

    The equilibrium is a mixed strategy over reports for each type and period. Gains are measured in expected reward
    under the agents' true preferences.

    Attributes:
        converged: Whether the search ended with no lie known to gain more than epsilon. If False, the other fields
            describe the last mixed strategy that was tried.
        lying_share: The share of all arrivals who misreport.
        lies: The lies that are told, each with the liars' type and period. The most common lie comes first.
        first_gain: The most that one lie gains while all the others tell the truth.
        gain_left: The most that one lie still gains at the equilibrium, measured on fresh episodes.
        truthful: The true reward, the first-choice rate and the efficiency gap if nobody lies, by name.
        settled: The same three metrics at the equilibrium.
        change: Each metric in ``settled`` minus the same metric in ``truthful``, paired on the same arrivals.
        strategic_share: The share of the arrivals who may lie in a second game, which measures ``honest_loss``.
        honest_loss: The reward that an honest arrival loses on average in the second game, or None if that game wasn't
            played.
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
        """Return the dictionary that ``MisreportStudy.to_dict`` holds for this equilibrium."""

        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: plain(each) for name, each in value.items()}
            return value.to_dict() if isinstance(value, Interval) else value

        return plain(vars(self) | {"lies": [lie._asdict() for lie in self.lies]})

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "LyingEquilibrium":
        """Rebuild an equilibrium from the ``arrays`` that ``solve_game`` returns, and that checkpoints store."""

        def typed(entry: dict[str, Any]) -> Any:
            if entry.keys() == set(Interval._fields):
                return Interval(*(np.nan if value is None else value for value in entry.values()))
            return Lie(**entry) if entry.keys() == set(Lie._fields) else entry

        return cls(**json.loads(arrays["json"].tobytes(), object_hook=typed))


class Game(NamedTuple):
    """A task: find the equilibrium of one policy at one size."""

    trial: Trial  # the policy, the market, and the lies that each group may tell; its seeds go unused
    draws: int  # sets how many episodes are behind each estimate
    seed: int  # of those episodes
    strategic_share: float  # who may lie in the game that measures the honest agents' loss; 0 or 1 leaves it out

    @classmethod
    def of(
        cls, alone: Counterfactual, types: Sequence[int], periods: Sequence[int], epsilon: float, draws: int, seed: int,
        strategic_share: float,
    ) -> "Game":  # fmt: skip
        """The game against the policy of ``alone``, which may have room for one new report but not for many."""
        what_if = Counterfactual(alone.spec, alone.market, alone.lottery_draws, alone.traits, many_liars=True)
        candidates, _ = plan_search(what_if, types, periods)
        return cls(Trial.of(what_if, candidates, np.zeros(0), epsilon, 0.0), draws, seed, strategic_share)


def solve_game(game: Game) -> Arrays:
    """``find_equilibrium`` as a task for ``Workers``, which must return arrays."""
    document = json.dumps(find_equilibrium(game).to_dict())
    return {"json": np.frombuffer(document.encode(), np.uint8)}


def find_equilibrium(game: Game) -> LyingEquilibrium:
    """Find the mix when everybody may lie, and compare its outcomes with the truthful ones."""
    solver = _Solver(game)
    solution = solver.solve(share=1.0)
    told = solver.lies_told(solution.mix)

    seeds = solver.fresh_seeds(3 * game.draws if solution.mix else game.draws)
    truthful = solver.profiles.outcomes({}, solver.utility, seeds)
    settled = solver.profiles.outcomes(solution.mix, solver.utility, seeds) if told else truthful

    # A second game, in which only some may lie, shows what the honest lose. It is skipped if nobody lied in the first.
    converged = solution.converged
    honest_loss = None
    if 0 < game.strategic_share < 1:
        second = solver.solve(game.strategic_share) if solution.mix else solution
        honest_loss = solver.honest_loss(second.mix, game.strategic_share)
        converged = converged and second.converged

    def per_arrival(totals: dict[str, np.ndarray]) -> dict[str, Interval]:
        return {name: ratio_interval(totals[name], truthful["arrivals"]) for name in MEASURES}

    return LyingEquilibrium(
        converged=converged,
        lying_share=sum(liars for liars, _ in told) / float(solver.market.mass.sum()),
        lies=[lie for _, lie in told],
        first_gain=solution.first_gain,
        gain_left=solution.gain_left,
        truthful=per_arrival(truthful),
        settled=per_arrival(settled),
        change=per_arrival({name: settled[name] - truthful[name] for name in MEASURES}),
        strategic_share=game.strategic_share,
        honest_loss=honest_loss,
    )


class _Solution(NamedTuple):
    mix: Mix  # the last one tried; it is empty if no lie was ever admitted
    converged: bool  # whether no lie is known to gain more than epsilon against the mix
    first_gain: Interval  # of the best lie against the truth
    gain_left: Interval  # of the best lie against the mix


class _Reply(NamedTuple):
    """One group's best reply to a mix."""

    report: Report  # the report to admit: the best, or a plainer one that is nearly as good
    gain: Interval  # of the best report over the group's own mix, on fresh draws


class _Solver:
    """Solves one game. In each method, a ``share`` of every group follows the mix, and the rest are honest."""

    def __init__(self, game: Game) -> None:
        trial = game.trial
        self.market = trial.market
        what_if = Counterfactual(trial.spec, trial.market, trial.lottery_draws, trial.traits, many_liars=True)
        self.profiles = Profiles(what_if)
        self.utility = true_utility(self.market, trial.spec.reward)
        self._largest_gain = 0.0 if what_if.cannot_gain else float(np.ptp(self.utility))
        self._epsilon = trial.epsilon
        self._lies = {(candidate.period, candidate.type): candidate.lies for candidate in trial.candidates}
        self._batch_seeds: Iterator[int] = count(game.seed * 1_000_003 + 1)

        # A large market's payoffs hardly vary between draws, so it needs fewer.
        enough_draws = game.draws * _SMALL_PERIOD / self.market.arrivals_per_period.max()
        self._draws = int(np.clip(enough_draws, min(game.draws, _FEWEST_DRAWS), game.draws))

    def solve(self, share: float) -> _Solution:
        mix: Mix = {}
        replies, first_gain = self._best_replies(mix, share)
        gain_left = first_gain

        for _ in range(MAX_ROUNDS):
            admitted = {
                group: report for group, (report, gain) in replies.items() if gain.mean > self._epsilon and gain.low > 0
            }
            if not admitted:
                break
            for group, report in admitted.items():
                chances = mix.setdefault(group, {self._truth(group): 1.0})
                chances.setdefault(report, 0.0)

            mix = self._follow_payoffs(mix, share)
            replies, gain_left = self._best_replies(mix, share)

        converged = all(reply.gain.low <= self._epsilon for reply in replies.values())
        return _Solution(mix, converged, first_gain, gain_left)

    def lies_told(self, mix: Mix) -> list[tuple[float, Lie]]:
        """Pairs of the expected number of arrivals who tell a lie and the lie, commonest first."""
        market = self.market
        mass = market.mass
        told = []
        for (t, k), chances in mix.items():
            truth = truth_of(market, k)
            true_ranking = format_ranking(truth.ranking, market.objects)
            for report, chance in chances.items():
                if chance and report != truth:
                    lie = Lie(market.types[k], t, true_ranking, report.describe(market, truth), chance)
                    told.append((float(mass[t, k] * chance), lie))
        return sorted(told, reverse=True)

    def honest_loss(self, mix: Mix, share: float) -> Interval:
        """The reward that an honest arrival loses when the others go from the truth to the mix."""
        if not mix:
            return Interval(0.0, 0.0, 0.0)

        mass = self.market.mass
        truths = {(t, k): [truth_of(self.market, k)] for t, k in np.argwhere(mass > 0).tolist()}
        seeds = self.fresh_seeds(3 * self._draws)
        before = self._payoffs({}, share, truths, seeds)
        after = self._payoffs(mix, share, truths, seeds)

        total_loss = sum(mass[group] * (before[group] - after[group])[:, 0] for group in truths)
        return mean_interval(total_loss / mass.sum())

    def fresh_seeds(self, draws: int) -> np.ndarray:
        """The seeds of so many episodes that haven't been played yet."""
        return episode_seeds(next(self._batch_seeds), max(draws, 2))

    def _truth(self, group: PeriodAndType) -> Report:
        _, k = group
        return truth_of(self.market, k)

    def _payoffs(
        self, mix: Mix, share: float, reports: dict[PeriodAndType, list[Report]], seeds: np.ndarray
    ) -> dict[PeriodAndType, np.ndarray]:
        """For each group, (draws, its reports): the true reward that one more arrival expects from each report."""
        # A report's lottery doesn't depend on who makes it, so each period's distinct reports are numbered.
        numbers: dict[int, dict[Report, int]] = {}
        for (t, _), listed in reports.items():
            in_period = numbers.setdefault(t, {})
            for report in listed:
                in_period.setdefault(report, len(in_period))

        lotteries = self.profiles.lotteries(mix, share, {t: list(each) for t, each in numbers.items()}, seeds)
        return {
            (t, k): lotteries[t][:, [numbers[t][report] for report in listed]] @ self.utility[k]
            for (t, k), listed in reports.items()
        }

    def _gains(
        self, mix: Mix, share: float, tried: dict[PeriodAndType, list[Report]], draws: int
    ) -> dict[PeriodAndType, np.ndarray]:
        """For each group, (draws, the reports tried): what each report gains over the group's own mix."""
        own_mix = {group: mix.get(group) or {self._truth(group): 1.0} for group in tried}
        reports = {group: [*own_mix[group], *tried[group]] for group in tried}

        gains = {}
        for group, payoffs in self._payoffs(mix, share, reports, self.fresh_seeds(draws)).items():
            chances = np.array(list(own_mix[group].values()))
            own_payoffs, tried_payoffs = np.hsplit(payoffs, [len(chances)])
            gains[group] = tried_payoffs - own_payoffs @ chances[:, None]
        return gains

    def _best_replies(self, mix: Mix, share: float) -> tuple[dict[PeriodAndType, _Reply], Interval]:
        """Each group's best reply, and the gain of the reply that looked best in the search."""
        # Search every report of every group.
        tried = {group: [self._truth(group), *lies] for group, lies in self._lies.items()}
        searched = {group: gains.mean(0) for group, gains in self._gains(mix, share, tried, self._draws // 2).items()}

        # Measure the first of each group's best reports on fresh draws.
        best = {group: [tried[group][np.argmax(gains > gains.max() - ROUNDOFF)]] for group, gains in searched.items()}
        replies = {}
        measured = self._gains(mix, share, best, 2 * self._draws)
        for group, gains in measured.items():
            report = _plainest(tried[group], searched[group], mix.get(group, {}))
            replies[group] = _Reply(report, mean_interval(gains[:, 0].round(12)))

        # A sample in which no lie gained doesn't show that none can, so the reported interval allows for a rare gain.
        gains = measured[max(searched, key=lambda group: searched[group].max())][:, 0].round(12)
        gain = ratio_interval(gains, np.ones(len(gains)), self._largest_gain)
        return replies, Interval(*np.maximum(gain, 0.0).tolist())

    def _follow_payoffs(self, mix: Mix, share: float) -> Mix:
        """Move each group's chances towards its better reports, by projected gradient steps."""
        reports = {group: list(mix[group]) for group in mix}
        chances = {group: np.array(list(mix[group].values())) for group in mix}
        sums = {group: np.zeros(len(mix[group])) for group in mix}
        scale = np.ptp(self.utility) or 1.0

        for step in range(_STEPS):
            step_size = _STEP_SIZE / (1 + step / _STEPS_TO_HALVE)
            present = {group: dict(zip(reports[group], chances[group])) for group in mix}
            for group, payoffs in self._payoffs(present, share, reports, self.fresh_seeds(self._draws // 3)).items():
                chances[group] = _onto_simplex(chances[group] + step_size * payoffs.mean(0) / scale)
                if step >= _STEPS // 2:
                    sums[group] += chances[group]

        averaged = {}
        for group, weights in sums.items():
            weights[weights < _NEGLIGIBLE_CHANCE * weights.sum()] = 0
            averaged[group] = dict(zip(reports[group], (weights / weights.sum()).tolist()))
        return averaged


def _plainest(reports: list[Report], gains: np.ndarray, admitted: dict[Report, float]) -> Report:
    """The best report, or a new one that is nearly as good and has fewer ties.

    A false tie often does what a mix of the truth and a plain lie does, and admitting it would overstate who must lie.
    """
    best = int(gains.argmax())
    nearly_best = np.flatnonzero(gains >= _NEARLY_BEST * gains[best]).tolist()
    choices = [*(r for r in nearly_best if reports[r] not in admitted), best]
    return reports[min(choices, key=lambda r: (_ties(reports[r].ranking), -round(gains.item(r), 9)))]


def _ties(ranking: Ranking) -> int:
    """How many equals signs the ranking has. Each object in its last class is tied with the outside option."""
    return sum(len(tied) - 1 for tied in ranking[:-1]) + len(ranking[-1])


def _onto_simplex(point: np.ndarray) -> np.ndarray:
    """The nearest chances that sum to 1."""
    descending = np.sort(point)[::-1]
    shifts = (descending.cumsum() - 1) / np.arange(1, len(point) + 1)
    return np.maximum(point - shifts[descending > shifts][-1], 0)
