"""Belief propagation on the graph of expected arrivals, which tells how likely each object is to go spare.

Each object x has an *availability* a[x], which is roughly the chance that one unit of it is still free for somebody who
asks. With m[k] the arrivals of type k who are still expected and s[x] the supply, one *sweep* is

    S[k] = the sum of s[y] * a[y] over the objects y that k accepts
    d[x] = the sum, over the types k that accept x, of m[k] / (0.001 + S[k] - a[x])
    a[x] = (1 - exp(-d[x])) / d[x]

So d[x] is the demand that one unit meets, when each type spreads over its other available units. A type with several
classes is split into one yes/no type for each of its upper contour sets, and those sets share m[k] equally.
"""

import math
from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import kernel, vector_kernel
from semgym.market.graph import Graph, offsets, spans

FIRST_GUESS = 0.5  # of every availability
OPENING_SWEEPS = 30  # from that guess
_SMOOTHING = 0.001  # keeps the demand finite where an object is a type's only choice
_MOST_SETS = 16  # of one type; a longer ranking keeps this many, evenly spaced


class ContourSets(NamedTuple):
    """The J upper contour sets of all the types, and which of them hold each object."""

    type: np.ndarray  # (J,) each set's type
    share: np.ndarray  # (J,) of that type's arrivals
    first: np.ndarray  # (X+1,) object x is in the sets of_object[first[x]:first[x+1]]
    of_object: np.ndarray  # the sets' numbers


def contour_sets_of(graph: Graph) -> ContourSets:
    """List each type's upper contour sets: her best class, her best two, and so on down to the outside option.

    A type with ``a = b > c`` gives the sets {a, b} and {a, b, c}, which each get half of her arrivals. The result is
    indexed by object, because a sweep goes through the objects and skips those that have run out.
    """
    classes = np.diff(graph.first_class) - 1  # each type's, without the outside option's
    set_counts = np.minimum(classes, _MOST_SETS)
    set_type = np.repeat(np.arange(graph.types), set_counts)

    # A type's i-th set holds her best ceil((i + 1) × classes / sets) classes, which is i + 1 unless she has too many.
    i = np.arange(len(set_type)) - offsets(set_counts)[set_type]
    classes_in_set = -((i + 1) * classes[set_type] // -set_counts[set_type])

    # A type's edges are in order of preference, so each set is a run of edges from her first.
    first_edge = graph.type_edges[set_type]
    set_sizes = graph.first_edge[graph.first_class[set_type] + classes_in_set] - first_edge

    # List every pair of a set and one of its objects, and then sort the pairs by object.
    pair_object = graph.edge_object[spans(first_edge, set_sizes)]
    pair_set = np.repeat(np.arange(len(set_type), dtype=np.uint32), set_sizes)
    return ContourSets(
        type=set_type,
        share=1 / set_counts[set_type],
        first=offsets(np.bincount(pair_object, minlength=graph.objects)),
        of_object=pair_set[np.argsort(pair_object, kind="stable")],
    )


@kernel
def availability(sets: ContourSets, later: np.ndarray, units: np.ndarray, start: np.ndarray, sweeps: int) -> np.ndarray:
    """(X,) the availabilities after some sweeps from ``start``, for (K,) ``later`` arrivals and (X,) ``units``."""
    available = start.copy()
    sweep(sets, later, units, available, sweeps, np.zeros((2, len(sets.type))))
    return available


@vector_kernel
def sweep(
    sets: ContourSets, later: np.ndarray, units: np.ndarray, available: np.ndarray, sweeps: int, scratch: np.ndarray
) -> None:
    """Update ``available`` in place. The sets are listed by object, so an object that has run out costs nothing."""
    mass = scratch[0]
    choice = scratch[1]  # the sums S, with the smoothing added
    for j in range(len(mass)):
        mass[j] = later[sets.type[j]] * sets.share[j]

    for _ in range(sweeps):
        for j in range(len(choice)):
            choice[j] = _SMOOTHING
        for x in range(len(units)):
            if units[x] > 0.0:
                offered = units[x] * available[x]
                for i in range(np.uint64(sets.first[x]), np.uint64(sets.first[x + 1])):
                    choice[sets.of_object[i]] += offered

        for x in range(len(units)):
            if units[x] > 0.0:
                own = min(units[x], 1.0) * available[x]  # less than one unit may be expected to flow in
                demand = 0.0
                for i in range(np.uint64(sets.first[x]), np.uint64(sets.first[x + 1])):
                    j = sets.of_object[i]
                    demand += mass[j] / (choice[j] - own)
                available[x] = (1.0 - math.exp(-demand)) / demand if demand > 1e-5 else 1.0 - demand / 2
