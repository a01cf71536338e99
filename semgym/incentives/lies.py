"""The rankings that an agent might report."""

from collections.abc import Iterator
from functools import cache
from itertools import product

from semgym.market.rankings import OUTSIDE, Ranking, canonical

FEW_OBJECTS = 4  # up to this many, every ranking is tried: four objects have 299, and five have 2,163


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
