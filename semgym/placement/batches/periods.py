"""Chooses the period of a batch."""

from collections.abc import Iterable
from datetime import date

from semgym.errors import whole
from semgym.market.calendar import Calendar
from semgym.market.market import Market
from semgym.placement.history.entries import Arrival, BatchEvent, latest_day
from semgym.placement.storage.state import LedgerState


def choose_period(
    state: LedgerState, market: Market, arrivals: list[Arrival], asked: int | None, notes: list[str]
) -> int:
    """The period that was ``asked`` for, or else the one that the dates give, or else the next."""
    last_batch = state.latest_batch
    last_period = last_batch.period if last_batch else -1
    day = latest_day(arrivals)
    calendar = market.calendar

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
