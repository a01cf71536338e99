"""The audit of one policy: its four inquiries, the tasks that feed them, and what they come to."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from semgym._internal.parallel import Arrays
from semgym._internal.seeds import Purpose, generator
from semgym.evaluation.audits import greedy_violations
from semgym.evaluation.intervals import Interval, ratio_interval
from semgym.incentives.counterfactual import Counterfactual
from semgym.policy.spec import PolicySpec
from semgym.verdicts.counterexample import (
    PROPERTIES,
    Counterexample,
    case_arguments,
    find_counterexample,
    first_violation,
)
from semgym.verdicts.evidence import ERROR, Evidence
from semgym.verdicts.findings import FIGURES, AuditFinding, rounded_up
from semgym.verdicts.inquiry import (
    FAILS,
    HOLDS,
    INCONCLUSIVE,
    LARGE,
    Conclusion,
    GreedyInquiry,
    Inquiry,
    LimitInquiry,
    Round,
)
from semgym.verdicts.questions import Cases, EnvyCases, Episodes, LyingCases, efficiency_gaps, in_parts
from semgym.verdicts.subject import Subject

_MOST_DRAWN = 10**5  # arrivals in a period, for a policy that draws each one's outcome
_MOST_ARRIVALS = 10**7  # in a period, for any other
_WITNESS_EPISODES = 4  # in which to look for a trade
_MORE_TIME = "Raise seconds (--seconds), and leave out any rounds"
_NO_CASE = {
    "envy_free": "nobody who wants an object has another type to compare herself with",
    "sp1": "the policy accepts no false report from anybody who wants an object",
}


class Task(NamedTuple):
    """One round of one inquiry, which any worker can play."""

    subject: Subject
    property: str
    round: Round
    cases: Cases | None
    seed: int


def play_round(task: Task) -> Arrays:
    """The evidence of two halves of the round's episodes. Every round also reports its greedy violations."""
    n, effort, chosen = task.round
    halves: list[list[Evidence]] = [[], []]
    played: dict[str, list[np.ndarray]] = defaultdict(list)
    violation = None

    for count, repeats, seed in in_parts(effort, task.seed, bool(task.cases) and task.subject.draws):
        episodes = Episodes(task.subject, n, count, seed)
        violations = greedy_violations(episodes.market, episodes.trace)
        arrivals = episodes.trace.total(np.ones(len(episodes.market.graph.edge_type)))
        for name, values in {
            "violations": violations,
            "arrivals": arrivals,
            "repaired": episodes.trace.repaired,
        }.items():
            played[name].append(values)
        violation = violation or first_violation(episodes, {"n": n, "episodes": count, "seed": seed})

        if task.cases:
            leads = task.cases.leads(episodes, chosen, repeats)
            figures, outcomes = leads.figures(), leads.outcomes[..., None]
        elif task.property == "efficient":
            figures, outcomes = efficiency_gaps(episodes)
        else:
            figures, outcomes = violations[:, None, None], arrivals[:, None, None]
        for parity, half in enumerate(halves):  # the even episodes, and the odd
            half.append(Evidence.of(figures[parity::2], outcomes[parity::2], repeats))

    arrays = {name: np.concatenate(values) for name, values in played.items()}
    return arrays | {
        "halves": np.sum(halves, axis=1),
        "violation": np.array(json.dumps(violation and asdict(violation))),  # a checkpoint holds only arrays
    }


class Options(NamedTuple):
    """What the caller chose, which is the same for every policy."""

    sizes: list[int] | None
    epsilon: float
    seed: int
    types: Sequence[int]
    periods: Sequence[int]


