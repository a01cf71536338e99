"""Turns a file of real arrivals into a log to replay against a market."""

from typing import Any

import numpy as np

from semgym._internal.limits import check_limit
from semgym.errors import InputError
from semgym.market.calendar import UNITS, Calendar
from semgym.market.files import MarketLike, load_market
from semgym.market.log import Log
from semgym.market.market import Market
from semgym.readers.cells.stays import lengths_in_periods
from semgym.readers.formats.dataframes import Source, TableLike, as_source
from semgym.readers.options import ReadOptions
from semgym.readers.preferences import read_preferences
from semgym.readers.profile import PreferenceProfile
from semgym.readers.rules.rulebook import Rulebook
from semgym.readers.timetable import Timetable, arrival_times, first_calendar, timetable


def read_log(path: TableLike, forecast: MarketLike, by: str | None = None, **options: Any) -> Log:
    """Read a table of real arrivals, so that they can be replayed against a forecast.

    Args:
        path: A DataFrame, or a table's or a PrefLib file's path.
        forecast: The market that defines the log's objects and periods.
        by: The length of a period: ``day``, ``week``, ``month``, ``hour``, or a part of a day such as ``15min``. The
            default comes from the forecast's calendar. If
            all the log's dates fall within that calendar, each row gets the calendar's period for its date. Otherwise,
            the log's first period is period 0. Rows without dates keep the file's order, and are divided
            among the periods in proportion to the forecast's arrivals.
        **options: How to read the table. See ``ReadOptions``.

    Returns:
        The log, for the ``log`` argument of ``evaluate`` and ``compare``.
    """
    market = load_market(forecast)
    notes: list[str] = []
    source = as_source(path, "log's")
    reading = ReadOptions.of(options)
    try:
        profile = read_preferences(source, market.objects, reading, notes, market.layout, Rulebook.of(market))
    except InputError as error:
        if "object" not in error.key:
            raise
        raise InputError(f"{error} If the object is new, list it in --supply when you import the market.") from None

    # A row stands for as many arrivals as its count says.
    check_limit("rows in a file", sum(profile.counts), f"{source}, with its counts")
    rows = np.repeat(np.arange(len(profile.counts)), profile.counts)

    calendar = _calendar_of_log(source, profile, market, by) if profile.dates else None
    when = timetable(profile, calendar.by if calendar else "day", calendar)
    if when is None:
        if by is not None or not market.arrivals_per_period.any():
            raise InputError(f"{source}: has no dates to place its rows by. Name their column with --date-column.")
        by = market.calendar.by if market.calendar else None
        periods = _periods_in_proportion(len(rows), market)
        notes.append("There are no dates, so the rows arrive in the file's order.")
    else:
        by = calendar.by if calendar else by
        periods = when.periods[rows]
        notes.append(f"{f'By {by}, the' if by else 'The'} log covers periods {periods.min()} to {periods.max()}.")

    rankings = tuple(profile.rankings[row] for row in rows)
    forecast_rankings = set(market.rankings)
    unseen = sum(ranking not in forecast_rankings for ranking in rankings)
    notes.append(f"{unseen:,} of {len(rows):,} arrivals have a ranking that the forecast never saw.")

    names = tuple(profile.names[row] if profile.names else f"line {profile.lines[row]}" for row in rows)
    stays = _stays_of_log(profile, rows, market, when, by, notes)
    return Log(market.objects, names, rankings, tuple(periods.tolist()), tuple(notes), stays)


def _periods_in_proportion(arrivals: int, market: Market) -> np.ndarray:
    """A period for each undated arrival, so that the periods fill in the forecast's proportions."""
    period_ends = np.cumsum(market.arrivals_per_period) / market.arrivals_per_period.sum()
    return np.searchsorted(period_ends, (np.arange(arrivals) + 0.5) / arrivals)


def _calendar_of_log(path: Source, profile: PreferenceProfile, market: Market, by: str | None) -> Calendar:
    """The market's calendar if the log lies within it, and otherwise a calendar that starts with the log."""

    def periods_by(calendar: Calendar) -> list[int]:
        return [calendar.period(time) for time in set(arrival_times(profile, calendar.by))]

    calendar = market.calendar
    if calendar is not None and by in (None, calendar.by):
        periods = periods_by(calendar)
        is_within = min(periods) >= 0 and max(periods) < market.periods
        return calendar if is_within else first_calendar(profile, calendar.by)
    if by is not None:
        return first_calendar(profile, by)

    # Failing those, take the unit that gives the log as many periods as the forecast has.
    for unit in UNITS:
        if max(periods_by(calendar := first_calendar(profile, unit))) + 1 == market.periods:
            return calendar
    raise InputError(f"{path}: can't tell how long the forecast's periods are. Say with --by day, week or month.")


def _stays_of_log(
    profile: PreferenceProfile,
    rows: np.ndarray,
    market: Market,
    when: Timetable | None,
    by: str | None,
    notes: list[str],
) -> tuple[int | None, ...] | None:
    """Each arrival's stay in periods, with None for a stay that hasn't ended. None if no stays were read."""
    if profile.stays is None:
        if market.dynamics.has_stays:
            notes.append(
                "The log's stays aren't read, so they are drawn from the market's laws. Name them with --stay-column."
            )
        return None

    lengths, ended = lengths_in_periods(profile.stays, when and when.arrived, by, notes)
    if not market.dynamics.has_stays:
        notes.append("The market has no [stays], so the policies expect no unit back. Import it with --stay-column.")
    return tuple(int(lengths[row]) if ended[row] else None for row in rows)
