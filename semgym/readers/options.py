"""The choices that settle an ambiguous file. A market remembers them, so that later files are read the same way."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from semgym.errors import InputError, fold, one_of, suggest

NONE = "none"  # in place of a column or a line: the file has no such thing
Titles = str | Sequence[str]

FORM_OPTIONS = ("ranking_column", "choice_column", "score_column", "option_column")  # each selects one form of table
_PREFERENCE_OPTIONS = (*FORM_OPTIONS, "rank_column")
_ALLOWED_VALUES = {
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy", "ymd"),
    "lists": ("ordered", "tied"),
    "zero": ("best", "unacceptable"),
    "stay_unit": ("seconds", "minutes", "hours", "days", "weeks", "months", "periods"),
    "blanks": ("pass", "fail"),
    "blank_ranking": ("nothing", "anything"),
}
_SUPPLY_OPTIONS = ("supply_sheet", "object_column", "capacity_column")
# These are too weighty to carry over to a later file unasked.
_FOR_ONE_FILE = ("blanks", "placed_column", "drop_bad_stays", "value_column")
_FLAGS = ("lower_is_better", "options_as_rows", "keep_latest", "drop_bad_stays")
_REPEATABLE = ("id_column", "choice_column", "score_column", "ignore", "acceptable", "scale")


@dataclass(frozen=True)
class ReadOptions:
    """Options that say how to read a table. Any option that is left out is inferred from the file.

    Name a column by its title, or by its position, as in ``column 3``.

    Args:
        encoding: The file's text encoding, if it isn't Unicode or Windows-1252.
        sheet: The sheet to read from a workbook, or the key to read from a JSON document that holds several tables.
        supply_sheet: The sheet to read from the workbook that holds the supply.
        decimal: The decimal separator, ``point`` or ``comma``.
        date_order: The order of the day, month and year in dates: ``dmy``, ``mdy`` or ``ymd``.
        id_column: The column of people's names, several columns that are joined to make a name, or ``none``.
        date_column: The column of arrival dates, of times or of numbered periods, or ``none``.
        ranking_column: The column with a whole ranking or list in each cell.
        ignore: Columns to leave out.
        lower_is_better: Whether the numbers are ranks rather than scores.
        acceptable: The acceptable PrefLib categories, by name or number.
        stay_column: The column of lengths of stay or dates of leaving, or ``none``.
        count_column: The column that says how many agents a row stands for, or ``none``.
        choice_column: The columns of first, second and later choices, in that order.
        score_column: The columns that hold the scores or ranks, if the table has one column for each object.
        option_column: In a table with a row for each person and object, the column of objects.
        rank_column: In a table with a row for each person and object, the column of ranks or scores.
        lists: ``ordered`` if a list such as ``a, b`` goes from best to worst, or ``tied`` if its objects are equally
            good.
        zero: Whether a rank of 0 is ``best`` or ``unacceptable``.
        scale: The answers that count as acceptable, best first, if people rated each object in words.
        header: The number of the line that holds the column titles, or ``none``.
        options_as_rows: Whether each person has a column rather than a row.
        object_column: The supply table's column of object names.
        capacity_column: The supply table's column of capacities.
        stay_unit: The unit of the lengths of stay: ``seconds``, ``minutes``, ``hours``, ``days``, ``weeks``, ``months``
            or ``periods``.
        household_column: The column that identifies households, or ``none``. People with the same value come together.
        blanks: Whether a blank cell should ``pass`` or ``fail`` a ``require`` rule that refers to its column.
        keep_latest: Whether to keep only the latest row of a person who has several rows.
        placed_column: For ``match``, the column that names the object in which each person is already placed.
        value_column: For a history, the column of what each arrival's placement is worth.
        blank_ranking: Whether a row with no preferences accepts ``nothing``, which is the default, or ``anything``.
        drop_bad_stays: Whether to leave out the rows whose stays end before they begin.
    """

    encoding: str | None = None
    sheet: str | None = None
    supply_sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    id_column: Titles | None = None
    date_column: str | None = None
    ranking_column: str | None = None
    ignore: Titles = ()
    lower_is_better: bool | None = None
    acceptable: Titles = ()
    stay_column: str | None = None
    count_column: str | None = None
    choice_column: Titles = ()
    score_column: Titles = ()
    option_column: str | None = None
    rank_column: str | None = None
    lists: str | None = None
    zero: str | None = None
    scale: Titles = ()
    header: int | str | None = None
    options_as_rows: bool | None = None
    object_column: str | None = None
    capacity_column: str | None = None
    stay_unit: str | None = None
    household_column: str | None = None
    blanks: str | None = None
    keep_latest: bool | None = None
    placed_column: str | None = None
    value_column: str | None = None
    blank_ranking: str | None = None
    drop_bad_stays: bool | None = None

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            _check_value(name, value)

    @classmethod
    def of(cls, mapping: Mapping[str, Any]) -> "ReadOptions":
        """Build the options from a ``mapping``, such as keyword arguments or a market's ``layout``."""
        known = [field.name for field in fields(cls)]
        for name in mapping:
            if name not in known:
                raise InputError(f"unknown option {name!r} for reading a table. {suggest(name, known)}")
        return cls(**mapping)

    @property
    def ignored(self) -> list[str]:
        """The titles of the columns to leave out."""
        return as_list(self.ignore)

    def given(self) -> dict[str, Any]:
        """The options that are set."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value not in (None, (), [], "")}

    def to_remember(self) -> dict[str, Any]:
        """Return the options that also apply to later files, in the form that a market's ``layout`` stores."""
        kept = {name: value for name, value in self.given().items() if name not in _SUPPLY_OPTIONS + _FOR_ONE_FILE}
        return {
            name: list(value) if name in _REPEATABLE and not isinstance(value, str) else value
            for name, value in kept.items()
        }

    def recalling(self, usual: "ReadOptions", titles: Collection[str]) -> "ReadOptions":
        """Return a copy of these options, with the unset options filled in from the ``usual`` options.

        A usual option that names columns is used only if those columns are among ``titles``, the column titles of the
        table being read.
        """
        given = self.given()
        claimed = {fold(title) for name in given if _names_columns(name) for title in as_list(given[name])}
        available = ({fold(title) for title in titles} - claimed) | {NONE}
        form_is_given = any(name in given for name in _PREFERENCE_OPTIONS)

        recalled: dict[str, Any] = {}
        for name, value in usual.given().items():
            if name == "ignore":
                also_ignored = [title for title in as_list(value) if fold(title) in available]
                recalled[name] = self.ignored + also_ignored
            elif name in given or (name in _PREFERENCE_OPTIONS and form_is_given):
                continue
            elif not _names_columns(name) or all(fold(title) in available for title in as_list(value)):
                recalled[name] = value

        # A remembered unit belongs to the remembered column.
        stay_column = recalled.get("stay_column", self.stay_column)
        if fold(stay_column or "") != fold(usual.stay_column or ""):
            recalled.pop("stay_unit", None)
        return replace(self, **recalled)


def as_list(texts: str | Iterable[str] | None) -> list[str]:
    """The value of an argument that takes one text, several or none."""
    if texts is None:
        return []
    return [texts] if isinstance(texts, str) else list(texts)


def _names_columns(option: str) -> bool:
    return option.endswith("_column") or option == "ignore"


def _check_value(name: str, value: Any) -> None:
    if name in _ALLOWED_VALUES:
        one_of(value, _ALLOWED_VALUES[name], name.replace("_", " "))
    elif name == "header":
        is_line_number = str(value).isascii() and str(value).isdigit()
        if value != NONE and not is_line_number:
            raise InputError(f"the header is a line's number or none, not {value!r}.")
    elif name in _FLAGS:
        if value not in (True, False):
            raise InputError(f"{name} is true or false, not {value!r}.")
    elif not (isinstance(value, str) or (name in _REPEATABLE and _is_texts(value))):
        raise InputError(f"{name} takes text, not {value!r}.")


def _is_texts(value: Any) -> bool:
    return isinstance(value, Collection) and all(isinstance(item, str) for item in value)
