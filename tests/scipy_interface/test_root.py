"""`root` solves square and underdetermined systems, block by block."""

import numpy as np
import pytest

from openmdao_maestro import root
from tests.problems import METHODS


def circle(x, radius=5):
    return x[0] ** 2 + x[1] ** 2 - radius**2


def line(x, radius=5):
    return x[0] + x[1] - radius - 2


@pytest.mark.parametrize("sweep", ["concurrent", "sequential"])
@pytest.mark.parametrize("method", METHODS)
def test_a_square_system_is_solved(method, sweep):
    result = root({"circle": circle, "line": line}, [5, 1], substeps=method, sweep=sweep)
    assert result.success
    assert result.x == pytest.approx([4, 3])
    assert result.fun == pytest.approx([0, 0], abs=1e-7)


def test_an_underdetermined_system_is_solved_inside_its_bounds():
    result = root(circle, [0.5, 0.5], args=(13,), bounds=[(0, 1), (0, None)], tol=1e-11)
    assert result.x @ result.x == pytest.approx(169, abs=1e-11)
    assert 0 <= result.x[0] <= 1


def test_jacobians_come_in_a_list_or_with_their_blocks():
    jacobians = [lambda x: 2 * x, np.ones_like]
    listed = root([circle, line], [5, 1], jac=jacobians)
    paired = root(list(zip([circle, line], jacobians, strict=True)), [5, 1])
    assert listed.x == pytest.approx([4, 3])
    assert listed.nfev == paired.nfev == listed.nit + 1
    with pytest.raises(ValueError, match="one jac for each of the 2 blocks"):
        root([circle, line], [5, 1], jac=jacobians[0])


def test_a_callback_gets_each_design_with_its_residuals():
    seen = []
    result = root([circle, line], [5, 1], callback=lambda *pair: seen.append(pair))
    assert len(seen) == result.nit > 0
    for x, residuals in seen:
        assert residuals == pytest.approx([circle(x), line(x)])


def test_arguments_that_could_be_misread_are_refused():
    with pytest.raises(TypeError, match="two blocks"):
        root((circle, lambda x: 2 * x), [5, 1])
    with pytest.raises(ValueError, match=r"'round'.*'circle'"):
        root({"circle": circle}, [5, 1], jac={"round": "cs"})


@pytest.mark.parametrize("keyword", ["fun", "blocks"])
def test_the_equations_go_by_either_name(keyword):
    assert root(**{keyword: [circle, line]}, x0=[5, 1]).x == pytest.approx([4, 3])


@pytest.mark.parametrize(
    "arguments", [{"x0": [1, 1]}, {"fun": line}, {"fun": line, "blocks": line, "x0": [1, 1]}]
)
def test_the_equations_and_the_start_are_needed_once(arguments):
    with pytest.raises(TypeError, match="either blocks or fun, and a start"):
        root(**arguments)


def test_a_difference_that_is_only_round_off_sets_no_scale():
    def equations(v):
        x, y = v
        return [x + (x - y) ** 3 / 2 - 1, (y - x) ** 3 / 2 + y]

    result = root(equations, [0, 0])
    assert result.success
    assert result.x == pytest.approx([0.8411639, 0.1588361])  # as in SciPy's manual
