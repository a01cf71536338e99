"""Reconciles a market's objects with a ledger's, since either may have gained objects that the other lacks."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from semgym.errors import InputError, ResultWarning
from semgym.market.market import Market
from semgym.market.rankings import Names, Ranking
from semgym.placement.advice import record_command
from semgym.placement.storage.store import LedgerStore


def all_objects(ledger_objects: Sequence[str], market: Market) -> list[str]:
    """The ledger's objects, and then any that only the market has."""
    known = Names(ledger_objects)
    return [*ledger_objects, *(name for name in market.objects if known.get(name) is None)]


def with_objects(market: Market, objects: Sequence[str]) -> Market:
    """The same forecast over ``objects``, which include the market's. Nobody is expected to want the others."""
    if tuple(objects) == market.objects:
        return market
    names = Names(objects)
    new_number = [names.find(name) for name in market.objects]

    def renumbered(ranking: Ranking) -> Ranking:
        return tuple(tuple(sorted(new_number[x] for x in tied)) for tied in ranking)

    def widened(table: np.ndarray) -> np.ndarray:
        wider = np.zeros((*table.shape[:-1], len(objects)))
        wider[..., new_number] = table
        return wider

    return replace(
        market,
        objects=tuple(objects),
        rankings=tuple(map(renumbered, market.rankings)),
        supply=widened(market.supply),
        inflow=None if market.inflow is None else widened(market.inflow),
    )


def opening_units(store: LedgerStore, market: Market, notes: list[str]) -> list[int]:
    """The supply of each object that a refitted market opens. Only an entry may change another object's capacity."""
    state = store.state
    names = Names(store.objects)
    market_supply = {names.find(name): units for name, units in zip(market.objects, market.supply.tolist())}
    _check_missing_objects(store, market_supply)

    opening = [0] * len(store.objects)
    for x, units in market_supply.items():
        name = store.objects[x]
        if x not in state.past_capacities:
            opening[x] = units
            if units > 0:
                notes.append(f"The market adds {name}, which opens with {units:,}.")
        elif units not in state.past_capacities[x]:
            raise InputError(
                f"{store.path}: was started with other objects or supply than this market's: {name!r} has "
                f"{state.capacity[x]:,} there and {units:,} here. If its size has changed, say so with "
                f"{_resize_command(name, units)}."
            )
    return opening


def _resize_command(name: str, units: int) -> str:
    return record_command("--capacity", f"{name}={units}")


def _check_missing_objects(store: LedgerStore, market_supply: dict[int, int]) -> None:
    """Warn if the market lacks one of the ledger's first objects that is still open.

    A market that also brings new objects is probably the wrong market, and is refused.
    """
    state = store.state
    first_objects = range(len(state.initial_supply))
    missing = next((store.objects[x] for x in first_objects if state.capacity[x] and x not in market_supply), None)
    if missing is None:
        return

    if any(x not in state.past_capacities for x in market_supply):
        raise InputError(
            f"{store.path}: was started with other objects or supply than this market's. The ledger has {missing!r}, "
            f"which the market lacks. If {missing!r} has closed, say so with {_resize_command(missing, 0)}."
        )
    warnings.warn(
        f"the market lacks {missing!r}, which is still open in {store.path}. "
        f"To close it, run {_resize_command(missing, 0)}.",
        ResultWarning,
        stacklevel=4,  # the caller of ``match``
    )
