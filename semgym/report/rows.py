"""Per-episode rows, as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from semgym.evaluation.comparison import Comparison
from semgym.evaluation.convergence import MEASURES, Convergence
from semgym.evaluation.paper import Reproduction
from semgym.incentives.frontier import Frontier, Point
from semgym.incentives.laboratory import MisreportStudy
from semgym.placement.ledger import Batch
from semgym.storage import PathLike, write_atomically

Rows = Iterator[Sequence[Any]]  # the header first


def _cell(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        return (
            "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")) else value
        )
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_csv(path: PathLike, rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    write_atomically(path, text.getvalue())


def comparison_rows(result: Comparison) -> Rows:
    yield "policy", "run", "episode", "seed", "arrivals", *result.metrics
    for name, runs in result.runs.items():
        for number, run in enumerate(runs):
            columns = run.seeds, run.arrivals.astype(int), *(run[metric] for metric in result.metrics)
            for episode, values in enumerate(zip(*(column.tolist() for column in columns))):
                yield name, number, episode, *values


def convergence_rows(result: Convergence) -> Rows:
    yield "policy", "n", "episode", *MEASURES
    for name, sizes in result.policies.items():
        for n, columns in sizes.items():
            yield from _numbered(name, n, [columns[measure] for measure in MEASURES])


def misreport_rows(study: MisreportStudy) -> Rows:
    measures = "gain", "informed_gain", "dominated"
    yield "policy", "n", "draw", *measures
    for name, sizes in study.policies.items():
        for n, result in sizes.items():
            yield from _numbered(name, n, [result.draws[measure] for measure in measures])


def frontier_rows(result: Frontier) -> Rows:
    yield "policy", *Point._fields
    for vertex in result.curve:
        yield "(exact)", vertex.reward, None, vertex.violations, None, None
    for name, point in result.points.items():
        yield name, *(each and each.mean for each in point)


def reproduction_rows(result: Reproduction) -> Rows:
    yield "policy", "n", "episode", "placement_rate"
    for name, sizes in result.rates.items():
        for n, rates in sizes.items():
            yield from _numbered(name, n, [rates])


def _numbered(name: str, n: int, columns: list[Any]) -> Rows:
    for episode, values in enumerate(zip(*(column.tolist() for column in columns))):
        yield name, n, episode, *values


def placement_rows(batches: Iterable[Batch]) -> Rows:
    yield "batch", "period", "name", "ranking", "placed_in", "chance", "reason", "now"
    for batch in batches:
        for each in batch.placements:
            chance = 1 - sum(each.lottery.values()) if each.object is None else each.lottery.get(each.object, 0.0)
            yield batch.number, batch.period, each.name, each.ranking, each.object, chance, each.reason, each.now
