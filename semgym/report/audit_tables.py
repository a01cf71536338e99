"""What an audit prints."""

from collections import defaultdict

from semgym.policy.setting import settings_notes
from semgym.report.table import Code, Part, Table, figure
from semgym.verdicts.audit import Audit
from semgym.verdicts.findings import AuditFinding, rounded_up
from semgym.verdicts.inquiry import HOLDS, INCONCLUSIVE

HEADINGS = {"greedy": "greedy", "envy_free": "envy-free", "efficient": "efficient", "sp1": "SP1"}


def audit_parts(result: Audit) -> list[Part]:
    """The verdicts, the figures behind them, and then the witnesses and the open questions."""
    rounds = ",".join(map(str, result.rounds))
    repeat = f"To repeat this audit exactly, add rounds=[{rounds}] (--rounds {rounds})."
    details = [*_witnesses(result), *_open_questions(result), *_omissions(result), *result.notes]
    return [verdict_table(result), evidence_table(result), "", *details, *settings_notes(result.settings), repeat]


def verdict_table(result: Audit) -> Table:
    rows = [[name, *(each.verdict for each in findings.values())] for name, findings in result.findings.items()]
    title = f"Verdicts as the market grows, to within {result.epsilon:g}"
    note = result.agents and f"Envy and lies were tried only for {result.agents}."
    return Table(title, ["policy", *HEADINGS.values()], rows, note, text_columns=len(HEADINGS) + 1)


def evidence_table(result: Audit) -> Table:
    rows = [[name, *map(_evidence, findings, findings.values())] for name, findings in result.findings.items()]
    note = "A pass shows an upper bound in the market of size n. Any other figure is a mean over episodes."
    return Table("Evidence", ["policy", "violations", "envy", "efficiency gap", "gain from lying"], rows, note)


def _evidence(property: str, finding: AuditFinding) -> str:
    if finding.n not in finding.figures:
        return "n/a"
    if finding.verdict != HOLDS:
        return f"{figure(finding.figures[finding.n].mean)} (n={finding.n})"
    is_none = property == "greedy" or finding.bound == 0
    return f"none (n={finding.n})" if is_none else f"<{rounded_up(finding.bound)} (n={finding.n})"


def _witnesses(result: Audit) -> list[str]:
    lines = []
    for name, findings in result.findings.items():
        for property, finding in findings.items():
            if finding.witness:
                opening = f"{name} isn't {HEADINGS[property]}{_seeds(finding)}."
                lines += [f"{opening} {finding.witness.description}", Code(finding.call)]
    return lines


def _seeds(finding: AuditFinding) -> str:
    if finding.training_seed is None:
        return ""
    count = f"{finding.verdicts_by_seed.count(finding.verdict)} of {len(finding.verdicts_by_seed)} training seeds"
    return f" ({count}, such as the one at index {finding.training_seed})"


def _open_questions(result: Audit) -> list[str]:
    questions = defaultdict(list)
    for name, findings in result.findings.items():
        for property, finding in findings.items():
            if finding.verdict == INCONCLUSIVE:
                questions[name + _seeds(finding), finding.explanation].append(HEADINGS[property])
            elif finding.refusal:
                questions[name, f"the pass is for smaller markets, as {finding.refusal}."].append(HEADINGS[property])
    return [f"{name} ({', '.join(names)}): {explanation}" for (name, explanation), names in questions.items()]


def _omissions(result: Audit) -> list[str]:
    """What the searches for envy and for lies left out. That matters only where they found nothing."""
    policies = defaultdict(list)
    for name, findings in result.findings.items():
        for property, what in [("envy_free", "envy"), ("sp1", "lies")]:
            if findings[property].left_out and not findings[property].witness:
                policies[what, findings[property].left_out].append(name)
    return [f"Search for {what} under {', '.join(names)}: {left_out}." for (what, left_out), names in policies.items()]
