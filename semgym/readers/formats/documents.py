"""A JSON document as a table. The document may hold names with lists, names with scores, or records."""

import json
from collections.abc import Collection
from typing import Any, TypeGuard, cast

from semgym._internal.storage import PathLike
from semgym.errors import InputError, fold
from semgym.readers import vocabulary as vocab
from semgym.readers.formats.sheet import Row, clean, tidy
from semgym.readers.formats.workbooks import SheetChoice


class _Pairs(list[tuple[str, Any]]):
    """A JSON object's keys and values. Unlike a dict, this list keeps a repeated key."""


def json_rows(path: PathLike, text: str, choice: SheetChoice, notes: list[str], ignored: Collection[str]) -> list[Row]:
    """A header, and then a row for each entry, numbered from 1. A record's ``ignored`` keys may hold anything."""
    try:
        document = json.loads(text, object_pairs_hook=_Pairs, parse_int=str, parse_float=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}, line {getattr(error, 'lineno', 1)}: isn't valid JSON ({error}).") from None

    if _holds_several_tables(document):
        key = _chosen_key(path, [key for key, _ in document], choice)
        notes.append(f"{path}: holds several tables, and {clean(key)!r} is read ({choice.flag}).")
        document = dict(document)[key]

    try:
        return tidy(Row(number, cells) for number, cells in enumerate(_table(document, set(map(fold, ignored)))))
    except (InputError, RecursionError) as error:
        cause = error if isinstance(error, InputError) else "is nested too deeply."
        raise InputError(f'{path}: {cause} Write it like {{"Ada": ["Elm", "Oak"]}}.') from None


def _holds_several_tables(document: Any) -> bool:
    """Whether the document is like ``{"homes": {...}, "people": {...}}``. Records would share their keys instead."""
    if not isinstance(document, _Pairs) or len(document) < 2:
        return False
    keys_of_tables = [
        {key for key, _ in value} if isinstance(value, _Pairs) else set()
        for _, value in document
        if _is_whole_table(value)
    ]
    shared = set.intersection(*keys_of_tables) if len(keys_of_tables) > 1 else set()
    is_keyed_by_role = any(vocab.is_just(key, vocab.PERSON, vocab.OBJECT, vocab.RANKING) for key, _ in document)
    return bool(keys_of_tables) and (is_keyed_by_role or not shared)


def _chosen_key(path: PathLike, keys: list[str], choice: SheetChoice) -> str:
    """The key that was asked for, or else the only key that speaks of people."""
    about_people = [key for key in keys if vocab.PERSON.is_in(key)]
    if choice.asked is None and choice.flag == "--sheet" and len(about_people) == 1:
        choice = choice._replace(remembered=choice.remembered or about_people[0])
    return cast(str, choice.among(keys, path, "tables"))


def _table(document: Any, ignored: set[str]) -> list[list[str]]:
    """The titles, and then each entry's cells."""
    if not isinstance(document, list) or not document:
        raise InputError("holds no entries.")

    # An array holds either records, or entries that are named by their position.
    if _is_array(document):
        if all(isinstance(entry, _Pairs) for entry in document):
            return _from_records(document, ignored)
        document = _Pairs((str(number), entry) for number, entry in enumerate(document, 1))

    values = [value for _, value in document]
    if len(values) == 1 and _is_whole_table(values[0]):  # such as {"preferences": {...}}
        return _table(values[0], ignored)
    if all(isinstance(value, _Pairs) for value in values):
        return _from_records([_Pairs([("name", name), *value]) for name, value in document], ignored)
    if any(isinstance(value, list) for value in values):
        return _from_lists(document)
    return _from_single_values(document)


def _is_array(value: Any) -> TypeGuard[list[Any]]:
    """Whether the value is a JSON array. An object's ``_Pairs`` are a list too."""
    return type(value) is list


def _is_whole_table(value: Any) -> bool:
    """Whether the value holds many entries, rather than one person's preferences."""
    if isinstance(value, _Pairs):
        return bool(value) and all(isinstance(inner, list) for _, inner in value)
    return _is_array(value) and bool(value) and all(isinstance(inner, _Pairs) for inner in value)


def _from_single_values(entries: _Pairs) -> list[list[str]]:
    """The table for ``{"Ada": "Elm > Oak"}``, or for a supply such as ``{"Elm": 2}``."""
    rows = [[clean(name), _cell(value)] for name, value in entries]
    title = "capacity" if all(cell.isdigit() for _, cell in rows) else "preferences"
    return [["name", title], *rows]


def _from_lists(entries: _Pairs) -> list[list[str]]:
    """The table for ``{"Ada": ["Elm", "Oak"]}``, with a column for each choice."""
    rows = []
    for name, value in entries:
        choices = value if _is_array(value) else [value]
        rows.append([clean(name), *map(_cell, choices)])

    width = max(2, *map(len, rows))
    return [["name", *(f"choice {rank}" for rank in range(1, width))], *rows]


def _from_records(records: list[_Pairs], ignored: set[str]) -> list[list[str]]:
    """The table with a column for each key of the records."""
    titles = list(dict.fromkeys(title for record in records for title, _ in record))
    rows: list[list[str]] = []
    for number, record in enumerate(records, 1):
        by_title = dict(record)
        if len(by_title) < len(record):
            raise InputError(f"entry {number} has a key twice.")
        rows.append([])
        for title in titles:
            value = None if fold(title) in ignored else by_title.get(title)
            try:
                rows[-1].append(" > ".join(map(_cell, value)) if _is_array(value) else _cell(value))
            except InputError as error:
                raise InputError(
                    f"entry {number} {error} If {title!r} isn't needed, pass --ignore {title!r}."
                ) from None
    return [list(map(clean, titles)), *rows]


def _cell(value: Any) -> str:
    """The text of a value. An array at this depth is a tie."""
    if isinstance(value, _Pairs):
        raise InputError("has an object where a name should be.")
    if isinstance(value, list):
        return " = ".join(map(_cell, value))
    if value is None:
        return ""
    return clean(str(value).encode(errors="replace").decode())  # JSON allows lone surrogates, which files can't hold
