"""Dependent rounding (Gandhi, Khuller, Parthasarathy and Srinivasan, 2006) of expected counts.

Row sums stay exact, each column sum and each entry goes to its floor or ceiling, and every expectation is kept. One
extra row tops each column up to a whole number, so the fractional entries always contain a cycle. Mass is shifted
round it, one way or the other, until an entry is whole. The work depends on the table and not on the counts in it.
"""

import math

import numpy as np

from semgym.equilibrium.rings import NEXT, link_before, new_rings, unlink
from semgym.jit import kernel
from semgym.market.graph import Graph
from semgym.streams import uniform


@kernel
def round_counts(graph: Graph, expected: np.ndarray, streams: np.ndarray, stream: int) -> np.ndarray:
    """(E,) whole counts for ``expected`` (E,), whose sum for each type is a whole number."""
    edges = len(expected)
    columns = graph.objects + 1
    counts = np.zeros(edges, np.int64)
    totals = np.zeros(columns)
    size, everyone = 0, 0.0
    for e in range(edges):
        if expected[e] > 0.0:
            size += 1
            everyone += expected[e]
    # What is this near a whole number counts as one. All such errors together stay far below a half.
    near = min(1e-6 + 1e-13 * everyone, 0.1 / (size + columns))
    # Nodes are the columns, the extra row, then the rows in use. Entry i has the ends 2i and 2i + 1.
    entries = 0
    nodes = columns + 1
    last_type = -1
    part = np.zeros(size + columns)
    source = np.zeros(size + columns, np.int64)
    node_at = np.zeros(2 * (size + columns), np.int64)
    for e in range(edges):
        if expected[e] > 0.0:
            counts[e] = math.floor(expected[e] + near)
            fraction = expected[e] - counts[e]
            totals[graph.edge_object[e]] += fraction
            if fraction > near:
                if graph.edge_type[e] != last_type:
                    nodes = nodes + 1
                    last_type = graph.edge_type[e]
                part[entries], source[entries] = fraction, e
                node_at[2 * entries] = graph.edge_object[e]
                node_at[2 * entries + 1] = nodes - 1
                entries += 1
    if entries == 0:
        return counts
    for x in range(columns):
        fraction = math.ceil(totals[x] - near) - totals[x]
        if fraction > near:
            part[entries] = fraction
            source[entries] = -1
            node_at[2 * entries], node_at[2 * entries + 1] = x, columns
            entries += 1
    heads = 2 * entries
    ends = new_rings(heads + nodes)
    for end in range(heads):
        link_before(ends, end, heads + node_at[end])
    path, place = np.zeros(nodes + 1, np.int64), np.zeros(nodes, np.int64)  # place: 1 + a node's index on the path
    for root in range(columns):
        length = 0
        node = root
        place[root] = 1
        while True:
            end = ends[heads + node, NEXT]
            if length and end == path[length - 1] ^ 1:
                end = ends[end, NEXT]
            if end >= heads:
                if length == 0:
                    break
                start = length - 1  # a dead end: the node's sum is whole, so its last entry is too, but for round-off
                part[path[start] // 2] = 1.0 if part[path[start] // 2] > 0.5 else 0.0
            else:
                path[length] = end
                node = node_at[end ^ 1]
                length += 1
                if place[node] == 0:
                    place[node] = length + 1
                    continue
                start = place[node] - 1
                up = 1.0
                down = 1.0
                for i in range(start, length):
                    room = 1.0 - part[path[i] // 2] if path[i] % 2 else part[path[i] // 2]
                    up = min(up, 1.0 - room)
                    down = min(down, room)
                shift = up if uniform(streams, stream) * (up + down) < down else -down
                for i in range(start, length):
                    part[path[i] // 2] += -shift if path[i] % 2 else shift
            # Settle the entries that are now whole, and go on from just before the first of them.
            keep = length
            for i in range(length - 1, start - 1, -1):
                entry = path[i] // 2
                if part[entry] < 1e-13 or part[entry] > 1.0 - 1e-13:
                    if part[entry] > 0.5 and source[entry] >= 0:
                        counts[source[entry]] += 1
                    unlink(ends, 2 * entry)
                    unlink(ends, 2 * entry + 1)
                    keep = i
            for i in range(keep, length):
                if place[node_at[path[i] ^ 1]] > keep + 1:
                    place[node_at[path[i] ^ 1]] = 0
            length = keep
            node = node_at[path[keep]]
        place[root] = 0
    return counts
