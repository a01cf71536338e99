"""Measures the incentives to lie to one policy at one size.

The best of many noisy lies looks better than it is. So one set of draws searches for each measure's worst candidate and
lie, and a fresh set measures what the search chose.
"""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from semgym._internal.parallel import Workers
from semgym.evaluation.evaluate import warn_of_repairs
from semgym.evaluation.intervals import Interval, across_seeds, ratio_interval, share_interval
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.judge import ROUNDOFF, best_of
from semgym.incentives.nash import LyingEquilibrium
from semgym.incentives.trials import BEST_CASES, Candidate, Findings, Trial, run_trial
from semgym.incentives.witness import Witness
from semgym.market.market import Market

MEASURES = ("sp1_probability", "sp1_literal", "max_gain", "informed_gain", "dominance_rate")
_DRAWS_IN_A_TASK = 100


@dataclass(frozen=True)
class Incentives:
    """How much an agent can gain by lying to one policy, at one market size.

    Each measure is for the worst case that the search found. The worst case is a type and a period, and for the first
    three measures also a single lie.

    An *upper contour set* is an object together with every object that the agent likes at least as much. One lottery
    *dominates* another if it gives every upper contour set at least as high a probability. SP1 is the paper's
    "strategy-proofness with probability one". The *SP1 event* is that the truthful lottery dominates the lie's lottery,
    or that the two lotteries are within epsilon of each other.

    If the policy returns random outcomes, its lotteries are estimates, and a sample may not show whether an event
    happened in a situation. The interval of each event's probability then covers both answers for those situations, so
    it can be much wider than the interval of ``max_gain``.
    """

    sp1_probability: Interval  # the probability of the SP1 event, with dominance also judged to within epsilon
    # the probability of the SP1 event with exact dominance, as the paper prints it; it needn't tend to 1 under SEM
    sp1_literal: Interval
    # the most that one lie adds to the probability of an upper contour set, averaged over the other arrivals
    max_gain: Interval
    informed_gain: Interval  # the same gain when the agent knows the others' reports before she chooses her lie
    dominance_rate: Interval  # the probability that some lie strictly dominates the truth
    witness: Witness | None  # the lie that achieves ``max_gain``, or None if no lie gains
    # the best few lies of each type that can gain when it knows the others' reports, with the largest gain first
    informed_witnesses: list[Witness]
    partial: str  # a description of what the search left out, which is empty if the search was complete
    lottery_draws: int | None  # the number of samples used to estimate each lottery, or None if lotteries were exact
    # the per-episode values from which ``max_gain``, ``informed_gain`` and ``dominance_rate`` were estimated
    draws: dict[str, np.ndarray] = field(repr=False)
    # the outcome when every arrival may lie, if ``misreport`` was called with ``equilibrium=True``
    equilibrium: LyingEquilibrium | None = None
    # for an entry of several training seeds, each model's own result; the examples and the equilibrium above are those
    # of the model with the largest ``max_gain``
    training_seeds: tuple["Incentives", ...] = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the dictionary that ``MisreportStudy.to_dict`` holds for this policy and size."""
        document = {
            **{name: getattr(self, name).to_dict() for name in MEASURES},
            "witness": asdict(self.witness) if self.witness else None,
            "informed_witnesses": [asdict(witness) for witness in self.informed_witnesses],
            "partial_search": self.partial or None,
            "lottery_draws": self.lottery_draws,
        }
        if self.equilibrium:
            document["equilibrium"] = self.equilibrium.to_dict()
        if self.training_seeds:
            document["training_seeds"] = [run.to_dict() for run in self.training_seeds]
        return document


def measure(trial: Trial, what_if: Counterfactual, workers: Workers, label: str, partial: str) -> Incentives:
    """Search on the first half of the trial's seeds, and measure on the second.

    ``partial`` says what the trial's candidates leave out.
    """
    draws = len(trial.seeds) // 2
    searched, repaired = _run(trial._replace(seeds=trial.seeds[:draws]), workers, f"{label}: searching")
    warn_of_repairs(label, repaired, "period")

    # Choose each measure's worst candidate. Three measures are for a single lie, and two for all her lies.
    candidates = trial.candidates
    gains = [each.total_gains / draws for each in searched]
    gainer = int(np.argmax([each.max() for each in gains]))
    lie, contour = best_of(gains[gainer])
    worst = {
        "max_gain": candidates[gainer].with_only(lie),
        "sp1_probability": _likeliest_to_fail(candidates, [each.sp1_failures for each in searched], gains),
        "informed_gain": candidates[np.argmax([each.informed_gains.sum() for each in searched])],
        "dominance_rate": candidates[np.argmax([each.dominated.sum() for each in searched])],
        "sp1_literal": _likeliest_to_fail(candidates, [each.literal_sp1_failures for each in searched], gains),
    }

    fresh_trial = trial._replace(candidates=list(worst.values()), seeds=trial.seeds[draws:])
    measured, _ = _run(fresh_trial, workers, f"{label}: measuring")
    fresh = dict(zip(worst, measured))

    if gains[gainer][lie, contour] > 0:
        gain, witness = _gain_and_witness(trial.market, worst["max_gain"], contour, fresh["max_gain"])
    else:  # no lie gained in the search, so she tells the truth
        gain, witness = np.zeros(draws), None
    informed_gain = fresh["informed_gain"].informed_gains
    dominated = fresh["dominance_rate"].dominated

    sp1, literal_sp1, dominance = _event_rates(fresh, trial, what_if.is_sampled)
    step = 0.0 if what_if.cannot_gain else 1.0  # a sample in which no lie gained doesn't show that none can
    return Incentives(
        sp1_probability=sp1,
        sp1_literal=literal_sp1,
        max_gain=_at_least_zero(ratio_interval(gain, np.ones(draws), step)),
        informed_gain=_at_least_zero(ratio_interval(informed_gain, np.ones(draws), step)),
        dominance_rate=dominance,
        witness=witness,
        informed_witnesses=_informed_witnesses(trial.market, candidates, searched),
        partial=partial,
        lottery_draws=trial.lottery_draws if what_if.estimated else None,
        draws={"gain": gain, "informed_gain": informed_gain, "dominated": dominated},
    )


def _run(trial: Trial, workers: Workers, label: str) -> tuple[list[Findings], float]:
    """Each candidate's findings, and the mean repair of the policy's lotteries."""
    firsts = range(0, len(trial.seeds), _DRAWS_IN_A_TASK)
    tasks = [trial._replace(seeds=trial.seeds[first : first + _DRAWS_IN_A_TASK]) for first in firsts]
    results = workers.map(run_trial, tasks, label)

    findings = [Findings.gather(results, number) for number in range(len(trial.candidates))]
    return findings, float(np.mean([result["repaired"] for result in results]))


def _likeliest_to_fail(candidates: list[Candidate], failures: list[np.ndarray], gains: list[np.ndarray]) -> Candidate:
    """The candidate and lie with the most ``failures``. Of lies that fail equally often, the one that gains most."""
    _, _, number, lie = max(
        (failures[number][lie], gains[number][lie].max(), number, lie)
        for number, candidate in enumerate(candidates)
        for lie in range(len(candidate.lies))
    )
    return candidates[number].with_only(lie)


def _gain_and_witness(
    market: Market, candidate: Candidate, contour: int, findings: Findings
) -> tuple[np.ndarray, Witness | None]:
    """What a candidate's only lie adds to the set ``contour`` in each draw, and its witness if it gains on average."""
    chances = findings.first_lie_chances[:, :, contour]
    truthful, lying = chances.T
    gain = np.where(np.abs(lying - truthful) < ROUNDOFF, 0, lying - truthful)
    if gain.mean() <= 0:
        return gain, None

    k, period, (lie,) = candidate
    every_set = findings.first_lie_chances.mean(0)
    return gain, Witness.of(market, k, period, lie, contour, chances.mean(0), every_set=every_set)


