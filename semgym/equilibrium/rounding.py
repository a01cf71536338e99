"""Dependent rounding (Gandhi, Khuller, Parthasarathy and Srinivasan, 2006) of expected counts.

Row sums stay exact, each column sum and each entry goes to its floor or ceiling, and every expectation is kept. One
extra row tops each column up to a whole number, so the fractional entries always contain a cycle. Mass is shifted
round it, one way or the other, until an entry is whole. The work depends on the table and not on the counts in it.

Stored ledgers replay these draws, so the order of the walk must never change.
"""

import math
from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import inline_kernel, kernel
from semgym._internal.streams import uniform
from semgym.equilibrium.rings import NEXT, link_before, new_rings, unlink
from semgym.market.graph import Graph

_WHOLE = 1e-13  # an entry that a shift leaves this near 0 or 1 is whole
_TOP_UP = -1  # in place of an edge, for an entry of the extra row


class _Fractions(NamedTuple):
    """The fractional entries, each of which links its column to its row.

    The nodes are the columns, the extra row, and then the rows in use. Entry i has the *ends* 2i, at its column, and
    2i + 1, at its row. So ``end // 2`` is an end's entry, and ``end ^ 1`` is the entry's other end.
    """

    value: np.ndarray  # each entry's fractional part
    edge: np.ndarray  # each entry's edge, or _TOP_UP
    node_at: np.ndarray  # each end's node


@kernel
def round_counts(graph: Graph, expected: np.ndarray, streams: np.ndarray, stream: int) -> np.ndarray:
    """(E,) whole counts for ``expected`` (E,), whose sum for each type is a whole number."""
    columns = graph.objects + 1
    most_entries = columns
    everyone = 0.0
    for e in range(len(expected)):
        if expected[e] > 0.0:
            most_entries += 1
            everyone += expected[e]
    # What is this near a whole number counts as one. All such errors together stay far below a half.
    near = min(1e-6 + 1e-13 * everyone, 0.1 / most_entries)

    # Round every count down, and list the fractions that are left over.
    counts = np.zeros(len(expected), np.int64)
    column_sums = np.zeros(columns)
    fractions = _Fractions(
        value=np.zeros(most_entries),
        edge=np.zeros(most_entries, np.int64),
        node_at=np.zeros(2 * most_entries, np.int64),
    )
    entries = 0
    extra_row = columns
    row = extra_row
    row_type = -1
    for e in range(len(expected)):
        if expected[e] > 0.0:
            counts[e] = math.floor(expected[e] + near)
            fraction = expected[e] - counts[e]
            column_sums[graph.edge_object[e]] += fraction
            if fraction > near:
                if graph.edge_type[e] != row_type:
                    row += 1
                    row_type = graph.edge_type[e]
                _set_entry(fractions, entries, fraction, e, graph.edge_object[e], row)
                entries += 1
    if entries == 0:
        return counts

    for x in range(columns):
        fraction = math.ceil(column_sums[x] - near) - column_sums[x]
        if fraction > near:
            _set_entry(fractions, entries, fraction, _TOP_UP, x, extra_row)
            entries += 1

    # Each node has a ring of its ends, headed by 2 × entries + node.
    nodes = row + 1
    ends = new_rings(2 * entries + nodes)
    for end in range(2 * entries):
        link_before(ends, end, 2 * entries + fractions.node_at[end])

    path = np.zeros(nodes + 1, np.int64)
    place = np.zeros(nodes, np.int64)
    for root in range(columns):
        _round_from(fractions, ends, path, place, root, counts, streams, stream)
    return counts


@inline_kernel
def _set_entry(fractions: _Fractions, i: int, value: float, edge: int, column: int, row: int) -> None:
    fractions.value[i] = value
    fractions.edge[i] = edge
    fractions.node_at[2 * i] = column
    fractions.node_at[2 * i + 1] = row


@inline_kernel
def _round_from(
    fractions: _Fractions, ends: np.ndarray, path: np.ndarray, place: np.ndarray, root: int, counts: np.ndarray,
    streams: np.ndarray, stream: int,
) -> None:  # fmt: skip
    """Walk from the column ``root``, and shift mass round each cycle met, until the column has no fractional entry.

    ``path`` lists the ends by which the walk left its nodes. ``place`` is 1 + each node's position on the walk, or 0.
    """
    first_head = len(ends) - len(place)
    length = 0
    node = root
    place[root] = 1
    while True:
        end = ends[first_head + node, NEXT]
        if length and end == path[length - 1] ^ 1:  # the walk came by this entry
            end = ends[end, NEXT]

        if end < first_head:
            path[length] = end
            length += 1
            node = fractions.node_at[end ^ 1]
            if place[node] == 0:
                place[node] = length + 1
                continue
            start = place[node] - 1
            _shift(fractions.value, path, start, length, uniform(streams, stream))
        elif length:
            # A dead end: the node's sum is whole, so its last entry is too, but for round-off.
            start = length - 1
            entry = path[start] // 2
            fractions.value[entry] = 1.0 if fractions.value[entry] > 0.5 else 0.0
        else:
            break

        # The walk goes on from just before the first entry that is now whole.
        kept = _remove_whole(fractions, ends, path, start, length, counts)
        for i in range(kept, length):
            visited = fractions.node_at[path[i] ^ 1]
            if place[visited] > kept + 1:
                place[visited] = 0
        length = kept
        node = fractions.node_at[path[kept]]
    place[root] = 0


@inline_kernel
def _shift(value: np.ndarray, path: np.ndarray, start: int, stop: int, draw: float) -> None:
    """Shift mass round the cycle ``path[start:stop]`` until an entry is whole, with no change in expectation.

    A shift up raises the entries that the walk took from a column, which are the even ends, and lowers the others.
    """
    most_up = 1.0
    most_down = 1.0
    for i in range(start, stop):
        room_down = 1.0 - value[path[i] // 2] if path[i] % 2 else value[path[i] // 2]
        most_up = min(most_up, 1.0 - room_down)
        most_down = min(most_down, room_down)

    shift = most_up if draw * (most_up + most_down) < most_down else -most_down
    for i in range(start, stop):
        value[path[i] // 2] += -shift if path[i] % 2 else shift


@inline_kernel
def _remove_whole(
    fractions: _Fractions, ends: np.ndarray, path: np.ndarray, start: int, stop: int, counts: np.ndarray
) -> int:
    """Count and unlink the whole entries on ``path[start:stop]``, and return the position of the first."""
    first_whole = stop
    for i in range(stop - 1, start - 1, -1):
        entry = path[i] // 2
        value = fractions.value[entry]
        if value < _WHOLE or value > 1.0 - _WHOLE:
            if value > 0.5 and fractions.edge[entry] != _TOP_UP:
                counts[fractions.edge[entry]] += 1
            unlink(ends, 2 * entry)
            unlink(ends, 2 * entry + 1)
            first_whole = i
    return first_whole
