"""A checkpoint of another function never gives that function's answer."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from openmdao_maestro import minimize, root

FILE = Path("run.npz")


def bowl(centre, scale=1.0, offset=0.0, **options):
    return minimize(
        lambda x: offset + scale * np.sum((x - centre) ** 2),
        [0.0, 0.0],
        jac=lambda x: 2 * scale * (x - centre),
        bounds=[(-1, 4)] * 2,
        checkpoint=FILE,
        **options,
    )


def test_the_same_function_resumes_without_a_word(recwarn):
    assert bowl(1.0).solution.history == bowl(1.0).solution.history
    assert not recwarn


@pytest.mark.parametrize("scale", [1e-12, 1e-5, 1, 1e9])
def test_another_function_is_solved_afresh_and_the_file_left_alone(scale):
    bowl(1.0, scale)
    before = FILE.read_bytes()
    with pytest.warns(UserWarning, match="'objective' no longer.*delete the file"):
        result = bowl(2.0, scale)
    assert result.x == pytest.approx([2, 2], abs=1e-4)
    assert FILE.read_bytes() == before


def test_a_change_that_a_constant_hides_is_still_followed():
    bowl(1.0, offset=1e8)
    result = bowl(2.0, offset=1e8)
    assert not result.success or result.x == pytest.approx([2, 2], abs=1e-2)
    assert result.fun == 1e8 + np.sum((result.x - 2) ** 2)


def test_a_minimum_that_became_a_maximum_is_noticed():
    bowl(1.0)
    with pytest.warns(UserWarning, match="no longer"):
        assert bowl(1.0, scale=-1.0).fun <= -8  # a corner


def test_the_same_value_with_another_slope_is_followed():
    def plane(slope):
        return minimize(lambda x: x @ slope, [0, 0], bounds=[(0, 1)] * 2, checkpoint=FILE).x

    assert plane([1, 1]) == pytest.approx([0, 0])
    assert plane([1, -1]) == pytest.approx([0, 1])


def test_a_small_row_is_not_hidden_by_a_large_one():
    def solve(most):
        rows = NonlinearConstraint(lambda x: [1e9 + x[0], x[1] - most], -np.inf, [2e9, 0])
        return bowl(3.0, constraints=rows).x

    solve(1.0)
    with pytest.warns(UserWarning, match="'block0' no longer"):
        assert solve(2.0) == pytest.approx([3, 2], abs=1e-5)


def test_other_equations_get_their_own_root():
    root(lambda x: x**2 - 4, [1.0], checkpoint=FILE)
    with pytest.warns(UserWarning, match="'block0' no longer"):
        assert root(lambda x: x**2 - 9, [1.0], checkpoint=FILE).x == pytest.approx([3])


@pytest.mark.parametrize("noise", [1e-13, 1e-4])
def test_a_noisy_function_keeps_its_checkpoint(noise, recwarn):
    random = np.random.default_rng(0)

    def solve(**options):
        return minimize(
            lambda x: np.sum(np.cosh(x - 1)) * (1 + noise * random.normal()),
            [4.0, -3.0],
            jac=lambda x: np.sinh(x - 1),
            checkpoint=FILE,
            **options,
        )

    early, before = solve(maxiter=2).solution.history, FILE.read_bytes()
    result = solve()
    assert result.solution.history[:3] == early
    assert result.x == pytest.approx([1, 1], abs=0.05)
    assert FILE.read_bytes() != before
    assert not recwarn
