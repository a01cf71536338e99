from typing import Annotated

from typer import Option

from semgym.cli import options as o
from semgym.cli.output import Files, Output, check_targets


def run(
    track: Annotated[list[str] | None, Option(metavar="NAME", help="Only this track. Repeatable.")] = None,
    policy: o.Policies = None,
    incentives: Annotated[bool, Option(help="Search for lies, on the tracks that do.")] = True,
    env: o.EnvName = None,
    greedy: o.Greedy = None,
    wrapper: o.Wrappers = None,
    normalize: o.Normalize = None,
    frame_stack: o.FrameStack = None,
    allow_pickle: o.AllowPickle = False,
    plot: Annotated[str | None, Option(metavar="FILE", help="Plot each track's standings.")] = None,
    report: o.Report = None,
    markdown: Annotated[str | None, Option(metavar="FILE.md", help="Write the tables as Markdown.")] = None,
    csv: o.Csv = None,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    checkpoint: o.Checkpoint = None,
    json: o.Json = False,
) -> Output:
    """Score policies on the standard test markets, beside the baselines."""
    policies = o.policies(locals(), ())
    from semgym.report.leaderboard import benchmark_parts, benchmark_rows
    from semgym.report.markdown import write_markdown
    from semgym.suite.standings import benchmark

    check_targets([markdown, report, csv, plot], policy or [])
    files, workers = Files(report, csv, plot, policy or []), o.workers(jobs, scheduler, checkpoint)
    result = benchmark(policies, track or (), allow_pickle=allow_pickle, incentives=incentives, workers=workers)
    parts = benchmark_parts(result)
    written = files.write("Leaderboard", parts, 0, benchmark_rows(result), lambda plots: [plots.standings_plot(result)])
    if markdown:
        write_markdown(markdown, "Leaderboard", parts, plot)
        written.append(f"Wrote {markdown}")
    return Output(result.to_dict(), [*parts, *written])
