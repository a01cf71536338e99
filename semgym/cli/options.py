"""Arguments and options that several commands share."""

import re
from typing import Annotated, Any

from typer import Argument, Option

from semgym.errors import InputError
from semgym.parallel import Workers

MarketName = Annotated[str, Argument(metavar="MARKET", help="A scenario's name or a market file.")]
Replica = Annotated[int, Option("--n", help="Multiply arrivals, supply and inflow by this.")]
Seed = Annotated[int, Option(help="Seed of every draw.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Policies = Annotated[
    list[str] | None, Option("--policy", help="A policy's name, module:callable or a saved agent. Repeatable.")
]
Episodes = Annotated[int | None, Option(help="Episodes for each policy. The default depends on the market's size.")]
RewardName = Annotated[str, Option("--reward", help="rank or placement.")]
Metrics = Annotated[
    list[str] | None, Option("--metric", help="Add a costly metric: regret, efficiency_gap, envy, or all. Repeatable.")
]
Sizes = Annotated[str, Option(help="The replicas to try, separated by commas.")]
AllowPickle = Annotated[bool, Option("--allow-pickle", help="Load stable-baselines3 .zip files, which can run code.")]

Steps = Annotated[int | None, Option(help="Training steps. The default depends on the algorithm.")]
Seeds = Annotated[int, Option(help="Train this many agents, with seeds counting up from --seed.")]
EnvName = Annotated[
    str | None, Option("--env", help="The env to train on: Sequential-v0, PostedPrice-v0 or Matching-v0.")
]
Greedy = Annotated[bool, Option(help="With --no-greedy, a learner on Sequential-v0 may refuse or downgrade.")]

Report = Annotated[str | None, Option(metavar="FILE.html", help="Write a self-contained page.")]
Csv = Annotated[str | None, Option("--csv", metavar="FILE", help="Write the rows behind the result.")]
PlotFile = Annotated[
    str | None,
    Option("--plot", metavar="FILE", help="Where the plot goes. Without --report or --json: semgym-COMMAND.png."),
]

Jobs = Annotated[int, Option(help="Processes to use; -1 for one per core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")]
Checkpoint = Annotated[
    str | None, Option(metavar="FOLDER", help="Keep finished work here, so that the same command resumes.")
]

By = Annotated[str | None, Option(help="Group a dated log by day, week or month.")]
Encoding = Annotated[str | None, Option(help="The text's encoding, where it isn't Unicode or Windows-1252.")]
SheetName = Annotated[str | None, Option("--sheet", help="Which sheet of a workbook.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: point or comma.")]
DateOrder = Annotated[str | None, Option(help="dmy, mdy or ymd.")]
IdColumn = Annotated[str | None, Option(help="The column of names, or none.")]
DateColumn = Annotated[str | None, Option(help="The column of arrival dates.")]
RankingColumn = Annotated[str | None, Option(help="The column of rankings like 'a = b > c'.")]
Ignore = Annotated[list[str] | None, Option(help="A column to leave out. Repeatable.")]
LowerIsBetter = Annotated[bool, Option("--lower-is-better", help="The scores are ranks, with 1 the best.")]
Acceptable = Annotated[str | None, Option(help="The acceptable PrefLib categories: names or numbers, with commas.")]


def workers(jobs: int, scheduler: str | None, checkpoint: str | None) -> Workers:
    return Workers(jobs, scheduler, checkpoint, progress=True)


def sizes(text: str) -> list[int]:
    if not re.fullmatch(r" *[0-9]{1,15} *(, *[0-9]{1,15} *)*", text):
        raise InputError(f"--sizes takes whole numbers separated by commas, like 1,10,100, not {text!r}.")
    return [int(size) for size in text.split(",")]


def metrics(names: list[str] | None) -> list[str]:
    from semgym.evaluation.evaluate import METRICS

    asked = [name.strip().replace("-", "_") for given in names or [] for name in given.split(",")]
    return list(METRICS) if "all" in asked else asked


def reading(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a command's arguments that say how to read a table."""
    from dataclasses import fields

    from semgym.readers.options import ReadOptions

    given = {field.name: arguments[field.name] for field in fields(ReadOptions) if arguments.get(field.name)}
    if "acceptable" in given:
        given["acceptable"] = given["acceptable"].split(",")
    return given
