"""``semgym benchmark``: scores policies on the standard test markets."""

from typing import Annotated

from typer import Option

from semgym.cli import options as o
from semgym.cli.groups import Playing, Work
from semgym.cli.output import Files, Output


def run(
    *,
    track: Annotated[list[str] | None, Option(metavar="NAME", help="Only this track. Repeatable.")] = None,
    playing: Playing,
    incentives: Annotated[bool, Option(help="Search for lies, on the tracks that do.")] = True,
    plot: Annotated[str | None, o.OutputOption(metavar="FILE", help="Plot each track's standings.")] = None,
    report: o.Report = None,
    markdown: Annotated[str | None, o.OutputOption(metavar="FILE.md", help="Write the tables as Markdown.")] = None,
    csv: o.Csv = None,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Score policies on the standard test markets."""
    from semgym.report.leaderboard import benchmark_parts, benchmark_rows
    from semgym.suite.standings import benchmark

    policies = playing.policies(())
    files = Files(report, csv, plot, inputs=playing.files, markdown=markdown)
    workers = work.workers()

    result = benchmark(policies, track or (), allow_pickle=playing.allow_pickle, incentives=incentives, workers=workers)

    parts = benchmark_parts(result)
    written = files.write("Leaderboard", parts, seed=0, rows=benchmark_rows(result), result=result)
    return Output(result.to_dict(), [*parts, *written])
