"""Checks a market file's mapping or a caller's arrays, and turns them into a market's fields, and back."""

import numbers
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from semgym._internal.limits import HUGE, check_limit
from semgym.errors import InputError, fold, is_text, is_utf8_text, one_of, suggest, whole
from semgym.market.calendar import Calendar, is_part_of_a_day, read_calendar, write_calendar
from semgym.market.rankings import Names, Ranking, parse_ranking, write_ranking
from semgym.market.stays import FOR_GOOD, Stay, read_stay, write_stay

FORMAT = 4  # the newest. A market is written in the oldest format that can hold it.
PROCESSES = ("fixed", "poisson")
_SETTINGS = ("format", "periods", "arrivals_per_period", "process", "mix_concentration")
_TABLES = ("objects", "types", "arrivals", "inflow", "stays", "calendar", "layout", "rules", "attributes")
_OPTIONS_SINCE_FORMAT_3 = ("household_column", "keep_latest", "stay_unit")
_KINDS_OF_RULE = ("require", "prefer")
_KEYS = _SETTINGS + _TABLES
_LEAST_CONCENTRATION = 0.1  # below this, nearly every episode has a single type
_EXACT_INTEGERS = 2**53  # a float holds every whole number below this
_EXPECTED_TABLE = "expected a table with at least one 'name = value' entry."

_Key = tuple[str, ...]  # a place in the mapping: (setting,), (table,) or (table, name)


def read_spec(mapping: Mapping[str, Any]) -> dict[str, Any]:
    """Check a market file's mapping, and return the fields of its ``Market``."""
    _check_keys(mapping)
    periods = whole(int(_number(mapping["periods"], ("periods",), integral=True)), "periods")
    object_table = _required_table(mapping, "objects")
    type_table = _required_table(mapping, "types")

    check_limit("periods", periods)
    check_limit("objects", len(object_table))
    check_limit("types", len(type_table))
    check_limit("cells in a table", periods * len(type_table), "periods × types")

    objects = tuple(map(str, object_table))
    types = tuple(map(str, type_table))
    process = one_of(fold(str(mapping.get("process", "fixed"))), PROCESSES, "process")
    concentration = _read_concentration(mapping)
    supply = [_number(units, ("objects", name), integral=True) for name, units in object_table.items()]
    counts = mapping.get("arrivals_per_period", 1)

    return {
        "objects": objects,
        "types": types,
        "supply": np.array(supply),
        "rankings": _read_rankings(type_table, objects),
        "arrivals_per_period": _per_period(counts, periods, ("arrivals_per_period",), integral=process == "fixed"),
        "weights": _read_weights(mapping, types, periods),
        "process": process,
        "inflow": _read_inflow(mapping, objects, periods),
        "mix_concentration": concentration,
        "stays": _read_stays(mapping, types),
        "calendar": _read_calendar(mapping),
        "layout": _read_layout(mapping),
        "rules": _read_rules(mapping),
        "attributes": _read_attributes(mapping, objects),
    }


