"""Turns a file of preferences into a market."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, takewhile
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from semgym._internal.limits import check_limit
from semgym._internal.optional import is_data_frame
from semgym.errors import InputError, ResultWarning, whole
from semgym.market.calendar import Calendar
from semgym.market.market import Market, spread_evenly
from semgym.market.rankings import Ranking, format_ranking
from semgym.market.stays import Stay
from semgym.readers.cells.stays import fit_stays, lengths_in_periods
from semgym.readers.formats.dataframes import Source, TableLike, as_source
from semgym.readers.graphs import graph_market, is_graph_file, read_edges
from semgym.readers.options import ReadOptions, as_list
from semgym.readers.preferences import read_preferences
from semgym.readers.profile import PreferenceProfile
from semgym.readers.rules.rulebook import Rulebook
from semgym.readers.supply import read_supply
from semgym.readers.timetable import Timetable, timetable

_DEFAULT_UNIT = "week"
_LONGEST_TYPE_NAME = 80
_FEW_STAYS = 5  # a law of stays that is fitted to fewer people gets a note
_PERIODS_SHOWN = 20
_FEWEST_LONE_OBJECTS = 4
_SHARE_OF_LONE_OBJECTS = 0.7
_STRENGTHS = 2.0 ** np.arange(0, 21)  # the candidate numbers of imagined arrivals
_NEGLIGIBLE_GAIN = 1e-6  # in log-likelihood


class Imported(NamedTuple):
    """The result of ``import_market``."""

    market: Market  # the forecast and the supply
    notes: list[str]  # what was understood, assumed or left out


def import_market(
    preferences: TableLike,
    supply: "TableLike | int | Mapping[str, int] | None" = None,
    periods: int | None = None,
    *,
    by: str | None = None,
    poisson: bool = False,
    edge_list: bool = False,
    unweighted: bool = False,
    require: Iterable[str] | str = (),
    prefer: Iterable[str] | str = (),
    **options: Any,
) -> Imported:
    """Build a market from a table of people's preferences.

    Each distinct ranking in the table becomes a type, whose arrival rate is based on how often the ranking occurs.

    Args:
        preferences: A DataFrame, or the path of a table, a PrefLib file, or a graph file that ``read_graph`` accepts.
        supply: Each object's number of units, as a DataFrame, a table's path, a mapping from the objects' names, or one
            number for every object.
        periods: The number of periods over which the rows are spread evenly. Any dates are then not used for the
            periods.
        by: The length of a period, if the rows have dates: ``day``, ``week``, ``month``, ``hour``, or a part of a
            day such as ``15min``.
        poisson: Whether each period's number of arrivals is drawn from a Poisson distribution rather than fixed. The
            means are the table's counts, smoothed across the periods.
        edge_list: Whether to read the file as an edge list, whatever its extension.
        unweighted: Whether to ignore a graph's weights.
        require: Rules such as ``"age <= oldest"``, which compare a column of ``preferences`` with a column of the
            supply. An object is acceptable to a household if every rule holds for every member.
        prefer: Rules that rank the acceptable objects. Each rule puts the objects that satisfy it above the objects
            that don't, and the first rule matters most. If a row states its own ranking, the rules only break its ties.
        **options: How to read the table. See ``ReadOptions``.

    Returns:
        The market, and a list of notes that say how the table was interpreted.
    """
    reading = ReadOptions.of(options)
    if periods is not None:
        check_limit("periods", whole(periods, "periods"))
        if by is not None:
            raise InputError("give --periods or --by, not both: with --by, the dates set the periods.")

    notes: list[str] = []
    source = as_source(preferences, "people's")
    supply, rules = read_supply_and_rules(supply, require, prefer, reading, notes)

    if edge_list or is_graph_file(source):
        if by is not None:
            raise InputError(f"{source}: a graph has no dates to group by {by}. Use --periods instead.")
        if rules.rules:
            raise InputError(f"{source}: a graph has no columns for rules to compare.")
        graph = read_edges(source, edge_list, unweighted, reading, notes)
        market = graph_market(source, graph, supply, periods, notes)
        return Imported(replace(market, process="poisson") if poisson else market, notes)
    if unweighted:
        raise InputError(f"{source}: --unweighted is for a graph. If this is an edge list, add --edge-list.")

    objects = list(supply) if isinstance(supply, Mapping) else None
    profile = read_preferences(source, objects, reading, notes, rules=rules if rules.rules else None)
    market = _fit_market(source, profile, supply, periods, by, poisson, notes)
    return Imported(replace(market, **rules.to_market()) if rules.rules else market, notes)


def read_supply_and_rules(
    supply: Any, require: Iterable[str] | str, prefer: Iterable[str] | str, reading: ReadOptions, notes: list[str]
) -> tuple[Any, Rulebook]:
    """The supply, with a table read into a mapping, and the rules with that table's attributes."""
    rules = Rulebook.parse(as_list(require), as_list(prefer))
    if isinstance(supply, str | os.PathLike) or is_data_frame(supply):
        supply, attributes = read_supply(as_source(supply, "supply's"), reading, notes, rules)
        return supply, rules.with_objects(list(supply), attributes)
    if rules.rules:
        raise InputError("rules compare people with the columns of a supply table. Give that table with --supply.")
    return supply, rules


