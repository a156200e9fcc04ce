"""A row that no variable moves does no harm, whatever round-off it carries."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from openmdao_maestro import Status
from tests.problems import KNOWN

HS71 = KNOWN["hs71"]


def solve_with(value, lower, upper, slopes=(0, 0, 0, 0)):
    flat = NonlinearConstraint(lambda x: value, lower, upper, lambda x: np.array([slopes]))
    return HS71.solve(constraints=[*HS71.constraints, flat])


@pytest.mark.parametrize(
    "row",
    [
        (0.1 + 0.2, -np.inf, 0.3),
        (1e-9, 0, 0),
        (100, 100, np.inf, (0, 1e-17, -3e-18, 0)),
        (0.4, 0.1, 1.8, (0, 1e-19, 0, 0)),
    ],
    ids=["rounded value", "within tolerance", "rounded slopes at a limit", "rounded slopes"],
)
def test_the_optimum_is_that_without_the_row(row):
    result = solve_with(*row)
    assert result.success, result.message
    assert result.fun == pytest.approx(HS71.optimum)


def test_a_row_beyond_its_tolerance_is_the_conflict():
    solution = solve_with(1e-3, 0, 0).solution
    assert solution.status is Status.INFEASIBLE
    assert [limit.block for limit in solution.conflicts] == ["block2"]
