"""``semgym misreport``: measures what lying gains as the market grows."""

from typing import Annotated

from typer import Option

from semgym.cli import options as o
from semgym.cli.groups import Playing, Work
from semgym.cli.output import Files, Output


def run(
    market: o.MarketName,
    *,
    sizes: o.Sizes = "1,10,100",
    playing: Playing,
    draws: Annotated[
        int | None,
        Option(
            "--draws",
            "--episodes",
            metavar="N",
            help="The episodes for finding the best lie. As many new episodes then measure it. The default is 300, or "
            "30 where the search is slow.",
        ),
    ] = None,
    epsilon: Annotated[
        float, Option(metavar="NUMBER", help="A gain up to this size counts as no gain, in SP1 and in --equilibrium.")
    ] = 0.01,
    coalition: Annotated[
        float, Option(metavar="SHARE", help="The share of the liar's type who tell the same lie.")
    ] = 0.0,
    types: Annotated[
        list[str] | None,
        Option("--type", metavar="NAME", help="Try lies only for agents of this true type. Repeatable."),
    ] = None,
    periods: Annotated[
        list[int] | None, Option("--period", metavar="N", help="Try lies only in this period. Repeatable.")
    ] = None,
    lottery_draws: Annotated[
        int | None, Option(metavar="N", help="The draws for estimating a lottery, if a policy returns random outcomes.")
    ] = None,
    equilibrium: Annotated[bool, Option("--equilibrium", help="Also find who lies when everybody may.")] = False,
    strategic_share: Annotated[
        float,
        Option(metavar="SHARE", help="With --equilibrium: the share who may lie when honest agents' loss is measured."),
    ] = 0.5,
    reward: o.RewardName = "rank",
    n: o.Replica = 1,
    seed: o.Seed = 0,
    plot: o.PlotFile = None,
    report: o.Report = None,
    csv: o.Csv = None,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Measure what lying gains as the market grows.

    The default policies are sem and boston.
    """
    from semgym.incentives.laboratory import misreport
    from semgym.market.files import load_market
    from semgym.report import incentive_tables, rows
    from semgym.report.table import Part

    policies = playing.policies(("sem", "boston"))
    files = Files.with_plot("misreport", report, csv, plot, json, inputs=[market, *playing.files])
    base = load_market(market, n)

    study = misreport(
        base,
        policies,
        o.sizes(sizes),
        draws,
        seed,
        epsilon=epsilon,
        coalition=coalition,
        types=types or (),
        periods=periods or (),
        lottery_draws=lottery_draws,
        reward=reward,
        equilibrium=equilibrium,
        strategic_share=strategic_share,
        allow_pickle=playing.allow_pickle,
        workers=work.workers(),
    )

    parts: list[Part] = [*incentive_tables.misreport_parts(study), "", f"{market} at size 1: {base.describe()}."]
    title = f"Incentives against size on {market}"
    written = files.write(title, parts, seed, rows.misreport_rows(study), study)
    return Output(study.to_dict(), [*parts, *written])
