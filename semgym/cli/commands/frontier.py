"""``semgym frontier``: plots reward against greedy violations."""

from typing import Annotated

from typer import Option

from semgym.cli import options as o
from semgym.cli.groups import Playing, Work
from semgym.cli.output import Files, Output
from semgym.errors import InputError


def run(
    market: o.MarketName,
    *,
    playing: Playing,
    budgets: Annotated[
        str,
        Option(metavar="V,V,...", help="For each rate, add a policy limited to that rate of violations. Or none."),
    ] = "0.01,0.03",
    train: Annotated[
        str | None,
        o.TrainingOption(
            metavar="ALGO", help="Train those policies with this algorithm, instead of restricting the generalist."
        ),
    ] = None,
    steps: o.Steps = None,
    episodes: o.Episodes = None,
    lying_draws: Annotated[
        int, Option(metavar="N", help="The draws for measuring the gain from lying; 0 skips it.")
    ] = 30,
    n: o.Replica = 1,
    seed: o.Seed = 0,
    reward: o.RewardName = "rank",
    plot: o.PlotFile = None,
    report: o.Report = None,
    csv: o.Csv = None,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Plot reward against greedy violations.

    A violation leaves somebody without a better object that was free. The legend adds each policy's envy and the gain
    from lying.
    """
    from semgym.incentives.frontier import POLICIES, frontier
    from semgym.market.files import load_market
    from semgym.report.incentive_tables import frontier_parts
    from semgym.report.rows import frontier_rows

    violation_budgets = _parse_budgets(budgets)
    files = Files.with_plot("frontier", report, csv, plot, json, inputs=[market, *playing.files])
    loaded = load_market(market, n)

    result = frontier(
        loaded,
        playing.policies(POLICIES),
        violation_budgets,
        episodes,
        seed,
        reward=reward,
        algo=train,
        steps=steps,
        lying_draws=lying_draws,
        allow_pickle=playing.allow_pickle,
        workers=work.workers(),
    )

    parts = [f"{market}: {loaded.describe()}.", *frontier_parts(result)]
    title = f"The price of greediness on {market}"
    written = files.write(title, parts, seed, frontier_rows(result), result)
    return Output(result.to_dict(), [*parts, *written])


def _parse_budgets(text: str) -> list[float]:
    if text == "none":
        return []
    try:
        return [float(budget) for budget in text.split(",")]
    except ValueError:
        raise InputError(f"--budgets takes numbers separated by commas, like 0.01,0.03, not {text!r}.") from None
