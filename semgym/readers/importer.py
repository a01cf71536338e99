"""Markets and logs from tables and PrefLib files."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from itertools import chain, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from semgym.errors import InputError, one_of, whole
from semgym.limits import check_limit
from semgym.market.calendar import UNITS, Calendar
from semgym.market.files import MarketLike, load_market
from semgym.market.log import Log
from semgym.market.market import Market
from semgym.market.rankings import Ranking, format_ranking
from semgym.market.stays import Stay
from semgym.readers.dates import period_numbers
from semgym.readers.fit import smoothed_counts, smoothed_mix, spread_evenly
from semgym.readers.options import ReadOptions
from semgym.readers.preflib import ENDINGS, read_preflib
from semgym.readers.roster import Roster
from semgym.readers.stays import fit_stays, lengths_in_periods
from semgym.readers.supply import read_supply
from semgym.readers.tables import read_table
from semgym.storage import PathLike

_LONGEST_NAME = 80


class Imported(NamedTuple):
    market: Market
    notes: list[str]  # what was understood, assumed or left out


@contextmanager
def _without_collection() -> Iterator[None]:
    """Rows make millions of small tuples and no cycles, so the collector's passes would double the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def read_roster(
    path: PathLike,
    objects: Sequence[str] | None,
    options: ReadOptions,
    notes: list[str],
    remembered: Mapping[str, Any] | None = None,
) -> Roster:
    """``remembered`` is a market's layout, which fills in the ``options``."""
    ending = Path(path).suffix.lower()
    try:
        usual = ReadOptions.of(remembered or {})
    except InputError as error:
        raise InputError(f"the market's [layout]: {error}") from None
    with _without_collection():
        if ending in ENDINGS:
            roster = read_preflib(path, objects, options.recalling(usual, []) if ending == ".cat" else options, notes)
        else:
            roster = read_table(path, objects, options, usual, notes)
    if not any(roster.counts):
        raise InputError(f"{path}, line {roster.lines[0]}: every count is 0, so nobody arrives. Correct the counts.")
    return roster


