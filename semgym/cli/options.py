"""Arguments and options that several commands share."""

import re
from functools import partial
from typing import Annotated

from typer import Argument, Option

from semgym.catalog import PLACING_ENVS
from semgym.errors import InputError
from semgym.evaluation.metrics import COSTLY

OutputOption = partial(Option, rich_help_panel="Output")
TrainingOption = partial(Option, rich_help_panel="Training")

MarketName = Annotated[str, Argument(metavar="MARKET", help="A scenario's name, dataset:NAME or a market file.")]
Replica = Annotated[int, Option("--n", metavar="N", help="Multiply arrivals, supply and inflow by this.")]
Seed = Annotated[int, Option(metavar="N", help="Seed of every draw.")]
Episodes = Annotated[
    int | None, Option(metavar="N", help="Episodes for each policy. The default depends on the market's size.")
]
RewardName = Annotated[str, Option("--reward", metavar="NAME", help="rank or placement.")]
Metrics = Annotated[
    list[str] | None,
    Option("--metric", metavar="NAME", help=f"Add a costly metric: {', '.join(COSTLY)}, or all. Repeatable."),
]
WarmUp = Annotated[
    int, Option(metavar="PERIODS", help="Play this many first periods, but leave them out of the metrics.")
]
Sizes = Annotated[str, Option(metavar="N,N,...", help="The replicas to try.")]
By = Annotated[str | None, Option(metavar="UNIT", help="Group a dated log by day, week or month.")]
Author = Annotated[str | None, Option("--by", metavar="WHO", help="Who is making this entry, for the history.")]

Steps = Annotated[int | None, TrainingOption(metavar="N", help="Training steps. The default depends on the algorithm.")]
Seeds = Annotated[int, TrainingOption(metavar="N", help="Train this many agents, with seeds counting up from --seed.")]
ENVS = ", ".join(record.name for record in PLACING_ENVS.values())

Json = Annotated[bool, OutputOption("--json", help="Print one JSON document.")]
Report = Annotated[str | None, OutputOption(metavar="FILE.html", help="Write a self-contained page.")]
Csv = Annotated[str | None, OutputOption("--csv", metavar="FILE", help="Write the rows behind the result.")]
PlotFile = Annotated[
    str | None,
    OutputOption("--plot", metavar="FILE", help="Where the plot goes. Without --report or --json: semgym-COMMAND.png."),
]


def sizes(text: str) -> list[int]:
    """Parse the value of --sizes."""
    if not re.fullmatch(r" *[0-9]{1,15} *(, *[0-9]{1,15} *)*", text):
        raise InputError(f"--sizes takes whole numbers separated by commas, like 1,10,100, not {text!r}.")
    return [int(size) for size in text.split(",")]


def metrics(names: list[str] | None) -> list[str]:
    """Parse the values of --metric. Each may list several metrics, and may have hyphens for underscores."""
    return [name.strip().replace("-", "_") for given in names or [] for name in given.split(",")]


def units(entries: list[str] | None, option: str) -> list[tuple[str, int]]:
    """Parse the ``OBJECT=UNITS`` values of an ``option``."""
    pairs = []
    for entry in entries or []:
        found = re.fullmatch(r"(?P<object>.+?) *= *(?P<units>[0-9]{1,15})", entry)
        if not found:
            raise InputError(f"{option} takes an object and a whole number, like 'Birch Lodge=2', not {entry!r}.")
        pairs.append((found["object"], int(found["units"])))
    return pairs
