"""Tells who each row of a sheet is: somebody whom the ledger has, somebody new, or somebody to ask about.

A row is recognised by its name or by an id such as a case number. A row that is only *like* somebody is taken for her
if it repeats one of her recorded rows. Any other likeness is asked about, since a guess could give her a second unit.
"""

import warnings
from collections.abc import Collection, Iterable, Sequence

from semgym.errors import InputError, ResultWarning, fold
from semgym.placement.advice import record_command
from semgym.placement.history.entries import Arrival, Identity
from semgym.placement.history.person import Person, Visit
from semgym.placement.history.search_terms import Term, name_parts, plain_words, row_term, spelling_terms
from semgym.placement.identity.households import household_question, sharing_a_member, with_household_code
from semgym.placement.storage.state import LedgerState

_SHORTEST_DISTINCTIVE_NUMBER = 4  # digits. A shorter number may mean something else in another column.


def identify(rows: Sequence[Arrival], state: LedgerState, new: Collection[str]) -> list[Person | None]:
    """The person whom each row stands for, or None for a newcomer. ``new`` holds folded names that raise no doubt."""
    people = [_recognise(row.identity, state, fold(row.name) in new) for row in rows]
    unknown = [i for i, row in enumerate(rows) if people[i] is None and fold(row.name) not in new]

    # A person who has a row of her own can't be the person behind another row.
    listed = set(filter(None, people))
    alike = {i: _others(alike_in_name(rows[i].identity, state), rows[i].identity, listed) for i in unknown}
    by_name = _link_repeated_rows(rows, alike, has_known_rows=bool(listed))
    for i in unknown:
        people[i] = by_name.get(fold(rows[i].name))

    listed.update(by_name.values())
    has_old_rows = any(
        person and person.has_recorded(row) and not person.is_waiting for row, person in zip(rows, people)
    )
    for i in unknown:
        if people[i] is None:
            _ask_about_likenesses(rows[i], _others(alike[i], rows[i].identity, listed), state, listed, has_old_rows)
    return people


def _recognise(identity: Identity, state: LedgerState, is_said_to_be_new: bool) -> Person | None:
    """The person who has this id and a name that fits, or else this name."""
    named = state.find(Term.NAME.of(identity.name))
    present_name = [person for person in named if fold(person.name) == fold(identity.name)]
    if is_said_to_be_new:  # the same command may be run again
        return next(iter(present_name), None)

    with_code = [
        person for person in _sharing_a_code(identity, state) if person in named or _names_fit(identity, person)
    ]
    without_conflict = [
        person for person in (*with_code, *present_name, *named) if not codes_conflict(identity, person)
    ]
    return next(iter(without_conflict + present_name), None)


def shares_code(identity: Identity, person: Person) -> bool:
    """Whether the row has one of her ids."""
    known_codes = [(title, Term.CODE.of(code)) for earlier in person.identities for title, code in earlier.codes]
    for title, code in identity.codes:
        is_distinctive = not code.isdigit() or len(code) >= _SHORTEST_DISTINCTIVE_NUMBER
        if any(
            term == Term.CODE.of(code) and (is_distinctive or title == own_title) for own_title, term in known_codes
        ):
            return True
    return False


def codes_conflict(identity: Identity, person: Person) -> bool:
    """Whether the row has another id than hers in the same column, and none that is hers."""
    her_titles = {title for earlier in person.identities for title, _ in earlier.codes}
    return any(title in her_titles for title, _ in identity.codes) and not shares_code(identity, person)


def _sharing_a_code(identity: Identity, state: LedgerState) -> list[Person]:
    found = state.find_all((Term.CODE.of(code) for _, code in identity.codes))
    return [person for person in found if shares_code(identity, person)]


def _names_fit(identity: Identity, person: Person) -> bool:
    """Whether the row's name has all the words of one of her names, or the other way round."""
    words = _name_words(identity)
    same_size = [earlier for earlier in person.identities if len(earlier.members) == len(identity.members)]
    return any(words <= known or known <= words for known in map(_name_words, same_size))


def _name_words(identity: Identity) -> set[str]:
    """The words of the name, without any id."""
    has_cells = (identity.names or identity.codes) and not identity.members
    return set(plain_words(" ".join(cell for _, cell in identity.names) if has_cells else identity.name))


