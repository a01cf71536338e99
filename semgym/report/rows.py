"""Per-episode rows, as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from semgym._internal.storage import PathLike, write_atomically
from semgym.evaluation.convergence import MEASURES, Convergence
from semgym.evaluation.paper import Reproduction
from semgym.evaluation.results import Comparison
from semgym.incentives.frontier import Frontier, Point
from semgym.incentives.laboratory import MisreportStudy
from semgym.verdicts.audit import Audit

Rows = Iterator[Sequence[Any]]  # the header first


def _cell(value: Any) -> Any:
    """NaN becomes a blank. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, str) and _looks_like_formula(value):
        return "'" + value
    return value


def _looks_like_formula(text: str) -> bool:
    return text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))


def _numbered_rows(labels: tuple[Any, ...], columns: Iterable[np.ndarray]) -> Rows:
    """A row for each position in the ``columns``: the ``labels``, then the position, then the columns' values."""
    for number, values in enumerate(zip(*(column.tolist() for column in columns))):
        yield *labels, number, *values


def write_csv(path: PathLike, rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    write_atomically(path, text.getvalue())


def comparison_rows(result: Comparison) -> Rows:
    yield "policy", "run", "episode", "seed", "arrivals", *result.metrics
    for name, runs in result.runs.items():
        for number, run in enumerate(runs):
            columns = run.seeds, run.arrivals.astype(int), *(run[metric] for metric in result.metrics)
            yield from _numbered_rows((name, number), columns)


def audit_rows(result: Audit) -> Rows:
    yield "policy", "property", "verdict", "n", "figure", "low", "high"
    for name, findings in result.findings.items():
        for property, finding in findings.items():
            for n, interval in finding.figures.items() or [("", ("", "", ""))]:
                yield name, property, finding.verdict, n, *interval


def convergence_rows(result: Convergence) -> Rows:
    yield "policy", "n", "episode", *MEASURES
    for name, sizes in result.policies.items():
        for n, columns in sizes.items():
            yield from _numbered_rows((name, n), [np.atleast_2d(columns[measure]).mean(0) for measure in MEASURES])


def misreport_rows(study: MisreportStudy) -> Rows:
    measures = "gain", "informed_gain", "dominated"
    yield "policy", "n", "draw", *measures
    for name, sizes in study.policies.items():
        for n, result in sizes.items():
            yield from _numbered_rows((name, n), [result.draws[measure] for measure in measures])


def frontier_rows(result: Frontier) -> Rows:
    yield "policy", *Point._fields
    for vertex in result.curve:
        exact = {"reward": vertex.reward, "greedy_violations": vertex.violations}
        yield "(exact)", *(exact.get(measure) for measure in Point._fields)
    for name, point in result.points.items():
        yield name, *(None if interval is None else interval.mean for interval in point)


def reproduction_rows(result: Reproduction) -> Rows:
    yield "policy", "n", "episode", "placement_rate"
    for name, sizes in result.rates.items():
        for n, rates in sizes.items():
            yield from _numbered_rows((name, n), [rates])
