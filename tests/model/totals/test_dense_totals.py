"""The places where OpenMDAO, asked for one block's totals, is wrong without a warning."""

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose

from tests.model.models import as_core_sees, every_row, new_problem, openmdao_totals, structure


class Mixed(om.ExplicitComponent):
    def setup(self):
        self.add_input("p", units="m")
        self.add_input("q", units="m")
        self.add_output("exact", units="m")
        self.add_output("differenced", units="m", ref=7.0)
        self.declare_partials("exact", "p")
        self.declare_partials("differenced", "q", method="cs")

    def compute(self, inputs, outputs):
        outputs["exact"], outputs["differenced"] = inputs["p"] ** 2, inputs["q"] ** 3

    def compute_partials(self, inputs, partials):
        partials["exact", "p"] = 2 * inputs["p"]


def trap(kind):
    prob = new_problem(blocks={"first": "exact", "second": "differenced", "third": "line"})
    model, metres = prob.model, {"units": "m"}
    inner = model.add_subsystem("inner", om.Group(), promotes=["*"])
    inner.add_subsystem("mixed", Mixed(), promotes=["*"])
    rest = om.ExecComp(["line = 3 * p - q", "f = p * q"], p=metres, q=metres, line=metres)
    model.add_subsystem("rest", rest, promotes=["*"])
    model.add_design_var("p", units="cm", ref=50)
    model.add_design_var("q", scaler=-3, adder=1)
    model.add_constraint("exact", upper=1, units="mm")
    model.add_constraint("differenced", upper=1, ref0=4, ref=2)
    model.add_constraint("line", upper=1, units="ft", linear=kind != "root differences")
    model.add_objective("f", ref=9)
    if kind == "subgroup differences":
        inner.approx_totals("cs")
    elif kind == "root differences":
        model.approx_totals("cs")
    elif kind == "direct solver":
        model.linear_solver = om.DirectSolver()
    elif kind == "newton":
        model.nonlinear_solver = om.NewtonSolver(solve_subsystems=True, iprint=-1)
        model.linear_solver = om.DirectSolver()
    elif kind == "coloring":
        prob.driver.declare_coloring(show_summary=False, min_improve_pct=0)
    return prob


def by_hand(x):
    p, q = x[0] / 2, -x[1] / 3 - 1
    unscaled = np.array([[2 * p, 0], [0, 3 * q**2], [3, -1], [q, p]])
    return unscaled * np.array([[1e3], [-1 / 2], [1 / 0.3048], [1 / 9]]) * [1 / 2, -1 / 3]


KINDS = ["plain", "subgroup differences", "root differences", "direct solver", "newton", "coloring"]


