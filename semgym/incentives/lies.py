"""What an agent might report: a ranking and, in a market with stays, how long she will stay."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from semgym.market.market import Market
from semgym.market.rankings import OUTSIDE, Ranking, canonical, format_ranking
from semgym.market.stays import Stay

FEW_OBJECTS = 4  # up to this many, every ranking is tried: four objects have 299, and five have 2,163
MOST_STAYS = 4  # that a liar may claim
T = TypeVar("T")


class Report(NamedTuple):
    """What an agent tells the policy."""

    ranking: Ranking
    stay: Stay | None = None  # in a market with stays

    def describe(self, market: Market, truth: "Report") -> str:
        """The ranking as text, with the stay if that is false."""
        ranking = format_ranking(self.ranking, market.objects)
        return f"{ranking}, staying {self.stay.describe()}" if self.stay and self.stay != truth.stay else ranking


def truth_of(market: Market, k: int) -> Report:
    """What an honest agent of type k reports."""
    return Report(market.rankings[k], market.stays and market.stays[k])  # type: ignore[arg-type]


def truths(market: Market) -> list[Report]:
    return [truth_of(market, k) for k in range(len(market.types))]


def with_reports(market: Market, reports: Sequence[Report]) -> Market:
    """The market with a new type for each report. Those types are never expected."""
    return market.with_types([each.ranking for each in reports], [each.stay for each in reports if each.stay])


def admit(market: Market, reports: Iterable[Report]) -> tuple[Market, np.ndarray]:
    """The market with a type for each report that none of its types makes, and each report's type number."""
    reports = list(reports)
    type_of: dict[Report, int] = {}
    for k, truth in enumerate(truths(market)):
        type_of.setdefault(truth, k)

    unseen = [report for report in dict.fromkeys(reports) if report not in type_of]
    type_of |= {report: k for k, report in enumerate(unseen, len(market.types))}
    return with_reports(market, unseen), np.array([type_of[report] for report in reports], np.int64)


def possible_stays(market: Market) -> list[Stay]:
    """The stays that a liar might claim, shortest first: a single period, and each type's own."""
    if not market.stays:
        return []
    return sorted({Stay.fixed(1), *market.stays}, key=lambda stay: (stay.mean, stay))


def evenly_spaced(values: Sequence[T], most: int) -> list[T]:
    """At most so many of the values, from the first to the last."""
    positions = np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)
    return [values[i] for i in positions]


def ranking_from_levels(levels: tuple[int, ...] | list[int], outside: int) -> Ranking:
    """The ranking that gives each object its level. Lower is better, and the outside option stands at ``outside``."""
    level_of = {**dict(enumerate(levels)), OUTSIDE: outside}
    return canonical([x for x in level_of if level_of[x] == level] for level in sorted({*levels, outside}))


@cache
def all_rankings(objects: int) -> tuple[Ranking, ...]:
    """Every weak order of the objects and the outside option, without regard to the order of the unacceptable.

    >>> [len(all_rankings(objects)) for objects in (1, 2, 3, 4)]
    [3, 11, 51, 299]
    """
    levels = product(range(objects + 2), repeat=objects)
    return tuple(dict.fromkeys(ranking_from_levels(each, objects) for each in levels))


def nearby_lies(truth: Ranking) -> list[Ranking]:
    """Truncations, swaps, and broken or added ties."""
    acceptable = [list(tied) for tied in truth[:-1]]
    distinct = dict.fromkeys(canonical(edited) for edited in _edits(acceptable))
    return [lie for lie in distinct if lie != truth]


def _edits(classes: list[list[int]]) -> Iterator[list[list[int]]]:
    for r, tied in enumerate(classes):
        before = classes[:r]
        after = classes[r + 1 :]
        yield before  # truncate at this class
        yield before + after  # drop the class
        yield [tied, *before, *after]  # move it to the top

        if after:
            yield [*before, after[0], tied, *after[1:]]  # swap it with the next class
            yield [*before, tied + after[0], *after[1:]]  # tie it with the next class

        for x in tied:
            rest = [y for y in tied if y != x]
            yield [*before, [x], rest, *after]  # put one object above its class
            yield [*before, rest, [x], *after]  # put it below
            yield [*before, rest, *after]  # drop it
