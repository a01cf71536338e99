"""One task of the misreport laboratory: some candidates' lies, tried on some draws.

In each draw, every lie meets the same history and the same other arrivals as the truth.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semgym._internal.parallel import Arrays
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.judge import MEASURING, Judgement, contours, judge
from semgym.incentives.lies import Report, truth_of
from semgym.market.market import Market
from semgym.policy.spec import PolicySpec
from semgym.policy.traits import Traits
from semgym.simulator.situation import Situation

BEST_CASES = 3  # kept for each type, to become witnesses

_Episodes = list[tuple[int, list[Situation]]]  # each draw's seed, and its periods when everybody is truthful
_LotteryCache = dict[tuple[object, ...], dict[Report, np.ndarray]]  # by situation, and then by report


class Candidate(NamedTuple):
    """An agent who might gain by lying."""

    type: int  # her true type
    period: int  # in which she arrives
    lies: tuple[Report, ...]  # the reports to try in place of the truth

    def with_only(self, lie: int) -> "Candidate":
        """The same agent with only her lie number ``lie``."""
        return self._replace(lies=(self.lies[lie],))


class Trial(NamedTuple):
    """A task: try each candidate's lies on one policy."""

    spec: PolicySpec  # the policy
    market: Market  # at the size to play
    candidates: list[Candidate]  # who lies, and how
    seeds: np.ndarray  # one episode's for each draw
    epsilon: float  # the tolerance of the SP1 event
    coalition: float  # the share of her type's arrivals in her period who tell the same lie
    lottery_draws: int  # behind each lottery that has to be estimated
    traits: Traits  # the policy's

    @classmethod
    def of(
        cls, what_if: Counterfactual, candidates: list[Candidate], seeds: np.ndarray, epsilon: float, coalition: float
    ) -> "Trial":
        return cls(
            what_if.spec, what_if.market, candidates, seeds, epsilon, coalition, what_if.lottery_draws, what_if.traits
        )


class Case(NamedTuple):
    """The best lie of a candidate who knows her situation. Cases sort by their fields, and so by gain."""

    gain: float  # in her chance of the set ``contour``
    dominated: bool  # whether any lie strictly dominates the truth
    lie: int  # the number of the lie among her lies
    contour: int  # the number of the upper contour set that gains most
    chances: list[float]  # her chance of that set, without and with the lie
    others: list[int]  # (K,) the other arrivals
    supply: list[int]  # (X,) each object's units
    every_set: list[list[float]]  # (2, C) her chance of each upper contour set, without and with the lie


class Findings(NamedTuple):
    """What D draws show of one candidate, who has R lies and C upper contour sets."""

    total_gains: np.ndarray  # (R, C) what each lie adds to her chance of each set, summed over the draws
    sp1_failures: np.ndarray  # (R,) the number of draws in which each lie fails SP1, judged to within epsilon
    literal_sp1_failures: np.ndarray  # (R,) the same with exact dominance
    # (D, 2, 3) whether each draw's estimates surely show, and whether they seem to show, that her first lie fails SP1,
    # that it does so with exact dominance, and that some lie dominates. The two differ only for sampled lotteries.
    events: np.ndarray
    informed_gains: np.ndarray  # (D,) the gain of the best lie in each draw
    dominated: np.ndarray  # (D,) 1 if some lie strictly dominates the truth in the draw, or else 0
    first_lie_chances: np.ndarray  # (D, 2, C) her chance of each set, without and with her first lie
    best_cases: np.ndarray  # the distinct cases that gain most, as a JSON string for each

    @classmethod
    def gather(cls, results: Sequence[Arrays], number: int) -> "Findings":
        """The findings of candidate ``number``, from the ``results`` of trials that differ only in their seeds."""

        def parts(field: str) -> list[np.ndarray]:
            return [result[f"{field}_{number}"] for result in results]

        return cls(
            total_gains=np.sum(parts("total_gains"), 0),
            sp1_failures=np.sum(parts("sp1_failures"), 0),
            literal_sp1_failures=np.sum(parts("literal_sp1_failures"), 0),
            events=np.concatenate(parts("events")),
            informed_gains=np.concatenate(parts("informed_gains")),
            dominated=np.concatenate(parts("dominated")),
            first_lie_chances=np.concatenate(parts("first_lie_chances")),
            best_cases=np.concatenate(parts("best_cases")),
        )

    def cases(self) -> list[Case]:
        return [Case(*json.loads(text)) for text in self.best_cases]


