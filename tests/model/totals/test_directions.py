"""A direction that OpenMDAO did not choose, and models that it refuses, dense and sparse."""

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose

from openmdao_maestro.arrays import dense
from tests.model.models import as_core_sees, every_row, new_problem

pytestmark = pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OpenMDAOWarning")


class Cubic(om.ImplicitComponent):
    """u + 0.1 u^3 = x."""

    def __init__(self, size, **scaling):
        super().__init__()
        self.size, self.scaling = size, scaling

    def setup(self):
        self.add_input("x", np.full(self.size, 2.0))
        self.add_output("u", np.ones(self.size), **self.scaling)
        self.declare_partials("u", "u", diagonal=True)
        self.declare_partials("u", "x", diagonal=True, val=-1.0)

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["u"] = outputs["u"] + 0.1 * outputs["u"] ** 3 - inputs["x"]

    def linearize(self, inputs, outputs, partials):
        partials["u", "u"] = self.slope = 1 + 0.3 * outputs["u"] ** 2

    def forward_only(self, d_outputs, d_residuals, mode):
        if mode == "fwd":
            d_outputs["u"] = d_residuals["u"] / self.slope

    def refusing(self, d_outputs, d_residuals, mode):
        if mode == "rev":
            raise NotImplementedError
        self.forward_only(d_outputs, d_residuals, mode)


def cubic(kind, size=20):
    prob = new_problem()
    state = prob.model.add_subsystem("state", om.Group(), promotes=["*"])
    comp = Cubic(size, **(kind if isinstance(kind, dict) else {}))
    state.add_subsystem("cubic", comp, promotes=["*"])
    state.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, iprint=-1, atol=1e-13)
    if isinstance(kind, dict):
        state.linear_solver = om.DirectSolver(assemble_jac=False)
    else:
        comp.linear_solver = om.LinearUserDefined(getattr(comp, kind))
    cost = om.ExecComp("f = sum((u + 1)**2)", u=np.ones(size))
    prob.model.add_subsystem("cost", cost, promotes=["*"])
    prob.model.add_design_var("x")
    prob.model.add_constraint("u", upper=10)
    prob.model.add_objective("f")
    return prob


ONE_WAY = [{"ref": 1e4}, {"ref": 2.0}, {"res_ref": 30.0}, "forward_only", "refusing"]


@pytest.mark.parametrize("kind", ONE_WAY, ids=str)
def test_a_model_that_is_right_only_in_forward_mode_is_solved(kind):
    prob = cubic(kind)
    prob.setup()
    assert prob.run_driver().success
    assert_allclose(prob["x"], -1.1, atol=1e-4)


@pytest.mark.parametrize("kind", [{"ref": 2.0}, "forward_only"], ids=str)
def test_a_dense_row_of_a_sparse_jacobian_is_right_too(kind):
    prob = cubic(kind, size=330)
    problem = as_core_sees(prob)
    jacobian, _ = problem.model.derivatives(problem.start, every_row(problem))
    u = prob["u"]
    assert_allclose(dense(jacobian)[-1], 2 * (u + 1) / (1 + 0.3 * u**2))


class ForwardSquares(om.ExplicitComponent):
    def setup(self):
        self.add_input("x", np.zeros(20))
        self.add_output("y", np.zeros(20))

    def compute(self, inputs, outputs):
        outputs["y"] = inputs["x"] ** 2

    def compute_jacvec_product(self, inputs, d_inputs, d_outputs, mode):
        if mode == "fwd":
            d_outputs["y"] += 2 * inputs["x"] * d_inputs["x"]


@pytest.mark.parametrize("weight", [1.0, 1e8, 1e18])
def test_a_missing_adjoint_shows_beside_a_huge_row_and_after_a_start_where_it_is_zero(weight):
    prob = new_problem()
    prob.model.add_subsystem("squares", ForwardSquares(), promotes=["*"])
    cost = om.ExecComp(f"f = {weight} * sum(x)", x=np.zeros(20))
    prob.model.add_subsystem("cost", cost, promotes=["*"])
    prob.model.add_design_var("x")
    prob.model.add_constraint("y", upper=1)
    prob.model.add_objective("f")
    problem = as_core_sees(prob)
    for x in (0.0, 3.0):
        jacobian, _ = problem.model.derivatives(np.full(20, x), np.isin(range(21), [0, 20]))
        assert_allclose(jacobian[0], 2 * x * np.eye(20)[0])


class Rounding(om.ExplicitComponent):
    def setup(self):
        self.add_input("x", shape_by_conn=True)
        self.add_discrete_output("count", 1)

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        discrete_outputs["count"] = round(inputs["x"].sum())


class Multiple(om.ExplicitComponent):
    def setup(self):
        self.add_discrete_input("count", 1)
        self.add_output("f")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        outputs["f"] = discrete_inputs["count"]


@pytest.mark.parametrize("size", [5, 400])
@pytest.mark.parametrize("words", ["approx_totals", "discrete output", "turned off"])
def test_what_openmdao_refuses_is_refused_at_any_size(words, size):
    prob = new_problem()
    inner = prob.model.add_subsystem("inner", om.Group(), promotes=["*"])
    inner.add_subsystem("design", om.IndepVarComp("x", np.ones(size)), promotes=["*"])
    squares = om.ExecComp("y = x**2", shape=size, has_diag_partials=True)
    inner.add_subsystem("squares", squares, promotes=["*"])
    if words == "approx_totals":
        inner.approx_totals()
    if words == "discrete output":
        prob.model.add_subsystem("rounding", Rounding(), promotes=["*"])
        prob.model.add_subsystem("multiple", Multiple(), promotes=["*"])
    else:
        prob.model.add_subsystem("cost", om.ExecComp("f = x[0]", x=np.ones(size)), promotes=["*"])
    prob.model.add_design_var("x")
    prob.model.add_constraint("y", upper=4)
    prob.model.add_objective("f")
    prob.setup(derivatives=words != "turned off")
    with pytest.raises(RuntimeError, match=words):
        prob.run_driver()
    assert squares.iter_count == 0
