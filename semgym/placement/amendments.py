"""Rows that the ledger has, but which have been corrected since. A correction never moves anybody."""

from datetime import date

from semgym.placement.entries import Amendment, Arrival
from semgym.placement.identities import codes_conflict, shares_code
from semgym.placement.person import Person, Visit
from semgym.placement.state import LedgerState


def amended_visit(
    row: Arrival, person: Person, accounted_for: set[Visit], is_old_sheet: bool, state: LedgerState
) -> Visit | None:
    """The visit of which a row that agrees with none is a corrected version, or None if the row is a new arrival.

    A visit that is ``accounted_for`` has its own row in the sheet. Somebody who waits is simply placed by her new row.
    """
    if codes_conflict(row.identity, person):
        return None
    for visit in reversed(person.visits):
        is_open = visit is person.latest and visit.is_waiting
        if visit not in accounted_for and not is_open and _is_version_of(row, visit, person, is_old_sheet, state):
            return visit
    return None


def _is_version_of(row: Arrival, visit: Visit, person: Person, is_old_sheet: bool, state: LedgerState) -> bool:
    recorded = visit.arrival
    has_her_id = shares_code(row.identity, person)
    if not visit.has_row:  # she was placed by hand before any sheet listed her
        return visit.holds_unit or bool(row.day and visit.closed and row.day <= visit.closed.day)

    # Only her wishes or her facts have changed.
    if row.day is None or recorded.day is None:
        return visit.holds_unit and (is_old_sheet or has_her_id)
    if row.day == recorded.day:
        return visit.holds_unit or is_old_sheet or bool(row.members)

    # Her date has changed. A date after all that the ledger knew of could be her coming back.
    is_recognised = has_her_id or (is_old_sheet and visit.has_wishes_of(row))
    if visit.holds_unit:
        return is_recognised and (is_old_sheet or row.day <= (state.latest_day or recorded.day))
    return is_recognised and is_old_sheet and row.day < max(recorded.day, _last_seen(visit, state))


def _last_seen(visit: Visit, state: LedgerState) -> date:
    """A date on which she is known not to have left yet."""
    if visit.closed is None:
        return date.min
    return visit.closed.stated_day or state.latest_day_before(visit.closed.number) or date.min


def amendment(row: Arrival, person: Person, visit: Visit) -> Amendment | None:
    """What the ledger should learn from a skipped row, or None if it knows it all."""
    recorded = visit.arrival
    gains_a_day = row.day is not None and recorded.day is None
    if visit.agrees_with(row) and row.identity in person.identities and not gains_a_day:
        return None

    stay = recorded.stay if row.stay is None else row.stay
    corrected = row._replace(name=person.name, person=person.key, day=row.day or recorded.day, stay=stay)
    return Amendment(visit.first_entry, corrected)
