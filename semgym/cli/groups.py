"""Options that go together. A command names a group as one parameter, and the command line gets each of its fields."""

import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from semgym._internal.parallel import Workers
from semgym.cli.options import ENVS, By, path_or_number
from semgym.errors import InputError

if TYPE_CHECKING:
    from semgym.market.history import History
    from semgym.policy.protocol import PolicyLike

_Model = partial(Option, rich_help_panel="Your own model")
_Work = partial(Option, rich_help_panel="Cores and clusters")
_Column = partial(Option, metavar="COLUMN", rich_help_panel="Columns (give a title, or a position like 'column 3')")
_History = partial(Option, rich_help_panel="A table as a history")
_Table = partial(Option, rich_help_panel="Reading the table")


def parameters(command: Callable[..., Any]) -> list[inspect.Parameter]:
    """The command's own parameters, with each group's fields in place of the group."""
    found = []
    for parameter in inspect.signature(command).parameters.values():
        group = parameter.annotation
        found += parameters(group) if isinstance(group, type) and is_dataclass(group) else [parameter]
    return [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in found]


def call(command: Callable[..., Any], values: dict[str, Any]) -> Any:
    """Call a command with the ``values`` of its ``parameters``."""
    arguments = {}
    for name, parameter in inspect.signature(command).parameters.items():
        group = parameter.annotation
        arguments[name] = call(group, values) if isinstance(group, type) and is_dataclass(group) else values[name]
    return command(**arguments)


@dataclass
class Playing:
    """Which policies to play, and what a model of the user's own can't say about itself."""

    policy: Annotated[
        list[str] | None,
        Option(metavar="POLICY", help="A built-in policy, a saved model's file, or module:function. Repeatable."),
    ] = None
    env: Annotated[
        str | None,
        _Model(metavar="NAME", help=f"The env that your model plays or trains on: {ENVS}, or module:class."),
    ] = None
    greedy: Annotated[
        bool | None,
        _Model("--greedy/--no-greedy", help="Whether the env allows only an arrival's best objects that are free."),
    ] = None
    wrapper: Annotated[
        list[str] | None,
        _Model(
            metavar="MODULE:CALLABLE",
            help="A wrapper that your model trained behind, or none. Repeat it, innermost first.",
        ),
    ] = None
    normalize: Annotated[
        str | None, _Model(metavar="FILE", help="Your model's saved VecNormalize, or none if it saw raw observations.")
    ] = None
    frame_stack: Annotated[
        int | None, _Model(metavar="FRAMES", help="The number of frames in your model's VecFrameStack.")
    ] = None
    batched: Annotated[
        bool | None,
        _Model("--batched", help="Your policy takes a batch of observations, and returns a batch of actions."),
    ] = None
    allow_pickle: Annotated[
        bool, _Model("--allow-pickle", help="Load stable-baselines3 .zip files, which can run code.")
    ] = False

    @property
    def files(self) -> list[str | None]:
        """What may be the names of its inputs."""
        return [*(self.policy or []), self.normalize]

    def policies(self, defaults: tuple[str, ...], trains: bool = False) -> dict[str, "PolicyLike"]:
        """By name. The options for models go to those that can't speak for themselves, or to what it ``trains``."""
        from semgym._internal.plugins import registered
        from semgym.policy.protocol import Model
        from semgym.policy.registry import is_file_name
        from semgym.policy.sb3.archives import is_archive

        def is_model(name: str) -> bool:
            return is_archive(name) if is_file_name(name) else name not in registered("semgym.policies")

        names = self.policy or defaults
        settings: dict[str, Any] = {
            "env": None if trains else self.env,
            "greedy": self.greedy,
            "wrappers": [] if self.wrapper == ["none"] else self.wrapper or None,
            "normalize": False if self.normalize == "none" else self.normalize,
            "frame_stack": self.frame_stack,
            "batched": self.batched or None,
        }

        given = [name for name, value in settings.items() if value is not None and not (trains and name == "greedy")]
        if given and not any(map(is_model, names)):
            flags = ", ".join("--" + name.replace("_", "-").removesuffix("s") for name in given)
            warnings.warn(
                f"{flags} had no effect: they apply only to a .zip or a module:callable policy.", stacklevel=2
            )
        return {name: Model(name, **settings) if is_model(name) else name for name in names}


@dataclass
class Work:
    """Where the work runs."""

    jobs: Annotated[int, _Work(metavar="N", help="The number of processes to use; -1 means one for each core.")] = 1
    scheduler: Annotated[
        str | None, _Work(metavar="ADDRESS", help="Run on the Dask cluster that has this scheduler.")
    ] = None
    checkpoint: Annotated[
        str | None,
        _Work(metavar="FOLDER", help="Save finished work in this folder, so that an interrupted command can resume."),
    ] = None

    def workers(self) -> Workers:
        return Workers(self.jobs, self.scheduler, self.checkpoint, progress=True)