def write_spec(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The mapping for the file of a ``Market`` with these fields."""
    objects = fields["objects"]
    types = fields["types"]
    inflow = fields["inflow"]
    calendar = fields["calendar"]
    layout = fields["layout"]
    rules = fields["rules"]
    attributes = fields["attributes"]
    options = layout or {}
    names = Names(objects)
    stays = {name: write_stay(stay) for name, stay in zip(types, fields["stays"] or ()) if stay != FOR_GOOD}

    has_short_times = (calendar and is_part_of_a_day(calendar.by)) or options.get("stay_unit") in ("seconds", "minutes")
    if has_short_times or "blank_ranking" in options:
        file_format = 4
    elif rules or attributes or any(option in options for option in _OPTIONS_SINCE_FORMAT_3):
        file_format = 3
    else:
        file_format = 2 if stays or calendar or layout else 1

    mapping = {
        "format": file_format,
        "periods": len(fields["arrivals_per_period"]),
        "arrivals_per_period": _write_per_period(fields["arrivals_per_period"]),
        "process": fields["process"],
        "mix_concentration": fields["mix_concentration"],
        "calendar": write_calendar(calendar) if calendar else None,
        "layout": dict(layout) if layout else None,
        "rules": {kind: list(texts) for kind, texts in rules.items()} if rules else None,
        "objects": dict(zip(objects, fields["supply"].tolist())),
        "attributes": {name: dict(values) for name, values in attributes.items()} if attributes else None,
        "types": {name: write_ranking(ranking, names) for name, ranking in zip(types, fields["rankings"])},
        "arrivals": dict(zip(types, map(_write_per_period, fields["weights"].T))),
        "inflow": None if inflow is None else dict(zip(objects, map(_write_per_period, inflow.T))),
        "stays": stays or None,
    }
    return {key: value for key, value in mapping.items() if value is not None}


def _check_keys(mapping: Mapping[str, Any]) -> None:
    if not isinstance(mapping, Mapping):
        raise InputError(f"a market is a mapping with periods, objects and types, not a {type(mapping).__name__}.")

    # The format comes first, since a newer format would explain an unknown key.
    if _number(mapping.get("format", FORMAT), ("format",), integral=True) > FORMAT:
        raise _error(("format",), f"{mapping['format']} is newer than this semgym reads ({FORMAT}). Upgrade semgym.")

    for key in mapping:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}. {suggest(key, _KEYS)}", (str(key),))
    for key in ("periods", "objects", "types"):
        if key not in mapping:
            raise InputError(f"the market has no {key!r}. It needs periods, [objects] and [types].")


def _read_concentration(mapping: Mapping[str, Any]) -> float | None:
    if mapping.get("mix_concentration") is None:
        return None
    concentration = _number(mapping["mix_concentration"], ("mix_concentration",))
    if concentration < _LEAST_CONCENTRATION:
        raise _error(("mix_concentration",), f"must be at least {_LEAST_CONCENTRATION}.")
    return concentration


def _read_rankings(type_table: Mapping[str, Any], objects: tuple[str, ...]) -> tuple[Ranking, ...]:
    names = Names(objects)
    rankings = []
    pairs = 0
    for name, written in type_table.items():
        try:
            ranking = parse_ranking(written, names)
        except InputError as error:
            raise _error(("types", name), str(error)) from None
        rankings.append(ranking)
        pairs += sum(map(len, ranking))
        check_limit("ranked (type, object) pairs", pairs)
    return tuple(rankings)


def _read_weights(mapping: Mapping[str, Any], types: tuple[str, ...], periods: int) -> np.ndarray:
    table = _optional_table(mapping, "arrivals", types, "type")
    if not table:
        return np.ones((periods, len(types)))
    for name in types:
        if name not in table:
            raise _error(("arrivals",), f"the type {name!r} has no weight. Give it one, or 0 if it never arrives.")
    return np.column_stack([_per_period(table[name], periods, ("arrivals", name)) for name in types])


def _read_inflow(mapping: Mapping[str, Any], objects: tuple[str, ...], periods: int) -> np.ndarray | None:
    table = _optional_table(mapping, "inflow", objects, "object")
    if not table:
        return None
    check_limit("cells in a table", periods * len(objects), "periods × objects")
    return np.column_stack([_per_period(table.get(name, 0), periods, ("inflow", name)) for name in objects])


def _read_stays(mapping: Mapping[str, Any], types: tuple[str, ...]) -> tuple[Stay, ...] | None:
    stays = {}
    for name, written in _optional_table(mapping, "stays", types, "type").items():
        try:
            stays[name] = read_stay(written)
        except InputError as error:
            raise _error(("stays", name), str(error)) from None
    return tuple(stays.get(name, FOR_GOOD) for name in types) if stays else None


def _read_calendar(mapping: Mapping[str, Any]) -> Calendar | None:
    if "calendar" not in mapping:
        return None
    try:
        return read_calendar(mapping["calendar"])
    except InputError as error:
        raise _error(("calendar",), str(error)) from None


def _read_layout(mapping: Mapping[str, Any]) -> dict[str, Any] | None:
    """Check only the kinds of the values. The table reader checks the options themselves when it uses them."""
    if not mapping.get("layout"):
        return None
    layout = dict(_required_table(mapping, "layout"))
    for name, value in layout.items():
        items = value if isinstance(value, list) else [value]
        if not all(isinstance(item, str | int) for item in items):
            raise _error(("layout", name), f"expected text, true or false, or a list of titles, not {value!r}.")
    return layout


def _read_rules(mapping: Mapping[str, Any]) -> dict[str, list[str]] | None:
    """Check only that the rules are text. They are parsed when a table is read by them."""
    rules = {}
    for kind, written in _optional_table(mapping, "rules", _KINDS_OF_RULE, "kind of rule").items():
        texts = [written] if isinstance(written, str) else written
        if not _is_texts(texts):
            raise _error(("rules", kind), f'expected a list of rules like ["age <= oldest"], not {written!r}.')
        if texts:
            rules[kind] = list(texts)
    return rules or None


def _read_attributes(mapping: Mapping[str, Any], objects: tuple[str, ...]) -> dict[str, dict[str, Any]] | None:
    attributes = {}
    for name, values in _optional_table(mapping, "attributes", objects, "object").items():
        if not isinstance(values, Mapping) or not all(map(is_utf8_text, values)):
            raise _error(("attributes", name), f"expected a table like {{ oldest = 12 }}, not {values!r}.")
        for title, value in values.items():
            if not is_attribute(value):
                raise _error(("attributes", name), f"{title!r} must be a number, text or a list, not {value!r}.")
        attributes[name] = dict(values)
    return attributes or None


def is_attribute(value: Any) -> bool:
    """Whether a market file can hold the value as an object's attribute."""
    return is_utf8_text(value) or _is_texts(value) or (isinstance(value, int | float) and abs(value) < HUGE)


def _is_texts(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(map(is_utf8_text, value))


def _required_table(mapping: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """The table under ``key``, which must have at least one entry."""
    table = mapping[key]
    if not isinstance(table, Mapping) or not table:
        raise _error((key,), _EXPECTED_TABLE)
    for name in table:
        _check_name(name, key)
    return table


def _optional_table(mapping: Mapping[str, Any], key: str, known: tuple[str, ...], noun: str) -> Mapping[str, Any]:
    """The table under ``key``, which may be empty or absent. Each of its names must be a ``known`` type or object."""
    table = mapping.get(key, {})
    if not isinstance(table, Mapping):
        raise _error((key,), _EXPECTED_TABLE)

    allowed = set(known)
    for name in table:
        _check_name(name, key)
        if name not in allowed:
            raise _error((key, name), f"no such {noun}. {suggest(name, known)}")
    return table


def _check_name(name: Any, table_key: str) -> None:
    if not is_utf8_text(name):
        raise _error((table_key,), f"names must be valid text, not {name!r}.")


def _number(value: Any, key: _Key, integral: bool = False) -> float:
    """A finite number that is 0 or more."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _error(key, f"expected a number, not {value!r}.")

    number: Any = value  # mypy doesn't know that a Real can be compared
    if number < 0:
        raise _error(key, f"expected a finite number that is 0 or more, not {value!r}.")
    if not number < HUGE:  # true of NaN as well
        raise _error(key, "expected a finite number that is 0 or more.")
    if integral and number != int(number):
        raise _error(key, f"expected a whole number, not {value!r}.")
    return float(number) + 0.0  # turns -0.0 into 0.0, which keeps fingerprints equal


def _per_period(value: Any, periods: int, key: _Key, integral: bool = False) -> np.ndarray:
    """(T,) numbers, from a list with a number for each period, or from one number for all periods."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return np.full(periods, _number(value, key, integral))
    if len(value) != periods:
        raise _error(key, f"has {len(value)} numbers for {periods} periods. Give one number, or one per period.")
    return np.array([_number(item, key, integral) for item in value])


def _write_per_period(values: np.ndarray) -> Any:
    """One number if all the periods agree, and otherwise a list. Whole numbers lose their decimal point."""
    plain = [int(value) if value.is_integer() and value < _EXACT_INTEGERS else value for value in values.tolist()]
    return plain[0] if len(set(plain)) == 1 else plain


def _error(key: _Key, cause: str) -> InputError:
    """An error whose message starts with the place in the mapping."""
    if len(key) == 1:
        return InputError(f"{key[0]}: {cause}", key)

    table, name = key
    message = f"[{table}] {name!r}: {cause}"
    if name in _SETTINGS:  # in TOML, a setting written below a [table] becomes part of that table
        message += f" If you mean the setting {name}, move it above the first [table]."
    return InputError(message, key)


def checked_ranks(ranks: ArrayLike) -> np.ndarray:
    """``ranks`` as a (K, X) array of floats."""
    table = _as_floats(ranks, "ranks")
    if table.ndim != 2 or not table.size:
        raise InputError(f"ranks needs a row for each type and a column for each object, not the shape {table.shape}.")
    check_limit("objects", table.shape[1])
    check_limit("cells in a table", table.size, "types × objects")
    return table


def checked_amounts(values: ArrayLike, shape: tuple[int, ...], what: str, whole: bool = False) -> np.ndarray:
    """``values`` broadcast to ``shape``. They must be finite and 0 or more, and whole numbers if ``whole`` is set."""
    amounts = _as_floats(values, what)
    in_range = np.all((amounts >= 0) & (amounts < HUGE))
    if not in_range or (whole and np.any(amounts % 1)):
        raise InputError(f"{what} must hold {'whole' if whole else 'finite'} numbers that are 0 or more.")

    try:
        return np.broadcast_to(amounts, shape)
    except ValueError:
        raise InputError(f"{what} has the shape {amounts.shape}, which doesn't fit {shape}.") from None


def checked_names(names: Any, count: int, prefix: str, what: str) -> tuple[str, ...]:
    """``count`` distinct names. If none are given, each is ``prefix`` followed by its number."""
    if names is None:
        return tuple(f"{prefix}{number}" for number in range(count))
    if len(names) != count or len(set(names)) != count or not all(map(is_text, names)):
        raise InputError(f"{what} must be {count} different names, in text.")
    return tuple(map(str, names))


def _as_floats(values: ArrayLike, what: str) -> np.ndarray:
    with suppress(TypeError, ValueError):
        array = np.asarray(values)
        if array.dtype != bool:  # booleans are refused, since True could be the best rank or the worst
            return array.astype(float, copy=False)
    raise InputError(f"{what} must be an array of numbers.")
