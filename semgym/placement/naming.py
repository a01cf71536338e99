"""Finds the person whom an officer means by a name."""

import warnings

from semgym.errors import InputError, ResultWarning, suggest
from semgym.placement.clues import Clue
from semgym.placement.entries import Identity
from semgym.placement.identities import alike_in_name, near_in_spelling
from semgym.placement.person import Person
from semgym.placement.store import LedgerStore


def find_person(store: LedgerStore, name: str) -> Person | None:
    """The person with this name, or else the only person with this earlier name, id or household code."""
    state = store.state
    if person := state.named(name):
        _warn_of_namesake(store, name, person)
        return person

    for clue in (Clue.NAME, Clue.CODE, Clue.HOUSEHOLD):
        found = state.find(clue.of(name))
        found = [person for person in found if person.is_present] or found
        if len(found) > 1:
            choices = " or ".join(repr(person.name) for person in found)
            raise InputError(f"{store.path}: {name!r} could be {choices}. Give one of those names.")
        if found:
            return found[0]

    for household in state.find(Clue.MEMBER.of(name)):
        if household.is_present:
            raise InputError(
                f"{store.path}: {name!r} is one of {household.name!r}, who count as one household. Give that name. "
                "If only she has gone, --rename the household to those who remain."
            )
    return None


def _warn_of_namesake(store: LedgerStore, name: str, person: Person) -> None:
    """A namesake who came later has her id in her name, as in "Ana Voss K3", but the officer may not have used it."""
    for other in store.state.find(Clue.PART.of(name)):
        own_names = (" ".join(cell for _, cell in identity.names) for identity in other.identities)
        if other is not person and other.is_present and Clue.NAME.of(name) in map(Clue.NAME.of, own_names):
            warnings.warn(
                f"{name!r} is taken for the person of entry {person.latest.first_entry}, and not for {other.name!r}. "
                "If that is wrong, take this back with --undo.",
                ResultWarning,
                stacklevel=2,
            )


def person_called(store: LedgerStore, name: str) -> Person:
    """As ``find_person``, but somebody unknown is an error."""
    person = find_person(store, str(name))
    if person is None:
        present = [person.name for person in (*store.state.occupants(), *store.state.waiting())]
        hint = suggest(name, present) if present else ""
        raise InputError(f"{store.path}: nobody called {name!r} came. {hint}")
    return person


def check_is_new(store: LedgerStore, name: str) -> None:
    """Refuse to place an unknown name that is like a present person's, since she might get a second unit."""
    identity = Identity(name, names=(("", name),))
    for person in (*alike_in_name(identity, store.state), *near_in_spelling(identity, store.state)):
        if person.is_present:
            raise InputError(
                f"{store.path}: nobody called {name!r} came, but {person.name!r} did. If you mean her, give that name. "
                f"If {name!r} is somebody new, add --new {name!r}."
            )
