"""Linear programmes in the form: minimise c·x with A x = b and x >= 0, solved past HiGHS's own limits."""

import numpy as np
from scipy.sparse import coo_array

from semgym._internal.deadline import seconds_left
from semgym.market.colours import absorb, colour_of

_REFINEMENTS = 4
_MOST_COST = 1e6  # in a refinement; a variable that dear stays at 0 anyway
_ROUNDOFF = 1e-14  # relative to the largest cost
_HIGHS_TOLERANCE = 1e-7
_KEPT_BITS = 44  # of a float's 53


def minimise(cost: np.ndarray, matrix: coo_array, needs: np.ndarray, method: str = "highs") -> np.ndarray:
    """An optimal vertex, to floating-point precision. ``method`` is one of ``linprog``'s.

    HiGHS stops within 1e-7 of the largest cost, which loses every small cost beside a huge one. The reduced costs
    have the same optimum, so HiGHS is run again on them, magnified, until none is negative beyond round-off.
    """
    from scipy.optimize import linprog

    largest = np.abs(cost).max(initial=0)
    scale = largest or 1.0
    for _ in range(_REFINEMENTS):
        limit = {"time_limit": seconds_left() + 0.01}
        result = linprog(np.minimum(cost / scale, _MOST_COST), A_eq=matrix, b_eq=needs, method=method, options=limit)
        if result.status != 0:
            seconds_left()  # raises if that is why
            raise RuntimeError(f"HiGHS couldn't solve a transport problem: {result.message}")

        # At an optimum no reduced cost is negative, and the variables in use have none.
        cost = cost - scale * (matrix.T @ result.eqlin.marginals)
        scale = max(-cost.min(), np.abs(cost[result.x > _HIGHS_TOLERANCE]).max(initial=0))
        if scale <= _ROUNDOFF * largest:
            break
    return np.maximum(result.x, 0)


def minimise_evenly(cost: np.ndarray, matrix: coo_array, needs: np.ndarray) -> np.ndarray:
    """An optimum that doesn't depend on the order of the variables or the constraints.

    Colour refinement groups the variables that nothing tells apart, and some optimum gives each group one value
    (Grohe, Kersting, Mladenov and Selman, 2014). The programme over the groups is solved in the order of their colours.
    """
    row_colour, column_colour = _stable_colours(cost, matrix, needs)
    _, first_row, row_group = np.unique(row_colour, return_index=True, return_inverse=True)
    _, first_column, column_group, sizes = np.unique(
        column_colour, return_index=True, return_inverse=True, return_counts=True
    )

    # One constraint stands for each group of rows, and adds up its entries over each group of columns.
    rows, columns = matrix.coords
    kept = first_row[row_group[rows]] == rows
    cells = row_group[rows[kept]], column_group[columns[kept]]
    folded = coo_array((matrix.data[kept], cells), (len(first_row), len(first_column)))
    folded.sum_duplicates()
    return minimise(_rounded(cost[first_column]) * sizes, folded, needs[first_row])[column_group]


def _stable_colours(cost: np.ndarray, matrix: coo_array, needs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The colours of the constraints and of the variables, once refinement tells no more of them apart."""
    rows, columns = matrix.coords
    entry_colour = colour_of(_rounded(matrix.data))
    row_colour = colour_of(_rounded(needs))
    column_colour = colour_of(_rounded(cost))

    groups_before = 0
    while True:
        groups = len(np.unique(row_colour)) + len(np.unique(column_colour))
        if groups <= groups_before:
            return row_colour, column_colour
        groups_before = groups
        row_colour = absorb(row_colour, rows, column_colour[columns] + entry_colour)
        column_colour = absorb(column_colour, columns, row_colour[rows] + entry_colour)


def _rounded(values: np.ndarray) -> np.ndarray:
    """The values without their last few bits, which depend on the order in which a sum was taken."""
    fraction, exponent = np.frexp(np.asarray(values, float))
    scale = 2.0**_KEPT_BITS
    return np.ldexp(np.round(fraction * scale) / scale, exponent) + 0.0  # adding 0.0 turns -0.0 into 0.0
