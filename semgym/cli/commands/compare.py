"""``semgym compare``: plays policies on the same episodes, after training any that are asked for."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from semgym.cli import options as o
from semgym.cli.groups import Playing, Work
from semgym.cli.output import Files, Output
from semgym.errors import InputError, one_of, whole

if TYPE_CHECKING:
    from semgym.evaluation.results import Comparison


def run(
    market: o.MarketName,
    *,
    playing: Playing,
    train: Annotated[
        list[str] | None,
        o.TrainingOption(metavar="ALGO", help="Also train a policy with maskable-ppo, ppo, a2c or sac. Repeatable."),
    ] = None,
    episodes: o.Episodes = None,
    n: o.Replica = 1,
    seed: o.Seed = 0,
    reward: o.RewardName = "rank",
    metric: o.Metrics = None,
    warm_up: o.WarmUp = 0,
    forecast: o.Forecast = None,
    ceilings: Annotated[bool, Option(help="Show upper bounds on the reward, where they are quick to compute.")] = True,
    steps: o.Steps = None,
    seeds: o.Seeds = 1,
    report: o.Report = None,
    csv: o.Csv = None,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Compare policies on the same episodes.

    The default policies are sem and sd-rtb, which is random tie-breaking.
    """
    from semgym._internal.plugins import registered
    from semgym.evaluation.comparison import compare
    from semgym.market.files import load_market
    from semgym.market.forecast import NO_FORECAST, load_forecast, training_market
    from semgym.policy.training import train_seeds

    policies: dict[str, Any] = playing.policies(("sem", "sd-rtb"), trains=bool(train))
    files = Files(report, csv, plot=None, inputs=[market, forecast, *playing.files])
    workers = work.workers()
    true_market = load_market(market, n)
    forecast_market = load_forecast(
        forecast if forecast in (None, NO_FORECAST) else load_market(forecast, n), true_market
    )
    if train and forecast == NO_FORECAST:
        raise InputError("--train needs a forecast to train on. Train your own model in an env with forecast='none'.")
    algos = [one_of(algo, registered("semgym.trainers"), "algorithm") for algo in dict.fromkeys(train or [])]

    compare_policies = partial(
        compare,
        true_market,
        seed=seed,
        reward=reward,
        metrics=o.metrics(metric),
        forecast=forecast_market,
        warm_up=warm_up,
        allow_pickle=playing.allow_pickle,
    )

    if algos:
        # Play one episode first, so that a mistake shows before the training rather than after.
        # Its seed is another, because a policy that learns as it plays mustn't see a scored episode early.
        trial_episodes = 1 if episodes is None else min(episodes, 1)
        compare_policies(policies, trial_episodes, seed=seed + 1, ceilings=False)

    for algo in algos:
        policies[algo] = train_seeds(
            true_market if forecast_market is None else training_market(true_market, forecast_market),
            algo,
            range(seed, seed + whole(seeds, "seeds")),
            env=playing.env,
            steps=steps,
            reward=reward,
            greedy=playing.greedy is not False,
            workers=workers,
        )

    result = compare_policies(policies, episodes, ceilings=ceilings, workers=workers)
    lead = [f"{market}: {true_market.describe()}. Reward: {reward}."]
    return present(result, f"Policies compared on {market}", lead, files)


def present(result: "Comparison", title: str, lead: list[str], files: Files) -> Output:
    """Write a comparison's ``files``, and return its output. The ``lead`` lines go between findings and tables."""
    from semgym.evaluation.histories import HistoryComparison
    from semgym.readers.profile import Preview
    from semgym.report.comparison_tables import comparison_notes, comparison_tables, findings
    from semgym.report.history_tables import history_findings, history_notes, history_tables
    from semgym.report.rows import comparison_rows
    from semgym.report.table import Part
    from semgym.report.worst_off import worst_off_table

    parts: list[Part]
    if isinstance(result, HistoryComparison):
        parts = [*history_findings(result), *lead, *history_tables(result), *history_notes(result)]
    else:
        parts = [*findings(result), *lead, *comparison_tables(result), *comparison_notes(result)]

    # A page gets passed around, so it leaves out the log's first rows, which name people.
    page_parts = [part for part in parts if not isinstance(part, Preview)]
    if files.report and not isinstance(result, HistoryComparison):
        page_parts.append(worst_off_table(result))

    written = files.write(title, page_parts, result.seed, comparison_rows(result), result)
    return Output(result.to_dict(), [*parts, *written])
