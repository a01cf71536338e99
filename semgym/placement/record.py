"""What happened after the placements."""

import os
import warnings
from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from semgym.errors import InputError, ResultWarning, fold, is_text, suggest, whole
from semgym.limits import check_limit
from semgym.market.rankings import Names
from semgym.placement.book import Book, open_book
from semgym.placement.entries import Changed, Undone
from semgym.placement.ledger import Entry, shown_entry
from semgym.placement.state import State
from semgym.storage import PathLike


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
    leavers, decliners = ([names] if isinstance(names, str) else list(names) for names in (left, declined))
    if bool(leavers or decliners or capacity) == undo:
        raise InputError("give --undo alone, or any of --left, --declined and --capacity.")
    with open_book(ledger, keep=os.path.exists(ledger)) as book:
        state = book.sound_state()
        event: Changed | Undone
        if undo:
            if not state.in_force:
                raise InputError(f"{ledger}: has nothing left to undo.")
            event = Undone(state.in_force[-1])
        else:
            event = Changed(
                [_recorded_name(ledger, state, name) for name in leavers],
                [_recorded_name(ledger, state, name) for name in decliners],
                _sizes(book, capacity or {}),
            )
        try:
            state = book.append(event)
        except InputError as error:
            raise InputError(f"{ledger}: {error}. Nothing was recorded.") from None
        return shown_entry(book, state, len(book.events) - 1)


def _recorded_name(ledger: PathLike, state: State, name: str) -> str:
    visit = state.latest(str(name))
    if visit is None:
        occupants = [each.seat.arrival.name for each in state.occupants()]
        raise InputError(f"{ledger}: nobody called {name!r} came. {suggest(name, occupants) if occupants else ''}")
    return visit.seat.arrival.name


def _sizes(book: Book, capacity: Mapping[str, int]) -> list[tuple[int, int]]:
    """(object, units) pairs. Objects with new names are added to the book."""
    sizes: dict[int, int] = {}
    for name, units in capacity.items():
        check_limit("units of an object", whole(units, f"the capacity of {name!r}", 0))
        if not is_text(name):
            raise InputError(f"an object needs a name in text, not {name!r}.")
        x = Names(book.objects).get(name)
        if x is None:
            if units == 0:
                raise InputError(f"{book.path}: has no object {name!r} to close. {suggest(name, book.objects)}")
            if get_close_matches(fold(name), [fold(other) for other in book.objects], cutoff=0.8):
                hint = f"{suggest(name, book.objects)} If so, take this back with --undo."
                warnings.warn(f"{name!r} opens as a new object. {hint}", ResultWarning, stacklevel=3)
            x = len(book.objects)
            book.objects.append(name.strip())
        if x in sizes:
            raise InputError(f"{book.objects[x]!r} is given two capacities. Give one.")
        sizes[x] = int(units)
    return list(sizes.items())
