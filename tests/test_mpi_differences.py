"""The copies that `num_par_fd` makes share the runs of our own differences."""

import json
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest

from openmdao_maestro import MaestroDriver
from tests.test_mpi import HAS_MPI, launch

pytestmark = pytest.mark.skipif(not HAS_MPI, reason="needs MPI and PETSc: see docs/mpi.md")
TARGET = np.linspace(-1, 1, 12)


class Bowl(om.ExplicitComponent):
    calls = 0

    def setup(self):
        self.add_input("x", np.zeros(TARGET.size))
        self.add_output("f")

    def compute(self, inputs, outputs):
        self.calls += 1
        outputs["f"] = np.cosh(inputs["x"] - TARGET).sum()


def solve(copies):
    prob = om.Problem(om.Group(num_par_fd=copies), MaestroDriver(disp=False), reports=False)
    bowl = prob.model.add_subsystem("bowl", Bowl(), promotes=["*"])
    prob.model.add_design_var("x")
    prob.model.add_objective("f")
    prob.model.approx_totals()
    assert prob.setup().run_driver().success
    return {"x": prob.get_val("x").tolist(), "calls": bowl.calls}


def test_two_copies_each_make_little_more_than_half_the_runs(tmp_path):
    launch(tmp_path, ["mpirun", "-n", "2"], "-m", "tests.test_mpi_differences")
    alone = solve(copies=1)
    for rank in range(2):
        shared = json.loads((tmp_path / f"{rank}.json").read_text())
        assert shared["x"] == pytest.approx(TARGET, abs=1e-5)
        assert shared["calls"] < 0.65 * alone["calls"]


if __name__ == "__main__":
    from mpi4py import MPI

    Path(f"{MPI.COMM_WORLD.rank}.json").write_text(json.dumps(solve(copies=2)))
