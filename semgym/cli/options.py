"""Arguments and options that several commands share."""

import re
import warnings
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from semgym.catalog import PLACING_ENVS
from semgym.errors import InputError
from semgym.evaluation.metrics import COSTLY
from semgym.parallel import Workers

if TYPE_CHECKING:
    from semgym.policy.protocol import PolicyLike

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
    list[str] | None, Option("--metric", help=f"Add a costly metric: {', '.join(COSTLY)}, or all. Repeatable.")
]
WarmUp = Annotated[
    int, Option(metavar="PERIODS", help="Play this many first periods, but leave them out of the metrics.")
]
Sizes = Annotated[str, Option(help="The replicas to try, separated by commas.")]
AllowPickle = Annotated[bool, Option("--allow-pickle", help="Load stable-baselines3 .zip files, which can run code.")]

Steps = Annotated[int | None, Option(help="Training steps. The default depends on the algorithm.")]
Seeds = Annotated[int, Option(help="Train this many agents, with seeds counting up from --seed.")]
_ENVS = ", ".join(record.name for record in PLACING_ENVS.values())
EnvName = Annotated[str | None, Option("--env", help=f"The env to train on, or that your policy plays: {_ENVS}.")]
Greedy = Annotated[
    bool | None,
    Option("--greedy/--no-greedy", help="Whether a learner, or your model, must give the best class in stock."),
]
Wrappers = Annotated[
    list[str] | None,
    Option(
        "--wrapper", metavar="MODULE:CALLABLE", help="Wraps an env as your model's was. Repeatable, innermost first."
    ),
]
Normalize = Annotated[
    str | None, Option(metavar="FILE", help="Your model's saved VecNormalize, or none if it saw raw observations.")
]
FrameStack = Annotated[int | None, Option(metavar="FRAMES", help="The frames in your model's VecFrameStack.")]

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
StayColumn = Annotated[
    str | None, Option(metavar="COLUMN", help="The column of stays: lengths in periods, or dates of leaving.")
]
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
    return [name.strip().replace("-", "_") for given in names or [] for name in given.split(",")]


def policies(arguments: dict[str, Any], defaults: tuple[str, ...]) -> dict[str, "PolicyLike"]:
    """A command's policies by name. Its options for models go to those that can't speak for themselves."""
    from semgym.policy import sb3
    from semgym.policy.protocol import Model
    from semgym.policy.registry import is_file_name, registered

    def is_model(name: str) -> bool:
        return sb3.is_archive(name) if is_file_name(name) else name not in registered("semgym.policies")

    names, trains = arguments["policy"] or defaults, arguments.get("train")
    normalize = False if arguments["normalize"] == "none" else arguments["normalize"]
    settings = {
        "env": None if trains else arguments["env"],
        "greedy": arguments["greedy"],
        "wrappers": arguments["wrapper"] or None,
        "normalize": normalize,
        "frame_stack": arguments["frame_stack"],
    }
    given = [name for name, value in settings.items() if value is not None and not (trains and name == "greedy")]
    if given and not any(map(is_model, names)):
        flags = ", ".join("--" + name.replace("_", "-").rstrip("s") for name in given)
        warnings.warn(f"{flags} had no effect: no policy here is a model's archive or a module:callable.", stacklevel=2)
    return {name: Model(name, **settings) if is_model(name) else name for name in names}


def reading(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a command's arguments that say how to read a table."""
    from dataclasses import fields

    from semgym.readers.options import ReadOptions

    given = {field.name: arguments[field.name] for field in fields(ReadOptions) if arguments.get(field.name)}
    if "acceptable" in given:
        given["acceptable"] = given["acceptable"].split(",")
    return given