def alike_in_name(identity: Identity, state: LedgerState) -> list[Person]:
    """Those whose name is the row's in other columns, in another order, or with other accents."""
    parts = name_parts(identity) | {code for _, code in identity.codes}
    overlapping = state.find_all([Term.PART.of(identity.name), *map(Term.NAME.of, sorted(parts))])
    in_other_columns = [person for person in overlapping if _columns(identity) not in map(_columns, person.identities)]

    words = plain_words(identity.name)
    rearranged = [person for person in near_in_spelling(identity, state) if plain_words(person.name) == words]
    household = [person for person in with_household_code(identity, state) if _names_fit(identity, person)]
    return list(dict.fromkeys(in_other_columns + rearranged + household))


def _columns(identity: Identity) -> tuple[set[str], set[str]]:
    """The titles of the row's identifying columns, and of those among them that its name was read from."""
    cells = identity.names + identity.codes
    in_name = {title for title, cell in cells if f" {fold(cell)} " in f" {fold(identity.name)} "}
    return {title for title, _ in cells}, in_name


def near_in_spelling(identity: Identity, state: LedgerState) -> list[Person]:
    return state.find_all(sorted(spelling_terms(identity)))


def _others(people: Iterable[Person], identity: Identity, listed: set[Person]) -> list[Person]:
    """Those of the people whom the row could still be."""
    return [person for person in people if person not in listed and not codes_conflict(identity, person)]


def _link_repeated_rows(
    rows: Sequence[Arrival], alike: dict[int, list[Person]], has_known_rows: bool
) -> dict[str, Person]:
    """By folded name, the people whose recorded rows come again under a name that is like theirs."""
    links = {}
    for i, people in alike.items():
        repeating = [person for person in people if person.has_recorded(rows[i])]
        if len(repeating) == 1:
            links[i] = repeating[0]

    # With no date, a lone row that has half her name and her ranking could easily be somebody else's.
    if len(links) == 1 and not has_known_rows:
        links = {i: person for i, person in links.items() if rows[i].day and person.latest.arrival.day}
    return {fold(rows[i].name): person for i, person in links.items()}


def _ask_about_likenesses(
    row: Arrival, alike: list[Person], state: LedgerState, listed: set[Person], has_old_rows: bool
) -> None:
    """Refuse a seemingly new row that may be somebody whom the ledger has. The ``listed`` have their own rows."""
    identity = row.identity

    def could_be_her(person: Person) -> bool:
        """Whether the person is here, or has left but may have lost her row to this row."""
        had_this_date = any(visit.arrival.day == row.day for visit in person.visits) and (row.day or has_old_rows)
        return person.is_present or (person not in listed and bool(had_this_date))

    # The surest likenesses come first.
    with_code = [person for person in _sharing_a_code(identity, state) if could_be_her(person) or person not in listed]
    if same_size := [person for person in with_code if len(person.people) == len(identity.people)]:
        raise _may_be(row, same_size[0], "has the same id")
    if here := list(filter(could_be_her, alike)):
        raise _may_be(row, here[0], "has much the same name")

    with_member = _others(sharing_a_member(identity, state), identity, listed=set())
    related = dict.fromkeys([*with_code, *with_member, *with_household_code(identity, state)])
    if households := list(filter(could_be_her, related)):
        raise household_question(row, households, state)

    term = row_term(row)
    if has_old_rows and term and (missing := _others(state.find(term), identity, listed)):
        raise _may_be(row, missing[0], "came on the same day with the same wishes, and is missing from this sheet")

    for person in filter(could_be_her, _others(near_in_spelling(identity, state), identity, listed=set())):
        if person not in listed and _may_be_respelt(row, person.latest, has_old_rows):
            raise _may_be(row, person, "is spelt nearly the same")
        warnings.warn(
            f"{row.name!r} is taken for somebody new, though the ledger has {person.name!r}. If they are one person, "
            f"take this batch back with `semgym record LEDGER --undo`. If not, --new {row.name!r} says so.",
            ResultWarning,
            stacklevel=2,
        )


def _may_be_respelt(row: Arrival, visit: Visit, has_old_rows: bool) -> bool:
    """Whether more than its spelling suggests that the row is this visit's. A program's names are never slips."""
    identity = row.identity
    is_from_table = bool(identity.names or identity.codes or identity.members)
    is_dated = row.day is not None and visit.arrival.day is not None
    is_same_arrival = row.day == visit.arrival.day if is_dated else visit.has_wishes_of(row)
    return is_from_table and (has_old_rows or is_same_arrival or not visit.has_row)


def _may_be(row: Arrival, person: Person, likeness: str) -> InputError:
    rename = record_command("--rename", f"{person.name}={row.name}")
    return InputError(
        f"{row.name!r} may be the {person.name!r} of entry {person.latest.first_entry}, who {likeness}. "
        f"If so, run {rename}, which moves nobody. If not, pass --new {row.name!r}."
    )