def _fit_market(
    preferences: Source,
    profile: PreferenceProfile,
    supply: Any,
    periods: int | None,
    by: str | None,
    poisson: bool,
    notes: list[str],
) -> Market:
    """The market whose forecast is the profile's arrivals. The arguments are those of ``import_market``."""
    units = _units(supply, profile, notes)
    rankings, row_types = _types(preferences, profile)

    when = None if periods is not None else timetable(profile, by or _DEFAULT_UNIT)
    calendar = when.calendar if when else None
    if when:
        counts = _counts_by_period(preferences, when, row_types, profile.counts)
        sizes, weights = _dated_forecast(counts, calendar, notes)
    elif by is None:
        sizes, weights = _even_forecast(preferences, profile, row_types, periods or 1, notes)
    else:
        raise InputError(f"{preferences}: has no dates to group by {by}. Name their column with --date-column.")
    check_objects_are_wanted(preferences, profile, rankings, notes)
    if not isinstance(supply, Mapping):
        _warn_if_nothing_is_shared(preferences, profile, rankings, row_types)

    return Market(
        profile.objects,
        _type_names(rankings, profile.objects),
        rankings,
        supply=np.array([whole(count, "supply", 0) for count in units], float),
        arrivals_per_period=smoothed_counts(sizes) if poisson else sizes,
        weights=weights,
        process="poisson" if poisson else "fixed",
        stays=_stays(profile, row_types, when, calendar.by if calendar else by, notes),
        calendar=calendar,
        layout=profile.options.to_remember() or None,
    )


def _units(supply: Any, profile: PreferenceProfile, notes: list[str]) -> list[Any]:
    """Each object's units, not yet checked, from a mapping, from one number for all, or from None."""
    if isinstance(supply, Mapping):
        return list(supply.values())

    objects = len(profile.objects)
    if supply is None:
        supply = (sum(profile.counts) + objects - 1) // objects  # rounded up
        notes.append(f"No --supply, so each object has {supply:,}: the fewest units that are as many as the agents.")
    return [supply] * objects


def _types(path: Source, profile: PreferenceProfile) -> tuple[tuple[Ranking, ...], np.ndarray]:
    """The distinct rankings, which are the market's types, and each row's type."""
    type_of = {ranking: k for k, ranking in enumerate(dict.fromkeys(profile.rankings))}
    check_limit("types", len(type_of), str(path))
    check_limit("ranked (type, object) pairs", sum(map(len, chain.from_iterable(type_of))), str(path))
    return tuple(type_of), np.array([type_of[ranking] for ranking in profile.rankings])


def _type_names(rankings: Sequence[Ranking], objects: Sequence[str]) -> tuple[str, ...]:
    """The rankings as text, if the texts are all short and distinct. Otherwise the types are numbered."""
    written = (format_ranking(ranking, objects) for ranking in rankings)
    names = tuple(dict.fromkeys(takewhile(lambda name: len(name) <= _LONGEST_TYPE_NAME, written)))
    return names if len(names) == len(rankings) else tuple(f"type {k + 1}" for k in range(len(rankings)))


def check_objects_are_wanted(
    path: Source, profile: PreferenceProfile, rankings: Sequence[Ranking], notes: list[str]
) -> None:
    wanted = set(chain.from_iterable(chain.from_iterable(rankings)))
    if not wanted:
        remedy = "Fill in the preferences." if profile.wishes is None else "Check which way round the rules are."
        raise InputError(f"{path}, line {profile.lines[0]}: no row accepts any object. {remedy}")
    if unwanted := [name for x, name in enumerate(profile.objects) if x not in wanted]:
        notes.append(f"Objects that nobody accepts: {len(unwanted):,}, such as {', '.join(map(repr, unwanted[:5]))}.")


def _warn_if_nothing_is_shared(
    path: Source, profile: PreferenceProfile, rankings: Sequence[Ranking], row_types: np.ndarray
) -> None:
    """People compete for objects. If they hardly do, names or whole lists have probably been taken for objects."""
    wanted_by: Counter[int] = Counter()
    for ranking, people in zip(rankings, np.bincount(row_types, profile.counts).tolist()):
        wanted_by.update(dict.fromkeys(chain.from_iterable(ranking), people))

    lone = [profile.objects[x] for x, people in wanted_by.items() if people == 1]
    is_large_enough = min(len(lone), len(row_types)) >= _FEWEST_LONE_OBJECTS
    if is_large_enough and len(lone) >= _SHARE_OF_LONE_OBJECTS * len(wanted_by):
        warnings.warn(
            f"{path}: {len(lone):,} of {len(wanted_by):,} objects, such as {lone[0]!r}, are wanted by only one person "
            "each, so the table may have been misread. Check the first rows, or list the real objects with --supply.",
            ResultWarning,
            stacklevel=4,  # the caller of ``import_market``
        )


