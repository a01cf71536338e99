"""The draw behind a batch of placements.

The draw depends only on what the ledger stores, and on neither the solver nor NumPy's generators, so that a later
release replays it. Any change to the draw needs a new ledger format.
"""

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from semgym._internal.streams import uniform
from semgym.equilibrium.rounding import round_counts
from semgym.market.graph import build_graph
from semgym.market.rankings import Ranking

NEGLIGIBLE_CHANCE = 1e-9


class Lottery(NamedTuple):
    """One arrival's chance of each object."""

    name: str  # the arrival's name. It comes first, since the draw sorts the lotteries by name.
    ranking: Ranking  # her ranking, without the objects that she has declined
    chances: tuple[float, ...]  # of each listed object, and then of the outside option

    @property
    def listed(self) -> list[int]:
        """The objects in her ranking, in the order of ``chances``."""
        return [x for tied in self.ranking for x in tied]


def draw(lotteries: Sequence[Lottery], objects: int, seed: int, label: int | str) -> dict[str, int | None]:
    """The object that each name gets, or None. The order of the lotteries makes no difference.

    The ``label`` tells the draws of one ledger apart.
    """
    digest = hashlib.sha256(f"{seed}/{label}".encode()).digest()
    streams = np.frombuffer(digest[:8], "<u8").astype(np.uint64)

    by_type: dict[Ranking, list[Lottery]] = {}
    for lottery in sorted(lotteries):
        by_type.setdefault(lottery.ranking, []).append(lottery)

    # Round each type's expected units of each object to whole units.
    graph = build_graph(list(by_type), objects)
    expected = np.concatenate([len(group) * np.array(group[0].chances) for group in by_type.values()])
    counts = round_counts(graph, expected, streams, 0)
    units = np.repeat(graph.edge_object, counts).tolist()

    # The members of a type take its units in random order.
    queue: list[str] = []
    for group in by_type.values():
        shuffled = sorted((uniform(streams, 0), lottery.name) for lottery in group)
        queue += [name for _, name in shuffled]

    outside_option = objects
    return {name: None if x == outside_option else x for name, x in zip(queue, units, strict=True)}


def supply_after(supply: Sequence[int], drawn: Iterable[int | None]) -> list[int]:
    """The units that are free once the ``drawn`` objects have been handed out."""
    left = list(supply)
    for x in drawn:
        if x is not None:
            left[x] -= 1
    return left
