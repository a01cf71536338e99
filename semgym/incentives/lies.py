"""The rankings that an agent might report."""

from collections.abc import Iterator
from functools import cache
from itertools import product

from semgym.market.rankings import OUTSIDE, Ranking, canonical

FEW_OBJECTS = 4  # 299 rankings; five objects have 2,163


def ranking_from_levels(levels: tuple[int, ...] | list[int], outside: int) -> Ranking:
    """Lower levels are better, and the outside option stands at ``outside``."""
    everything = [*enumerate(levels), (OUTSIDE, outside)]
    return canonical([x for x, at in everything if at == level] for level in sorted({*levels, outside}))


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
    return [lie for lie in dict.fromkeys(map(canonical, _edits([list(tied) for tied in truth[:-1]]))) if lie != truth]


def _edits(classes: list[list[int]]) -> Iterator[list[list[int]]]:
    for r, tied in enumerate(classes):
        before = classes[:r]
        after = classes[r + 1 :]
        yield before
        yield before + after
        yield [tied, *before, *after]
        if after:
            yield [*before, after[0], tied, *after[1:]]
            yield [*before, tied + after[0], *after[1:]]
        for x in tied:
            rest = [y for y in tied if y != x]
            yield [*before, [x], rest, *after]
            yield [*before, rest, [x], *after]
            yield [*before, rest, *after]
