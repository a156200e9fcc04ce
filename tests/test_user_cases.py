"""With default options, the driver gets each kind of trouble that users report right."""

import pytest

from benchmarks.problems.case import build, faults
from benchmarks.problems.user_cases import CASES
from openmdao_maestro import MaestroDriver


@pytest.mark.parametrize("name", CASES)
def test_default_options_give_the_right_outcome(name):
    problem = build(CASES[name], MaestroDriver())
    problem.run_driver()
    assert faults(CASES[name], problem) == [], problem.driver.solution.message
