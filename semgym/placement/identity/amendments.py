"""Rows that the ledger has, but which have been corrected since. A correction never moves anybody."""

from datetime import date, timedelta

from semgym.placement.history.entries import Amendment, Arrival
from semgym.placement.history.person import Person, Visit
from semgym.placement.identity.identities import codes_conflict, shares_code
from semgym.placement.storage.state import LedgerState

_SLIP = timedelta(days=3)  # a date this close to the recorded date is more likely a correction than a return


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
    if visit.holds_unit:
        return _corrects_an_occupant(row, visit, shares_code(row.identity, person), is_old_sheet, state)
    return _corrects_a_past_visit(row, visit, is_old_sheet, state)


def _corrects_an_occupant(row: Arrival, visit: Visit, has_her_id: bool, is_old_sheet: bool, state: LedgerState) -> bool:
    """The row is hers unless it could be a namesake's, or her own return after a departure that nobody recorded."""
    recorded_day = visit.arrival.day
    if not visit.has_row:  # she was placed by hand before any sheet listed her
        return True
    if row.day is None or recorded_day is None:
        return is_old_sheet or has_her_id
    if row.day == recorded_day:
        return True

    if is_old_sheet:
        return has_her_id or visit.has_wishes_of(row)
    return has_her_id and row.day <= (state.latest_day or recorded_day)


def _corrects_a_past_visit(row: Arrival, visit: Visit, is_old_sheet: bool, state: LedgerState) -> bool:
    """The row is from that visit if its date is too early for a return."""
    recorded_day = visit.arrival.day
    if not visit.has_row:
        return bool(row.day and visit.closed and row.day <= visit.closed.day)
    if row.day is None or recorded_day is None:  # facts such as an age change with time, unlike stated wishes
        return is_old_sheet and row.is_ranked_by_rules
    if row.day == recorded_day:
        return is_old_sheet or row.is_ranked_by_rules
    return is_old_sheet and row.day < _earliest_return(visit, recorded_day, state)


def _earliest_return(visit: Visit, arrived: date, state: LedgerState) -> date:
    """The date on which she left, or failing that a date by which she probably hadn't."""
    if visit.closed is None:
        return arrived
    if visit.closed.stated_day:
        return visit.closed.stated_day
    last_seen = max(state.latest_day_before(visit.closed.number) or arrived, min(arrived, date.max - _SLIP) + _SLIP)
    return max(min(last_seen, visit.closed.day), arrived)


def amendment(row: Arrival, person: Person, visit: Visit) -> Amendment | None:
    """What the ledger should learn from a skipped row, or None if it knows it all."""
    recorded = visit.arrival
    gains_a_day = row.day is not None and recorded.day is None
    if visit.agrees_with(row) and row.identity in person.identities and not gains_a_day:
        return None

    stay = recorded.stay if row.stay is None else row.stay
    corrected = row._replace(name=person.name, person=person.key, day=row.day or recorded.day, stay=stay)
    return Amendment(visit.first_entry, corrected)
