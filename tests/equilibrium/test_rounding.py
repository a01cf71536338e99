import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from semgym._internal.streams import new_streams
from semgym.equilibrium.rounding import round_counts
from semgym.market.graph import build_graph


def draws(expected, count, seed=0):
    types, columns = expected.shape
    graph = build_graph([(tuple(range(columns - 1)), ())] * types, columns - 1)
    stream = new_streams(np.random.default_rng(seed))
    return np.array([round_counts(graph, expected.ravel(), stream, 0).reshape(expected.shape) for _ in range(count)])


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(2, 9), st.sampled_from([3, 10**6, 10**9]))
def test_rows_are_exact_and_the_rest_is_floor_or_ceiling(seed, types, columns, scale):
    rng = np.random.default_rng(seed)
    rows = rng.integers(0, scale, types)
    expected = rows[:, None] * rng.dirichlet(np.full(columns, 0.3), types)
    counts = draws(expected, 10, seed)
    assert (counts.sum(2) == rows).all()
    assert (np.abs(counts - expected) < 1).all()
    assert (np.abs(counts.sum(1) - expected.sum(0)) < 1).all()


@pytest.mark.parametrize("seed", range(4))
def test_expectations_are_kept(seed):
    rng = np.random.default_rng(seed)
    expected = rng.integers(1, 4, (5, 1)) * rng.dirichlet(np.ones(4), 5)
    np.testing.assert_allclose(draws(expected, 30_000).mean(0), expected, atol=0.012)


@pytest.mark.parametrize("offset", [0, 10**6])
@pytest.mark.parametrize("error", [-1e-7, 0, 1e-7])
def test_a_nearly_whole_column_is_whole(offset, error):
    first = np.array([2 / 3, 2 / 3, 5 / 3 + error]) + offset
    counts = draws(np.column_stack([first, offset + 2 - first]), 2000)
    assert (counts[..., 0].sum(1) == 3 + 3 * offset).all()
