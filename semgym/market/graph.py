"""Preferences in the sparse form that kernels read."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from semgym.limits import check_limit
from semgym.market.rankings import Ranking


class Graph(NamedTuple):
    """One edge for each type and each thing that it accepts, ordered by type and then best first.

    A type's last edge is the outside option, object number ``objects``. Inside semgym, lotteries and assignments
    are vectors over these edges.
    """

    objects: int
    first_class: np.ndarray  # (K+1,) type k owns classes first_class[k]:first_class[k+1]
    first_edge: np.ndarray  # (C+1,) class c owns edges first_edge[c]:first_edge[c+1]
    edge_object: np.ndarray  # (E,)
    edge_type: np.ndarray  # (E,)
    edge_class: np.ndarray  # (E,)

    @property
    def types(self) -> int:
        return len(self.first_class) - 1

    @property
    def edge_rank(self) -> np.ndarray:
        """(E,) the place of each edge's class in its type's ranking, 0 for the best."""
        return self.edge_class - self.first_class[self.edge_type]

    @property
    def type_edges(self) -> np.ndarray:
        """(K+1,) type k owns edges type_edges[k]:type_edges[k+1]."""
        return self.first_edge[self.first_class]

    @property
    def wants(self) -> np.ndarray:
        """(K,) whether each type accepts any object."""
        return np.diff(self.type_edges) > 1

    def dense(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        """Spread (..., E) values over a (..., K, X+1) table."""
        shape = (*values.shape[:-1], self.types, self.objects + 1)
        check_limit("cells in a table", values.size // len(self.edge_type) * shape[-2] * shape[-1], "types × objects")
        table = np.full(shape, fill, values.dtype)
        table[..., self.edge_type, self.edge_object] = values
        return table

    def by_object(self, values: np.ndarray) -> np.ndarray:
        """Sum (E,) values for each object, without the outside option."""
        return np.bincount(self.edge_object, values, self.objects + 1)[:-1]


def offsets(sizes: Sequence[int] | np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def spans(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The ranges ``start:start + size``, end to end."""
    return np.repeat(starts - offsets(sizes)[:-1], sizes) + np.arange(sizes.sum())


def assemble(objects: int, classes_per_type: np.ndarray, class_sizes: np.ndarray, edge_object: np.ndarray) -> Graph:
    edge_class = np.repeat(np.arange(len(class_sizes)), class_sizes)
    edge_type = np.repeat(np.arange(len(classes_per_type)), classes_per_type)[edge_class]
    return Graph(objects, offsets(classes_per_type), offsets(class_sizes), edge_object, edge_type, edge_class)


def _with_outside(objects: int, classes_per_type: np.ndarray, sizes: np.ndarray, listed: np.ndarray) -> Graph:
    """The graph of these classes and their objects, once each type's last class has the outside option too."""
    last = classes_per_type.cumsum() - 1
    edge_object = np.insert(listed, sizes.cumsum()[last], objects)
    sizes[last] += 1
    return assemble(objects, classes_per_type, sizes, edge_object)


def build_graph(rankings: Sequence[Ranking], objects: int) -> Graph:
    classes = list(chain.from_iterable(rankings))
    sizes = np.fromiter(map(len, classes), np.int64, len(classes))
    listed = np.fromiter(chain.from_iterable(classes), np.int64, sizes.sum())
    return _with_outside(objects, np.fromiter(map(len, rankings), np.int64, len(rankings)), sizes, listed)


def read_ranks(ranks: np.ndarray) -> tuple[tuple[Ranking, ...], Graph]:
    """The rankings and the graph of (K, X) numbers: lower is better, equal is tied, negative or NaN unacceptable."""
    types, objects = ranks.shape
    # One more column stands for the outside option: after all that is acceptable, and before the rest.
    keys = np.full((types, objects + 1), np.finfo(float).max)
    keys[:, :-1] = np.where(ranks >= 0, ranks, np.inf)
    order = np.argsort(keys, axis=1)
    keys = np.take_along_axis(keys, order, axis=1)
    is_edge = keys < np.inf
    opens = np.ones(keys.shape, bool)
    opens[:, 1:] = keys[:, 1:] != keys[:, :-1]
    opens &= is_edge
    first_edge = np.append(np.flatnonzero(opens[is_edge]), is_edge.sum())
    graph = assemble(objects, opens.sum(1), np.diff(first_edge), order[is_edge])
    if len(graph.edge_class) >= len(first_edge):  # tied objects go in the order of their numbers
        graph.edge_object[:] = np.sort(graph.edge_class * (objects + 1) + graph.edge_object) % (objects + 1)
    return _rankings_of(graph), graph


def _rankings_of(graph: Graph) -> tuple[Ranking, ...]:
    """Classes of one object share their tuples, which spares making one for each edge."""
    singles = np.fromiter([*zip(range(graph.objects)), ()], object)
    classes = singles[graph.edge_object[graph.first_edge[:-1]]].tolist()
    tied = np.flatnonzero(np.diff(graph.first_edge) > 1)
    listed = graph.edge_object.tolist() if len(tied) else []
    for c, start, stop in zip(tied.tolist(), graph.first_edge[tied].tolist(), graph.first_edge[tied + 1].tolist()):
        classes[c] = tuple(listed[start:stop])
    return tuple(tuple(classes[start:stop]) for start, stop in pairwise(graph.first_class.tolist()))


def graph_from_ranks(ranks: np.ndarray) -> Graph:
    """The graph of a (K, X+1) table of classes, which is negative where unacceptable. A row may be all negative."""
    ranks = ranks.copy()
    ranks[:, -1] = np.maximum(ranks[:, -1], 0)
    edge_type, edge_object = np.nonzero(ranks >= 0)
    first_class = offsets(ranks[:, -1] + 1)
    edge_class = first_class[edge_type] + ranks[edge_type, edge_object]
    order = np.argsort(edge_class, kind="stable")
    first_edge = offsets(np.bincount(edge_class))
    return Graph(ranks.shape[1] - 1, first_class, first_edge, edge_object[order], edge_type[order], edge_class[order])
