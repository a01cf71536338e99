"""Finds the person whom an officer means by a name."""

import warnings

from semgym.errors import InputError, ResultWarning, suggest
from semgym.placement.history.entries import Identity
from semgym.placement.history.person import Person
from semgym.placement.history.search_terms import Term
from semgym.placement.identity.households import sharing_a_member
from semgym.placement.identity.identities import alike_in_name, near_in_spelling
from semgym.placement.storage.store import LedgerStore


def find_person(store: LedgerStore, name: str) -> Person | None:
    """The person with this name, or else the only person with this earlier name, id or household code."""
    state = store.state
    if person := state.named(name):
        _warn_of_namesake(store, name, person)
        return person

    for kind in (Term.NAME, Term.CODE, Term.HOUSEHOLD):
        found = state.find(kind.of(name))
        found = [person for person in found if person.is_present] or found
        if len(found) > 1:
            choices = " or ".join(repr(person.name) for person in found)
            raise InputError(f"{store.path}: {name!r} could be {choices}. Give one of those names.")
        if found and kind == Term.CODE and len(found[0].people) > 1:
            raise _one_of_a_household(store, name, found[0])
        if found:
            return found[0]

    if households := [person for person in state.find(Term.MEMBER.of(name)) if person.is_present]:
        raise _one_of_a_household(store, name, households[0])
    return None


def _one_of_a_household(store: LedgerStore, name: str, household: Person) -> InputError:
    return InputError(
        f"{store.path}: {name!r} is one of {household.name!r}, who count as one household. Give that name. "
        "To deal with her alone, first --rename the household to the others' names."
    )


def _warn_of_namesake(store: LedgerStore, name: str, person: Person) -> None:
    """A namesake who came later has her id in her name, as in "Ana Voss K3", but the officer may not have used it."""
    for other in store.state.find(Term.PART.of(name)):
        own_names = (" ".join(cell for _, cell in identity.names) for identity in other.identities)
        if other is not person and other.is_present and Term.NAME.of(name) in map(Term.NAME.of, own_names):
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
    identity = Identity.typed(name)._replace(names=(("", name),))
    finders = sharing_a_member, alike_in_name, near_in_spelling
    for person in (person for find in finders for person in find(identity, store.state)):
        if person.is_present:
            raise InputError(
                f"{store.path}: nobody called {name!r} came, but {person.name!r} did. If you mean her, give that name. "
                f"If {name!r} is somebody new, add --new {name!r}."
            )
