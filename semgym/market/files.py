"""Market files: TOML or JSON."""

import json
import os
import re
import tomllib
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from semgym._internal.storage import PathLike, read_bytes, write_atomically
from semgym._internal.text import LEGACY, decode
from semgym.errors import InputError, suggest
from semgym.market.history import History
from semgym.market.market import Market
from semgym.market.scenarios import DATASET_PREFIX, HISTORY_IS_NO_MARKET, SCENARIOS, scenario

MarketLike = Market | PathLike | Mapping[str, Any]
_IMPORTABLE = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".soc", ".soi", ".toc", ".toi", ".cat", ".mtx", ".edges")


def load_market(source: MarketLike, n: int = 1) -> Market:
    """Load a market from a name, a file or a mapping, and scale it by ``n``.

    Args:
        source: A built-in scenario's name, ``dataset:NAME``, a market file's path, a mapping that has the structure of
            a market file, or a ``Market``.
        n: Multiplies the arrivals, the supply and the inflow.

    Returns:
        The market, with ``n`` times its arrivals, supply and inflow.
    """
    if isinstance(source, Market):
        return source.replica(n)
    if isinstance(source, Mapping):
        return Market.from_dict(source).replica(n)
    if isinstance(source, History):
        raise InputError(f"this is a history, {HISTORY_IS_NO_MARKET}")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a market is a scenario's name, a path, a mapping or a Market, not a {type(source).__name__}."
        )

    if isinstance(source, str) and source.startswith(DATASET_PREFIX):
        from semgym.market.datasets import dataset_market  # here, so that a change to the datasets recompiles nothing

        return dataset_market(source).replica(n)

    market = scenario(source) if isinstance(source, str) else None
    if market is None:
        if not os.path.exists(source):
            hint = "" if Path(source).suffix else " " + suggest(source, SCENARIOS)
            raise InputError(f"{source}: no such scenario or file.{hint}")
        market = _read_file(source)
    return market.replica(n)


def save_market(market: Market, path: PathLike) -> None:
    """Write a market file atomically, so that a failure never leaves a partial file.

    Args:
        market: The market to write.
        path: The file to write. Its name must end in ``.toml`` or ``.json``, and the ending chooses the format.
    """
    ending = Path(path).suffix.lower()
    if ending not in (".toml", ".json"):
        raise InputError(f"{path}: a market file's name ends in .toml or .json.")

    if ending == ".toml":
        text = tomli_w.dumps(market.to_dict())
    else:
        text = json.dumps(market.to_dict(), indent=2, ensure_ascii=False) + "\n"
    write_atomically(path, text)


def _read_file(path: PathLike) -> Market:
    ending = Path(path).suffix.lower()
    if ending in _IMPORTABLE:
        raise InputError(f"{path}: isn't a market file. Make one from it with `semgym import`.")

    text, encoding = decode(read_bytes(path), path)
    if encoding == LEGACY:
        warnings.warn(f"{path} isn't UTF-8, and was read as Windows-1252. Check its names.", stacklevel=3)

    is_json = ending == ".json" or text.lstrip().startswith("{")
    try:
        mapping = json.loads(text, object_pairs_hook=_dict_without_repeats) if is_json else tomllib.loads(text)
        return Market.from_dict(mapping)
    except InputError as error:
        raise type(error)(f"{path}{_line_of(text, error.key)}: {error}", error.key) from None
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = f", line {found[1]}" if found else ""
        raise InputError(
            f"{path}{line}: isn't valid {'JSON' if is_json else 'TOML'}: {error}. "
            "Look for a repeated name, or for missing straight quotes around text."
        ) from None


def _dict_without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuse a repeated name in a JSON object, where the parser would silently keep the last value."""
    for name, uses in Counter(name for name, _ in pairs).items():
        if uses > 1:
            # With the name twice in the key, ``_line_of`` finds its second use.
            raise InputError(f"{name!r} is given twice. Keep one of the two.", (name, name))
    return dict(pairs)


def _line_of(text: str, key: tuple[str, ...]) -> str:
    """Words like ", line 7" that say where ``key`` is in a file's text, or "" if it isn't found.

    Neither parser keeps positions, so this searches for each part of the key after the part before it.
    """
    position = 0
    for part in key:
        # The part may be quoted, and may be written as [part], part = or part:.
        pattern = rf"""(?:^|[{{,])[ \t]*\[?[ \t]*["']?{re.escape(part)}["']?[ \t]*[]=:]"""
        found = re.compile(pattern, re.MULTILINE).search(text, position)
        if found is None:
            break
        position = found.end()

    line = text.count("\n", 0, position) + 1
    return f", line {line}" if position else ""
