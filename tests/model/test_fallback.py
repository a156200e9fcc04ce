"""When OpenMDAO's insides change, the driver warns once, and loses only its savings."""

import os
import subprocess
import sys
import warnings
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose
from openmdao.core.driver import Driver
from openmdao.core.system import System
from openmdao.core.total_jac import _TotalJacInfo
from openmdao.vectors.vector import Vector

from examples import supersonic_business_jet as jet
from openmdao_maestro import Status, pareto
from openmdao_maestro.core.problem import EvaluationError
from tests.model.models import TWO_DISCS_ANSWER, coupled, new_problem, two_discs
from tests.model.running.test_convergence import SMALLEST_WING, TRIMS
from tests.model.running.test_resuming import case
from tests.model.ways import as_driver_sees
from tests.studies.test_pareto import assert_between_the_wells, two_wells


def asked_by_us(depth=2):
    return sys._getframe(depth).f_globals["__name__"].startswith("openmdao_maestro")


def hide(patch, owner, name, when=lambda: True):
    """To us it is as if the name had changed, while OpenMDAO goes on using it."""

    def look_up(self, asked):
        if asked == name and asked_by_us() and when():
            raise AttributeError(f"no attribute {name!r}")
        return object.__getattribute__(self, asked)

    patch.setattr(owner, "__getattribute__", look_up, raising=False)


def remove_an_import(patch):
    patch.delattr("openmdao.core.total_jac._TotalJacInfo")
    for module in ("agreement", "running.evaluator", "running.recording", "fast_stand_in"):
        name = f"openmdao_maestro.model.{module}"
        assert find_spec(name)
        patch.delitem(sys.modules, name, raising=False)


def change_a_signature(patch):
    build = _TotalJacInfo.__init__

    def changed(self, *args, **kwargs):
        if asked_by_us():
            raise TypeError("unexpected keyword argument 'approx'")
        build(self, *args, **kwargs)

    patch.setattr(_TotalJacInfo, "__init__", changed)


def change_a_meaning(owner, name, factor):
    def change(patch):
        method = getattr(owner, name)

        def changed(*args, **kwargs):
            return method(*args, **kwargs) * factor if asked_by_us() else method(*args, **kwargs)

        patch.setattr(owner, name, changed)

    return change


def run_parts_by_another_method(patch):
    def look_up(self, asked):
        if asked == "_solve_nonlinear":  # so what is set on the instance is passed over
            return type(self)._solve_nonlinear.__get__(self)
        return object.__getattribute__(self, asked)

    patch.setattr(System, "__getattribute__", look_up, raising=False)


CHANGES = {
    "an import": remove_an_import,
    "an attribute": lambda patch: hide(patch, System, "_relevance"),
    "a vector's method": lambda patch: hide(patch, Vector, "_contains_abs"),
    "a method of linearizing": lambda patch: hide(patch, System, "_scaled_context_all"),
    "a signature": change_a_signature,
    "the scaling of values": change_a_meaning(Driver, "_get_voi_val", 2.0),
    "the sign of totals": change_a_meaning(_TotalJacInfo, "compute_totals", -1.0),
    "how parts are run": run_parts_by_another_method,
}


@contextmanager
def warned(times):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    assert sum("shortcuts do not work" in str(each.message) for each in caught) == times


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_costs_one_warning_and_not_the_answer(change, monkeypatch):
    prob = two_discs()
    prob.driver.add_recorder(om.SqliteRecorder("cases.sql"))
    CHANGES[change](monkeypatch)
    with warned(1):
        assert prob.setup().run_driver().success
        assert_allclose(prob["x"], TWO_DISCS_ANSWER, atol=1e-6)
        prob.cleanup()
        reader = om.CaseReader(prob.get_outputs_dir() / "cases.sql")
        prob["x"] = [1.0, -1.0, 0.0]
        assert prob.run_driver().success
    for each in reader.get_cases("driver", recurse=False):
        assert_allclose(each["cost.y"], (each["x"] - 2) @ (each["x"] - 2))


