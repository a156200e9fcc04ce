"""Users' arrays are theirs to reuse, and no field of a constraint is dropped in silence."""

import inspect

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from openmdao_maestro import minimize
from openmdao_maestro.scipy_interface.constraints import constraint_function
from tests.problems import Spy

# The point of the unit circle that is nearest the target.
TARGET, NEAREST = np.array([3.0, 4.0]), [0.6, 0.8]


def nearest(constraint, **options):
    return minimize(
        lambda x: np.sum((x - TARGET) ** 2), [2.0, -0.5], constraints=constraint, **options
    )


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("jac", ["2-point", "3-point", True, "function"])
def test_functions_may_share_their_buffers_and_spoil_their_argument(jac, storage):
    def solve(hand_over):
        value, matrix = np.zeros(1), storage(np.ones((1, 2)))

        def pair(centre):
            def fill(x):
                value[:] = np.sum((x - centre) ** 2)
                (matrix.data if sparse.issparse(matrix) else matrix)[:] = 2 * (x - centre)
                hand_over(x)[:] = np.nan
                return hand_over(value), hand_over(matrix)

            fun = fill if jac is True else lambda x: fill(x)[0]
            return {"fun": fun, "jac": (lambda x: fill(x)[1]) if jac == "function" else jac}

        circle = NonlinearConstraint(lb=1, ub=1, **pair(0))
        return minimize(x0=[2.0, -0.5], constraints=circle, **pair(TARGET))

    shared, copied = solve(lambda array: array), solve(lambda array: array.copy())
    assert shared.success
    assert shared.x == pytest.approx(NEAREST, abs=1e-5)
    assert shared.solution.history == copied.solution.history


def test_scipys_constraints_have_no_field_that_is_not_tested_here():
    fields = {
        name
        for kind in (NonlinearConstraint, LinearConstraint)
        for name in inspect.signature(kind).parameters
    }
    assert fields == {"fun", "A", "lb", "ub", "jac", "hess", "keep_feasible"} | {
        "finite_diff_rel_step",
        "finite_diff_jac_sparsity",
    }


def test_a_relative_step_sees_through_rounded_values():
    spy = Spy(lambda x: np.round(x @ x, 7))
    circle = NonlinearConstraint(spy, 1, 1, jac="3-point", finite_diff_rel_step=[1e-2, 2e-2])
    assert nearest(circle, tol=1e-4).x == pytest.approx(NEAREST, abs=1e-3)
    assert np.ptp(spy.points[:5], axis=0) == pytest.approx([2 * 1e-2 * 2, 2 * 2e-2 * 0.5])


@pytest.mark.parametrize(("jac", "calls"), [("2-point", 3), ("3-point", 5), ("cs", 2)])
def test_a_sparsity_pattern_saves_calls_and_keeps_the_bounds(jac, calls):
    x = np.linspace(1, 2, 30)  # the first and the last are on their bounds
    exact = sparse.diags_array([2 * x[:-1] * x[1:], x[:-1] ** 2], offsets=[0, 1], shape=(29, 30))
    points = []

    def links(x):
        points.append(x.real)
        return x[:-1] ** 2 * x[1:]

    chain = NonlinearConstraint(links, 0, 0, jac=jac, finite_diff_jac_sparsity=exact)
    found = constraint_function("chain", chain).jacobian(x, 29, np.ones(30), np.full(30, 2.0))
    assert found.toarray() == pytest.approx(exact.toarray(), rel=1e-6)
    assert len(points) == calls
    assert 1 <= np.min(points) <= np.max(points) <= 2


@pytest.mark.parametrize(
    "field",
    [
        {"finite_diff_rel_step": 0},
        {"finite_diff_rel_step": np.nan},
        {"finite_diff_rel_step": [1e-3] * 3},
        {"finite_diff_jac_sparsity": [1, 1, 1]},
        {"finite_diff_jac_sparsity": np.eye(2)},
    ],
)
def test_differences_that_do_not_fit_are_refused(field):
    with pytest.raises(ValueError, match=f"{next(iter(field))} of 'block0'"):
        nearest(NonlinearConstraint(np.sum, 1, 1, **field))


@pytest.mark.parametrize(
    ("constraint", "field"),
    [
        (NonlinearConstraint(np.sum, 0, 1, keep_feasible=True), "keep_feasible"),
        (LinearConstraint([1, 1], 0, 1, keep_feasible=True), "keep_feasible"),
        (NonlinearConstraint(np.sum, 0, 1, hess=lambda x, v: np.zeros((2, 2))), "hess"),
        ({"type": "ineq", "fun": lambda x: 1 - x.sum(), "jacobian": None}, "'jacobian'"),
    ],
)
def test_a_field_that_is_not_used_gets_a_warning(constraint, field):
    with pytest.warns(UserWarning, match=f"{field} of constraint 'block0' is not used"):
        assert nearest(constraint).x == pytest.approx([0, 1], abs=1e-5)


@pytest.mark.parametrize("huge", [1e20, 1e30])
def test_huge_bounds_and_limits_mean_none(huge, recwarn):
    def solve(far):
        disc = NonlinearConstraint(lambda x: x @ x, -far, 1)
        return nearest(disc, bounds=Bounds(-far, far, keep_feasible=True)).solution

    solution = solve(huge)
    assert solution.history == solve(np.inf).history
    assert np.isinf(solution.bounds["x"]).all()
    assert not recwarn
