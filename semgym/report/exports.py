"""Results for a paper's author: as a pandas table, as LaTeX, or as rows for a CSV file."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from semgym.errors import InputError, one_of, printable
from semgym.evaluation import convergence
from semgym.evaluation.convergence import Convergence
from semgym.evaluation.intervals import Interval
from semgym.evaluation.results import Comparison
from semgym.incentives import measurement
from semgym.incentives.frontier import Frontier
from semgym.incentives.laboratory import MisreportStudy
from semgym.readers.options import as_list
from semgym.report.audit_tables import evidence_table, verdict_table
from semgym.report.incentive_tables import frontier_table
from semgym.report.rows import Rows
from semgym.report.table import duration, estimate, label
from semgym.suite.boards import LEVEL
from semgym.suite.standings import MEASURES, Benchmark
from semgym.verdicts.audit import Audit

if TYPE_CHECKING:
    import pandas as pd

Record = dict[str, Any]
_BySize = Callable[[str, int, str], Interval]  # from a policy, a size and a measure

_NO_INTERVAL = Interval(np.nan, np.nan, np.nan)
_MARKET_COLUMNS = ("market", "arrivals", "reward", "greedy_violations", "envy", "efficiency_gap")
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, a bracket or a star would be read as part of the line break before it
    "*": "{*}",
    "±": r"$\pm$ ",
    "µ": r"$\mu$",
}


def _columns(name: str, interval: Interval) -> Record:
    return {name: interval.mean, f"{name}_low": interval.low, f"{name}_high": interval.high}


def _frame(records: list[Record]) -> "pd.DataFrame":
    try:
        import pandas as pd
    except ImportError:
        raise InputError("to_frame() needs pandas. Run `pip install pandas`, or use to_dict().") from None
    return pd.DataFrame(records)


def comparison_frame(result: Comparison) -> "pd.DataFrame":
    records = []
    for policy, runs in result.runs.items():
        record: Record = {"policy": policy, "training_seeds": len(runs)}
        for metric in result.metrics:
            record |= _columns(metric, result.interval(policy, metric))
        for metric in result.metrics:
            record |= _columns(f"{metric}_less_sem", result.difference(policy, metric))
        records.append(record)
    return _frame(records)


def convergence_frame(result: Convergence) -> "pd.DataFrame":
    return _frame_by_size(result.policies, convergence.MEASURES, result.interval)


def misreport_frame(study: MisreportStudy) -> "pd.DataFrame":
    return _frame_by_size(study.policies, measurement.MEASURES, partial(_incentive, study))


def _incentive(study: MisreportStudy, policy: str, n: int, measure: str) -> Interval:
    return getattr(study.policies[policy][n], measure)


def _frame_by_size(sizes: Mapping[str, Iterable[int]], measures: Sequence[str], interval: _BySize) -> "pd.DataFrame":
    """A row for each policy and each of its ``sizes``."""
    records = []
    for policy, own_sizes in sizes.items():
        for n in own_sizes:
            record: Record = {"policy": policy, "n": n}
            for measure in measures:
                record |= _columns(measure, interval(policy, n, measure))
            records.append(record)
    return _frame(records)


def frontier_frame(result: Frontier) -> "pd.DataFrame":
    records = []
    for policy, point in result.points.items():
        record: Record = {"policy": policy}
        for measure, interval in point._asdict().items():
            record |= _columns(measure, interval or _NO_INTERVAL)
        records.append(record)
    return _frame(records)


def audit_frame(result: Audit) -> "pd.DataFrame":
    """A row for each policy and property, with the figure at the size that the verdict rests on."""
    records = []
    for policy, findings in result.findings.items():
        for property, finding in findings.items():
            record = {"policy": policy, "property": property, "verdict": finding.verdict, "n": finding.n}
            record |= _columns("figure", finding.figures.get(finding.n, _NO_INTERVAL))
            record |= {"bound": finding.bound, "explanation": finding.explanation}
            records.append(record | {"witness": finding.witness and finding.witness.description})
    return _frame(records)


def _verdict_columns(result: Benchmark, track: str, policy: str) -> Record:
    """A baseline has no verdict, and nor has a policy on a track that its board leaves out."""
    verdict = result.verdict(track, policy) if result.is_ranked(track, policy) else None
    return {
        "board": result.board(track, policy),
        "verdict": verdict and verdict.outcome,
        "best_baseline": verdict and verdict.against,
        **_columns("difference", verdict.difference if verdict else _NO_INTERVAL),
        "detectable": result.detectable(track, policy) if verdict else np.nan,
    }


def benchmark_frame(result: Benchmark) -> "pd.DataFrame":
    records = []
    for track in result.results:
        for policy in result.policies(track):
            record = {"track": track, "policy": policy, "markets": result.markets_played(track, policy)}
            record |= _verdict_columns(result, track, policy)
            for measure in MEASURES:
                record |= _columns(measure, result.interval(track, policy, measure))
            records.append(record)
    return _frame(records)


def benchmark_rows(result: Benchmark) -> Rows:
    """A row for each market. After its own totals, it repeats the policy's scores on the whole track."""
    has_header = False
    for track, results in result.results.items():
        for policy in result.policies(track):
            scores = _columns("score", result.interval(track, policy, "reward"))
            for measure in ("gain", "share_of_ceiling", "share_of_optimum", "mean_envy", "seconds_per_decision"):
                scores |= _columns(measure, result.interval(track, policy, measure))
            scores |= _verdict_columns(result, track, policy)
            if not has_header:
                has_header = True
                yield "track", "policy", *_MARKET_COLUMNS, *scores

            own = results[policy]
            columns = own["arrivals"], own["rewards"].sum(1), own["violations"], own["envy"], own["efficiency_gap"]
            for number in range(result.markets_played(track, policy)):
                yield track, policy, number, *(column.item(number) for column in columns), *scores.values()


