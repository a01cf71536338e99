"""``semgym converge``: measures efficiency as the market grows."""

from typing import Annotated

from typer import Option

from semgym.cli import options as o
from semgym.cli.groups import Playing, Work
from semgym.cli.output import Files, Output


def run(
    market: o.MarketName,
    *,
    sizes: o.Sizes = "1,10,100,1000",
    playing: Playing,
    episodes: o.Episodes = None,
    epsilon: Annotated[
        float,
        Option(metavar="NUMBER", help="How far from an efficient allocation a type's chances may be."),
    ] = 0.05,
    n: o.Replica = 1,
    seed: o.Seed = 0,
    plot: o.PlotFile = None,
    report: o.Report = None,
    csv: o.Csv = None,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Measure efficiency as the market grows.

    The default policies are sem and sd-rtb.
    """
    from semgym.evaluation.convergence import converge
    from semgym.market.files import load_market
    from semgym.report import rows, tables
    from semgym.report.table import Part

    policies = playing.policies(("sem", "sd-rtb"))
    files = Files.with_plot("converge", report, csv, plot, json, inputs=[market, *playing.files])
    base = load_market(market, n)
    workers = work.workers()

    result = converge(
        base,
        policies,
        o.sizes(sizes),
        episodes,
        seed,
        epsilon=epsilon,
        allow_pickle=playing.allow_pickle,
        workers=workers,
    )

    parts: list[Part] = [f"{market} at size 1: {base.describe()}.", *tables.convergence_tables(result)]
    title = f"Efficiency against size on {market}"
    written = files.write(title, parts, seed, rows.convergence_rows(result), result)
    return Output(result.to_dict(), [*parts, *written])
