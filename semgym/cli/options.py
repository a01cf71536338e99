"""Arguments and options that several commands share."""

import os
import re
from functools import partial
from typing import Annotated

from typer import Argument, Option

from semgym.envs.catalog import PLACING_ENVS
from semgym.errors import InputError
from semgym.evaluation.metrics import COSTLY

OutputOption = partial(Option, rich_help_panel="Output")
TrainingOption = partial(Option, rich_help_panel="Training")

MarketName = Annotated[
    str, Argument(metavar="MARKET", help="A market file, dataset:NAME, or a name from `semgym scenarios`.")
]
Replica = Annotated[int, Option("--n", metavar="N", help="Scale the market up to N times as many arrivals and units.")]
Seed = Annotated[int, Option(metavar="N", help="The random seed. The same seed gives the same result.")]
Episodes = Annotated[
    int | None, Option(metavar="N", help="The number of episodes for each policy. The default depends on the market.")
]
RewardName = Annotated[
    str, Option("--reward", metavar="NAME", help="rank pays more for a better choice. placement pays 1 for any object.")
]
Metrics = Annotated[
    list[str] | None,
    Option("--metric", metavar="NAME", help=f"Also compute a slow metric: {', '.join(COSTLY)}, or all. Repeatable."),
]
WarmUp = Annotated[int, Option(metavar="PERIODS", help="Leave this many periods at the start out of the metrics.")]
Forecast = Annotated[
    str | None,
    Option(metavar="MARKET", help="The market whose arrivals the policies expect, or none. The default is the truth."),
]
Sizes = Annotated[str, Option(metavar="N,N,...", help="The market sizes to try, each as a multiple of MARKET.")]
By = Annotated[
    str | None,
    Option(metavar="UNIT", help="The length of a period in a log with dates: month, week, day, hour, or like 15min."),
]
Author = Annotated[str | None, Option("--by", metavar="WHO", help="Who is making this entry, for the history.")]

Steps = Annotated[
    int | None, TrainingOption(metavar="N", help="The number of training steps. The default depends on the algorithm.")
]
Seeds = Annotated[int, TrainingOption(metavar="N", help="Train this many agents, with seeds counting up from --seed.")]
ENVS = ", ".join(record.name for record in PLACING_ENVS.values())

Json = Annotated[bool, OutputOption("--json", help="Print the result as JSON, in place of tables.")]
Report = Annotated[str | None, OutputOption(metavar="FILE.html", help="Also write the result as a single HTML page.")]
Csv = Annotated[str | None, OutputOption("--csv", metavar="FILE", help="Also write the underlying rows to a CSV file.")]
PlotFile = Annotated[
    str | None,
    OutputOption(
        "--plot", metavar="FILE", help="The plot's file. Without --report or --json, the default is semgym-COMMAND.png."
    ),
]


def sizes(text: str, option: str = "--sizes") -> list[int]:
    """Parse the value of --sizes, or of another ``option`` that takes a list of numbers."""
    if not re.fullmatch(r" *[0-9]{1,15} *(, *[0-9]{1,15} *)*", text):
        raise InputError(f"{option} takes whole numbers separated by commas, like 1,10,100, not {text!r}.")
    return [int(size) for size in text.split(",")]


def path_or_number(supply: str | None) -> str | int | None:
    """The value of ``--supply``. Digits are a number of units, unless a file has that name."""
    if supply is not None and re.fullmatch(r"-?[0-9]{1,18}", supply) and not os.path.isfile(supply):
        return int(supply)
    return supply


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
