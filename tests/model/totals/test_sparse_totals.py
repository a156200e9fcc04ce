import tracemalloc

import numpy as np
import openmdao.api as om
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from openmdao_maestro.model.totals.assembled import Assembled
from openmdao_maestro.model.totals.coloring import plan_solves
from openmdao_maestro.model.totals.linear_system import LinearSystem
from tests.model.models import Counted, as_core_sees, every_row, new_problem, openmdao_totals


class Crossed(om.ImplicitComponent):
    """Each residual settles the mirror image of its own entry: z reversed is y squared."""

    def __init__(self, size):
        super().__init__()
        self.size, self.linearizations = size, 0

    def setup(self):
        entries = np.arange(self.size)
        self.add_input("y", np.ones(self.size), units="cm")
        self.add_output("z", np.ones(self.size), ref=3.0)
        self.declare_partials("z", "z", rows=entries, cols=entries[::-1], val=1.0)
        self.declare_partials("z", "y", val=sparse.eye(self.size, format="csr"))
        self.linear_solver = om.DirectSolver()

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["z"] = outputs["z"][::-1] - inputs["y"] ** 2

    def solve_nonlinear(self, inputs, outputs):
        outputs["z"] = inputs["y"][::-1] ** 2

    def linearize(self, inputs, outputs, partials):
        self.linearizations += 1
        slopes = (-2 * inputs["y"], np.arange(self.size), np.arange(self.size + 1))
        partials["z", "y"] = sparse.csr_matrix(slopes)


def chain(size=340, reports=False):
    """Banded rows, with one dense column and one dense row."""
    prob = new_problem(reports)
    model, links = prob.model, np.ones(size - 1)
    model.add_subsystem("design", om.IndepVarComp("x", np.linspace(0, 1, size)), promotes=["x"])
    inner = model.add_subsystem("inner", om.Group(), promotes=["*"])
    band = om.ExecComp("y = a * b", a=links, b=links, y={"val": links, "units": "m"})
    band.options["has_diag_partials"] = True
    inner.add_subsystem("band", band, promotes=["y"])
    inner.add_subsystem("crossed", Crossed(size - 1), promotes=["*"])
    stretch = om.ExecComp("s = t * z", s=links, z=links, has_diag_partials=True)
    model.add_subsystem("stretch", stretch, promotes=["*"])
    model.add_subsystem("cost", Counted(lambda x: x @ x, lambda x: 2 * x, size), promotes=["x"])
    model.connect("x", "band.a", src_indices=np.arange(size - 1))
    model.connect("x", "band.b", src_indices=np.arange(1, size))
    model.add_design_var("x", scaler=np.linspace(1, 2, size))
    model.add_design_var("t", ref=4)
    model.add_constraint("s", upper=1e4, ref=-2)
    model.add_constraint("y", indices=[5, 3], lower=0, units="mm")
    model.add_objective("cost.y")
    return prob


pytestmark = pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OpenMDAOWarning")


@pytest.mark.parametrize("mode", ["auto", "fwd", "rev"])
def test_sparse_totals_are_openmdaos_and_keep_their_structure(mode):
    prob = chain()
    problem = as_core_sees(prob, mode=mode)
    first, _ = problem.model.derivatives(problem.start, every_row(problem))
    assert isinstance(first, sparse.csr_array) and (first.data == 0).any()
    assert prob.model.inner.crossed.linearizations == 1
    x = problem.start + 0.5
    second, right = problem.model.derivatives(x, problem.mask(("stretch",)))
    assert not right[-1] and not second[[-1]].toarray().any()
    assert_array_equal(second.indices, first.indices)
    assert_array_equal(second.indptr, first.indptr)
    assert_allclose(second.toarray()[right], openmdao_totals(chain(), problem, x)[right])


def test_a_partial_that_gains_entries_is_not_cut_short():
    class Squares(om.ExplicitComponent):
        def setup(self):
            self.add_input("x", np.zeros(400))
            self.add_output("y", np.zeros(400))
            self.declare_partials("y", "x", val=sparse.eye(400, format="csr"))

        def compute(self, inputs, outputs):
            outputs["y"] = inputs["x"] ** 2

        def compute_partials(self, inputs, partials):
            partials["y", "x"] = sparse.csr_matrix(np.diag(2 * inputs["x"]))  # drops the zeros

    prob = new_problem(singular_jac_behavior="ignore")
    prob.model.add_subsystem("squares", Squares(), promotes=["*"])
    prob.model.add_design_var("x")
    prob.model.add_constraint("y", upper=1)
    prob.model.add_objective("x", index=0, alias="f")
    problem = as_core_sees(prob)
    for x in (np.zeros(400), np.arange(400.0) % 2, np.arange(400.0)):
        jacobian, _ = problem.model.derivatives(x, every_row(problem))
        assert_array_equal(jacobian.toarray(), np.vstack([np.diag(2 * x), np.eye(400)[0]]))