def run_trial(trial: Trial) -> Arrays:
    """The arrays that ``Findings.gather`` reads, and under "repaired" the mean repair of the policy's lotteries."""
    what_if = Counterfactual(trial.spec, trial.market, trial.lottery_draws, trial.traits)
    episodes = [(seed, list(what_if.situations(seed))) for seed in trial.seeds.tolist()]
    cache: _LotteryCache = {}

    arrays: Arrays = {}
    for number, candidate in enumerate(trial.candidates):
        findings = _try_lies(trial, candidate, what_if, episodes, cache)
        arrays |= {f"{field}_{number}": array for field, array in findings._asdict().items()}
    return arrays | {"repaired": np.array(np.mean(what_if.repairs))}


def _try_lies(
    trial: Trial, candidate: Candidate, what_if: Counterfactual, episodes: _Episodes, cache: _LotteryCache
) -> Findings:
    truth = truth_of(trial.market, candidate.type)
    sets = contours(truth.ranking, len(trial.market.objects))

    judgements = []
    events = []
    first_lie_chances = []
    cases = {}
    for seed, situations in episodes:
        now, liars = _with_coalition(situations[candidate.period], candidate.type, trial.coalition)

        # Small markets repeat their situations, and a report's lottery doesn't depend on who makes it.
        key = (liars, *what_if.key(now, seed))
        lotteries = cache.setdefault(key, {})
        for report in (truth, *candidate.lies):
            if report not in lotteries:
                lotteries[report] = what_if.lottery(now, report, seed, liars)
        truthful = lotteries[truth]
        lying = np.array([lotteries[lie] for lie in candidate.lies])

        judgement = judge(sets, truthful, lying, trial.epsilon, what_if.noisy_draws)
        judgements.append(judgement)
        sure = seeming = judgement
        if what_if.is_sampled:
            sure, seeming = (judge(sets, truthful, lying, trial.epsilon, each) for each in (trial.lottery_draws, None))
        events.append(
            [(each.fails_sp1[0], each.fails_literal_sp1[0], each.dominates.any()) for each in (sure, seeming)]
        )
        first_lie_chances.append((sets @ truthful.mean(0), sets @ lying[0].mean(0)))
        cases[key] = _case(now, sets, truthful, lying, judgement)

    best_cases = sorted(cases.values(), reverse=True)[:BEST_CASES]
    return Findings(
        total_gains=np.asarray(sum(each.gains for each in judgements)),
        sp1_failures=np.sum([each.fails_sp1 for each in judgements], 0),
        literal_sp1_failures=np.sum([each.fails_literal_sp1 for each in judgements], 0),
        events=np.array(events),
        informed_gains=np.array([each.best_gain for each in judgements]),
        dominated=np.array([each.dominates.any() for each in judgements], float),
        first_lie_chances=np.array(first_lie_chances),
        best_cases=np.array([json.dumps(case) for case in best_cases], np.bytes_),
    )


def _case(now: Situation, sets: np.ndarray, truthful: np.ndarray, lying: np.ndarray, judgement: Judgement) -> Case:
    lotteries = truthful[MEASURING], lying[judgement.best_lie, MEASURING]
    return Case(
        gain=judgement.best_gain,
        dominated=bool(judgement.dominates.any()),
        lie=judgement.best_lie,
        contour=judgement.best_contour,
        chances=[float(lottery @ sets[judgement.best_contour]) for lottery in lotteries],
        others=now.arrivals[0].tolist(),
        supply=now.supply[0].tolist(),
        every_set=[(sets @ lottery).tolist() for lottery in lotteries],
    )


def _with_coalition(now: Situation, k: int, share: float) -> tuple[Situation, int]:
    """The situation without her fellow liars, and the number of liars with her: about ``share`` of type ``k``."""
    liars = max(1, int(share * (now.arrivals[0, k] + 1) + 0.5))
    others = now.arrivals.copy()
    others[0, k] -= liars - 1
    return replace(now, arrivals=others), liars
