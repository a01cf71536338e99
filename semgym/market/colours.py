"""The steps of colour refinement, which tells the nodes of a graph apart by content and never by position.

A colour is a 64-bit hash. Each round gives every node a new colour, made from its own and its neighbours' colours.
"""

import numpy as np

_MULTIPLIERS = np.array([0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)  # those of SplitMix64


def scramble(words: np.ndarray) -> np.ndarray:
    """A hash of each unsigned 64-bit word."""
    for multiplier in _MULTIPLIERS:
        words = (words ^ (words >> np.uint64(31))) * multiplier + np.uint64(1)
    return words


def colour_of(values: np.ndarray) -> np.ndarray:
    """A colour for each number."""
    floats = values + 0.0  # this also turns -0.0 into 0.0
    return scramble(floats.view(np.uint64))


def colour_of_columns(table: np.ndarray) -> np.ndarray:
    """A colour for each column of a table of numbers."""
    row_colours = scramble(colour_of(np.arange(len(table))))  # twice, so that a row can't pass for a value
    return scramble(colour_of(table) + row_colours[:, None]).sum(0)


def absorb(colours: np.ndarray, owners: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Each node's next colour. Node ``owners[i]`` has a neighbour of the colour ``neighbours[i]``."""
    sums = colours * np.uint64(3)
    np.add.at(sums, owners, scramble(neighbours))
    return scramble(sums)