class Examination:
    """Audits one policy, or one training seed of a method.

    Attributes:
        inquiries: The inquiry into each property. It is empty until ``prepare`` has finished.
        played: For each size, each episode's greedy violations, arrivals and repaired actions.
    """

    def __init__(self, spec: PolicySpec, options: Options) -> None:
        self.subject = Subject(spec)
        self.inquiries: dict[str, Inquiry] = {}
        self.played: dict[int, list[Arrays]] = defaultdict(list)
        self._options = options
        self._cases: dict[str, Cases] = {}
        self._violations: list[Counterexample] = []
        self._is_enforced = False

    def prepare(self) -> None:
        """Find out what kind of policy it is, and list the cases to try."""
        self.subject = self.subject.probed()
        market = self.subject.spec.market
        sizes, epsilon, _, types, periods = self._options
        what_if = Counterfactual(self.subject.spec, market, traits=self.subject.traits)
        self._is_enforced = what_if.honest.greedy
        self._cases = {
            "envy_free": EnvyCases.of(market, self._is_enforced, types, periods),
            "sp1": LyingCases.of(what_if, types, periods),
        }

        most = _MOST_DRAWN if what_if.estimated else _MOST_ARRIVALS
        powers = int(max(math.log10(most / market.arrivals_per_period.max()), 1))
        ladder = sizes or [10**power for power in range(powers + 1)]

        inquiries: dict[str, Inquiry] = {"greedy": GreedyInquiry(ladder, epsilon, self._is_enforced)}
        for name in PROPERTIES[1:]:
            cases = len(self._cases[name]) if name in self._cases else 1
            inquiries[name] = LimitInquiry(
                market,
                ladder if cases else [],
                epsilon,
                cases,
                plays_all=bool(sizes),
                glances=name == "efficient" or not what_if.estimated,
                may_lapse=not (what_if.is_declared or what_if.honest.one_by_one),
            )
        self.inquiries = inquiries

    def next_task(self, property: str) -> Task | None:
        """The round that the inquiry into a property wants next, if it wants any."""
        inquiry = self.inquiries[property]
        wanted = inquiry.conclude().next_round
        if wanted is None:
            return None
        return Task(self.subject, property, wanted, self._cases.get(property), self._seed(property, inquiry.rounds))

    def add(self, task: Task, result: Arrays) -> None:
        """Take in the result of ``play_round``, or hear under "refusal" why there is none."""
        inquiry = self.inquiries[task.property]
        inquiry.rounds += 1
        if "refusal" in result:
            inquiry.refuse(task.round.n, str(result["refusal"]))
            return

        inquiry.add(task.round, [Evidence(*half) for half in result["halves"]])
        self.played[task.round.n].append({name: result[name] for name in ("violations", "arrivals", "repaired")})
        if violation := json.loads(str(result["violation"])):
            self._violations.append(Counterexample(**violation))

    def totals(self, n: int, name: str) -> np.ndarray:
        """Each episode's "violations", "arrivals" or "repaired" at size n."""
        return np.concatenate([each[name] for each in self.played[n]])

    def finding(self, property: str) -> AuditFinding:
        """The verdict on a property. For a failure, this plays the witness's episodes."""
        inquiry = self.inquiries.get(property)
        if inquiry is None:
            return AuditFinding(INCONCLUSIVE, f"time ran out before the first round. {_MORE_TIME}.", 0)
        if not isinstance(inquiry, LimitInquiry):
            return self._greedy_finding(inquiry)

        cases = self._cases.get(property)
        if cases is not None and len(cases) == 0:
            return AuditFinding(INCONCLUSIVE, f"the question doesn't apply, since {_NO_CASE[property]}.", 0)

        conclusion = inquiry.conclude()
        found = AuditFinding(
            conclusion.verdict, "", conclusion.n, inquiry.figures(), left_out=cases.left_out if cases else ""
        )
        if conclusion.verdict == FAILS:
            return self._failure(property, inquiry, conclusion, found)
        if conclusion.verdict == INCONCLUSIVE:
            return replace(found, explanation=self._what_would_settle(property, inquiry, conclusion))
        if cases and cases.bar_to_passing:
            return replace(found, verdict=INCONCLUSIVE, explanation=cases.bar_to_passing)

        # The interval comes from half of the episodes, so the bound from all of them may be tighter.
        n, bound = conclusion.n, conclusion.bound
        found.figures[n] = Interval(*(min(each, bound) for each in found.figures[n]))
        seen = f"the {FIGURES[property]} is below {rounded_up(bound)} at n = {n:,}"
        explanation = f"{seen}, over {conclusion.effort:,} samples or more."
        return replace(found, explanation=explanation, bound=bound, refusal=self._refusal())

    def _refusal(self) -> str:
        return next((inquiry.refusal for inquiry in self.inquiries.values() if inquiry.refusal), "")

    def _greedy_finding(self, inquiry: Inquiry) -> AuditFinding:
        figures = {n: self._violation_rate(n) for n in sorted(self.played)}
        if self._violations:
            witness = min(self._violations, key=lambda each: tuple(each.arguments.values()))
            return AuditFinding(
                FAILS,
                "an agent goes without a better object that is free.",
                witness.arguments["n"],
                figures,
                witness=witness,
            )

        episodes = {n: len(self.totals(n, "arrivals")) for n in self.played}
        largest = max(episodes, default=0)
        if inquiry.conclude().verdict != HOLDS:
            reason = inquiry.refusal or f"time ran out after {sum(episodes.values()):,} episodes. {_MORE_TIME}"
            return AuditFinding(INCONCLUSIVE, f"{reason}.", largest, figures)

        seen = f"no violation in {sum(episodes.values()):,} episodes, {episodes[largest]:,} of them at n = {largest:,}"
        if self._is_enforced:
            seen += ", and the policy or its env allows none"
        bound = 0.0 if self._is_enforced else min(-math.log(ERROR) / episodes[largest], 1.0)
        return AuditFinding(HOLDS, f"{seen}.", largest, figures, bound, refusal=self._refusal())

    def _violation_rate(self, n: int) -> Interval:
        violations, arrivals = self.totals(n, "violations"), self.totals(n, "arrivals")
        in_an_unseen_episode = 0.0 if self._is_enforced else float(arrivals.mean())  # everybody might be refused
        return ratio_interval(violations, arrivals, in_an_unseen_episode).within(0, 1)

    def _failure(
        self, property: str, inquiry: LimitInquiry, conclusion: Conclusion, found: AuditFinding
    ) -> AuditFinding:
        """Add the witness, which is measured on fresh episodes."""
        evidence = inquiry.evidence(conclusion.n).at(conclusion.case)
        arguments: dict[str, Any] = {"n": conclusion.n, "episodes": _WITNESS_EPISODES}
        case: dict[str, Any] = {}
        if cases := self._cases.get(property):
            enough = evidence.weight * (5 * evidence.standard_error / evidence.mean) ** 2  # for five standard errors
            arguments["episodes"] = 2 ** math.ceil(math.log2(max(enough, 32)))
            case = case_arguments(self.subject.spec.market, cases, conclusion.case[0])

        # A fault that only some episodes have may be missing from the first few.
        for attempt in range(4):
            arguments["seed"] = self._seed(property, inquiry.rounds + attempt)
            if witness := find_counterexample(self.subject, property, arguments | case):
                figure = f"the {FIGURES[property]} is {found.figures[conclusion.n].mean:.4f} at n = {conclusion.n:,}"
                return replace(
                    found, explanation=f"{figure}, and isn't falling towards the tolerance.", witness=witness
                )
            arguments["episodes"] *= 2
        return replace(
            found, verdict=INCONCLUSIVE, explanation="fresh episodes didn't confirm a failure. Try another seed."
        )

    def _what_would_settle(self, property: str, inquiry: LimitInquiry, conclusion: Conclusion) -> str:
        figure = f"the {FIGURES[property]}"
        at = f"at n = {conclusion.n:,}"
        larger = f"But {inquiry.refusal}." if inquiry.refusal else "Add a larger size to sizes (--sizes)."
        if conclusion.obstacle == "time":
            return f"time ran out {at if conclusion.n else 'in the first round'}. {_MORE_TIME}."
        if conclusion.obstacle == "close":
            return f"{figure} {at} is too close to the tolerance to tell. Change epsilon (--epsilon)."
        if conclusion.obstacle == "small":
            return f"a trend needs two sizes, and n or a period's arrivals must reach {LARGE}. {larger}"
        return f"{figure} is still {conclusion.obstacle} {at}, so a larger market has to tell. {larger}"

    def _seed(self, property: str, number: int) -> int:
        """Every policy meets the same episodes in the same round of an inquiry."""
        return int(generator(self._options.seed, Purpose.AUDIT, PROPERTIES.index(property), number).integers(10**6))
