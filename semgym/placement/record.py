"""Records what happened after the placements: departures, refusals and changes of capacity."""

import os
import warnings
from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from semgym.errors import InputError, ResultWarning, fold, is_text, suggest, whole
from semgym.limits import check_limit
from semgym.market.rankings import Names
from semgym.placement.entries import ChangeEvent, UndoEvent
from semgym.placement.ledger import Entry, describe_entry
from semgym.placement.store import LedgerStore, open_store
from semgym.readers.options import as_list
from semgym.storage import PathLike

_LIKELY_TYPO = 0.8  # the similarity above which a new object's name may be a slip for an existing name


def record(
    ledger: PathLike,
    *,
    left: Iterable[str] | str = (),
    declined: Iterable[str] | str = (),
    capacity: Mapping[str, int] | None = None,
    undo: bool = False,
) -> Entry:
    """Add one entry to a ledger. Earlier entries are never changed.

    Args:
        ledger: The ledger's path.
        left: Who has left. Her unit is free again, and she may come again.
        declined: Who has turned her placement down. Her unit is free again, and she may be placed elsewhere.
        capacity: Objects' sizes, with the units in use. A new name opens an object, and 0 closes one without moving
            anybody.
        undo: Whether to take back the latest entry that still stands, which may be a batch.

    Returns:
        The new entry.
    """
    entry, _ = add_entry(ledger, as_list(left), as_list(declined), capacity or {}, undo)
    return entry


def add_entry(
    ledger: PathLike, left: list[str], declined: list[str], capacity: Mapping[str, int], undo: bool
) -> tuple[Entry, dict[str, int]]:
    """The work of ``record``. Returns the new entry, and the units that are free after it."""
    has_changes = bool(left or declined or capacity)
    if has_changes == undo:
        raise InputError("give --undo alone, or any of --left, --declined and --capacity.")

    with open_store(ledger, commit=os.path.exists(ledger)) as store:
        event: ChangeEvent | UndoEvent
        if undo:
            if store.state.latest_entry is None:
                raise InputError(f"{ledger}: has nothing left to undo.")
            event = UndoEvent(store.state.latest_entry)
        else:
            event = ChangeEvent(
                left=[_recorded_name(store, name) for name in left],
                declined=[_recorded_name(store, name) for name in declined],
                capacity=_numbered_capacities(store, capacity),
            )

        try:
            number = store.append(event)
        except InputError as error:
            raise InputError(f"{ledger}: {error}. Nothing was recorded.") from None
        return describe_entry(store, number), store.free_units()


def _recorded_name(store: LedgerStore, name: str) -> str:
    """The name as the ledger spells it."""
    visit = store.state.latest_visit(str(name))
    if visit is None:
        occupants = [occupant.arrival.name for occupant in store.state.occupants()]
        hint = suggest(name, occupants) if occupants else ""
        raise InputError(f"{store.path}: nobody called {name!r} came. {hint}")
    return visit.arrival.name


def _numbered_capacities(store: LedgerStore, capacity: Mapping[str, int]) -> list[tuple[int, int]]:
    """Pairs of an object's number and its capacity. A new name adds an object to the store."""
    by_object: dict[int, int] = {}
    for name, units in capacity.items():
        check_limit("units of an object", whole(units, f"the capacity of {name!r}", 0))
        if not is_text(name):
            raise InputError(f"an object needs a name in text, not {name!r}.")

        x = Names(store.objects).get(name)
        if x is None:
            x = _open_object(store, name, units)
        if x in by_object:
            raise InputError(f"{store.objects[x]!r} is given two capacities. Give one.")
        by_object[x] = int(units)
    return list(by_object.items())


def _open_object(store: LedgerStore, name: str, units: int) -> int:
    if units == 0:
        raise InputError(f"{store.path}: has no object {name!r} to close. {suggest(name, store.objects)}")
    if get_close_matches(fold(name), [fold(other) for other in store.objects], cutoff=_LIKELY_TYPO):
        warnings.warn(
            f"{name!r} opens as a new object. {suggest(name, store.objects)} If so, take this back with --undo.",
            ResultWarning,
            stacklevel=5,  # the caller of ``record``
        )
    return store.add_object(name.strip())
