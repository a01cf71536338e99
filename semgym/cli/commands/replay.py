from functools import partial
from typing import Annotated

from typer import Argument

from semgym.cli import options as o
from semgym.cli.commands.compare import present
from semgym.cli.groups import Learning, Playing, Work
from semgym.cli.output import Files, Output
from semgym.errors import InputError


def run(
    market: Annotated[
        str, Argument(metavar="MARKET", help="A market for LOG. Or, alone, a table with --supply, or dataset:resort.")
    ],
    log: Annotated[str | None, Argument(metavar="[LOG]", help="A table or PrefLib file of real arrivals.")] = None,
    *,
    playing: Playing,
    episodes: o.Episodes = None,
    n: o.Replica = 1,
    seed: o.Seed = 0,
    reward: o.RewardName = "rank",
    metric: o.Metrics = None,
    warm_up: o.WarmUp = 0,
    forecast: o.Forecast = None,
    report: o.Report = None,
    csv: o.Csv = None,
    learning: Learning,
    work: Work,
    json: o.Json = False,
) -> Output:
    """Run policies on real arrivals.

    With MARKET and LOG, the policies expect the arrivals that MARKET forecasts, and start with its supply. A table
    alone is a history, of which they have no forecast. Your own policy is then shown beside the baselines.
    """
    from semgym._internal.plugins import registered
    from semgym.evaluation.comparison import HISTORY_BASELINES, compare
    from semgym.market.files import load_market
    from semgym.readers.logs import read_log

    files = Files(report, csv, None, [market, log, learning.supply, forecast, *playing.files])
    compare_on = partial(
        compare,
        episodes=episodes,
        seed=seed,
        reward=reward,
        forecast=forecast,
        metrics=o.metrics(metric),
        warm_up=warm_up,
        allow_pickle=playing.allow_pickle,
        workers=work.workers(),
    )

    if log is None:
        policies = playing.policies(HISTORY_BASELINES)
        if policies.keys() - registered("semgym.policies").keys():
            policies |= {name: name for name in HISTORY_BASELINES}
        parts = learning.parts(market)
        if parts is None or n != 1:
            raise InputError("give a market and a log, or else a table alone with --supply and without --n.")

        past, future = parts
        notes = future.notes
        lead = [*notes, f"Scored on {future.describe()}."]
        lead += [f"The policies could learn from {past.describe()}."] if past else []
        output = present(compare_on(future, policies, past=past), f"{market} replayed", lead, files)
    else:
        if learning.supply or learning.split or learning.value_column or not learning.stays_known:
            raise InputError("--supply, --split, --value-column and --stays-unknown are for a table with no MARKET.")
        policies = playing.policies(("sem", "sd-rtb"))
        expected = load_market(market, n)
        arrivals = read_log(log, expected, learning.by, **learning.reading.options())

        notes = arrivals.notes
        lead = [*notes, "Every episode has the log's arrivals, so intervals cover only the draws."]
        output = present(compare_on(expected, policies, log=arrivals), f"{log} replayed against {market}", lead, files)

    output.document["notes"] = notes
    return output
