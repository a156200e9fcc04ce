"""Models are counted from the inside, and judged alike whichever driver ran them."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize

from benchmarks import drivers, model_runs
from benchmarks.problems import scalable, synthetic
from benchmarks.problems.case import build, faults
from benchmarks.problems.user_cases import CASES
from openmdao_maestro import MaestroDriver


def ipopt():
    pytest.importorskip("ipyopt")
    return drivers.IpoptDriver()


@pytest.mark.parametrize("make_driver", [drivers.slsqp, ipopt, MaestroDriver])
def test_counts_are_those_that_a_component_sees(make_driver, monkeypatch):
    monkeypatch.setattr(drivers, "measure", lambda driver: None)  # the judge runs the model too
    problem = build(CASES["start_in_a_corner"], make_driver())
    run, component = model_runs.run_problem(problem), problem.model.case
    assert run.extra["runs"] == len(component.runs)
    assert run.values == len(np.unique(component.runs, axis=0))
    assert run.extra["linearizations"] == component.linearizations


def test_coloring_is_not_counted():
    def linearizations(colored):
        driver = drivers.slsqp()
        if colored:
            driver.declare_coloring(show_summary=False)
        return model_runs.run_problem(scalable.build(driver, 2)).extra["linearizations"]

    assert linearizations(colored=True) == linearizations(colored=False)


@pytest.mark.parametrize("name", ["reversed_reference", "linear_with_offset", "start_in_a_corner"])
def test_ipopt_and_the_judge_read_limits_and_scaling_rightly(name):
    problem = build(CASES[name], ipopt())
    problem.final_setup()
    assert not drivers.measure(problem.driver).solves(best=-1e9)
    assert model_runs.run_problem(problem).measures.solves(best=-1e9)
    assert faults(CASES[name], problem) == []


def test_a_driver_that_claims_the_start_is_caught():
    case = CASES["flat_budget_split"]
    problem = build(case, om.ScipyOptimizeDriver(tol=1.0))
    problem.run_driver()
    assert faults(case, problem) == ["false success"]


def test_a_run_outside_the_bounds_is_caught():
    case = CASES["pinned_variable"]
    problem = build(case, drivers.slsqp())
    problem.set_val("x", 1e-6)
    problem.run_model()
    problem.set_val("x", 0)
    problem.run_driver()
    assert faults(case, problem) == ["ran outside the bounds"]


@pytest.mark.parametrize("program", [synthetic.oscillator(30), synthetic.shape(12)])
def test_synthetic_problems_have_the_right_derivatives(program):
    x = program.start + np.random.default_rng(0).uniform(0, 0.1, program.start.size)
    expected = optimize.approx_fprime(x, program.values)
    np.testing.assert_allclose(program.dense_jacobian(x), expected, atol=1e-5)