@pytest.mark.parametrize("change", ["an import", "a signature", "the sign of totals"])
def test_a_trade_study_with_a_stand_in_survives_a_change(change, monkeypatch):
    prob = two_wells(low_fidelity={"objective": two_wells()}).setup()
    CHANGES[change](monkeypatch)
    with warned(1):
        assert_between_the_wells(pareto(prob, ["f", "g"], points=3))


def test_a_name_that_is_first_missed_in_the_middle_of_a_run_loses_nothing(monkeypatch):
    undisturbed = two_discs().setup()
    undisturbed.run_driver()
    prob = two_discs().setup()
    hide(monkeypatch, System, "_scaled_context_all", lambda: len(prob.model.cost.runs) > 2)
    with warned(1):
        assert prob.run_driver().success
    assert_allclose(prob.model.cost.runs, undisturbed.model.cost.runs)


@pytest.mark.parametrize("kind", [AttributeError, TypeError, KeyError, ImportError])
@pytest.mark.parametrize("method", ["function", "slope"])
def test_a_users_exception_is_not_taken_for_a_change(kind, method):
    prob, calls = two_discs().setup(), []

    def bug(x):
        calls.append(x)
        raise kind("'Group' object has no attribute '_relevance'")

    setattr(prob.model.cost, method, bug)
    with warned(0), pytest.raises(kind):
        prob.run_driver()
    assert len(calls) == 1


def test_a_fault_that_both_ways_meet_is_the_models():
    prob = two_discs().setup()
    prob.model.cost.compute = None  # OpenMDAO itself then raises a TypeError
    with warned(0), pytest.raises(TypeError):
        prob.run_driver()