@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OpenMDAOWarning")
@pytest.mark.parametrize("mode", ["auto", "fwd", "rev"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_blocks_totals_are_right_in_any_order(kind, mode):
    prob = trap(kind)
    problem = as_core_sees(prob, mode=mode, force_alloc_complex=True)
    for step, block in enumerate([*problem.blocks, *problem.blocks[::-1]]):
        x, rows = problem.start + 0.3 * step, problem.mask((block.name,))
        jacobian, right = problem.model.derivatives(x, rows)
        assert right[rows].all() and not jacobian[~right].any()
        assert_allclose(jacobian[right], by_hand(x)[right], atol=1e-12)
    prob.run_model()  # and the user's own totals are unharmed
    totals = prob.compute_totals(driver_scaling=True)
    assert_allclose(totals["differenced", "q"], by_hand(x)[1, 1])


def test_the_closed_form_is_what_openmdao_gives_for_the_whole_model():
    problem = as_core_sees(trap("plain"), force_alloc_complex=True)
    x = problem.start + 0.4
    assert_allclose(openmdao_totals(trap("root differences"), problem, x), by_hand(x))


def arrowhead():
    prob = new_problem()
    vector = {"val": np.linspace(1, 2, 8)}
    comp = om.ExecComp("y = x**2 * t", x=vector, y=vector, has_diag_partials=True)
    prob.model.add_subsystem("comp", comp, promotes=["*"])
    prob.model.add_subsystem("cost", om.ExecComp("f = t * sum(x**3)", x=vector), promotes=["*"])
    prob.model.add_design_var("x", scaler=np.arange(1.0, 9))
    prob.model.add_design_var("t", ref=5)
    prob.model.add_constraint("y", upper=1, scaler=np.arange(8.0, 0, -1))
    prob.model.add_objective("f", ref=3)
    return prob


@pytest.mark.parametrize("direct", [True, False])
def test_coloring_is_right_with_uneven_scaling(direct):
    prob = arrowhead()
    prob.driver.declare_coloring(direct=direct, show_summary=False)
    problem = as_core_sees(prob)
    jacobian, _ = problem.model.derivatives(problem.start, every_row(problem))
    assert prob.driver._coloring_info.coloring.total_solves() <= 5
    assert_allclose(jacobian, openmdao_totals(arrowhead(), problem, problem.start), atol=1e-12)


def test_coloring_costs_no_linearization():
    prob = structure()
    prob.driver.declare_coloring(show_summary=False)
    problem = as_core_sees(prob)
    jacobian, _ = problem.model.derivatives(problem.start, every_row(problem))
    assert (prob.model.springs.runs, prob.model.springs.linearizations) == (1, 1)
    assert_allclose(jacobian, openmdao_totals(structure(), problem, problem.start))


def some_rows(problem, *numbers):
    return np.isin(np.arange(problem.linear.size), numbers)


@pytest.mark.filterwarnings("ignore:Inefficient choice")
@pytest.mark.parametrize("mode", ["auto", "rev"])
def test_only_the_rows_asked_for_cost_an_adjoint(mode):
    prob = structure()
    problem = as_core_sees(prob, mode=mode)
    springs, x = prob.model.springs, problem.start
    assert problem.model.pays_per_row
    problem.model.derivatives(x + 1, some_rows(problem, 0))
    before = dict(springs.solves)
    problem.model.derivatives(x, some_rows(problem, 0, 6))
    jacobian, right = problem.model.derivatives(x, some_rows(problem, 6, 7))
    assert (springs.solves["fwd"] - before["fwd"], springs.solves["rev"] - before["rev"]) == (
        mode == "auto",  # the check
        3,
    )
    assert (springs.runs, springs.linearizations) == (2, 2)
    assert list(np.flatnonzero(right)) == [0, 6, 7]
    assert_allclose(jacobian[right], openmdao_totals(structure(), problem, x)[right])


def test_forward_mode_does_not_pay_per_row():
    assert not as_core_sees(structure(), mode="fwd").model.pays_per_row


def test_a_component_without_an_adjoint_is_not_asked_for_one():
    problem = as_core_sees(structure(modes=["fwd"]))
    jacobian, _ = problem.model.derivatives(problem.start, some_rows(problem, 0))
    assert_allclose(jacobian[0], openmdao_totals(structure(), problem, problem.start)[0])


class Bars(om.ExplicitComponent):
    """Matrix-free. The stresses' slopes use the 1 / t of the last run, and the mass's does not."""

    def setup(self):
        self.add_input("t", np.full(24, 2.0))
        self.add_output("stress", np.ones(24))
        self.add_output("mass")

    def compute(self, inputs, outputs):
        self.inverse = 1 / inputs["t"]
        outputs["stress"], outputs["mass"] = self.inverse, inputs["t"].sum()

    def compute_jacvec_product(self, inputs, d_inputs, d_outputs, mode):
        slopes = {"stress": np.diag(-(self.inverse**2)), "mass": np.ones((1, 24))}
        for name in (name for name in slopes if name in d_outputs and "t" in d_inputs):
            if mode == "fwd":
                d_outputs[name] += slopes[name] @ d_inputs["t"]
            else:
                d_inputs["t"] += d_outputs[name] @ slopes[name]


@pytest.mark.filterwarnings("ignore:Inefficient choice")
@pytest.mark.parametrize("mode", ["auto", "rev"])
def test_more_rows_after_a_rejected_trial_do_not_use_the_trials_notes(mode):
    prob = new_problem()
    prob.model.add_subsystem("bars", Bars(), promotes=["*"])
    prob.model.add_design_var("t")
    prob.model.add_constraint("stress", upper=1)
    prob.model.add_objective("mass")
    problem = as_core_sees(prob, mode=mode)
    model, x = problem.model, problem.start
    model.derivatives(x, some_rows(problem, 24))
    model.keep(x)
    model.values(x + 1, every_row(problem))
    jacobian, _ = model.derivatives(x, some_rows(problem, 6))
    assert_allclose(jacobian[6], -np.eye(24)[6] / 4)