def _even_forecast(
    path: Source, profile: PreferenceProfile, row_types: np.ndarray, periods: int, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The (T,) arrivals per period and the (T, K) weights, with every period alike."""
    counts = np.array(profile.counts, float)
    total = counts.sum()
    by_type = np.bincount(row_types, counts)
    check_limit("cells in a table", periods * len(by_type), "periods × types")
    check_limit("arrivals in a period", total / periods, str(path))

    unused = "; the dates aren't used" if profile.dates else ""
    notes.append(f"{total:,.0f} arrivals spread evenly over --periods {periods}{unused}.")
    return spread_evenly(int(total), periods), np.tile(by_type, (periods, 1))


def _counts_by_period(path: Source, when: Timetable, row_types: np.ndarray, row_counts: Sequence[int]) -> np.ndarray:
    """The (T, K) arrivals of a dated log."""
    periods = int(when.periods.max()) + 1
    types = int(row_types.max()) + 1
    first, last = (when.arrived[row] for row in (when.periods.argmin(), when.periods.argmax()))
    advice = f"{path} runs from {first} to {last}: check those dates, or use a longer --by"
    check_limit("periods", periods, advice)
    check_limit("cells in a table", periods * types, "periods × types")

    counts = np.zeros((periods, types))
    np.add.at(counts, (when.periods, row_types), np.array(row_counts, float))
    return counts


def _dated_forecast(counts: np.ndarray, calendar: Calendar | None, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The (T,) arrivals per period and the (T, K) weights, from a log's (T, K) counts."""
    sizes = counts.sum(1)
    shown = [f"{size:.0f}" for size in sizes[:_PERIODS_SHOWN]]
    if len(sizes) > _PERIODS_SHOWN:
        shown.append("...")
    opening = f"By {calendar.by} (--by) the" if calendar else "The"
    notes.append(f"{opening} periods have {', '.join(shown)} arrivals. Periods: {len(sizes):,}.")

    weights, strength = smoothed_mix(counts)
    if strength == np.inf:
        notes.append("The periods' mixes of types differ by no more than chance, so each has the overall mix.")
    else:
        notes.append(
            f"Each period's mix of types is smoothed with {strength:,.0f} imagined arrivals of the overall mix."
        )
    return sizes, weights


def _stays(
    profile: PreferenceProfile, row_types: np.ndarray, when: Timetable | None, unit: str | None, notes: list[str]
) -> tuple[Stay, ...] | None:
    """Each type's law of stays, if a column of stays was read."""
    if profile.stays is None:
        return None
    lengths = lengths_in_periods(profile.stays, when and when.arrived, unit, notes)

    people = np.bincount(row_types, profile.counts)
    if rare := int((people < _FEW_STAYS).sum()):
        notes.append(f"{rare:,} of {len(people):,} types have their law of stays from fewer than {_FEW_STAYS} people.")
    return fit_stays(lengths, row_types, np.array(profile.counts, float), len(people))


def smoothed_mix(counts: np.ndarray) -> tuple[np.ndarray, float]:
    """(T, K) weights from (T, K) counts, and the strength of the smoothing, which may be infinite.

    A period's weights are its own arrivals plus ``strength`` imagined arrivals of the overall mix. The strength is the
    likeliest under a Dirichlet-multinomial model. It is large where periods differ by chance alone, and small where
    they really differ.
    """
    overall = counts.sum(0) / counts.sum()
    sizes = counts.sum(1)
    period, k = np.nonzero(counts)

    def log_likelihood(strength: float) -> float:
        prior = strength * overall[k]
        by_type = gammaln(counts[period, k] + prior) - gammaln(prior)
        return float((gammaln(strength) - gammaln(sizes + strength)).sum() + by_type.sum())

    strength = max(_STRENGTHS, key=log_likelihood)
    strongest = _STRENGTHS[-1]
    if strength == strongest or log_likelihood(strength) < log_likelihood(strongest) + _NEGLIGIBLE_GAIN:
        return np.tile(counts.sum(0), (len(counts), 1)), np.inf
    return counts + strength * overall, float(strength)


def smoothed_counts(sizes: np.ndarray) -> np.ndarray:
    """Each period keeps half its arrivals and gives a quarter to each neighbour, so the total is unchanged."""
    padded = np.pad(sizes.astype(float), 1, mode="edge")
    return padded[:-2] / 4 + padded[1:-1] / 2 + padded[2:] / 4