def test_the_jet_costs_the_same_by_either_way_and_the_check_costs_nothing(monkeypatch):
    with warned(0):
        fast = jet.main(["--couplings", "solver"]).driver
    remove_an_import(monkeypatch)
    with warned(1):
        plain = jet.main(["--couplings", "solver"]).driver
    for driver in fast, plain:
        assert round(driver.solution.objective, 2) == 3963.38
    assert fast.result.model_evals == plain.result.model_evals
    assert fast.result.iter_count == plain.result.iter_count
    assert fast.result.deriv_evals == plain.result.deriv_evals


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("mode", ["fwd", "rev"])
@pytest.mark.parametrize("is_plain", [False, True])
def test_units_indices_aliases_and_signs_mean_the_same_either_way(
    is_plain, mode, linear, monkeypatch
):
    prob = new_problem()
    metres = {"val": np.ones(3), "units": "m"}
    formulas = om.ExecComp(["y = 2 * x", "f = sum((x - 4)**2)"], x=metres, y=metres)
    prob.model.add_subsystem("comp", formulas, promotes=["*"])
    prob.model.add_design_var("x", indices=[2, 0], units="cm", ref=-50, ref0=7, lower=0)
    prob.model.add_constraint("y", indices=[0], upper=3000, units="mm", scaler=-2, linear=linear)
    prob.model.add_constraint("y", indices=[-1], equals=500, units="cm", adder=3, alias="tip")
    prob.model.add_objective("f", ref=3)
    if is_plain:
        remove_an_import(monkeypatch)
    with warned(is_plain):
        prob.setup(mode=mode).final_setup()
        problem, _ = prob.driver._prepare()
        for shift in (0.0, 1.0):  # linear rows are found in the first call only
            jacobian, _ = problem.model.derivatives(problem.start + shift, np.ones(3, dtype=bool))
            assert_allclose(jacobian[:2], [[0, 2280], [-114, 0]])
        assert prob.run_driver().success
    assert_allclose(prob["x"], [1.5, 1, 2.5], rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("first_is_plain", [False, True])
def test_a_checkpoint_of_one_way_is_resumed_by_the_other(first_is_plain, monkeypatch):
    def run(is_plain, **options):
        prob = coupled(om.NonlinearBlockGS(maxiter=300), checkpoint="run.npz", **options)
        with monkeypatch.context() as patch, warned(is_plain):
            if is_plain:
                hide(patch, System, "_relevance")
            prob.setup().run_driver()
        return prob

    begun = run(first_is_plain, maxiter=2).driver.solution
    prob = run(not first_is_plain)
    assert begun.status is not Status.CONVERGED and prob.driver.solution.success
    assert prob.driver.solution.history[:3] == begun.history
    assert_allclose(prob["a"], 1.5, rtol=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("maxiter", [10, 100])
def test_the_plain_way_takes_nothing_from_a_solver_that_gave_up(maxiter, monkeypatch):
    prob = coupled(om.NonlinearBlockGS(maxiter=maxiter), radius=50.0)
    hide(monkeypatch, System, "_relevance")
    prob.setup().final_setup()
    problem, _ = prob.driver._prepare()
    with pytest.raises(EvaluationError, match="NonlinearBlockGS of 'loop' failed"):
        problem.model.values(np.array([1.05]), np.ones(2, dtype=bool))
    assert prob.setup().run_driver().success
    assert_allclose([prob["a"], prob["x"]], [[1.5], [1.5 - 1.5**2 / 4]], rtol=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["newton", "in newtons", "under gauss-seidel"])
def test_the_plain_way_does_not_answer_with_a_wing_that_cannot_be_trimmed(kind, monkeypatch):
    prob = TRIMS[kind]()
    hide(monkeypatch, System, "_relevance")
    assert prob.setup().run_driver().success
    assert prob["S"] == pytest.approx(SMALLEST_WING, 1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("mode", ["fwd", "rev"])
@pytest.mark.parametrize("solver", [om.LinearBlockGS, om.LinearBlockJac])
def test_the_plain_way_gives_a_linear_solver_more_passes(solver, mode, monkeypatch):
    prob = coupled(om.NonlinearBlockGS(maxiter=99))
    prob.model.loop.linear_solver = solver(maxiter=3, iprint=-1)
    hide(monkeypatch, System, "_relevance")
    model = as_driver_sees(prob, mode=mode).model
    jacobian, _ = model.derivatives(np.array([0.75]), np.ones(2, dtype=bool))
    assert_allclose(jacobian[:, 0], [2, -2], rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_the_plain_way_takes_no_derivatives_from_a_linear_solver_that_diverges(monkeypatch):
    prob = coupled(om.NewtonSolver(solve_subsystems=False))
    prob.model.loop.nonlinear_solver.linear_solver = om.DirectSolver(assemble_jac=False)
    prob.model.loop.linear_solver = om.LinearBlockGS(iprint=-1)
    hide(monkeypatch, System, "_relevance")
    prob.setup()["a"] = prob["b"] = 3.0  # the unstable one of the loop's two solutions
    prob.final_setup()
    with pytest.raises(EvaluationError, match="LinearBlockGS of 'loop'"):
        prob.driver._prepare()[1].derivatives(np.array([0.75]), np.ones(2, dtype=bool))


@pytest.mark.parametrize("change", [{"engines": 4}, {"load": 2.0}, {"margin": 0.5}], ids=str)
def test_the_plain_way_refuses_another_cases_checkpoint(change, monkeypatch):
    remove_an_import(monkeypatch)
    with warned(3):
        assert case().run_driver().success
        with pytest.raises(ValueError, match="another problem"):
            (other := case(**change)).run_driver()
        assert other["x"] == 0.5
        assert case(extended=True).run_driver().model_evals <= 3


@pytest.mark.slow
def test_the_jet_is_solved_when_every_private_name_has_changed():
    script = """
from tests import renaming
renaming.rename(renaming.private_names_in_use())
from examples.supersonic_business_jet import main
print(round(main(["--couplings", "solver"]).driver.solution.objective, 2))
"""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, timeout=120
    )
    assert done.stdout.split()[-1:] == ["3963.38"], done.stderr
    assert done.stderr.count("shortcuts do not work") == 1


@pytest.mark.filterwarnings("error:MAESTRO's shortcuts")
@pytest.mark.parametrize("mode", ["fwd", "rev"])
def test_variables_of_no_dimension_are_no_reason_to_leave(mode):
    prob = new_problem()
    bowl = om.ExecComp("f = (x - 3)**2 + 1", x={"shape": ()}, f={"shape": ()})
    prob.model.add_subsystem("bowl", bowl, promotes=["*"])
    prob.model.add_design_var("x")
    prob.model.add_objective("f")
    assert prob.setup(mode=mode).run_driver().success
    assert prob.get_val("x") == pytest.approx(3)
