"""Quadratic programs, dense and sparse, against SciPy's solver and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from openmdao_maestro.algebra.convexify import convexify
from openmdao_maestro.algebra.descent import descend
from openmdao_maestro.algebra.hessian import Hessian
from openmdao_maestro.algebra.least_squares import least_residual
from openmdao_maestro.algebra.polyhedron import Polyhedron
from openmdao_maestro.algebra.quadratic_program import minimize_quadratic, project

seeds = st.integers(0, 10_000)
stores = pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])


def region(store, rows, lower, upper, box=1.0):
    rows = np.array(rows, dtype=float)
    sides = np.full(rows.shape[1], float(box))
    return Polyhedron(
        store(rows), np.array(lower, dtype=float), np.array(upper, dtype=float), -sides, sides
    )


@stores
@given(seed=seeds)
def test_low_rank_terms_of_either_sign_give_scipys_answer(store, seed):
    random = np.random.default_rng(seed)
    vectors, gradient, rows = (
        random.normal(size=(2, 5)),
        9 * random.normal(size=5),
        random.normal(size=(2, 5)),
    )
    weights = np.array([1, -2 / (vectors[1] @ vectors[1])])
    matrix = 3 * np.eye(5) + (vectors.T * weights) @ vectors
    limits = region(store, rows, [0, -np.inf], [0, 0.1])
    hessian = Hessian.of(store(3 * np.eye(5))).plus_outer(vectors, weights)
    convex = convexify(hessian, limits.matrix, np.zeros(7, dtype=bool)).hessian
    found = minimize_quadratic(convex, gradient, limits, 1.0)
    expected = optimize.minimize(
        lambda s: s @ (gradient + 0.5 * matrix @ s),
        np.zeros(5),
        jac=lambda s: gradient + matrix @ s,
        bounds=[(-1, 1)] * 5,
        constraints=[
            optimize.LinearConstraint(rows[0], 0, 0),
            optimize.LinearConstraint(rows[1], ub=0.1),
        ],
        tol=1e-13,
    )
    assert found.step == pytest.approx(expected.x, abs=1e-5)
    balance = (
        gradient + matrix @ found.step + rows.T @ found.multipliers[:2] + found.multipliers[2:]
    )
    assert balance == pytest.approx(0, abs=1e-6)


@stores
def test_tiny_rows_and_tiny_steps_keep_their_digits(store):
    found = project(np.zeros(2), region(store, [[3e-9, 4e-9]], [25e-21], [np.inf]))
    assert found.step * 1e12 == pytest.approx([3, 4])


@stores
def test_an_empty_region_has_no_answer(store):
    assert project(np.zeros(2), region(store, [[1, 1]], [3], [4])) is None


def test_a_wrong_answer_from_one_solver_is_caught_and_the_other_steps_in(monkeypatch):
    monkeypatch.setattr("daqp.solve", lambda *_, **__: (np.zeros(2), 0, 1, {"lam": np.zeros(3)}))
    assert project(np.zeros(2), region(np.asarray, [[1, 1]], [1], [1])).step == pytest.approx(
        [0.5, 0.5]
    )


@stores
def test_negative_curvature_across_an_equality_does_not_bias_the_step(store):
    limits = region(store, [[0, 1]], [0], [0], box=10)
    found = descend(Hessian.of(store(np.diag([1.0, -5]))), np.array([-2.0, 1]), limits, 1.0)
    assert found.step == pytest.approx([2, 0], abs=1e-8)
    assert found.is_minimum


@stores
def test_least_residual_is_bounded_least_squares(store):
    random = np.random.default_rng(0)
    rows, sides = random.normal(size=(6, 3)), 9 * random.normal(size=6)
    goal = region(store, rows, sides, sides)
    step = least_residual(goal, goal.only(slice(0)), Hessian.of(store(1e-9 * np.eye(3))))
    assert step == pytest.approx(optimize.lsq_linear(rows, sides, (-1, 1), "bvls").x, abs=1e-6)


def test_rows_that_are_met_already_take_no_step():
    met = region(np.asarray, [[1, 1]], [-1], [1])
    assert least_residual(met, met, Hessian.of(np.eye(2))) == pytest.approx([0, 0])
