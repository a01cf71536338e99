"""``semgym reproduce``: repeats the paper's experiments."""

from typing import Annotated

from typer import Option

from semgym.cli import options as o
from semgym.cli.groups import Work
from semgym.cli.output import Files, Output


def run(
    *,
    episodes: Annotated[
        int, Option(metavar="N", help="The number of episodes for each cell of the paper's Table 1.")
    ] = 2000,
    seed: o.Seed = 0,
    plot: o.PlotFile = None,
    report: o.Report = None,
    csv: o.Csv = None,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Redo the paper's experiments.

    They are Table 1, the density figure and the perturbation study.
    """
    from semgym.evaluation.paper import reproduce
    from semgym.report import rows, tables
    from semgym.report.table import Part

    files = Files.with_plot("reproduce", report, csv, plot, json, inputs=[])
    result = reproduce(episodes, seed, work.workers())

    source = 'Terence Highsmith II, "How to Use Prices for Efficient Online Matching" (arXiv 2604.12181).'
    parts: list[Part] = [source, *tables.reproduction_tables(result)]
    title = "The paper's experiments"
    written = files.write(title, parts, seed, rows.reproduction_rows(result), result)
    return Output(result.to_dict(), [*parts, *written])
