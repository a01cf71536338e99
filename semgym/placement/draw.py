"""The draw behind a batch of placements.

It depends only on what the ledger stores, and on neither the solver nor NumPy's generators, so that a later release
replays it. A change to it needs a new ledger format.
"""

import hashlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from semgym.equilibrium.rounding import round_counts
from semgym.market.graph import build_graph
from semgym.market.rankings import Ranking
from semgym.streams import uniform


class Ticket(NamedTuple):
    name: str
    ranking: Ranking
    chances: tuple[float, ...]  # of each object in her ranking's order, then of nothing


def draw(tickets: Sequence[Ticket], objects: int, seed: int, batch: int) -> Mapping[str, int]:
    """Each name's object number, or ``objects`` for nothing. The order of the tickets makes no difference."""
    streams = np.frombuffer(hashlib.sha256(f"{seed}/{batch}".encode()).digest()[:8], "<u8").astype(np.uint64)
    groups: dict[Ranking, list[Ticket]] = {}
    for ticket in sorted(tickets):
        groups.setdefault(ticket.ranking, []).append(ticket)
    graph = build_graph(list(groups), objects)
    expected = np.concatenate([len(group) * np.array(group[0].chances) for group in groups.values()])
    seats = np.repeat(graph.edge_object, round_counts(graph, expected, streams, 0)).tolist()
    queue = [name for group in groups.values() for _, name in sorted((uniform(streams, 0), t.name) for t in group)]
    return dict(zip(queue, seats, strict=True))