def _event_rates(fresh: dict[str, Findings], trial: Trial, is_sampled: bool) -> tuple[Interval, Interval, Interval]:
    """The probabilities of the SP1 event, of its literal reading, and that some lie dominates the truth."""
    sp1_sure, sp1_seeming = (share_interval(~fails) for fails in fresh["sp1_probability"].events[:, :, 0].T)
    literal_sure, literal_seeming = (share_interval(~fails) for fails in fresh["sp1_literal"].events[:, :, 1].T)
    dominance = share_interval(fresh["dominance_rate"].dominated > 0)
    if not is_sampled:
        return sp1_sure, literal_sure, dominance

    # By Markov's inequality, a lie gains epsilon with a chance of at most its mean positive gain over epsilon. Noise
    # only adds to that mean. The other two events have no tolerance, so no sample can rule them out.
    truthful, lying = fresh["sp1_probability"].first_lie_chances.transpose(1, 0, 2)
    positive_gain = (lying - truthful).max(1, initial=0)
    most_gain = ratio_interval(positive_gain, np.ones(len(positive_gain)), 1 / trial.lottery_draws).high
    least_sp1 = float(np.clip(1 - most_gain / trial.epsilon, 0, sp1_seeming.low))

    surely_dominated = share_interval(fresh["dominance_rate"].events[:, 0, 2])
    return (
        Interval(sp1_seeming.mean, least_sp1, sp1_sure.high),
        Interval(literal_seeming.mean, 0.0, literal_sure.high),
        Interval(dominance.mean, surely_dominated.low, 1.0),
    )


def of_training_seeds(runs: Sequence[Incentives]) -> Incentives:
    """The mean over one method's trained models. The examples of lies are those of the model with the largest gain."""
    if len(runs) == 1:
        return runs[0]
    measures: dict[str, Any] = {
        name: across_seeds([getattr(run, name) for run in runs]).within(0, 1) for name in MEASURES
    }
    worst = max(runs, key=lambda run: run.max_gain.mean)
    draws = {name: np.mean([run.draws[name] for run in runs], 0) for name in worst.draws}
    return replace(worst, **measures, draws=draws, training_seeds=tuple(runs))


def _at_least_zero(gain: Interval) -> Interval:
    """An agent can always tell the truth, so her best gain is never negative."""
    return Interval(*(max(value, 0.0) for value in gain))


def _informed_witnesses(market: Market, candidates: list[Candidate], searched: list[Findings]) -> list[Witness]:
    """Each type's few best cases, largest gain first."""
    by_type: dict[int, dict[str, Witness]] = {}  # witnesses that read alike count as one
    for (k, period, lies), findings in zip(candidates, searched):
        for case in findings.cases():
            if case.gain > 0:
                others, supply, every_set = map(np.array, (case.others, case.supply, case.every_set))
                witness = Witness.of(
                    market, k, period, lies[case.lie], case.contour, case.chances, others, supply, every_set
                )
                by_type.setdefault(k, {})[str(witness)] = witness

    best = [witness for found in by_type.values() for witness in _largest_first(found.values())[:BEST_CASES]]
    return _largest_first(best)


def _largest_first(witnesses: Iterable[Witness]) -> list[Witness]:
    return sorted(witnesses, key=lambda witness: -round(witness.lying_chance - witness.truthful_chance, 9))
