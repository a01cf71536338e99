"""Today's arrivals in, today's placements out."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from semgym.errors import InputError, ResultWarning, whole
from semgym.limits import check_limit
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rankings import Names, Ranking
from semgym.placement.arrivals import parse_arrivals, read_arrivals
from semgym.placement.book import Book, open_book
from semgym.placement.draw import draw
from semgym.placement.entries import Arrival, Drawn, Seat
from semgym.placement.intake import Intake, sort_intake
from semgym.placement.ledger import Batch, shown_batch
from semgym.placement.lotteries import tickets, with_objects
from semgym.placement.reasons import explain
from semgym.placement.state import Standing, State
from semgym.readers.options import ReadOptions
from semgym.storage import PathLike


def match(
    market: MarketLike,
    arrivals: Mapping[str, Any] | PathLike,
    ledger: PathLike,
    *,
    period: int | None = None,
    seed: int | None = None,
    added: Mapping[str, int] | None = None,
    again: Iterable[str] | str = (),
    dry_run: bool = False,
    notes: list[str] | None = None,
    **options: Any,
) -> Batch:
    """Place one batch with SEM, and record it in the ledger, which is started if it isn't there.

    Args:
        market: The forecast, and a new ledger's supply.
        arrivals: Names with rankings such as ``"a = b > c"``, or a table's path. Rows that the ledger has are skipped.
        ledger: The ledger's path.
        period: The batch's period. By default the dates choose it, or it is the one after the last batch's.
        seed: A new ledger's seed, by default 0. It can't change later.
        added: New units, by object.
        again: Those who are back, though their rows haven't changed.
        dry_run: Whether only to show what the real run would do.
        notes: A list that collects what was understood and assumed.
        **options: How to read the table. See ``ReadOptions``.

    Returns:
        The batch's placements. If no row is new, the latest batch that they were in, as it was.
    """
    given = load_market(market)
    reading = ReadOptions.of(options)
    returning = [again] if isinstance(again, str) else list(again)
    notes = [] if notes is None else notes
    first_seed = whole(seed or 0, "seed", 0)
    if period is not None:
        whole(period, "period", 0)
    while True:  # the arrivals are read before the lock is taken, so again if an object opened meanwhile
        with open_book(ledger, keep=False) as book:
            objects = _all_objects(book, given)
        forecast = with_objects(given, objects)
        if isinstance(arrivals, Mapping):
            rows = parse_arrivals(arrivals, objects)
            source = ""
        else:
            rows = read_arrivals(arrivals, forecast, reading, notes)
            source = Path(arrivals).name
        units = _added_units(added or {}, objects)
        with open_book(ledger, keep=not dry_run) as book:
            if _all_objects(book, given) != objects:
                continue
            if book.is_new:
                book.begin(given, first_seed)
                notes.append(f"{ledger}: no ledger is there, so this batch starts a new one.")
            else:
                book.sound_state()  # only to check: the state below counts the objects that open now
            if seed is not None and seed != book.seed:
                raise InputError(f"{ledger}: has the seed {book.seed}, which can't change. Leave out --seed.")
            book.objects = objects
            state = book.state()
            opening = _opening_units(book, state, given, notes)
            adds_units = any(units) and not (state.batches and _same_units(state.batches[-1].added, units))
            try:
                intake = sort_intake(rows, source, state, returning, adds_units)
            except InputError as error:
                raise InputError(f"{ledger}: {error}") from None
            _explain_intake(intake, notes)
            if not intake.to_place:
                return _repeated(book, state, intake, units)
            new_units = [a + b for a, b in zip(units, opening)]
            chosen = _period(state, forecast, intake.to_place, period, notes)
            batch = _drawn(book, state, forecast, intake.to_place, chosen, new_units, source)
            return replace(shown_batch(book, book.append(batch), batch), status="preview" if dry_run else "recorded")


def _all_objects(book: Book, market: Market) -> list[str]:
    """The ledger's objects, and then any that only the market has."""
    known = Names(book.objects)
    return [*book.objects, *(name for name in market.objects if known.get(name) is None)]


def _added_units(added: Mapping[str, int], objects: Sequence[str]) -> list[int]:
    names = Names(objects)
    units = [0] * len(objects)
    for name, count in added.items():
        units[names.find(name)] += whole(count, f"the new units of {name!r}", 0)
    check_limit("units of an object", max(units))
    return units


def _same_units(first: list[int], second: list[int]) -> bool:
    return {x: units for x, units in enumerate(first) if units} == {x: units for x, units in enumerate(second) if units}


