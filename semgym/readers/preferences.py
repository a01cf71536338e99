"""Reads the preferences in a file, whether it is a table or a PrefLib file."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from semgym.errors import InputError
from semgym.readers.formats.dataframes import LabelledDataFrame, Source, file_ending
from semgym.readers.layouts.preflib import PREFLIB_ENDINGS, read_preflib
from semgym.readers.layouts.tables import read_table
from semgym.readers.options import ReadOptions
from semgym.readers.profile import PreferenceProfile
from semgym.readers.rules.rulebook import Rulebook


def read_preferences(
    path: Source,
    objects: Sequence[str] | None,
    options: ReadOptions,
    notes: list[str],
    market_layout: Mapping[str, Any] | None = None,
    rules: Rulebook | None = None,
) -> PreferenceProfile:
    """Without ``objects``, the file names the objects. The ``market_layout`` fills gaps in the ``options``.

    With ``rules``, a table's rankings follow from its people's facts.
    """
    try:
        remembered = ReadOptions.of(market_layout or {})
    except InputError as error:
        raise InputError(f"the market's [layout]: {error}") from None

    ending = file_ending(path)
    with _without_garbage_collection():
        if isinstance(path, LabelledDataFrame) or ending not in (*PREFLIB_ENDINGS, ".cat"):
            profile = read_table(path, objects, options, remembered, notes, rules)
        elif rules or options.household_column:
            raise InputError(f"{path}: a PrefLib file has no columns, so neither rules nor households can apply.")
        elif ending == ".cat":  # the market may remember which categories are acceptable
            profile = read_preflib(path, objects, options.recalling(remembered, []), notes)
        else:
            profile = read_preflib(path, objects, options, notes)

    if not any(profile.counts):
        raise InputError(f"{path}, line {profile.lines[0]}: every count is 0, so nobody arrives. Correct the counts.")
    return profile


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Rows make millions of small tuples and no cycles, so the collector's passes would double the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
