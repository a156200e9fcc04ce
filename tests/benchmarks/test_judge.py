"""The judge passes optima and nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import judge
from benchmarks.judge import Measures
from benchmarks.program import Program, dense_pattern


def disc(lower=-np.inf, upper=2.0, size=2, slope=1.0):
    """Minimize slope * sum(x) with limits on the mean of 2x². The optimum is x = -1."""
    return Program(
        start=np.zeros(size),
        lower=np.full(size, -np.inf),
        upper=np.full(size, np.inf),
        row_lower=np.array([lower]),
        row_upper=np.array([upper]),
        linear=np.array([False]),
        values=lambda x: np.array([2 * x @ x / size, slope * x.sum()]),
        slopes=lambda x: np.append(4 * x / size, np.full(size, slope)),
        pattern=dense_pattern(2, size),
    )


SIZES = pytest.mark.parametrize("size", [2, judge.DENSE_VARIABLES + 1])


@SIZES
def test_the_optimum_leaves_no_residual(size):
    point = judge.measure(disc(size=size), -np.ones(size))
    assert (point.objective, point.violation) == (-size, 0)
    assert point.residual < 1e-7


@SIZES
def test_a_multiplier_of_the_wrong_sign_is_not_allowed(size):
    assert judge.measure(disc(size=size), np.ones(size)).residual == pytest.approx(1, abs=1e-4)


@SIZES
def test_an_equality_takes_a_multiplier_of_either_sign(size):
    assert judge.measure(disc(lower=2.0, size=size), np.ones(size)).residual < 1e-7


def test_an_inactive_row_takes_no_multiplier():
    assert judge.measure(disc(), np.full(2, -0.999)).residual == 1


@pytest.mark.parametrize(("side", "residual"), [("lower", 0), ("upper", 1)])
def test_a_bound_holds_only_against_a_slope_that_pushes_on_it(side, residual):
    program = replace(disc(), **{side: np.zeros(2)})
    assert judge.measure(program, np.zeros(2)).residual == pytest.approx(residual)


@pytest.mark.parametrize(("slope", "residual"), [(1e6, 1), (1e-3, 1e-3)])
def test_the_residual_is_relative_only_to_a_gradient_above_one(slope, residual):
    assert judge.measure(disc(slope=slope), np.zeros(2)).residual == pytest.approx(residual)


def test_violation_covers_rows_and_bounds():
    assert judge.measure(disc(), np.array([2.0, 0])).violation == 2
    assert judge.measure(replace(disc(), lower=np.full(2, 0.5)), np.zeros(2)).violation == 0.5


def test_a_point_that_cannot_be_evaluated_solves_nothing():
    broken = replace(disc(), values=lambda x: np.full(2, np.nan))
    for point in judge.measure(broken, np.zeros(2)), judge.measure(disc(), np.full(2, np.nan)):
        assert not point.solves(judge.best_objective([point]))


@pytest.mark.parametrize(
    ("objective", "violation", "residual", "solved"),
    [
        (100.0, 2e-6, 0, False),
        (200.0, 1e-6, 1e-4, True),
        (200.0, 0, 2e-4, False),
        (100.0009, 0, 1, True),
        (100.0011, 0, 1, False),
    ],
)
def test_solved_means_feasible_and_stationary_or_best(objective, violation, residual, solved):
    assert Measures(objective, violation, residual).solves(best=100.0) is solved


def test_an_infeasible_point_does_not_set_the_best_objective():
    assert judge.best_objective([Measures(-5, 1e-3, 0), Measures(1, 0, 1)]) == 1
