"""Belief propagation on the graph of expected arrivals, which tells how likely each object is to go spare.

Each object x has an *availability* a[x], which is roughly the chance that one unit of it is still free for somebody who
asks. With m[k] the arrivals of type k who are still expected and s[x] the supply, one *sweep* is

    S[k] = the sum of s[y] * a[y] over the objects y that k accepts
    d[x] = the sum, over the types k that accept x, of m[k] / (0.001 + S[k] - a[x])
    a[x] = (1 - exp(-d[x])) / d[x]

So d[x] is the demand that one unit meets, when each type spreads over its other available units. A type with several
classes counts as one *asker* for each of its upper contour sets, and the askers share m[k] equally.
"""

import math
from typing import NamedTuple

import numpy as np

from semgym.jit import kernel, vector_kernel
from semgym.market.graph import Graph, offsets, spans

FIRST_GUESS = 0.5  # of every availability
OPENING_SWEEPS = 30  # from that guess
_SMOOTHING = 0.001  # keeps the demand finite where an object is a type's only choice
_MOST_ASKERS = 16  # of one type; a longer ranking keeps this many evenly spaced contour sets


class Askers(NamedTuple):
    """The upper contour sets of all the types, and which of them hold each object."""

    type: np.ndarray  # (J,) each asker's type
    share: np.ndarray  # (J,) of that type's arrivals
    first: np.ndarray  # (X+1,) object x is accepted by of_object[first[x]:first[x+1]]
    of_object: np.ndarray  # askers' numbers


def askers_of(graph: Graph) -> Askers:
    """A type has a contour set for each class that it prefers to the outside option."""
    classes = np.diff(graph.first_class) - 1
    counts = np.minimum(classes, _MOST_ASKERS)
    asker_type = np.repeat(np.arange(graph.types), counts)

    # A type's i-th asker accepts its best ceil((i + 1) × classes / askers) classes.
    place = np.arange(len(asker_type)) - offsets(counts)[asker_type]
    accepted_classes = -((place + 1) * classes[asker_type] // -counts[asker_type])
    first_edge = graph.type_edges[asker_type]
    sizes = graph.first_edge[graph.first_class[asker_type] + accepted_classes] - first_edge

    link_object = graph.edge_object[spans(first_edge, sizes)]
    link_asker = np.repeat(np.arange(len(asker_type), dtype=np.uint32), sizes)
    return Askers(
        type=asker_type,
        share=1 / counts[asker_type],
        first=offsets(np.bincount(link_object, minlength=graph.objects)),
        of_object=link_asker[np.argsort(link_object, kind="stable")],
    )


@kernel
def availability(askers: Askers, later: np.ndarray, units: np.ndarray, start: np.ndarray, sweeps: int) -> np.ndarray:
    """(X,) the availabilities after some sweeps from ``start``, for (K,) ``later`` arrivals and (X,) ``units``."""
    available = start.copy()
    sweep(askers, later, units, available, sweeps, np.zeros((2, len(askers.type))))
    return available


@vector_kernel
def sweep(
    askers: Askers, later: np.ndarray, units: np.ndarray, available: np.ndarray, sweeps: int, scratch: np.ndarray
) -> None:
    """Update ``available`` in place. Links are listed by object, so an object that has run out costs nothing."""
    mass = scratch[0]
    choice = scratch[1]  # the sums S, with the smoothing added
    for j in range(len(mass)):
        mass[j] = later[askers.type[j]] * askers.share[j]

    for _ in range(sweeps):
        for j in range(len(choice)):
            choice[j] = _SMOOTHING
        for x in range(len(units)):
            if units[x] > 0.0:
                offered = units[x] * available[x]
                for i in range(np.uint64(askers.first[x]), np.uint64(askers.first[x + 1])):
                    choice[askers.of_object[i]] += offered

        for x in range(len(units)):
            if units[x] > 0.0:
                own = min(units[x], 1.0) * available[x]  # less than one unit may be expected to flow in
                demand = 0.0
                for i in range(np.uint64(askers.first[x]), np.uint64(askers.first[x + 1])):
                    j = askers.of_object[i]
                    demand += mass[j] / (choice[j] - own)
                available[x] = (1.0 - math.exp(-demand)) / demand if demand > 1e-5 else 1.0 - demand / 2
