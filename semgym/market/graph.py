"""Preferences in the sparse form that kernels read."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from semgym.limits import check_limit
from semgym.market.rankings import Ranking


class Graph(NamedTuple):
    """One edge for each type and each object that the type accepts, ordered by type and then best first.

    A type's last edge is the outside option, object number ``objects``. Inside semgym, lotteries and assignments
    are vectors over these edges. C is the number of indifference classes of all the types, and E the number of edges.
    """

    objects: int  # X
    first_class: np.ndarray  # (K+1,) type k owns classes first_class[k]:first_class[k+1]
    first_edge: np.ndarray  # (C+1,) class c owns edges first_edge[c]:first_edge[c+1]
    edge_object: np.ndarray  # (E,) each edge's object
    edge_type: np.ndarray  # (E,) each edge's type
    edge_class: np.ndarray  # (E,) each edge's class, numbered across all the types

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
        tables = values.size // len(self.edge_type)
        check_limit("cells in a table", tables * self.types * (self.objects + 1), "types × objects")
        table = np.full((*values.shape[:-1], self.types, self.objects + 1), fill, values.dtype)
        table[..., self.edge_type, self.edge_object] = values
        return table

    def by_object(self, values: np.ndarray) -> np.ndarray:
        """Sum (E,) values for each object, without the outside option."""
        return np.bincount(self.edge_object, values, self.objects + 1)[:-1]


def offsets(sizes: Sequence[int] | np.ndarray) -> np.ndarray:
    """Where each of some blocks of these ``sizes`` starts when they are laid end to end, and then their total."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def spans(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The ranges ``start:start + size``, end to end."""
    return np.repeat(starts - offsets(sizes)[:-1], sizes) + np.arange(sizes.sum())


def assemble(objects: int, classes_per_type: np.ndarray, class_sizes: np.ndarray, edge_object: np.ndarray) -> Graph:
    """The graph with these edges, which are in order and already include the outside option."""
    edge_class = np.repeat(np.arange(len(class_sizes)), class_sizes)
    class_type = np.repeat(np.arange(len(classes_per_type)), classes_per_type)
    edge_type = class_type[edge_class]
    return Graph(objects, offsets(classes_per_type), offsets(class_sizes), edge_object, edge_type, edge_class)


def build_graph(rankings: Sequence[Ranking], objects: int) -> Graph:
    """The graph that has a type for each of ``rankings``."""
    classes = list(chain.from_iterable(rankings))
    classes_per_type = np.fromiter(map(len, rankings), np.int64, len(rankings))
    class_sizes = np.fromiter(map(len, classes), np.int64, len(classes))
    listed = np.fromiter(chain.from_iterable(classes), np.int64, class_sizes.sum())

    # The outside option goes at the end of each type's last class.
    last_classes = classes_per_type.cumsum() - 1
    edge_object = np.insert(listed, class_sizes.cumsum()[last_classes], objects)
    class_sizes[last_classes] += 1
    return assemble(objects, classes_per_type, class_sizes, edge_object)


def read_ranks(ranks: np.ndarray) -> tuple[tuple[Ranking, ...], Graph]:
    """The rankings and the graph of (K, X) numbers: lower is better, equal is tied, negative or NaN unacceptable."""
    types, objects = ranks.shape
    columns = objects + 1

    # Sort each row. An extra column for the outside option sorts after the acceptable objects and before the rest.
    keys = np.full((types, columns), np.finfo(float).max)
    keys[:, :-1] = np.where(ranks >= 0, ranks, np.inf)
    order = np.argsort(keys, axis=1)
    keys = np.take_along_axis(keys, order, axis=1)
    is_edge = keys < np.inf

    # A new class starts wherever the key changes.
    starts_class = np.ones(keys.shape, bool)
    starts_class[:, 1:] = keys[:, 1:] != keys[:, :-1]
    starts_class &= is_edge
    first_edge = np.append(np.flatnonzero(starts_class[is_edge]), is_edge.sum())
    class_sizes = np.diff(first_edge)
    graph = assemble(objects, starts_class.sum(1), class_sizes, order[is_edge])

    # The sort above isn't stable, and tied objects must go in the order of their numbers.
    has_ties = len(graph.edge_object) > len(class_sizes)
    if has_ties:
        graph.edge_object[:] = np.sort(graph.edge_class * columns + graph.edge_object) % columns
    return _rankings_of(graph), graph


def _rankings_of(graph: Graph) -> tuple[Ranking, ...]:
    """The rankings of a graph in which no object is tied with the outside option."""
    # First treat every class as its first object alone. Sharing these tuples saves making one for each edge.
    singletons = np.fromiter([*zip(range(graph.objects)), ()], object)
    classes = singletons[graph.edge_object[graph.first_edge[:-1]]].tolist()

    # Then correct the classes that have ties.
    tied = np.flatnonzero(np.diff(graph.first_edge) > 1)
    if len(tied):
        edge_object = graph.edge_object.tolist()
        starts = graph.first_edge[tied].tolist()
        stops = graph.first_edge[tied + 1].tolist()
        for number, start, stop in zip(tied.tolist(), starts, stops):
            classes[number] = tuple(edge_object[start:stop])

    return tuple(tuple(classes[start:stop]) for start, stop in pairwise(graph.first_class.tolist()))


def graph_from_ranks(ranks: np.ndarray) -> Graph:
    """The graph of a (K, X+1) table of classes, which is negative where unacceptable. A row may be all negative."""
    objects = ranks.shape[1] - 1
    ranks = ranks.copy()
    ranks[:, -1] = np.maximum(ranks[:, -1], 0)  # every type accepts the outside option

    edge_type, edge_object = np.nonzero(ranks >= 0)
    first_class = offsets(ranks[:, -1] + 1)  # the outside option is in each type's last class
    edge_class = first_class[edge_type] + ranks[edge_type, edge_object]
    first_edge = offsets(np.bincount(edge_class))

    order = np.argsort(edge_class, kind="stable")
    return Graph(objects, first_class, first_edge, edge_object[order], edge_type[order], edge_class[order])
