"""``semgym audit``: says whether policies are greedy, envy-free, asymptotically efficient and strategy-proof."""

from typing import Annotated

from typer import Option

from semgym.cli import options as o
from semgym.cli.groups import Playing, Work
from semgym.cli.output import Files, Output


def run(
    market: o.MarketName,
    *,
    playing: Playing,
    seconds: Annotated[
        float,
        Option("--seconds", metavar="SECONDS", help="The time limit. Questions still open then are inconclusive."),
    ] = 100,
    epsilon: Annotated[
        float, Option(metavar="NUMBER", help="Envy, an efficiency gap or a gain that ends below this counts as none.")
    ] = 0.01,
    sizes: Annotated[
        str | None,
        Option(metavar="N,N,...", help="The market sizes to try. By default, they go up by tens as far as is needed."),
    ] = None,
    rounds: Annotated[
        str | None, Option(metavar="N,N,...", help="The rounds that an earlier audit printed, to repeat it exactly.")
    ] = None,
    types: Annotated[
        list[str] | None, Option("--type", metavar="NAME", help="Try envy and lies only for this type. Repeatable.")
    ] = None,
    periods: Annotated[
        list[int] | None, Option("--period", metavar="N", help="Try envy and lies only in this period. Repeatable.")
    ] = None,
    forecast: o.Forecast = None,
    reward: o.RewardName = "rank",
    seed: o.Seed = 0,
    plot: o.PlotFile = None,
    report: o.Report = None,
    csv: o.Csv = None,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Say whether policies are greedy, envy-free, efficient and strategy-proof.

    Each answer is holds, fails or inconclusive. The default policy is sd-rtb, and sem is always added.
    """
    from semgym.report import rows
    from semgym.report.audit_tables import audit_parts
    from semgym.verdicts.audit import audit

    policies = playing.policies(("sd-rtb",))
    files = Files.with_plot("audit", report, csv, plot, json, inputs=[market, forecast, *playing.files])

    result = audit(
        market,
        policies,
        None if sizes is None else o.sizes(sizes),
        epsilon,
        seed,
        seconds=seconds,
        rounds=None if rounds is None else o.sizes(rounds, "--rounds"),
        types=types or (),
        periods=periods or (),
        reward=reward,
        forecast=forecast,
        allow_pickle=playing.allow_pickle,
        workers=work.workers(),
    )

    parts = audit_parts(result)
    written = files.write(f"Audit on {market}", parts, seed, rows.audit_rows(result), result)
    return Output(result.to_dict(), [*parts, *written])
