"""A step may reduce the violation and still land on the wrong side of a pole."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from openmdao_maestro import minimize


def test_a_step_that_makes_a_mass_negative_is_taken_back():
    # Newton's step takes the mass from 0.5 to -0.25, from where 1 / mass never reaches 5.
    rows = NonlinearConstraint(
        lambda x: [1 / x[0], x[1]], [5, 3], [5, 3], lambda x: np.diag([-1 / x[0] ** 2, 1])
    )
    masses = []
    result = minimize(
        lambda x: x[1],
        [0.5, 0.0],
        jac=lambda x: [0.0, 1.0],
        constraints=rows,
        callback=lambda x: masses.append(x[0]),
        options={"radius": 5.0},
    )
    assert result.success
    assert result.x == pytest.approx([0.2, 3])
    assert min(masses) > 0
