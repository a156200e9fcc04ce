"""An optimum on a corner is reached and claimed, and nothing else that looks like one is."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from benchmarks.problems.corners import PROBLEMS, magnitude, slopes
from openmdao_maestro import Status, minimize
from tests.problems import KNOWN

SMALL = [name for name in PROBLEMS if name != "12 stresses"]


@pytest.mark.filterwarnings("error")  # a corner is no wrong derivative
@pytest.mark.parametrize("name", SMALL)
def test_the_optimum_is_reached_and_claimed(name):
    result = minimize(**PROBLEMS[name].arguments(exact=True))
    assert result.success
    assert PROBLEMS[name].is_solved_at(result.x)


@pytest.mark.parametrize("name", ["CB2", "3 stresses", "table in an equality"])
def test_differences_do_as_well(name):
    result = minimize(**PROBLEMS[name].arguments(exact=False))
    assert "lies on a corner" in result.message
    assert PROBLEMS[name].is_solved_at(result.x)


def test_a_tangent_from_far_away_is_no_evidence():
    """From here, one of the far piece's tangents happens to pass through a point off the ridge."""
    problem = PROBLEMS["curved ridge"]
    start = problem.start + np.random.default_rng(1).normal(0, 0.7, 2)
    result = minimize(**problem.arguments(exact=False) | {"x0": start})
    assert problem.is_solved_at(result.x)


def test_the_price_of_a_largest_stress_is_that_of_all_its_members():
    # With a limit c, the least sum is that of sqrt(load / c).
    problem = PROBLEMS["3 stresses"]
    (multiplier,) = minimize(**problem.arguments(exact=True)).solution.multipliers.values()
    assert multiplier == pytest.approx([problem.best / 2], rel=1e-3)


def test_a_limit_that_no_side_of_a_corner_meets_is_infeasible():
    def row(x):
        return magnitude(x - [1, 2]).sum() + 1

    limit = NonlinearConstraint(row, -np.inf, 0, jac=slopes(row))
    result = minimize(np.sum, [3.0, 0.5], jac=np.ones_like, constraints=[limit])
    assert result.solution.status is Status.INFEASIBLE
    assert result.x == pytest.approx([1, 2], abs=1e-3)


def test_a_run_on_a_corner_resumes_where_it_was(tmp_path):
    arguments, file = PROBLEMS["ROSEN-SUZUKI"].arguments(exact=True), tmp_path / "run.npz"
    whole = minimize(**arguments)
    minimize(**arguments, options={"checkpoint": file, "maxiter": whole.nit - 4})
    resumed = minimize(**arguments, options={"checkpoint": file})
    assert resumed.success
    assert resumed.x == pytest.approx(whole.x, abs=1e-12)


@pytest.mark.parametrize("name", KNOWN)
def test_a_smooth_problem_has_none(name):
    assert KNOWN[name].solve().message == "The design is feasible and locally optimal."
