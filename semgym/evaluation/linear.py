"""Linear programmes in the form: minimise c·x with A x = b and x >= 0, solved past HiGHS's own limits."""

import numpy as np
from scipy.sparse import coo_array

_REFINEMENTS = 4
_MOST_COST = 1e6  # in a refinement; a variable that dear stays at 0 anyway


def minimise(cost: np.ndarray, matrix: coo_array, needs: np.ndarray) -> np.ndarray:
    """An optimal vertex, to floating-point precision.

    HiGHS stops within 1e-7 of the largest cost, which loses every small cost beside a huge one. The reduced costs
    have the same optimum, so it is run again on those, magnified, until none is negative beyond round-off.
    """
    from scipy.optimize import linprog

    noise = 1e-14 * np.abs(cost).max(initial=0)
    scale = np.abs(cost).max(initial=0) or 1.0
    for _ in range(_REFINEMENTS):
        result = linprog(np.minimum(cost / scale, _MOST_COST), A_eq=matrix, b_eq=needs, method="highs")
        if result.status != 0:
            raise RuntimeError(f"HiGHS couldn't solve a transport problem: {result.message}")
        cost = cost - scale * (matrix.T @ result.eqlin.marginals)
        scale = max(-cost.min(), np.abs(cost[result.x > 1e-7]).max(initial=0))
        if scale <= noise:
            break
    return np.maximum(result.x, 0)


def minimise_evenly(cost: np.ndarray, matrix: coo_array, needs: np.ndarray) -> np.ndarray:
    """An optimum that doesn't depend on the order of the variables or the constraints.

    Colour refinement groups the variables that nothing tells apart, and some optimum gives each group one value
    (Grohe, Kersting, Mladenov and Selman, 2014). The programme over the groups is solved in the order of their colours.
    """
    (rows, columns) = matrix.coords
    entries = _colour(matrix.data)
    row_colour = _colour(needs)
    column_colour = _colour(cost)
    groups = 0
    while groups < (groups := len(np.unique(row_colour)) + len(np.unique(column_colour))):
        row_colour = _absorb(row_colour, rows, column_colour[columns] + entries)
        column_colour = _absorb(column_colour, columns, row_colour[rows] + entries)
    _, first_row, row_group = np.unique(row_colour, return_index=True, return_inverse=True)
    _, first_column, group, sizes = np.unique(column_colour, return_index=True, return_inverse=True, return_counts=True)
    kept = first_row[row_group[rows]] == rows
    folded = coo_array((matrix.data[kept], (row_group[rows[kept]], group[columns[kept]])), (len(first_row), len(sizes)))
    folded.sum_duplicates()
    return minimise(_rounded(cost[first_column]) * sizes, folded, needs[first_row])[group]


def _rounded(values: np.ndarray) -> np.ndarray:
    """Without the last few bits, which depend on the order in which a sum was taken."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2.0**44) / 2.0**44, exponent) + 0.0


def _colour(values: np.ndarray) -> np.ndarray:
    return _mix(_rounded(np.asarray(values, float)).view(np.uint64))


def _mix(words: np.ndarray) -> np.ndarray:
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        words = (words ^ (words >> np.uint64(31))) * np.uint64(multiplier) + np.uint64(1)
    return words


def _absorb(colours: np.ndarray, owners: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """New colours, from each one's own and the multiset of its neighbours'."""
    sums = colours * np.uint64(3)
    np.add.at(sums, owners, _mix(neighbours))
    return _mix(sums)
