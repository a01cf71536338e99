"""Who goes unplaced most often, grouped by what they wanted."""

import re
from collections.abc import Iterator

import numpy as np

from semgym.evaluation.comparison import Comparison
from semgym.market.market import Market
from semgym.market.rankings import Ranking, format_ranking
from semgym.report.table import Table

_SHOWN = 12
_FEW_RANKINGS = 40  # with more, single rankings are too rare to tell apart from noise
_LEAST_PEOPLE = 30  # in a group, over all episodes
_LONGEST_RANKING = 50
Group = tuple[str, np.ndarray]  # what they wanted, and their types


def worst_off_table(result: Comparison) -> Table:
    market = result.reference.market
    (arrivals, _) = result.reference.unplaced_by_type()
    unplaced = [np.mean([run.unplaced_by_type()[1] for run in runs], axis=0) for runs in result.runs.values()]
    wanting = np.flatnonzero((arrivals > 0) & market.graph.wants)
    is_varied = len({market.rankings[k] for k in wanting}) > _FEW_RANKINGS
    groups = (
        [*_by_breadth(market, wanting), *_by_first_choice(market, wanting)]
        if is_varied
        else _by_ranking(market, wanting)
    )
    least = max(_LEAST_PEOPLE, 0.01 * arrivals.sum() * is_varied)
    large = [(wish, types) for wish, types in groups if arrivals[types].sum() >= least] or groups
    shares = {wish: [each[types].sum() / arrivals[types].sum() for each in unplaced] for wish, types in large}
    worst = sorted(large, key=lambda group: -np.mean(shares[group[0]]))[:_SHOWN]
    episodes = len(result.reference.seeds)
    rows = [
        [wish, f"{arrivals[types].sum() / episodes:,.1f}", *(f"{share:.1%}" for share in shares[wish])]
        for wish, types in worst
    ]
    note = "The share of each group that goes unplaced, worst first."
    if len(worst) < len(groups):
        note += f" These are {len(worst)} of {len(groups):,} groups, leaving out any too small to judge."
    if is_varied:
        note += " A person may be in several."
    if idle := arrivals[~market.graph.wants].sum():
        note += f" Another {idle / episodes:,.1f} arrivals want nothing."
    return Table("Who fares worst", ["what they wanted", "arrivals per episode", *result.runs], rows, note)


def _accepted(ranking: Ranking) -> int:
    return sum(map(len, ranking))


def _by_ranking(market: Market, wanting: np.ndarray) -> list[Group]:
    alike: dict[Ranking, list[int]] = {}
    for k in wanting.tolist():
        alike.setdefault(market.rankings[k], []).append(k)
    return [(_wish(market, types), np.array(types)) for types in alike.values()]


def _wish(market: Market, types: list[int]) -> str:
    ranking = market.rankings[types[0]]
    written = format_ranking(ranking, market.objects)
    names = [market.types[k] for k in types if not re.fullmatch(r"type [0-9]+", market.types[k])]
    named = ", ".join(name for name in names[:3] if name != written)
    if len(written) > _LONGEST_RANKING:
        written = f"{_accepted(ranking)} objects" if named else f"{written[:_LONGEST_RANKING]}... (type {types[0] + 1})"
    return f"{written} ({named})" if named else written


def _by_breadth(market: Market, wanting: np.ndarray) -> Iterator[Group]:
    """Groups that accept 1, 2, 3 to 4, 5 to 8, ... objects."""
    accepted = np.array([_accepted(market.rankings[k]) for k in wanting])
    bands = np.ceil(np.log2(accepted))
    for band in np.unique(bands):
        low, high = accepted[bands == band].min(), accepted[bands == band].max()
        count = f"{low}" if low == high else f"{low} to {high}"
        yield f"any of {count} objects" if high > 1 else "one object only", wanting[bands == band]


def _by_first_choice(market: Market, wanting: np.ndarray) -> Iterator[Group]:
    keen: dict[int, list[int]] = {}
    for k in wanting.tolist():
        for x in market.rankings[k][0]:
            keen.setdefault(x, []).append(k)
    for x, types in keen.items():
        yield f"{market.objects[x]!r} as a first choice", np.array(types)
