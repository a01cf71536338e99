"""A JSON document as rows: of names with lists or with scores, or of records."""

import json
from typing import Any

from semgym.errors import InputError
from semgym.readers.sheet import Row, clean, tidy
from semgym.storage import PathLike


class _Pairs(list[tuple[str, Any]]):
    """An object's entries, with any repeated name kept."""


def json_rows(path: PathLike, text: str) -> list[Row]:
    """A header, and then a row for each entry, numbered from 1."""
    try:
        document = json.loads(text, object_pairs_hook=_Pairs, parse_int=str, parse_float=str)
        return tidy(Row(number, cells) for number, cells in enumerate(_table(document)))
    except InputError as error:
        raise InputError(f'{path}: {error} Write it like {{"Ada": ["Elm", "Oak"]}}.') from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}, line {getattr(error, 'lineno', 1)}: isn't valid JSON ({error}).") from None


def _table(document: Any) -> list[list[str]]:
    if not isinstance(document, list) or not document:
        raise InputError("holds no entries.")
    if not isinstance(document, _Pairs):
        if all(isinstance(entry, _Pairs) for entry in document):
            return _records(document)
        document = _Pairs((str(number), entry) for number, entry in enumerate(document, 1))
    if len(document) == 1 and _is_nested(document[0][1]):  # such as {"preferences": {...}}
        return _table(document[0][1])
    if all(isinstance(value, _Pairs) for _, value in document):
        return _records([_Pairs([("name", name), *value]) for name, value in document])
    if not any(isinstance(value, list) for _, value in document):
        rows = [[clean(name), _cell(value)] for name, value in document]
        return [["name", "capacity" if all(cell.isdigit() for _, cell in rows) else "preferences"], *rows]
    rows = [[clean(name), *map(_cell, value if type(value) is list else [value])] for name, value in document]
    return [["name", *(f"choice {place}" for place in range(1, max(2, *map(len, rows))))], *rows]


def _is_nested(value: Any) -> bool:
    if isinstance(value, _Pairs):
        return bool(value) and all(isinstance(inner, list) for _, inner in value)
    return isinstance(value, list) and bool(value) and all(isinstance(inner, _Pairs) for inner in value)


def _records(records: list[_Pairs]) -> list[list[str]]:
    titles = list(dict.fromkeys(title for record in records for title, _ in record))
    rows = [list(map(clean, titles))]
    for record in records:
        values = dict(record)
        if len(values) < len(record):
            raise InputError(f"entry {len(rows)} has a key twice.")
        cells = (values.get(title) for title in titles)
        rows.append([" > ".join(map(_cell, cell)) if type(cell) is list else _cell(cell) for cell in cells])
    return rows


def _cell(value: Any) -> str:
    """A list within a list is a tie."""
    if isinstance(value, _Pairs):
        raise InputError("has an object where a name should be.")
    if isinstance(value, list):
        return " = ".join(map(_cell, value))
    return "" if value is None else clean(str(value).encode(errors="replace").decode())
