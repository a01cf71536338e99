"""Keeps the members of a household from getting a second unit, alone or in another household."""

from collections.abc import Iterable

from semgym.errors import InputError, fold
from semgym.placement.advice import record_command
from semgym.placement.history.entries import Arrival, Identity
from semgym.placement.history.person import Person
from semgym.placement.history.search_terms import Term
from semgym.placement.storage.state import LedgerState
from semgym.readers.roles.households import household_name


def sharing_a_member(identity: Identity, state: LedgerState) -> list[Person]:
    """The households that have one of the row's people, and anybody who is one of the row's several people."""
    terms = [*map(Term.MEMBER.of, identity.people), *map(Term.NAME.of, identity.members)]
    found = state.find_all(terms)
    if identity.members:  # somebody who was renamed into a household is no longer known by her own name
        return [person for person in found if _overlap(identity, person)]
    return found


def with_household_code(identity: Identity, state: LedgerState) -> list[Person]:
    """Those who came with the row's household code, or were placed by hand under that code."""
    if not identity.household:
        return []
    by_hand = [person for person in state.find(Term.NAME.of(identity.household)) if not person.latest.has_row]
    return state.find(Term.HOUSEHOLD.of(identity.household)) + by_hand


def _overlap(identity: Identity, person: Person) -> set[str]:
    return set(map(fold, identity.people)) & set(map(fold, person.people))


def household_question(row: Arrival, related: list[Person], state: LedgerState) -> InputError:
    """The error for a seemingly new row that shares people or a household code with the ``related`` people."""
    person = related[0]
    people = row.identity.people
    fact = f"{row.name!r} shares a member or a household with {person.name!r}, who {_whereabouts(person, state)}."
    as_new = f"pass --new {row.name!r}"
    rename = record_command("--rename", f"{person.name}={row.name}")

    if not person.is_present:
        advice = (
            "If the row is from that stay, remove it or put it back as it was. Give anybody new another household "
            f"code. If they are all back, {as_new}."
        )
    elif len(related) > 1:
        advice = (
            f"So does {related[1].name!r}. To place them together, record each as --left. "
            "To leave them where they are, give them different household codes."
        )
    elif not person.latest.has_row:
        advice = f"If they are the same, run {rename}. If not, {as_new}."
    elif not _overlap(row.identity, person):
        join = record_command("--rename", f"{person.name}={household_name([*person.people, *people])}")
        advice = (
            f"If the row joins them, run {join}, and list the whole household in the sheet. "
            f"If it needs a unit of its own, {as_new}."
        )
    else:
        advice = (
            f"If the row is that household as it now stands, run {rename} and then this sheet again. "
            "To place only the newcomers, give them another household code or none. "
            f"To place everybody afresh, record the household as --left first. If these are namesakes, {as_new}."
        )
    return InputError(f"{fact} {advice}")


def _whereabouts(person: Person, state: LedgerState) -> str:
    if person.held_object is not None:
        return f"holds a unit of {state.objects[person.held_object]!r}"
    return "is waiting" if person.is_waiting else "has left"


def check_no_member_is_placed(rows: Iterable[Arrival], state: LedgerState) -> None:
    """Refuse to place a row if one of its people already holds a unit under another of the ledger's names.

    Say that Ann of household H7 holds a unit, and the sheet then lists "Ann and Bob" of H7. A shared name alone may be
    a namesake's, which ``--new`` settles. A shared code shows that they are one family, so no option lifts the refusal.
    """
    for row in rows:
        is_in_ledger = bool(state.person(row.person).visits)
        code = fold(row.identity.household)

        for other in sharing_a_member(row.identity, state):
            if other.key == row.person or other.held_object is None:
                continue

            # One family has one household code. Somebody who was placed by hand has no code, and is taken to be the
            # member of that name in a household that the ledger already has.
            other_codes = {fold(identity.household) for identity in other.identities} - {""}
            was_placed_by_hand = not other.latest.has_row
            if code in other_codes or (is_in_ledger and was_placed_by_hand):
                raise InputError(
                    f"{row.name!r} can't be placed, since {other.name!r} {_whereabouts(other, state)}. "
                    "Take whoever is placed out of the household in the sheet, or record her as --left."
                )