def test_a_large_dense_problem_stays_dense():
    prob = new_problem()
    prob.model.add_subsystem("all", Counted(np.cumsum, lambda x: np.tri(320), 320, 320))
    prob.model.add_design_var("all.x")
    prob.model.add_constraint("all.y", indices=np.arange(319), upper=1)
    prob.model.add_objective("all.y", index=319, alias="f")
    problem = as_core_sees(prob)
    jacobian, _ = problem.model.derivatives(problem.start, every_row(problem))
    assert_array_equal(jacobian, np.tri(320))


def test_nothing_dense_is_allocated_even_for_coloring_and_the_scaling_report():
    size = 3000
    prob = chain(size, reports=["scaling", "total_coloring"])
    prob.driver.declare_coloring()
    problem = as_core_sees(prob)
    prob.run_model()
    tracemalloc.start()
    problem.model.derivatives(problem.start, every_row(problem))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * size**2 / 2
    assert (prob.get_reports_dir() / "driver_scaling_report.html").exists()


@given(st.integers(0, 10**6), st.sampled_from([["fwd"], ["rev"], ["fwd", "rev"]]))
def test_the_planned_solves_recover_any_matrix(seed, modes):
    random = np.random.default_rng(seed)
    dense = random.uniform(1, 2, (12, 9)) * (random.random((12, 9)) < random.random((12, 1)) ** 3)
    pattern = sparse.csr_array(dense)
    data = np.zeros(pattern.nnz)
    for solve in plan_solves(pattern, modes):
        assert solve.mode in modes
        lines = dense.T if solve.mode == "fwd" else dense
        data[solve.nonzeros] += lines[solve.seeds].sum(axis=0)[solve.picks]
    assert_array_equal(data, pattern.data)


def test_an_arrowhead_takes_three_solves():
    arrow = np.eye(500)
    arrow[0] = arrow[:, 0] = 1
    assert len(plan_solves(sparse.csr_array(arrow), ["fwd", "rev"])) == 3


def banded(size=60):
    """Rows of ten variables each, through a change of units and an implicit component."""
    prob, entries = new_problem(False), np.arange(size)
    model, band = prob.model, np.triu(np.tril(np.add.outer(entries, np.sin(entries)), 9))
    model.add_subsystem("design", om.IndepVarComp("x", np.ones(size), ref=7.0), promotes=["x"])
    spread, (rows, columns) = om.ExplicitComponent(), band.nonzero()
    spread.add_input("x", shape=size)
    spread.add_output("y", shape=size, units="m", ref=50)
    spread.declare_partials("y", "x", rows=rows, cols=columns, val=band[rows, columns])
    spread.compute = lambda inputs, outputs: outputs.set_val(band @ inputs["x"])
    model.add_subsystem("spread", spread, promotes=["*"])
    model.add_subsystem("crossed", Crossed(size), promotes=["*"])
    model.add_subsystem("cost", Counted(lambda x: x @ x, lambda x: 2 * x, size), promotes=["x"])
    model.add_design_var("x")
    model.add_constraint("z", upper=0)
    model.add_objective("cost.y")
    prob.driver.declare_coloring(show_summary=False)
    return prob, band


@pytest.mark.parametrize("mode", ["fwd", "rev"])
def test_many_solves_are_made_at_once_and_checked_by_one(mode, monkeypatch):
    (prob, band), solves, product = banded(), [], LinearSystem.product
    monkeypatch.setattr(LinearSystem, "product", lambda *each: solves.append(1) or product(*each))
    problem = as_core_sees(prob, mode=mode)
    x = np.linspace(1, 2, len(band))
    jacobian, _ = problem.model.derivatives(x, every_row(problem))
    expected = np.vstack([(2e4 * (band @ x)[:, None] * band)[::-1], 2 * x])
    assert_allclose(jacobian.toarray(), expected)
    assert len(solves) == 1


def test_the_models_own_solver_has_the_last_word(monkeypatch):
    monkeypatch.setattr(Assembled, "nonzeros", lambda self, plan, count: np.ones(count))
    prob, band = banded()
    problem = as_core_sees(prob)
    jacobian, _ = problem.model.derivatives(problem.start, every_row(problem))
    assert_allclose(jacobian.toarray()[:-1], (2e4 * band.sum(axis=1)[:, None] * band)[::-1])
