from typing import Annotated

from typer import Argument

from semgym.cli import options as o
from semgym.cli.commands.compare import present
from semgym.cli.groups import Playing, Reading, Work
from semgym.cli.output import Files, Output


def run(
    market: o.MarketName,
    log: Annotated[str, Argument(metavar="LOG", help="A table or PrefLib file of real arrivals.")],
    *,
    playing: Playing,
    by: o.By = None,
    episodes: o.Episodes = None,
    n: o.Replica = 1,
    seed: o.Seed = 0,
    reward: o.RewardName = "rank",
    metric: o.Metrics = None,
    warm_up: o.WarmUp = 0,
    report: o.Report = None,
    csv: o.Csv = None,
    reading: Reading,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Run policies on a log's real arrivals.

    The policies expect the arrivals that MARKET forecasts, and start with its supply.
    """
    policies = playing.policies(("sem", "sd-rtb"))

    from semgym.evaluation.comparison import compare
    from semgym.market.files import load_market
    from semgym.readers.logs import read_log

    files = Files(report, csv, None, [market, log, *playing.files])
    forecast = load_market(market, n)
    arrivals = read_log(log, forecast, by, **reading.options())

    result = compare(
        forecast,
        policies,
        episodes,
        seed,
        reward=reward,
        metrics=o.metrics(metric),
        log=arrivals,
        warm_up=warm_up,
        allow_pickle=playing.allow_pickle,
        workers=work.workers(),
    )

    lead = [*arrivals.notes, "Every episode has the log's arrivals, so intervals cover only the draws."]
    output = present(result, f"{log} replayed against {market}", lead, files)
    output.document["notes"] = arrivals.notes
    return output
