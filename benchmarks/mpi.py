"""Times two equal, slow disciplines in a ParallelGroup, on one process and on two.

Run `python -m benchmarks.mpi`, with MPI installed as in docs/mpi.md. It starts `mpirun` itself.
The disciplines sleep rather than compute, so other work on the machine hardly matters.
"""

import subprocess
import sys
import time

import numpy as np
import openmdao.api as om

from openmdao_maestro import MaestroDriver

SECONDS = 0.25  # that a discipline takes for a run, and for a linearization
TARGET = 0.6  # of the serial time


class SlowDisc(om.ExplicitComponent):
    """The squared length of its share of the design."""

    def setup(self):
        self.add_input("x", np.zeros(2))
        self.add_output("y")
        self.declare_partials("y", "x")

    def compute(self, inputs, outputs):
        time.sleep(SECONDS)
        outputs["y"] = inputs["x"] @ inputs["x"]

    def compute_partials(self, inputs, partials):
        time.sleep(SECONDS)
        partials["y", "x"] = 2 * inputs["x"]


def optimize() -> None:
    """Print the seconds, the runs and the linearizations that one optimization takes."""
    problem = om.Problem(driver=MaestroDriver(disp=False), reports=False)
    model = problem.model
    model.add_subsystem("design", om.IndepVarComp("x", [0.2, 0.1, 0.3, 0.4]), promotes=["x"])
    both = model.add_subsystem("both", om.ParallelGroup())
    for name, half in {"left": [0, 1], "right": [2, 3]}.items():
        both.add_subsystem(name, SlowDisc())
        model.connect("x", f"both.{name}.x", src_indices=half)
        model.add_constraint(f"both.{name}.y", upper=1)
    model.add_subsystem("cost", om.ExecComp("f = sum((x - 2)**2)", x=np.zeros(4)), promotes=["*"])
    model.add_design_var("x", lower=-3, upper=3)
    model.add_objective("f")
    result = problem.setup().run_driver()
    if not result.success:
        sys.exit(problem.driver.solution.message)
    if problem.comm.rank == 0:
        print(result.runtime, result.model_evals, result.deriv_evals)


def main() -> None:
    """Print both times and their ratio."""
    seconds = []
    for count in (1, 2):
        command = ["mpirun", "-n", str(count), sys.executable, "-m", __spec__.name, "--optimize"]
        printed = subprocess.run(
            command, check=True, stdout=subprocess.PIPE, text=True, timeout=120
        )
        runtime, runs, linearizations = printed.stdout.split()[-3:]
        seconds.append(float(runtime))
        print(f"{count} of 2 processes: {seconds[-1]:.2f} s, {runs} runs, {linearizations} totals")
    print(f"Ratio {seconds[1] / seconds[0]:.2f}; the target is at most {TARGET}.")


if __name__ == "__main__":
    optimize() if "--optimize" in sys.argv else main()
