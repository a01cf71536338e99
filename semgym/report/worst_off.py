"""Who goes unplaced most often, grouped by what they wanted."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from semgym.evaluation.results import Comparison
from semgym.market.market import Market
from semgym.market.rankings import Ranking, format_ranking
from semgym.report.table import Table

_MOST_GROUPS = 12  # in the table
_FEW_RANKINGS = 40  # with more, single rankings are too rare to tell apart from noise
_LEAST_PEOPLE = 30  # in a group, over all episodes
_LEAST_SHARE = 0.01  # of all arrivals in a group, where there are many rankings
_LONGEST_RANKING = 50  # characters
_MOST_NAMES = 3  # of types, beside a ranking


class _Group(NamedTuple):
    label: str  # what its members wanted
    types: np.ndarray  # its members' type numbers


def worst_off_table(result: Comparison) -> Table:
    """The groups that most often go unplaced, with each group's share unplaced under each policy."""
    market = result.reference.market
    episodes = len(result.reference.seeds)
    arrivals, _ = result.reference.unplaced_by_type()
    unplaced = [np.mean([run.unplaced_by_type()[1] for run in runs], axis=0) for runs in result.runs.values()]

    def unplaced_shares(group: _Group) -> list[float]:
        return [by_type[group.types].sum() / arrivals[group.types].sum() for by_type in unplaced]

    # Group the types that came and wanted something.
    types = np.flatnonzero((arrivals > 0) & market.graph.wants)
    many_rankings = len({market.rankings[k] for k in types}) > _FEW_RANKINGS
    if many_rankings:
        groups = [*_by_list_length(market, types), *_by_first_choice(market, types)]
        least_people = max(_LEAST_PEOPLE, _LEAST_SHARE * arrivals.sum())
    else:
        groups = _by_ranking(market, types)
        least_people = _LEAST_PEOPLE

    # Show the worst of the groups that are large enough to judge, or of all the groups if none is.
    large = [group for group in groups if arrivals[group.types].sum() >= least_people]
    worst = sorted(large or groups, key=lambda group: -np.mean(unplaced_shares(group)))[:_MOST_GROUPS]
    rows = []
    for group in worst:
        size = arrivals[group.types].sum() / episodes
        rows.append([group.label, f"{size:,.1f}", *(f"{share:.1%}" for share in unplaced_shares(group))])

    note = "The share of each group that goes unplaced, worst first."
    if len(worst) < len(groups):
        note += f" These are {len(worst)} of {len(groups):,} groups, leaving out any too small to judge."
    if many_rankings:
        note += " A person may be in several."
    if wanting_nothing := arrivals[~market.graph.wants].sum():
        note += f" Another {wanting_nothing / episodes:,.1f} arrivals want nothing."
    return Table("Who fares worst", ["what they wanted", "arrivals per episode", *result.runs], rows, note)


def _list_length(ranking: Ranking) -> int:
    return sum(map(len, ranking))


def _by_ranking(market: Market, types: np.ndarray) -> list[_Group]:
    """A group for each distinct ranking."""
    types_with = defaultdict(list)
    for k in types.tolist():
        types_with[market.rankings[k]].append(k)
    return [_Group(_ranking_label(market, members), np.array(members)) for members in types_with.values()]


def _ranking_label(market: Market, members: list[int]) -> str:
    """The ranking that some types share, followed by any of their names that say more than the ranking does."""
    ranking = market.rankings[members[0]]
    written = format_ranking(ranking, market.objects)

    # The importer's automatic names, like "type 7", tell the reader nothing.
    given_names = [market.types[k] for k in members if not re.fullmatch(r"type [0-9]+", market.types[k])]
    names = ", ".join(name for name in given_names[:_MOST_NAMES] if name != written)

    if len(written) <= _LONGEST_RANKING:
        return f"{written} ({names})" if names else written
    if names:
        return f"{_list_length(ranking)} objects ({names})"
    return f"{written[:_LONGEST_RANKING]}... (type {members[0] + 1})"


def _by_list_length(market: Market, types: np.ndarray) -> Iterator[_Group]:
    """Groups that accept 1, 2, 3 to 4, 5 to 8, ... objects."""
    lengths = np.array([_list_length(market.rankings[k]) for k in types])
    bands = np.ceil(np.log2(lengths))
    for band in np.unique(bands):
        in_band = bands == band
        shortest = lengths[in_band].min()
        longest = lengths[in_band].max()
        count = f"{shortest}" if shortest == longest else f"{shortest} to {longest}"
        yield _Group(f"any of {count} objects" if longest > 1 else "one object only", types[in_band])


def _by_first_choice(market: Market, types: np.ndarray) -> Iterator[_Group]:
    """A group for each object, of the types that have the object in their best class."""
    types_wanting = defaultdict(list)
    for k in types.tolist():
        best_class = market.rankings[k][0]
        for x in best_class:
            types_wanting[x].append(k)
    for x, members in types_wanting.items():
        yield _Group(f"{market.objects[x]!r} as a first choice", np.array(members))
