"""Preferences in the sparse form that kernels read."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from semgym._internal.limits import check_limit
from semgym.market.rankings import Ranking


class Graph(NamedTuple):
    """A market's preferences as a sparse bipartite graph, with an edge from each type to each object that it accepts.

    The edges are ordered by type, and then from the type's best object to its worst. Each type's last edge goes to the
    outside option (going unplaced), whose object number is ``objects``. Inside semgym, lotteries and assignments are
    vectors with one entry for each edge.

    A *class*, or indifference class, is a set of objects that a type likes equally. In the shapes below, C is the total
    number of classes of all the types, and E is the number of edges.
    """

    objects: int  # the number of objects, X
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
        """An (E,) array of the rank of each edge's object in its type's ranking, with 0 for the best class."""
        return self.edge_class - self.first_class[self.edge_type]

    @property
    def type_edges(self) -> np.ndarray:
        """A (K+1,) array of offsets, such that type k's edges are ``type_edges[k]:type_edges[k+1]``."""
        return self.first_edge[self.first_class]

    @property
    def wants(self) -> np.ndarray:
        """(K,) whether each type accepts any object."""
        return np.diff(self.type_edges) > 1

    def edges_in_stock(self, k: int, supply: np.ndarray) -> np.ndarray:
        """Type k's edges to the objects that have units in ``supply``, and to the outside option."""
        edges = np.arange(self.first_edge[self.first_class[k]], self.first_edge[self.first_class[k + 1]])
        is_in_stock = supply.take(self.edge_object[edges], mode="clip") > 0
        is_in_stock[-1] = True
        return edges[is_in_stock]

    def best_class_in_stock(self, k: int, supply: np.ndarray) -> np.ndarray:
        """Return the edges from ``edges_in_stock(k, supply)`` that type ``k`` likes best."""
        edges = self.edges_in_stock(k, supply)
        return edges[self.edge_class[edges] == self.edge_class[edges[0]]]

    def shares(self, counts: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """Convert (E,) ``counts`` of placements to a lottery, by dividing each count by its type's ``arrivals``.

        A type with no arrivals gets the outside option with probability 1.
        """
        size = arrivals[self.edge_type]
        return np.where(size > 0, counts / np.maximum(size, 1), self.edge_object == self.objects)

    def lone_lottery(self, edges: np.ndarray, chances: np.ndarray | float = 1.0) -> np.ndarray:
        """Return an (E,) lottery that gives the probabilities ``chances`` to ``edges``, which belong to one type.

        Every other type gets the outside option with probability 1.
        """
        lottery = np.zeros(len(self.edge_object))
        outside_edges = self.type_edges[1:] - 1
        lottery[outside_edges] = 1.0
        lottery[outside_edges[self.edge_type[edges[0]]]] = 0.0
        lottery[edges] = chances
        return lottery

    def dense(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        """Convert (..., E) ``values`` on the edges to a dense (..., K, X+1) array, with ``fill`` in the other cells."""
        tables = values.size // len(self.edge_type)
        check_limit("cells in a table", tables * self.types * (self.objects + 1), "types × objects")
        table = np.full((*values.shape[:-1], self.types, self.objects + 1), fill, values.dtype)
        table[..., self.edge_type, self.edge_object] = values
        return table

    def by_object(self, values: np.ndarray) -> np.ndarray:
        """Sum the (E,) ``values`` over each object's edges. The (X,) result leaves out the outside option."""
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


def read_ranks(ranks: np.ndarray) -> Graph:
    """The graph of (K, X) numbers: lower is better, equal is tied, and negative, NaN or infinite is unacceptable."""
    types, objects = ranks.shape
    is_acceptable = (ranks >= 0) & (ranks < np.inf)
    levels = _whole_levels(np.where(is_acceptable, ranks, 0))
    outside_level = int(levels.max()) + 1

    # Each key holds a level above an object's number, so one sort orders the classes and the objects within them.
    # The outside option sorts after the acceptable objects and before the rest.
    object_bits = objects.bit_length()
    fits_32_bits = (outside_level + 2) << object_bits < 2**31
    keys = np.full((types, objects + 1), outside_level + 1, np.int32 if fits_32_bits else np.int64)
    np.copyto(keys[:, :-1], levels, where=is_acceptable)
    keys[:, -1] = outside_level
    keys <<= object_bits
    keys |= np.arange(objects + 1, dtype=keys.dtype)
    keys.sort(axis=1)

    # A new class starts wherever the level changes.
    sorted_levels = keys >> object_bits
    is_edge = sorted_levels <= outside_level
    starts_class = is_edge.copy()
    starts_class[:, 1:] &= sorted_levels[:, 1:] != sorted_levels[:, :-1]

    edge_object = (keys[is_edge] & (2**object_bits - 1)).astype(np.int64)
    starts = starts_class[is_edge]
    return Graph(
        objects,
        first_class=offsets(np.count_nonzero(starts_class, axis=1)),
        first_edge=np.append(np.flatnonzero(starts), len(starts)),
        edge_object=edge_object,
        edge_type=np.repeat(np.arange(types), np.count_nonzero(is_edge, axis=1)),
        edge_class=starts.cumsum() - 1,
    )


def _whole_levels(ranks: np.ndarray) -> np.ndarray:
    """Small whole numbers that are in the same order as ``ranks``, which are finite and 0 or more."""
    if ranks.max() < 2**30:
        levels = ranks.astype(np.int32)
        if (levels == ranks).all():
            return levels
    _, positions = np.unique(ranks, return_inverse=True)
    return positions.reshape(ranks.shape)


def rankings_of(graph: Graph) -> tuple[Ranking, ...]:
    """Each type's classes of objects, without the outside option."""
    is_object = graph.edge_object < graph.objects
    objects = tuple(graph.edge_object[is_object].tolist())
    bounds = offsets(is_object)[graph.first_edge].tolist()
    classes = tuple([objects[start:stop] for start, stop in pairwise(bounds)])
    return tuple([classes[start:stop] for start, stop in pairwise(graph.first_class.tolist())])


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
