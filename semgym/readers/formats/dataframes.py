"""A pandas DataFrame as a table. pandas is never imported here, since whoever has a DataFrame has imported it."""

import os
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from semgym._internal.limits import check_limit
from semgym._internal.optional import is_data_frame
from semgym._internal.storage import PathLike
from semgym.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

TableLike: TypeAlias = "PathLike | DataFrame"  # what a caller may give wherever a table is asked for


@dataclass(frozen=True, eq=False)
class LabelledDataFrame:
    """A DataFrame, with the words that messages use in place of a file's name."""

    label: str  # such as "the supply's DataFrame"
    data: "DataFrame"

    def __str__(self) -> str:
        return self.label

    def cells(self) -> list[list[str]]:
        """The titles, and then each row's cells as text."""
        check_limit("rows in a file", len(self.data), self.label)
        frame = self.data

        # An index of plain numbers only counts the rows. Any other index names them.
        index = frame.index
        if any(name is not None for name in index.names):
            is_column_too = all(name in frame.columns for name in index.names)
            frame = frame.reset_index(drop=is_column_too, allow_duplicates=True)
        elif index.dtype.kind not in "iu":
            frame = frame.rename_axis("date" if index.dtype.kind == "M" else "index").reset_index(allow_duplicates=True)

        values = frame.astype(object).where(frame.notna(), "")
        return [list(map(_as_cell, row)) for row in (frame.columns, *values.itertuples(index=False, name=None))]


Source = PathLike | LabelledDataFrame  # a table as the readers take it


def as_source(table: Any, whose: str) -> Source:
    """A path as it is, or a DataFrame with a label such as "the supply's DataFrame"."""
    if is_data_frame(table):
        return LabelledDataFrame(f"the {whose} DataFrame", table)
    if not isinstance(table, str | os.PathLike):
        raise InputError(f"the {whose} table is a path or a pandas DataFrame, not a {type(table).__name__}.")
    return table


def file_name(source: Source) -> str:
    """The name of the file, which is empty for a DataFrame."""
    return "" if isinstance(source, LabelledDataFrame) else Path(source).name


def file_ending(source: Source) -> str:
    return Path(file_name(source)).suffix.lower()


def _as_cell(value: Any) -> str:
    """A list is in order of preference, and a set or a list within a list is a tie."""
    if isinstance(value, list | tuple | np.ndarray):
        return " > ".join(_as_cell(set(item) if isinstance(item, list | tuple) else item) for item in value)
    if isinstance(value, set | frozenset):
        return " = ".join(sorted(map(_as_cell, value)))
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%d %H:%M:%S%z").removesuffix(" 00:00:00")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).encode(errors="replace").decode()  # no file can hold a lone surrogate
