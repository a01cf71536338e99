from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from semgym.cli import options as o
from semgym.cli.groups import Playing, Work
from semgym.cli.output import Files, Output

if TYPE_CHECKING:
    from semgym.evaluation.comparison import Comparison


def run(
    market: o.MarketName,
    *,
    playing: Playing,
    train: Annotated[
        list[str] | None,
        o.TrainingOption(metavar="ALGO", help="Train and add maskable-ppo, ppo, a2c or sac. Repeatable."),
    ] = None,
    episodes: o.Episodes = None,
    n: o.Replica = 1,
    seed: o.Seed = 0,
    reward: o.RewardName = "rank",
    metric: o.Metrics = None,
    warm_up: o.WarmUp = 0,
    forecast: Annotated[
        str | None, Option(metavar="MARKET", help="Give the policies this market's arrivals as their forecast.")
    ] = None,
    ceilings: Annotated[bool, Option(help="Show the ceilings that are quick to compute.")] = True,
    steps: o.Steps = None,
    seeds: o.Seeds = 1,
    report: o.Report = None,
    csv: o.Csv = None,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Compare policies on the same episodes.

    The default ones are sem and sd-rtb.
    """
    policies: dict[str, Any] = playing.policies(("sem", "sd-rtb"), trains=bool(train))
    from semgym.errors import one_of, whole
    from semgym.evaluation.comparison import compare
    from semgym.market.files import load_market
    from semgym.market.forecast import training_market
    from semgym.policy.registry import registered
    from semgym.policy.trainers import train_seeds

    files = Files(report, csv, None, [market, forecast, *playing.files])
    workers = work.workers()
    played = load_market(market, n)
    believed = None if forecast is None else load_market(forecast, n)
    settings: dict[str, Any] = {
        "reward": reward,
        "forecast": believed,
        "allow_pickle": playing.allow_pickle,
        "warm_up": warm_up,
    }
    algos = [one_of(algo, registered("semgym.trainers"), "algorithm") for algo in dict.fromkeys(train or [])]
    if algos:  # one episode first, so that a mistake shows before the training rather than after
        compare(
            played,
            policies,
            1 if episodes is None else min(episodes, 1),
            seed,
            metrics=o.metrics(metric),
            ceilings=False,
            **settings,
        )
    for algo in algos:
        policies[algo] = train_seeds(
            played if believed is None else training_market(played, believed),
            algo,
            range(seed, seed + whole(seeds, "seeds")),
            env=playing.env,
            steps=steps,
            reward=reward,
            greedy=playing.greedy is not False,
            workers=workers,
        )
    result = compare(
        played, policies, episodes, seed, metrics=o.metrics(metric), ceilings=ceilings, workers=workers, **settings
    )
    return present(
        result, f"Policies compared on {market}", [f"{market}: {played.describe()}. Reward: {reward}."], files
    )


def present(result: "Comparison", title: str, lead: list[str], files: Files) -> Output:
    from semgym.readers.roster import Preview
    from semgym.report import rows
    from semgym.report.comparison_tables import comparison_notes, comparison_tables, findings
    from semgym.report.table import Part
    from semgym.report.worst_off import worst_off_table

    parts: list[Part] = [*findings(result), *lead, *comparison_tables(result), *comparison_notes(result)]
    # A page gets passed around, so it leaves out the log's first rows, which name people.
    shareable = [part for part in parts if not isinstance(part, Preview)]
    page: list[Part] = [*shareable, worst_off_table(result)] if files.report else []
    written = files.write(title, page, result.seed, rows.comparison_rows(result), result)
    return Output(result.to_dict(), [*parts, *written])
