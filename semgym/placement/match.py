"""Places one batch of arrivals, and records it in the ledger."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import zip_longest
from typing import Any, cast

from semgym._internal.limits import check_limit
from semgym._internal.storage import PathLike
from semgym.errors import InputError, whole
from semgym.market.calendar import Calendar, is_part_of_a_day
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rankings import Names
from semgym.placement.attributes import Attributes, changed_rules, check_attributes, recorded_attributes, rules_in_force
from semgym.placement.batches.arrivals import parse_arrivals, read_arrivals
from semgym.placement.batches.objects import all_objects, opening_units, with_objects
from semgym.placement.batches.remarks import remark_on_intake
from semgym.placement.batches.rounds import Rounds, has_left
from semgym.placement.batches.waiting import note_free_units, waiting_for
from semgym.placement.history.entries import (
    Amendment,
    Arrival,
    Assignment,
    BatchEvent,
    ChangeEvent,
    Route,
    check_author,
    iso_date,
    latest_day,
)
from semgym.placement.identity.amendments import amendment
from semgym.placement.identity.households import check_no_member_is_placed
from semgym.placement.identity.intake import Intake, Overrides, split_intake
from semgym.placement.ledger import Batch, describe_batch
from semgym.placement.storage.state import LedgerState
from semgym.placement.storage.store import LedgerStore, open_store, stored_objects
from semgym.readers.formats.dataframes import TableLike, as_source, file_name
from semgym.readers.options import ReadOptions, as_list
from semgym.readers.rules.rulebook import Rulebook


@dataclass(frozen=True)
class _Request:
    """What ``match`` was asked to do, with the arrivals read and the objects numbered as in the ledger."""

    forecast: Market  # the market, over the ledger's objects and its own
    rules: Rulebook | None  # the market's rules, with the attributes that the ledger has recorded
    rows: list[Arrival]
    source: str  # the name of the file that held the rows, which is empty if there was no file
    added: list[int]  # each object's new units
    period: int | None
    overrides: Overrides
    serves_waiting: bool
    on: str | None  # the date of the placements, if it was stated


def match(
    market: MarketLike,
    arrivals: "Mapping[str, Any] | TableLike | None",
    ledger: PathLike,
    *,
    period: int | None = None,
    seed: int | None = None,
    added: Mapping[str, int] | None = None,
    again: Iterable[str] | str = (),
    new: Iterable[str] | str = (),
    serve_waiting: bool = False,
    on: date | str | None = None,
    by: str | None = None,
    dry_run: bool = False,
    notes: list[str] | None = None,
    **options: Any,
) -> Batch:
    """Place one batch of arrivals with SEM, and record the batch in a ledger.

    The *ledger* is a file that keeps the history of placements. It is created if it doesn't exist.

    Args:
        market: The market that provides the forecast and any rules. For a new ledger, it also provides the supply.
        arrivals: A table's path, a DataFrame, or a mapping from names to rankings such as ``"a = b > c"``. The market's
            rules don't apply to the rankings in a mapping. Rows that are already in the ledger are skipped. To serve
            only the waiting list, pass None together with ``serve_waiting=True``.
        ledger: The ledger's path.
        period: The batch's period. By default, the arrivals' dates determine the period, if the market has a calendar.
            Otherwise, the default is the period after the last batch's period.
        seed: A new ledger's seed, by default 0. It can't change later.
        added: The number of new units to add to each object, by the object's name.
        again: The names of people to place again, although the ledger already has their unchanged rows.
        new: The names of people to treat as newcomers, although they resemble somebody who is already in the ledger.
        serve_waiting: Whether to place the people on the waiting list before the newcomers, longest wait first.
        on: The date of the placements. By default, each newcomer's placement is dated from her arrival.
        by: Who is making this entry.
        dry_run: Whether to return the result without recording anything in the ledger.
        notes: A list to which the function appends messages about how it interpreted the input and what it assumed.
        **options: How to read the table. See ``ReadOptions``.

    Returns:
        The batch, with its placements.
        If no row is new, the result is the latest recorded batch that had any of the rows, and nobody is placed again.
    """
    market = load_market(market)
    reading = ReadOptions.of(options)
    overrides = Overrides(as_list(again), as_list(new))
    notes = [] if notes is None else notes
    whole(seed or 0, "seed", 0)
    check_author(by)
    day = None if on is None else iso_date(on)
    if period is not None:
        whole(period, "period", 0)

    while True:
        # The arrivals are read before the lock is taken, so that a slow or faulty table holds up no other run.
        objects = all_objects(stored_objects(ledger), market)
        attributes = _peek_at_attributes(ledger, market)
        forecast = with_objects(market, objects)
        rules = rules_in_force(market, objects, attributes)
        rows, source = _rows_and_source(arrivals, forecast, rules, reading, serve_waiting, notes)
        request = _Request(
            forecast, rules, rows, source, _added_units(added or {}, objects), period, overrides, serve_waiting, day
        )

        with open_store(ledger, commit=not dry_run, allow_new=True) as store:
            if all_objects(store.objects, market) != objects or (rules and recorded_attributes(store) != attributes):
                continue  # another run has changed the objects meanwhile, so the rankings may be wrong
            _prepare_store(store, market, objects, seed, notes)
            opening = opening_units(store, market, notes)
            if rules:
                check_attributes(store, market, rules, opening)

            intake = _intake(store, request)
            batch = _decide_batch(store, request, intake, opening, notes)
            if batch is None:
                result = _unchanged(store, intake, request.added)
                _record_corrections(store, intake, by, dry_run, notes)
            else:
                status = "preview" if dry_run else "recorded"
                result = replace(describe_batch(store, store.append(batch, by)), status=status)

            free = store.state.free
            note_free_units(waiting_for(store.state, rules, free, besides=()), free, objects, notes)
            return result


def _peek_at_attributes(ledger: PathLike, market: Market) -> Attributes:
    if not market.rules:
        return {}
    with open_store(ledger, commit=False, allow_new=True) as store:
        return recorded_attributes(store)


def _rows_and_source(
    arrivals: Any, forecast: Market, rules: Rulebook | None, reading: ReadOptions, may_be_empty: bool, notes: list[str]
) -> tuple[list[Arrival], str]:
    """The rows, and the name of the file that held them, which is empty if there was no file."""
    if arrivals is None or (isinstance(arrivals, Mapping) and not arrivals):
        if may_be_empty:
            return [], ""
        raise InputError(
            "there are no arrivals to place. To serve only the waiting list, pass --serve-waiting. "
            "To pass over a period, give the next batch its period."
        )

    if isinstance(arrivals, Mapping):
        return parse_arrivals(arrivals, forecast.objects), ""
    source = as_source(arrivals, "arrivals'")
    return read_arrivals(source, forecast, rules, reading, notes), file_name(source)


def _added_units(added: Mapping[str, int], objects: Sequence[str]) -> list[int]:
    names = Names(objects)
    units = [0] * len(objects)
    for name, count in added.items():
        units[names.find(name)] += whole(count, f"the new units of {name!r}", 0)
    check_limit("units of an object", max(units))
    return units


def _prepare_store(store: LedgerStore, market: Market, objects: list[str], seed: int | None, notes: list[str]) -> None:
    """Start the ledger if it is new, check its seed, and add the objects that it lacks."""
    if store.is_new:
        store.start(market, int(seed or 0))
        notes.append(f"{store.path}: no ledger is there, so this batch starts a new one.")
    if seed is not None and seed != store.seed:
        raise InputError(f"{store.path}: has the seed {store.seed}, which can't change. Leave out --seed.")

    for name in objects[len(store.objects) :]:
        store.state.add_object(name)


def _intake(store: LedgerStore, request: _Request) -> Intake:
    # The same units as the last batch's suggest that the same command is being run again.
    last_batch = store.state.latest_batch
    adds_units = any(request.added) and not (last_batch and _same_units(last_batch.added, request.added))
    try:
        return split_intake(request.rows, request.source, store.state, request.overrides, adds_units)
    except InputError as error:
        raise InputError(f"{store.path}: {error}") from None


def _same_units(first: list[int], second: list[int]) -> bool:
    """Compare two lists of units, one of which may be longer because objects have opened since."""
    return all(a == b for a, b in zip_longest(first, second, fillvalue=0))


def _decide_batch(
    store: LedgerStore, request: _Request, intake: Intake, opening: list[int], notes: list[str]
) -> BatchEvent | None:
    """The batch, or None if it would have nobody in it."""
    state = store.state
    rows = intake.to_place
    days = [row.day for row in request.rows if row.day]
    today = max([*days, state.latest_day or days[0]]) if days else None
    remark_on_intake(intake, store.objects, today, request.serves_waiting, notes)
    if not rows and (not request.serves_waiting or _repeats_units(store, intake, request.added)):
        return None

    added = [units + opened for units, opened in zip(request.added, opening)]
    supply = state.free_with(added)
    period = choose_period(state, request.forecast, rows, request.period, notes)
    gone = {old.person.key for old in intake.skipped if old.visit is old.person.latest and has_left(old.row, today)}

    rounds = Rounds(store, request.forecast, request.rules, period, today, list(supply), gone)
    rounds.settle(rows)
    if request.serves_waiting:
        rounds.serve_waiting(rows)
    rounds.place(rows, warns=not request.serves_waiting)
    if not rounds.assignments:
        return None

    # Those served come first, in the order of their waits, and the others keep the order of their rows.
    served = [assignment for assignment in rounds.assignments.values() if assignment.route == Route.SERVED]
    by_row = [rounds.assignments[row.person] for row in rows]
    assignments = served + [assignment for assignment in by_row if assignment.route != Route.SERVED]
    _check_members(store, assignments)

    return BatchEvent(
        number=store.batch_count,
        period=period,
        added=added,
        supply_before=supply,
        assignments=assignments,
        source=request.source,
        amendments=_amendments(intake),
        on=request.on,
        rules=changed_rules(store, request.forecast),
    )


def _check_members(store: LedgerStore, assignments: list[Assignment]) -> None:
    try:
        check_no_member_is_placed((each.arrival for each in assignments if each.object is not None), store.state)
    except InputError as error:
        raise InputError(f"{store.path}: {error}") from None


def _amendments(intake: Intake) -> list[Amendment]:
    return [found for old in intake.skipped if (found := amendment(*old))]


def _record_corrections(store: LedgerStore, intake: Intake, by: str | None, dry_run: bool, notes: list[str]) -> None:
    """A sheet with no new row may still correct a date or an age, on which later placements depend."""
    if not all(visit.agrees_with(row) for row, _, visit in intake.skipped):
        entry = store.append(ChangeEvent(amendments=_amendments(intake)), by)
        notes.append(f"Entry {entry.number} {'would record' if dry_run else 'records'} the corrected rows.")


def _repeats_units(store: LedgerStore, intake: Intake, added: list[int]) -> bool:
    """Whether a sheet with no new rows comes with the last batch's new units, which mustn't be added twice."""
    last_batch = store.state.latest_batch
    return bool(intake.skipped and any(added) and last_batch and _same_units(last_batch.added, added))


def _unchanged(store: LedgerStore, intake: Intake, added: list[int]) -> Batch:
    """The latest batch that had any of the skipped rows, or else an empty batch."""
    entries = [number for old in intake.skipped for number in old.person.entries_of_visit(old.visit)]
    batches = [entry for entry in map(store.entry, entries) if isinstance(entry.event, BatchEvent)]
    latest = max(batches, key=lambda entry: entry.number, default=None)

    if any(added) and not (latest and _same_units(cast(BatchEvent, latest.event).added, added)):
        cause = "these arrivals already came, without those new units" if latest else "nobody can be placed"
        raise InputError(f"{store.path}: {cause}. Record the units with `semgym record LEDGER --capacity`.")
    if latest is not None:
        return replace(describe_batch(store, latest), status="repeated")

    last_batch = store.state.latest_batch
    period = last_batch.period if last_batch else 0
    return Batch(store.batch_count, period, placements=[], added={}, supply=store.free_units(), status="empty")


def choose_period(
    state: LedgerState, market: Market, arrivals: list[Arrival], asked: int | None, notes: list[str]
) -> int:
    """The period that was ``asked`` for, or else the one that the dates give, or else the next."""
    last_batch = state.latest_batch
    last_period = last_batch.period if last_batch else -1
    day = latest_day(arrivals)
    calendar = market.calendar
    if calendar and is_part_of_a_day(calendar.by):
        raise InputError(f"a ledger keeps days, and this market's periods are by {calendar.by}. Import it --by day.")

    if asked is not None:
        period = whole(asked, "period", max(last_period, 0))
    elif calendar is not None and day is not None:
        by_date = _period_of_day(day, state.batches_newest_first(), calendar, market.periods)
        period = last_period + 1 if by_date is None else max(by_date, last_period)
        notes.append(f"By {calendar.by}, the latest date, {day}, puts this batch in period {period}.")
    elif calendar is not None and any(arrival.day for arrival in arrivals):
        period = max(last_period, 0)  # the dated rows are all retries, so no time is known to have passed
    else:
        period = last_period + 1

    if period >= market.periods:
        notes.append(f"The market's {market.periods:,} periods are over, so its forecast starts again.")
    return period


def _period_of_day(day: date, newest_first: Iterable[BatchEvent], calendar: Calendar, periods: int) -> int | None:
    """Count on from the latest dated batch. With no such batch, a day outside the market's calendar has no period."""
    for batch in newest_first:
        if batch.day is not None:
            return batch.period + calendar.period(day) - calendar.period(batch.day)

    period = calendar.period(day)
    return period if 0 <= period < periods else None
