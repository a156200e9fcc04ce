"""Objectives of special form are learned in a few steps, whatever their size."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from openmdao_maestro import minimize
from openmdao_maestro.core.knowledge.curvature.rows import Curvature
from openmdao_maestro.core.knowledge.curvature.squares import Squares


@pytest.mark.parametrize("size", [20, 150])
def test_squares_of_constrained_responses_take_few_linearizations(size):
    random = np.random.default_rng(size)
    matrix, targets = random.random((size // 2, size)), random.random(size // 2)
    result = minimize(
        lambda x: 0.01 * x @ x + np.sum((matrix @ x - targets) ** 2),
        np.ones(size),
        jac=lambda x: 0.02 * x + 2 * (matrix @ x - targets) @ matrix,
        constraints=LinearConstraint(matrix, -10),
    )
    exact = np.linalg.solve(0.01 * np.eye(size) + matrix.T @ matrix, targets @ matrix)
    assert result.x == pytest.approx(exact, abs=1e-3)
    assert result.njev <= 12


def test_a_hessian_of_another_form_is_not_taken_for_squares():
    random = np.random.default_rng(0)
    rows, root, squares = random.normal(size=(5, 8)), random.normal(size=(8, 8)), Squares()
    for step in random.normal(size=(8, 8)):
        squares.learn(step, root.T @ root @ step, rows, np.ones(8))
        assert squares.matrix is None


def test_a_row_at_rest_is_not_blamed_for_a_cause_whose_slope_is_zero():
    # In duration * thrust with the thrust off, only the duration moves, and only round-off is left.
    curvature, step = Curvature.unknown(2, 2), np.array([1e-2, 1e-18])
    before, after = np.array([[0.0, 1.0], [1.0, 0.0]]), np.array([[0.0, 1.01], [1.0, 0.0]])
    curvature.learn(np.ones(2, dtype=bool), step, before, after, np.ones(2))
    assert curvature.hessian(np.ones(2), np.ones(2), dense=True).size() <= 1  # the true size
