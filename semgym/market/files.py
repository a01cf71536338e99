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

from semgym.errors import InputError, suggest
from semgym.market.market import Market
from semgym.market.scenarios import SCENARIOS, scenario
from semgym.market.text import LEGACY, decode
from semgym.storage import PathLike, read_bytes, write_atomically

MarketLike = Market | PathLike | Mapping[str, Any]


def load_market(source: MarketLike, n: int = 1) -> Market:
    """Get a market.

    Args:
        source: A built-in scenario's name, a market file's path, the mapping that such a file holds, or a market.
        n: Multiplies the arrivals, the supply and the inflow.

    Returns:
        The market's replica of size ``n``.
    """
    if isinstance(source, Market):
        return source.replica(n)
    if isinstance(source, Mapping):
        return Market.from_dict(source).replica(n)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a market is a scenario's name, a path, a mapping or a Market, not a {type(source).__name__}."
        )
    market = scenario(source) if isinstance(source, str) else None
    if market is None:
        if not os.path.exists(source):
            hint = "" if Path(source).suffix else " " + suggest(source, SCENARIOS)
            raise InputError(f"{source}: no such scenario or file.{hint}")
        market = _read(source)
    return market.replica(n)


def save_market(market: Market, path: PathLike) -> None:
    """Write a market file, whole or not at all.

    Args:
        market: The market to write.
        path: Ends in ``.toml`` or ``.json``, which chooses the format.
    """
    ending = Path(path).suffix.lower()
    if ending not in (".toml", ".json"):
        raise InputError(f"{path}: a market file's name ends in .toml or .json.")
    mapping = market.to_dict()
    text = tomli_w.dumps(mapping) if ending == ".toml" else json.dumps(mapping, indent=2, ensure_ascii=False) + "\n"
    write_atomically(path, text)


def _read(path: PathLike) -> Market:
    ending = Path(path).suffix.lower()
    if ending in (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".soc", ".soi", ".toc", ".toi", ".cat"):
        raise InputError(f"{path}: isn't a market file. Make one from it with `semgym import`.")
    text, encoding = decode(read_bytes(path), path)
    if encoding == LEGACY:
        warnings.warn(f"{path} isn't UTF-8, and was read as Windows-1252. Check its names.", stacklevel=3)
    is_json = ending == ".json" or text.lstrip().startswith("{")
    try:
        return Market.from_dict(json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text))
    except InputError as error:
        raise type(error)(f"{path}{_line_of(text, error.key)}: {error}", error.key) from None
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = f", line {found[1]}" if found else ""
        raise InputError(
            f"{path}{line}: isn't valid {'JSON' if is_json else 'TOML'}: {error}. "
            "Look for a repeated name, or for missing straight quotes around text."
        ) from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, uses in Counter(name for name, _ in pairs).items():
        if uses > 1:
            raise InputError(f"{name!r} is given twice. Keep one of the two.", (name, name))
    return dict(pairs)


def _line_of(text: str, key: tuple[str, ...]) -> str:
    """Neither parser keeps positions, so look for each part of the key after the one before it."""
    position = 0
    for part in key:
        pattern = rf"""(?:^|[{{,])[ \t]*\[?[ \t]*["']?{re.escape(part)}["']?[ \t]*[]=:]"""
        found = re.compile(pattern, re.MULTILINE).search(text, position)
        if found is None:
            break
        position = found.end()
    return f", line {text.count(chr(10), 0, position) + 1}" if position else ""
