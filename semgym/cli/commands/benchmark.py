"""``semgym benchmark``: scores policies on the standard test markets."""

from typing import Annotated

from typer import Option

from semgym.cli import options as o
from semgym.cli.groups import Playing, Work
from semgym.cli.output import Files, Output

_TRACK_HELP = (
    "The test markets to play: a track's name; one of the groups invented, graphs, real, no-forecast and all; a market "
    "file; or a family as module:function. Repeatable. With --policy the default is invented, which needs no download."
)


def run(
    *,
    track: Annotated[list[str] | None, Option(metavar="NAME", help=_TRACK_HELP)] = None,
    playing: Playing,
    entry: Annotated[
        str | None, Option(metavar="NAME", help="Treat the policies as one learner's training seeds, under this name.")
    ] = None,
    markets: Annotated[int | None, Option(metavar="N", help="Play only each track's first N markets.")] = None,
    episodes: Annotated[
        int | None, Option(metavar="N", help="The number of episodes on each market of your own tracks.")
    ] = None,
    baseline: Annotated[
        list[str] | None, Option(metavar="NAME", help="Play only this baseline on your own tracks. Repeatable.")
    ] = None,
    forecast: Annotated[
        str | None, Option(metavar="MARKET", help="On your own tracks, the market that policies expect, or none.")
    ] = None,
    incentives: Annotated[
        bool, Option(help="Also measure what lying gains, on the tracks that have that test.")
    ] = True,
    plot: Annotated[str | None, o.OutputOption(metavar="FILE", help="Plot reward against time per decision.")] = None,
    report: o.Report = None,
    markdown: Annotated[str | None, o.OutputOption(metavar="FILE.md", help="Write the tables as Markdown.")] = None,
    csv: o.Csv = None,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Score policies on the standard test markets.

    Without --policy, this prints the stored leaderboard.
    """
    from semgym.report.exports import benchmark_rows
    from semgym.report.leaderboard import benchmark_parts
    from semgym.suite.run import benchmark

    policies = playing.policies(())
    files = Files(report, csv, plot, inputs=[*playing.files, *(track or [])], markdown=markdown)

    result = benchmark(
        {entry: list(policies.values())} if entry else policies,
        track or (),
        markets=markets,
        episodes=episodes,
        baselines=baseline or None,
        allow_pickle=playing.allow_pickle,
        incentives=incentives,
        forecast=forecast,
        workers=work.workers(),
    )

    parts = benchmark_parts(result)
    written = files.write("Leaderboard", parts, seed=0, rows=benchmark_rows(result), result=result)
    return Output(result.to_dict(), [*parts, *written])