def comparison_latex(result: Comparison) -> str:
    rows = [[policy, *(estimate(result.interval(policy, each)) for each in result.metrics)] for policy in result.runs]
    comment = f"{len(result.reference.seeds):,} episodes, with 95% confidence intervals."
    return _latex(["policy", *map(label, result.metrics)], [rows], 1, [comment])


def convergence_latex(result: Convergence) -> str:
    measures = *convergence.RATES, "largest_distance", "beyond_epsilon"
    comment = f"{result.episodes:,} episodes, with 95% confidence intervals. Epsilon is {result.epsilon:g}."
    return _latex_by_size(result.policies, measures, result.interval, comment)


def misreport_latex(study: MisreportStudy) -> str:
    comment = f"{study.draws:,} draws, with 95% confidence intervals. Epsilon is {study.epsilon:g}."
    return _latex_by_size(study.policies, measurement.MEASURES, partial(_incentive, study), comment)


def _latex_by_size(sizes: Mapping[str, Iterable[int]], measures: Sequence[str], interval: _BySize, comment: str) -> str:
    groups = [
        [[policy, f"{n:,}", *(estimate(interval(policy, n, measure)) for measure in measures)] for n in own_sizes]
        for policy, own_sizes in sizes.items()
    ]
    return _latex(["policy", "n", *map(label, measures)], groups, 1, [comment])


def frontier_latex(result: Frontier) -> str:
    table = frontier_table(result)
    return _latex(table.header, [table.rows], 1, [f"{table.title}.", table.note])


def audit_latex(result: Audit) -> str:
    """Each policy's verdicts, with a row of their evidence below."""
    verdicts, evidence = verdict_table(result), evidence_table(result)
    groups = [[said, ["", *figures[1:]]] for said, figures in zip(verdicts.rows, evidence.rows)]
    groups += [[[verdicts.note]]] if verdicts.note else []
    return _latex(verdicts.header, groups, len(verdicts.header), [f"{verdicts.title}.", evidence.note])


def benchmark_latex(result: Benchmark, policies: Iterable[str] | str | None) -> str:
    known = {policy for track in result.results for policy in result.policies(track)}
    asked = known if policies is None else as_list(policies)
    shown = {one_of(policy, sorted(known), "policy") for policy in asked}

    groups = []
    comments = [
        f"Rewards and times are per arrival, with 95% confidence intervals. Verdicts use {LEVEL:.1%} intervals."
    ]
    for name in result.results:
        track = result.track(name)
        rows = [_benchmark_row(result, name, policy) for policy in result.policies(name) if policy in shown]
        if rows:
            groups.append([[f"{name}: {track.markets} {track.unit} of {track.episodes} episodes"], *rows])
        if rows and (missing := result.missing_baselines(name)):
            comments.append(f"Baselines that weren't played on {name}: {', '.join(missing)}.")

    header = ["policy", "board", "verdict", "reward", "gain over SD-RTB", "time"]
    return _latex(header, groups, 3, comments)


def _benchmark_row(result: Benchmark, track: str, policy: str) -> list[str]:
    name = policy
    if seeds := result.seeds.get(track, {}).get(policy):
        name += f" ({len(seeds)} seeds)"
    if (played := result.markets_played(track, policy)) < result.track(track).markets:
        name += f" (first {played} {result.track(track).unit})"

    verdict = _verdict_columns(result, track, policy)
    return [
        name,
        verdict["board"],
        f"{verdict['verdict']} against {verdict['best_baseline']}" if verdict["verdict"] else "",
        estimate(result.interval(track, policy, "reward")),
        estimate(result.interval(track, policy, "gain"), signed=True),
        duration(result.interval(track, policy, "seconds_per_decision").mean),
    ]


def _latex(header: list[str], groups: list[list[list[str]]], text_columns: int, comments: list[str]) -> str:
    """A ``tabular`` with a rule above each group of rows. A row of one cell is a heading across all the columns."""

    def written(cells: list[str], words: int) -> str:
        escaped = ["".join(_LATEX.get(mark, mark) for mark in printable(cell)) for cell in cells]
        if len(cells) == 1:
            return rf"\multicolumn{{{len(header)}}}{{l}}{{\emph{{{escaped[0]}}}}} \\"
        numbers = [cell.replace("-", "$-$") for cell in escaped[words:]]
        return " & ".join([*escaped[:words], *numbers]) + r" \\"

    alignment = "l" * text_columns + "r" * (len(header) - text_columns)
    lines = [f"% {printable(comment)}" for comment in comments]
    lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", written(header, len(header))]
    for rows in groups:
        lines += [r"\midrule", *(written(row, text_columns) for row in rows)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
