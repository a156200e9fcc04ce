"""A recorded case says whether the model failed, and whether the run moved on to it."""

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose

from openmdao_maestro import Status
from tests.model.models import Counted, new_problem


def recorded(function, slope, **options):
    prob = new_problem(**options)
    prob.model.add_subsystem("cost", Counted(function, slope), promotes=["*"])
    prob.model.add_design_var("x")
    prob.model.add_objective("y")
    prob.driver.add_recorder(om.SqliteRecorder("./cases.sql"))
    prob.setup().run_driver()
    prob.cleanup()
    return prob.driver.solution, om.CaseReader("./cases.sql").get_cases("driver", recurse=False)


def fails_below(edge, function, how):
    def failing(x):
        if x[0] < edge and how == "raises":
            raise om.AnalysisError("the mesh folds")
        return np.nan if x[0] < edge else function(x)

    return failing


@pytest.mark.parametrize(
    ("where", "how", "reason"),
    [
        (0, "raises", "the mesh folds"),
        (0, "nan", "the value of 'y' is not finite"),
        (1, "raises", "no derivatives: 'cost'"),
        (1, "nan", "no derivatives: those of 'y' are not finite"),
    ],
)
def test_a_failed_case_has_no_success_and_gives_the_reason(where, how, reason):
    functions = [lambda x: (x - 0.4) ** 2, lambda x: 2 * (x - 0.4)]
    functions[where] = fails_below(0.3, functions[where], how)
    solution, cases = recorded(*functions)
    assert solution.success
    assert [case.success for case in cases] == [int(case["x"][0] >= 0.3) for case in cases]
    assert reason in next(case.msg for case in cases if not case.success)


def test_the_accepted_cases_are_the_historys():
    solution, cases = recorded(
        lambda x: np.cosh(9 * (x - 0.8)), lambda x: 9 * np.sinh(9 * (x - 0.8))
    )
    moves = [each for each in solution.history if each.outcome != "rejected"]
    assert len(moves) < len(solution.history)
    accepted = [case["y"][0] for case in cases if case.msg == "accepted"]
    assert_allclose(accepted, [each.objective for each in moves], rtol=1e-14)
    assert {case.msg for case in cases} - {"final"} == {"accepted", "trial"}
    assert cases[-1]["y"] == solution.objective


def test_a_run_that_ctrl_c_cuts_short_is_no_success():
    def interrupted(x):
        if x[0] != 1:
            raise KeyboardInterrupt
        return x**2

    solution, cases = recorded(interrupted, lambda x: 2 * x)
    assert solution.status is Status.INTERRUPTED
    told = [(case.success, case.msg) for case in cases]
    assert told == [(1, "accepted"), (0, "KeyboardInterrupt"), (1, "final")]


def test_the_message_quotes_a_failure_that_the_run_went_round():
    cost = fails_below(0.3, lambda x: (x - 0.4) ** 2, "raises")
    solution, _ = recorded(cost, lambda x: 2 * (x - 0.4))
    assert solution.success and "the mesh folds" in solution.message