@dataclass
class Reading:
    """How to read a table."""

    id_column: Annotated[
        list[str] | None, _Column(help="The column of people's names, or none. Repeat it to join several columns.")
    ] = None
    date_column: Annotated[str | None, _Column(help="The column of arrival dates, times or periods, or none.")] = None
    stay_column: Annotated[str | None, _Column(help="The column of lengths of stay, or of leaving dates.")] = None
    household_column: Annotated[
        str | None, _Column(help="Rows with the same value in this column arrive as one household.")
    ] = None
    placed_column: Annotated[
        str | None, _Column(help="For match: the column that says where people are placed already.")
    ] = None
    count_column: Annotated[
        str | None, _Column(help="The column that says how many people a row stands for, or none.")
    ] = None
    ranking_column: Annotated[
        str | None, _Column(help="The column of whole rankings like 'a = b > c', or of lists.")
    ] = None
    choice_column: Annotated[
        list[str] | None, _Column(help="A column that holds one choice. Repeat it, first choice first.")
    ] = None
    score_column: Annotated[
        list[str] | None, _Column(help="A column of scores for one object. Repeat it for each object.")
    ] = None
    option_column: Annotated[
        str | None, _Column(help="The column of objects, if a person has a row for each object; or none.")
    ] = None
    rank_column: Annotated[str | None, _Column(help="The column of ranks or scores in such a table, or none.")] = None
    ignore: Annotated[list[str] | None, _Column(help="A column to leave out. Repeatable.")] = None
    lower_is_better: Annotated[
        bool | None, _Table("--lower-is-better/--higher-is-better", help="Whether the numbers are ranks or scores.")
    ] = None
    stay_unit: Annotated[
        str | None, _Table(metavar="UNIT", help="The unit of --stay-column: from seconds to months, or periods.")
    ] = None
    blanks: Annotated[
        str | None, _Table(metavar="ANSWER", help="Whether a person's blank cell meets a --require rule: pass or fail.")
    ] = None
    blank_ranking: Annotated[
        str | None, _Table(metavar="MEANING", help="What a row with no preferences accepts: nothing or anything.")
    ] = None
    drop_bad_stays: Annotated[
        bool | None, _Table("--drop-bad-stays", help="Leave out the rows whose stays end before they begin.")
    ] = None
    keep_latest: Annotated[
        bool | None, _Table("--keep-latest/--keep-all", help="Whether to keep only each person's latest row.")
    ] = None
    zero: Annotated[str | None, _Table(metavar="MEANING", help="What a rank of 0 means: best or unacceptable.")] = None
    lists: Annotated[str | None, _Table(metavar="KIND", help="How to read a list like 'a, b': ordered or tied.")] = None
    scale: Annotated[
        str | None, _Table(metavar="WORD,...", help="The answers that mean an object is acceptable, best first.")
    ] = None
    acceptable: Annotated[
        str | None, _Table(metavar="NAME,...", help="The acceptable PrefLib categories, by name or number.")
    ] = None
    header: Annotated[
        str | None, _Table(metavar="LINE", help="The number of the line that holds the column titles, or none.")
    ] = None
    options_as_rows: Annotated[
        bool | None,
        _Table("--options-as-rows/--people-as-rows", help="Whether each row of the table is an object or a person."),
    ] = None
    sheet: Annotated[
        str | None, _Table(metavar="NAME", help="The sheet of a workbook, or the key of a JSON file, to read.")
    ] = None
    encoding: Annotated[
        str | None, _Table(metavar="NAME", help="The file's text encoding, if it isn't Unicode or Windows-1252.")
    ] = None
    decimal: Annotated[str | None, _Table(metavar="MARK", help="The decimal mark: point or comma.")] = None
    date_order: Annotated[
        str | None, _Table(metavar="ORDER", help="The order of day, month and year in dates: dmy, mdy or ymd.")
    ] = None

    def options(self) -> dict[str, Any]:
        """As ``ReadOptions`` takes them."""
        given = {name: value for name, value in asdict(self).items() if value not in (None, [])}
        for name in given.keys() & {"acceptable", "scale"}:
            given[name] = [word.strip() for word in given[name].split(",")]
        return given


@dataclass
class Learning:
    """How to read a table as a history, and where its past ends."""

    reading: Reading
    supply: Annotated[
        str | None, _History(metavar="FILE_OR_NUMBER", help="A table of capacities, or one number for every object.")
    ] = None
    value_column: Annotated[
        str | None, _History(metavar="COLUMN", help="The column of what each arrival's placement is worth.")
    ] = None
    split: Annotated[
        str | None,
        _History(metavar="DATE", help="Learn from what is before this date, and score the rest. It may be a share."),
    ] = None
    stays_known: Annotated[
        bool, _History("--stays-known/--stays-unknown", help="Whether a stay is known on arrival, as a booking's is.")
    ] = True
    by: By = None

    def parts(self, table: str) -> "tuple[History | None, History] | None":
        """The table's past and its future. Without --split it is all future, and without --supply it is no history."""
        from semgym.market.datasets import as_history
        from semgym.readers.histories import read_history

        options = self.reading.options()
        if history := as_history(table):
            if self.supply or self.value_column or self.by or options:
                raise InputError(f"{table} is read already, so of the options for a table it takes only --split.")
            history = replace(history, stays_known=self.stays_known)
        elif self.supply is not None:
            supply: Any = path_or_number(self.supply)
            options |= {"by": self.by, "stays_known": self.stays_known, "value_column": self.value_column}
            history = read_history(table, supply, **options)
        elif self.value_column or self.split or not self.stays_known:
            raise InputError("a history needs the objects' capacities. Give a table or a number with --supply.")
        else:
            return None

        if self.split is None:
            return None, history
        return history.split(float(self.split) if re.fullmatch(r"0?\.[0-9]+", self.split) else self.split)
