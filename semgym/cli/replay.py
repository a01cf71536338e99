from typing import Annotated

from typer import Argument

from semgym.cli import options as o
from semgym.cli.compare import present
from semgym.cli.output import Files, Output


def run(
    market: o.MarketName,
    log: Annotated[str, Argument(metavar="LOG", help="A table or PrefLib file of real arrivals.")],
    policy: o.Policies = None,
    by: o.By = None,
    episodes: o.Episodes = None,
    n: o.Replica = 1,
    seed: o.Seed = 0,
    reward: o.RewardName = "rank",
    metric: o.Metrics = None,
    warm_up: o.WarmUp = 0,
    env: o.EnvName = None,
    greedy: o.Greedy = None,
    wrapper: o.Wrappers = None,
    normalize: o.Normalize = None,
    frame_stack: o.FrameStack = None,
    allow_pickle: o.AllowPickle = False,
    report: o.Report = None,
    csv: o.Csv = None,
    encoding: o.Encoding = None,
    sheet: o.SheetName = None,
    decimal: o.Decimal = None,
    date_order: o.DateOrder = None,
    id_column: o.IdColumn = None,
    date_column: o.DateColumn = None,
    stay_column: o.StayColumn = None,
    ranking_column: o.RankingColumn = None,
    ignore: o.Ignore = None,
    lower_is_better: o.LowerIsBetter = False,
    acceptable: o.Acceptable = None,
    jobs: o.Jobs = 1,
    json: o.Json = False,
) -> Output:
    """Run policies on a log's real arrivals. MARKET is the forecast and the supply."""
    policies = o.policies(locals(), ("sem", "sd-rtb"))
    reading = o.reading(locals())
    from semgym.evaluation.comparison import compare
    from semgym.market.files import load_market
    from semgym.readers.importer import read_log

    files, forecast = Files(report, csv, None, [market, log, *(policy or [])]), load_market(market, n)
    arrivals = read_log(log, forecast, by, **reading)
    result = compare(
        forecast,
        policies,
        episodes,
        seed,
        reward=reward,
        metrics=o.metrics(metric),
        log=arrivals,
        warm_up=warm_up,
        allow_pickle=allow_pickle,
        workers=o.workers(jobs, None, None),
    )
    lead = [*arrivals.notes, "Every episode has the log's arrivals, so intervals cover only the draws."]
    output = present(result, f"{log} replayed against {market}", lead, files)
    output.document["notes"] = arrivals.notes
    return output
