"""Rows that hold one variable become bounds, and get their multipliers back."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from openmdao_maestro.algebra.hessian import Hessian
from openmdao_maestro.algebra.polyhedron import Polyhedron
from openmdao_maestro.algebra.singletons import Singletons
from openmdao_maestro.algebra.solvers import active_set


@given(st.integers(0, 10_000))
def test_the_merged_program_has_the_same_minimum_and_valid_multipliers(seed):
    random = np.random.default_rng(seed)
    single = np.eye(5)[random.integers(5, size=7)] * random.choice([-2.0, 0.5], (7, 1))
    matrix = random.permutation(np.vstack([single, random.normal(size=(2, 5))]))
    below, above = random.uniform(0.1, 1, (2, 14))
    region = Polyhedron(sparse.csr_array(matrix), -below[:9], above[:9], -below[9:], above[9:])
    hessian, gradient = Hessian.of(np.eye(5)), 3 * random.normal(size=5)

    singletons = Singletons.of(region)
    assert singletons.merged().row_count == 2
    whole, merged = (active_set(hessian, gradient, r) for r in (region, singletons.merged()))
    assert merged.step == pytest.approx(whole.step)
    assert singletons.spread(merged.multipliers) == pytest.approx(whole.multipliers)


def test_a_limit_stated_three_times_fixes_the_variable_and_prices_the_equality():
    matrix = sparse.csr_array([[1.0], [2.0]])
    lower, upper = np.array([-1, 2e-12]), np.array([0, 2e-12])
    singletons = Singletons.of(Polyhedron(matrix, lower, upper, np.array([-1.0]), np.zeros(1)))
    assert singletons.merged().equalities().all()
    assert singletons.spread(np.array([3.0])).tolist() == [0, 1.5, 0]
