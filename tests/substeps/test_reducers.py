"""Reducers span the steps that leave the working set alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from openmdao_maestro.substeps.reducers import BasisReducer, OrthonormalReducer, Projector


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", [OrthonormalReducer, Projector, BasisReducer])
@given(seed=st.integers(0, 10_000))
def test_a_reducer_spans_the_null_space(kind, store, seed):
    rows = np.random.default_rng(seed).normal(size=(3, 8)) * [[1e-5], [1], [1e5]]
    free = np.arange(8) != 2
    reducer = kind(store(np.vstack([rows, np.zeros(8)])), free)
    matrix = reducer @ np.eye(reducer.shape[1])
    assert np.abs(rows @ matrix / [[1e-5], [1], [1e5]]).max() < 1e-9
    assert not matrix[2].any()
    assert np.linalg.matrix_rank(matrix, 1e-8) == 4
    assert reducer.T @ np.eye(8) == pytest.approx(matrix.T)


@pytest.mark.parametrize("kind", [OrthonormalReducer, BasisReducer])
def test_a_repeated_row_costs_no_freedom(kind):
    assert kind(np.array([[1.0, 2, 3], [2, 4, 6]]), np.ones(3, dtype=bool)).shape == (3, 2)