def _opening_units(book: Book, state: State, market: Market, notes: list[str]) -> list[int]:
    """The supply of the objects that a refitted market adds. The others' sizes change only by an entry."""
    names = Names(book.objects)
    opening = [0] * len(book.objects)
    supply = {names.find(name): units for name, units in zip(market.objects, market.supply.tolist())}
    lacking = [book.objects[x] for x in range(len(book.start)) if state.capacity[x] and x not in supply]
    if lacking and not state.sizes.keys() >= supply.keys():
        raise InputError(
            f"{book.path}: was started with other objects or supply than this market's, which lacks {lacking[0]!r}. "
            f"If that has closed, say so with `semgym record --capacity '{lacking[0]}=0'`."
        )
    if lacking:
        warnings.warn(
            f"the market lacks {lacking[0]!r}, which is still open in {book.path}. "
            f"To close it, run `semgym record --capacity '{lacking[0]}=0'`.",
            ResultWarning,
            stacklevel=3,
        )
    for x, units in supply.items():
        if x not in state.sizes:
            opening[x] = units
            notes.extend([f"The market adds {book.objects[x]}, which opens with {units:,}."] * (units > 0))
        elif units not in state.sizes[x]:
            raise InputError(
                f"{book.path}: was started with other objects or supply than this market's: {book.objects[x]!r} has "
                f"{state.capacity[x]:,} there and {units:,} here. If its size has changed, say so with "
                f"`semgym record --capacity '{book.objects[x]}={units}'`."
            )
    return opening


def _explain_intake(intake: Intake, notes: list[str]) -> None:
    if intake.back:
        notes.append(f"Back again: {', '.join(intake.back)}.")
    gone = [visit.seat.arrival.name for visit in intake.skipped if visit.standing != Standing.PLACED]
    if intake.skipped and intake.to_place:
        notes.append(f"Rows that the ledger already has are skipped: {len(intake.skipped):,}.")
    if gone:
        hint = f"The row of {gone[0]!r} is one that came before. If she is back, pass --again {gone[0]!r}."
        if len(gone) == len(intake.skipped):  # no occupant's row shows that the sheet is an old one
            warnings.warn(hint, ResultWarning, stacklevel=3)
        else:
            notes.append(hint)


def _repeated(book: Book, state: State, intake: Intake, units: list[int]) -> Batch:
    batch = max((visit.batch for visit in intake.skipped), key=lambda each: each.number)
    if any(units) and not _same_units(batch.added, units):
        raise InputError(
            f"{book.path}: these arrivals already came in batch {batch.number}, without those new units. "
            "Record them with `semgym record --capacity`."
        )
    return replace(shown_batch(book, state, batch), status="repeated")


def _latest_day(arrivals: Iterable[Arrival]) -> date | None:
    return max((arrival.day for arrival in arrivals if arrival.day and not arrival.is_retry), default=None)


def _period(state: State, market: Market, arrivals: list[Arrival], asked: int | None, notes: list[str]) -> int:
    last = state.batches[-1].period if state.batches else -1
    day = _latest_day(arrivals)
    calendar = market.calendar
    if asked is not None:
        period = whole(asked, "period", max(last, 0))
    elif calendar is None:
        period = last + 1
    elif day is None:
        period = max(last, 0) if any(arrival.day for arrival in arrivals) else last + 1  # old rows, placed again
    else:
        dated = [(b.period, then) for b in state.batches if (then := _latest_day(seat.arrival for seat in b.seats))]
        if dated:
            period = dated[-1][0] + calendar.period(day) - calendar.period(dated[-1][1])
        else:
            period = calendar.period(day) if 0 <= calendar.period(day) < market.periods else last + 1
        period = max(period, last)
        notes.append(f"By {calendar.by}, the latest date, {day}, puts this batch in period {period}.")
    if period >= market.periods:
        notes.append(f"The market's {market.periods:,} periods are over, so its forecast starts again.")
    return period


def _without(ranking: Ranking, declined: frozenset[int]) -> Ranking:
    *classes, last = (tuple(x for x in tied if x not in declined) for tied in ranking)
    return (*filter(None, classes), last)


def _drawn(
    book: Book, state: State, market: Market, arrivals: list[Arrival], period: int, added: list[int], source: str
) -> Drawn:
    number = len(book.batches)
    before = state.with_added(added)
    wishes = {each.name: _without(each.asked, state.declined_by(each.name)) for each in arrivals}
    returning = [visit for visit in state.occupants() if not state.is_overfull(visit.seat.got or 0)]
    issued = tickets(market, wishes, period, before, returning)
    drawn = draw(issued, len(before), book.seed, number)
    after = [*before, 0]
    for got in drawn.values():
        after[got] -= 1
    seats = []
    for arrival, ticket in zip(arrivals, issued):
        got = drawn[ticket.name]
        declined = [x for tied in arrival.asked for x in tied if x in state.declined_by(arrival.name)]
        reason = explain(ticket, got, market.objects, before, after, declined)
        seats.append(Seat(arrival, ticket, got if got < len(before) else None, reason))
    return Drawn(number, period, added, before, seats, source)
