"""Checks a market file's mapping and turns it into a market's fields, and back."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from semgym.errors import InputError, fold, one_of, suggest, whole
from semgym.limits import check_limit
from semgym.market.calendar import Calendar, read_calendar
from semgym.market.rankings import Names, Ranking, parse_ranking, write_ranking
from semgym.market.stays import FOR_GOOD, Stay, read_stay, write_stay

FORMAT = 2  # the newest; a market with nothing that it added is written as format 1
_KEYS = (
    "format", "periods", "arrivals_per_period", "process", "mix_concentration",
    "objects", "types", "arrivals", "inflow", "stays", "calendar", "layout",
)  # fmt: skip
_LEAST_CONCENTRATION = 0.1  # below this, nearly every episode has a single type


def _error(key: tuple[str, ...], cause: str) -> InputError:
    message = f"{key[0]}: {cause}" if len(key) == 1 else f"[{key[0]}] {key[1]!r}: {cause}"
    if len(key) > 1 and key[1] in _KEYS[:5]:
        message += f" If you mean the setting {key[1]}, move it above the first [table]."
    return InputError(message, key)


def _number(value: Any, key: tuple[str, ...], integral: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _error(key, f"expected a number, not {value!r}.")
    number: Any = value
    if not 0 <= number < 1e300:
        raise _error(key, "expected a finite number that is 0 or more" + (f", not {value!r}." if number < 0 else "."))
    if integral and number != int(number):
        raise _error(key, f"expected a whole number, not {value!r}.")
    return float(number) + 0.0


def _per_period(value: Any, periods: int, key: tuple[str, ...], integral: bool = False) -> np.ndarray:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return np.full(periods, _number(value, key, integral))
    if len(value) != periods:
        raise _error(key, f"has {len(value)} numbers for {periods} periods. Give one number, or one per period.")
    return np.array([_number(item, key, integral) for item in value])


def _table(mapping: Mapping[str, Any], key: str, known: tuple[str, ...] | None = None) -> Mapping[str, Any]:
    table = mapping[key]
    if not isinstance(table, Mapping) or (not table and known is None):
        raise _error((key,), "expected a table with at least one 'name = value' entry.")
    allowed = set(known or ())
    for name in table:
        if not isinstance(name, str) or name.encode(errors="replace").decode() != name:
            raise _error((key,), f"names must be valid text, not {name!r}.")
        if known is not None and name not in allowed:
            raise _error((key, name), f"no such {'object' if key == 'inflow' else 'type'}. {suggest(name, known)}")
    return table


def _rankings(types: Mapping[str, Any], objects: tuple[str, ...]) -> tuple[Ranking, ...]:
    names = Names(objects)
    rankings = []
    pairs = 0
    for name, written in types.items():
        try:
            rankings.append(parse_ranking(written, names))
        except InputError as error:
            raise _error(("types", name), str(error)) from None
        pairs += sum(map(len, rankings[-1]))
        check_limit("ranked (type, object) pairs", pairs)
    return tuple(rankings)


def _weights(mapping: Mapping[str, Any], types: tuple[str, ...], periods: int) -> np.ndarray:
    table = _table(mapping, "arrivals", types) if "arrivals" in mapping else {}
    if not table:
        return np.ones((periods, len(types)))
    for name in types:
        if name not in table:
            raise _error(("arrivals",), f"the type {name!r} has no weight. Give it one, or 0 if it never arrives.")
    return np.column_stack([_per_period(table[name], periods, ("arrivals", name)) for name in types])


def _inflow(mapping: Mapping[str, Any], objects: tuple[str, ...], periods: int) -> np.ndarray | None:
    table = _table(mapping, "inflow", objects) if "inflow" in mapping else {}
    if not table:
        return None
    check_limit("cells in a table", periods * len(objects), "periods × objects")
    return np.column_stack([_per_period(table.get(name, 0), periods, ("inflow", name)) for name in objects])


def _stays(mapping: Mapping[str, Any], types: tuple[str, ...]) -> tuple[Stay, ...] | None:
    laws = {}
    for name, written in (_table(mapping, "stays", types) if "stays" in mapping else {}).items():
        try:
            laws[name] = read_stay(written)
        except InputError as error:
            raise _error(("stays", name), str(error)) from None
    return tuple(laws.get(name, FOR_GOOD) for name in types) if laws else None


def _calendar(mapping: Mapping[str, Any]) -> Calendar | None:
    try:
        return read_calendar(mapping["calendar"]) if "calendar" in mapping else None
    except InputError as error:
        raise _error(("calendar",), str(error)) from None


def _layout(mapping: Mapping[str, Any]) -> dict[str, Any] | None:
    """The reader checks the options themselves, when it uses them."""
    layout = dict(_table(mapping, "layout")) if mapping.get("layout") else {}
    for name, value in layout.items():
        if not all(isinstance(each, str | int) for each in (value if isinstance(value, list) else [value])):
            raise _error(("layout", name), f"expected text, true or false, or a list of titles, not {value!r}.")
    return layout or None


def read_spec(mapping: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(mapping, Mapping):
        raise InputError(f"a market is a mapping with periods, objects and types, not a {type(mapping).__name__}.")
    if _number(mapping.get("format", FORMAT), ("format",), True) > FORMAT:
        raise _error(("format",), f"{mapping['format']} is newer than this semgym reads ({FORMAT}). Upgrade semgym.")
    for key in mapping:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}. {suggest(key, _KEYS)}", (str(key),))
    for key in ("periods", "objects", "types"):
        if key not in mapping:
            raise InputError(f"the market has no {key!r}. It needs periods, [objects] and [types].")
    periods = whole(int(_number(mapping["periods"], ("periods",), True)), "periods")
    supply, written = _table(mapping, "objects"), _table(mapping, "types")
    check_limit("periods", periods)
    check_limit("objects", len(supply))
    check_limit("types", len(written))
    check_limit("cells in a table", periods * len(written), "periods × types")
    objects, types = tuple(map(str, supply)), tuple(map(str, written))
    process = one_of(fold(str(mapping.get("process", "fixed"))), ("fixed", "poisson"), "process")
    concentration = mapping.get("mix_concentration")
    if concentration is not None:
        concentration = _number(concentration, ("mix_concentration",))
        if concentration < _LEAST_CONCENTRATION:
            raise _error(("mix_concentration",), f"must be at least {_LEAST_CONCENTRATION}.")
    counts = mapping.get("arrivals_per_period", 1)
    return {
        "objects": objects,
        "types": types,
        "supply": np.array([_number(units, ("objects", name), True) for name, units in supply.items()]),
        "rankings": _rankings(written, objects),
        "arrivals_per_period": _per_period(counts, periods, ("arrivals_per_period",), process == "fixed"),
        "weights": _weights(mapping, types, periods),
        "process": process,
        "inflow": _inflow(mapping, objects, periods),
        "mix_concentration": concentration,
        "stays": _stays(mapping, types),
        "calendar": _calendar(mapping),
        "layout": _layout(mapping),
    }


def _compact(values: np.ndarray) -> Any:
    plain = [int(value) if value.is_integer() and value < 2**53 else value for value in values.tolist()]
    return plain[0] if len(set(plain)) == 1 else plain


def write_spec(fields: Mapping[str, Any]) -> dict[str, Any]:
    objects, types, names = fields["objects"], fields["types"], Names(fields["objects"])
    stays = {name: write_stay(stay) for name, stay in zip(types, fields["stays"] or ()) if stay != FOR_GOOD}
    calendar = fields["calendar"]
    mapping = {
        "format": 2 if stays or calendar or fields["layout"] else 1,
        "periods": len(fields["arrivals_per_period"]),
        "arrivals_per_period": _compact(fields["arrivals_per_period"]),
        "process": fields["process"],
        "mix_concentration": fields["mix_concentration"],
        "calendar": calendar and {"by": calendar.by, "start": calendar.start.isoformat()},
        "layout": dict(fields["layout"]) if fields["layout"] else None,
        "objects": dict(zip(objects, fields["supply"].tolist())),
        "types": {name: write_ranking(ranking, names) for name, ranking in zip(types, fields["rankings"])},
        "arrivals": dict(zip(types, map(_compact, fields["weights"].T))),
        "inflow": None if fields["inflow"] is None else dict(zip(objects, map(_compact, fields["inflow"].T))),
        "stays": stays or None,
    }
    return {key: value for key, value in mapping.items() if value is not None}