def import_market(
    preferences: PathLike,
    supply: PathLike | int | Mapping[str, int] | None = None,
    periods: int | None = None,
    *,
    by: str | None = None,
    poisson: bool = False,
    **options: Any,
) -> Imported:
    """A market whose types are the file's distinct rankings, weighted by how often each occurs.

    Args:
        preferences: A table's or a PrefLib file's path.
        supply: A table's path, a mapping, or one number for every object.
        periods: The number of periods over which undated rows spread evenly.
        by: ``day``, ``week`` or ``month``, for a dated log.
        poisson: Whether to smooth the periods' counts and draw them at random.
        **options: How to read the table. See ``ReadOptions``.

    Returns:
        The market, and notes on what was understood.
    """
    reading = ReadOptions.of(options)
    notes = list[str]()
    if periods is not None:
        check_limit("periods", whole(periods, "periods"))
    if periods is not None and by is not None:
        raise InputError("give --periods or --by, not both: with --by, the dates set the periods.")
    if isinstance(supply, str | Path):
        supply = read_supply(supply, reading, notes)
    roster = read_roster(preferences, list(supply) if isinstance(supply, Mapping) else None, reading, notes)
    if supply is None:
        supply = -(-sum(roster.counts) // len(roster.objects))
        notes.append(f"No --supply, so each object has {supply:,}: the fewest units that are as many as the agents.")
    units = list(supply.values()) if isinstance(supply, Mapping) else [supply] * len(roster.objects)
    kinds = {ranking: k for k, ranking in enumerate(dict.fromkeys(roster.rankings))}
    check_limit("types", len(kinds), str(preferences))
    check_limit("ranked (type, object) pairs", sum(map(len, chain.from_iterable(kinds))), str(preferences))
    sizes, weights = _forecast(preferences, roster, kinds, periods, by, notes)
    wanted = set(chain.from_iterable(chain.from_iterable(kinds)))
    if not wanted:
        raise InputError(f"{preferences}, line {roster.lines[0]}: no row accepts any object. Fill in the preferences.")
    if unwanted := [name for x, name in enumerate(roster.objects) if x not in wanted]:
        notes.append(f"Objects that nobody accepts: {len(unwanted):,}, such as {', '.join(map(repr, unwanted[:5]))}.")
    market = Market(
        roster.objects,
        _type_names(list(kinds), roster.objects),
        tuple(kinds),
        np.array([whole(count, "supply", 0) for count in units], float),
        smoothed_counts(sizes) if poisson else sizes,
        weights,
        "poisson" if poisson else "fixed",
        stays=_stays(roster, kinds, None if periods else by or "week", notes),
        calendar=Calendar(by or "week", min(roster.dates)) if roster.dates and not periods else None,
        layout=roster.layout.to_remember() or None,
    )
    return Imported(market, notes)


def _stays(roster: Roster, kinds: dict[Ranking, int], by: str | None, notes: list[str]) -> tuple[Stay, ...] | None:
    if roster.stays is None:
        return None
    lengths = lengths_in_periods(roster.stays, roster.dates, by, roster.lines, notes)
    types = np.array([kinds[ranking] for ranking in roster.rankings])
    if rare := int((np.bincount(types, roster.counts) < 5).sum()):
        notes.append(f"{rare:,} of {len(kinds):,} types have their law of stays from fewer than 5 people.")
    return fit_stays(lengths, types, np.array(roster.counts, float), len(kinds))


def _type_names(rankings: list[Ranking], objects: Sequence[str]) -> tuple[str, ...]:
    """Each type's ranking, if those are all short and distinct, and else numbers."""
    written = (format_ranking(ranking, objects) for ranking in rankings)
    names = tuple(dict.fromkeys(takewhile(lambda name: len(name) <= _LONGEST_NAME, written)))
    return names if len(names) == len(rankings) else tuple(f"type {k + 1}" for k in range(len(rankings)))


def _forecast(
    path: PathLike, roster: Roster, kinds: dict[Ranking, int], periods: int | None, by: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Arrivals per period, and (T, K) weights."""
    types = [kinds[ranking] for ranking in roster.rankings]
    counts = np.array(roster.counts, float)
    if roster.dates is None or periods is not None:
        if by is not None:
            raise InputError(f"{path}: has no dates to group by {by}. Name their column with --date-column.")
        periods = periods or 1
        check_limit("cells in a table", periods * len(kinds), "periods × types")
        check_limit("arrivals in a period", counts.sum() / periods, str(path))
        unused = "; the dates aren't used" if roster.dates else ""
        notes.append(f"{counts.sum():,.0f} arrivals spread evenly over --periods {periods}{unused}.")
        return spread_evenly(int(counts.sum()), periods), np.tile(np.bincount(types, counts), (periods, 1))
    numbers = period_numbers(roster.dates, by or "week")
    span = f"{path} runs from {min(roster.dates)} to {max(roster.dates)}: check those dates, or use a longer --by"
    check_limit("periods", max(numbers) + 1, span)
    check_limit("cells in a table", (max(numbers) + 1) * len(kinds), "periods × types")
    table = np.zeros((max(numbers) + 1, len(kinds)))
    np.add.at(table, (numbers, types), counts)
    weights, strength = smoothed_mix(table)
    sizes = ", ".join(f"{size:.0f}" for size in table.sum(1)[:20]) + (", ..." if len(table) > 20 else "")
    notes.append(f"By {by or 'week'} (--by) there are {len(table):,} periods, with {sizes} arrivals.")
    notes.append(
        "The periods' mixes of types differ by no more than chance, so each has the overall mix."
        if strength == np.inf
        else f"Each period's mix of types is smoothed with {strength:,.0f} imagined arrivals of the overall mix."
    )
    return table.sum(1), weights


def read_log(path: PathLike, forecast: MarketLike, by: str | None = None, **options: Any) -> Log:
    """Real arrivals to replay against a forecast.

    Args:
        path: A table's or a PrefLib file's path.
        forecast: The market whose objects and periods the log has.
        by: ``day``, ``week`` or ``month``; by default, as in the forecast's calendar. Dates within that calendar
            keep their periods. Otherwise the first group is period 0. Undated rows keep the file's order and fill the
            periods in the forecast's proportions.
        **options: How to read the table. See ``ReadOptions``.

    Returns:
        The log, for the ``log`` argument of ``evaluate`` and ``compare``.
    """
    market = load_market(forecast)
    notes = list[str]()
    roster = read_roster(path, market.objects, ReadOptions.of(options), notes, market.layout)
    check_limit("rows in a file", sum(roster.counts), f"{path}, with its counts")
    rows = np.repeat(np.arange(len(roster.counts)), roster.counts)
    if roster.dates is None:
        if by is not None or not market.arrivals_per_period.any():
            raise InputError(f"{path}: has no dates to place its rows by. Name their column with --date-column.")
        ends = np.cumsum(market.arrivals_per_period) / market.arrivals_per_period.sum()
        periods = np.searchsorted(ends, (np.arange(len(rows)) + 0.5) / len(rows))
        notes.append("There are no dates, so the rows arrive in the file's order.")
    else:
        calendar = _calendar_of_log(path, roster.dates, market, by)
        periods = np.array([calendar.period(day) for day in roster.dates])[rows]
        by = calendar.by
        notes.append(f"By {by}, the log covers periods {periods.min()} to {periods.max()}.")
    known = set(market.rankings)
    rankings = tuple(roster.rankings[row] for row in rows)
    unseen = sum(ranking not in known for ranking in rankings)
    notes.append(f"{unseen:,} of {len(rows):,} arrivals have a ranking that the forecast never saw.")
    names = tuple(roster.names[row] if roster.names else f"line {roster.lines[row]}" for row in rows)
    stays = None
    if roster.stays is not None:
        lengths, ended = lengths_in_periods(roster.stays, roster.dates, by, roster.lines, notes)
        stays = tuple(int(lengths[row]) if ended[row] else None for row in rows)
    if market.dynamics.has_stays != (stays is not None):
        notes.append(
            "The log's stays aren't read, so they are drawn from the market's laws. Name them with --stay-column."
            if stays is None
            else "The market has no [stays], so the policies expect no unit back. Import it with --stay-column."
        )
    return Log(market.objects, names, rankings, tuple(periods.tolist()), tuple(notes), stays)


def _calendar_of_log(path: PathLike, days: Sequence[date], market: Market, by: str | None) -> Calendar:
    own = market.calendar
    first = min(days)
    last = max(days)
    if own is not None and by in (None, own.by):
        return own if own.period(first) >= 0 and own.period(last) < market.periods else Calendar(own.by, first)
    if by is not None:
        return Calendar(one_of(by, UNITS, "unit"), first)
    for unit in UNITS:
        if Calendar(unit, first).period(last) + 1 == market.periods:
            return Calendar(unit, first)
    raise InputError(f"{path}: can't tell how long the forecast's periods are. Say with --by day, week or month.")
