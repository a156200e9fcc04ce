"""`minimize` follows SciPy's conventions."""

import numpy as np
import pytest
from scipy import optimize, sparse

from openmdao_maestro import Status, minimize
from tests.problems import KNOWN, Spy, limit


def distance(x, target):
    return np.sum((x - target) ** 2)


def test_it_serves_as_a_method_of_scipys_minimize():
    result = optimize.minimize(
        distance,
        [0, 0],
        args=([2, 1],),
        method=minimize,
        bounds=optimize.Bounds(-5, [1, 5]),
        constraints={"type": "ineq", "fun": lambda x, most: most - x[1], "args": (0.5,)},
        tol=1e-8,
        options={"substeps": "dogleg"},
    )
    assert (result.success, result.status) == (True, 0)
    assert result.x == pytest.approx([1, 0.5])
    assert result.jac == pytest.approx([-2, -1], abs=1e-6)
    assert result.solution.blocks["objective"].method == "dogleg"


@pytest.mark.parametrize("jac", [None, "2-point", "3-point", "cs"])
def test_differences_stay_inside_the_bounds(jac):
    spy = Spy(lambda x: distance(x, [2, -1, 0.5, 7]))
    result = minimize(spy, [1, 0, 0, 3], jac=jac, bounds=[(0, 1), (0, None), (None, 1), (3, 3)])
    assert result.x == pytest.approx([1, 0, 0.5, 3], abs=1e-6)
    assert all(0 <= a <= 1 and b >= 0 and c <= 1 and d == 3 for a, b, c, d in spy.points)


def test_a_function_that_returns_its_gradient_too_is_called_once_a_point():
    spy = Spy(lambda x: (np.sum(np.cosh(x - 1)), np.sinh(x - 1)))
    result = minimize(spy, [3, -1], jac=True)
    assert result.x == pytest.approx([1, 1], abs=1e-5)
    assert result.nfev == len(spy.points) == len({tuple(point) for point in spy.points})


def test_scipys_looser_spellings_are_taken():
    line = {"type": "EQ", "fun": lambda x: x.sum() - 4}
    result = minimize(distance, [1, 0], 0.0, constraints=line, tol=None, options={"maxiter": 1e2})
    assert result.x == pytest.approx([2, 2], abs=1e-6)


def test_one_nan_marks_a_failure_of_a_whole_block():
    spy = Spy(lambda x: np.nan if x[0] > 0.75 else x**2)
    squares = optimize.NonlinearConstraint(spy, 0, 0.49)
    result = minimize(lambda x: -x.sum(), [0.1, 0.1], constraints=squares)
    assert max(point[0] for point in spy.points) > 0.75
    assert result.x == pytest.approx([0.7, 0.7])


def test_a_linear_constraint_may_be_sparse():
    line = optimize.LinearConstraint(sparse.csr_array([[1, 1]]), 4, 4)
    result = minimize(distance, [0, 0], args=np.zeros(2), constraints=line)
    assert result.x == pytest.approx([2, 2], abs=1e-6)


def test_multipliers_are_the_published_ones_with_openmdaos_sign():
    multipliers = KNOWN["hs43"].solve().solution.multipliers
    assert np.concatenate(list(multipliers.values())) == pytest.approx([1, 0, 2], abs=1e-5)


def test_a_callback_sees_each_sweep_and_may_stop_the_run():
    seen = []
    assert KNOWN["hs71"].solve(callback=seen.append).nit == len(seen)

    def stop(intermediate_result):
        assert intermediate_result.x == pytest.approx(seen[0])
        raise StopIteration

    result = KNOWN["hs71"].solve(callback=stop)
    assert (result.solution.status, result.nit) == (Status.INTERRUPTED, 1)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"ftol": 1e-9}, TypeError, "'ftol'. Use tol"),
        ({"method": "SLSQP"}, TypeError, "'method'. Remove it"),
        ({"jac": True}, TypeError, "'objective' must return a pair"),
        ({"bounds": (0, 1)}, ValueError, "pair for each variable"),
        ({"constraints": np.sum}, TypeError, "'block0' must be a NonlinearConstraint"),
        ({"constraints": {"type": "eq", "func": np.sum}}, TypeError, "'block0'.*'fun'"),
        ({"constraints": {"type": "eq", "fun": lambda x: None}}, TypeError, "returned None"),
        ({"constraints": {"type": "eq", "fun": lambda x: (1, x)}}, TypeError, "jac=True"),
        ({"constraints": optimize.NonlinearConstraint(np.sum, None, 1)}, ValueError, "np.inf"),
        ({"jac": "5-point"}, ValueError, "'objective'.*2-point"),
        ({"jac": lambda x: [1, 2, 3]}, ValueError, r"'objective'.*\(1, 2\)"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "bounds have 3"),
        ({"constraints": [np.sum]}, TypeError, "'block0'"),
        ({"constraints": limit(np.sum, [0, 0, 0])}, ValueError, "'block0'"),
        ({"constraints": {"objective": limit(np.sum, 0)}}, ValueError, "is taken"),
    ],
)
def test_bad_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        minimize(np.sum, [1, 1], **arguments)
