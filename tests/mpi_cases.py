"""Models for `test_mpi.py`, which runs this file under `mpirun` and again on one process.

Each process writes what it found, for every case, to a JSON file of its own.
"""

import json
import time
import warnings
from pathlib import Path

import numpy as np
import openmdao.api as om

from tests.model.models import new_problem, squared_distance


def discs(colored=False, coupled=False, **options):
    """The point nearest (2, 2, 2, 2), with each half in a unit disc of its own process."""
    prob = new_problem(**options)
    model = prob.model
    model.add_subsystem("design", om.IndepVarComp("x", [0.2, 0.1, 0.3, 0.4]), promotes=["x"])
    outer = model.add_subsystem("outer", om.Group())
    both = outer.add_subsystem("both", om.ParallelGroup())
    if coupled:
        outer.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, iprint=-1)
        outer.linear_solver = om.LinearBlockGS(iprint=-1)
    prob.parts = {"cost": model.add_subsystem("cost", squared_distance([2] * 4), ["x"])}
    for name, half in {"left": [0, 1], "right": [2, 3]}.items():
        side = both.add_subsystem(name, om.Group())
        side.linear_solver = om.DirectSolver()
        prob.parts[name] = side.add_subsystem("disc", squared_distance([0, 0]))
        model.connect("x", f"outer.both.{name}.disc.x", src_indices=half)
        color = "discs" if colored else None
        side.add_constraint("disc.y", upper=1, parallel_deriv_color=color)
    model.add_design_var("x", lower=-3, upper=3)
    model.add_objective("cost.y")
    return prob


class SharedSquares(om.ExplicitComponent):
    """Each process squares its own share of x."""

    def setup(self):
        self.share = np.array_split(np.arange(5), self.comm.size)[self.comm.rank]
        self.add_input("x", np.zeros(5))
        self.add_output("y", np.zeros(self.share.size), distributed=True)

    def compute(self, inputs, outputs):
        outputs["y"] = inputs["x"][self.share] ** 2

    def compute_jacvec_product(self, inputs, d_inputs, d_outputs, mode):
        slopes = 2 * inputs["x"][self.share]
        if "x" in d_inputs and mode == "fwd":
            d_outputs["y"] += slopes * d_inputs["x"][self.share]
        elif "x" in d_inputs:
            own = np.zeros(5)
            own[self.share] = slopes * d_outputs["y"]
            d_inputs["x"] += self.comm.allreduce(own) if self.comm.size > 1 else own


def distributed():
    prob = new_problem()
    prob.model.add_subsystem("design", om.IndepVarComp("x", np.full(5, 0.5)), promotes=["x"])
    prob.model.add_subsystem("squares", SharedSquares(), promotes=["x"])
    prob.model.add_subsystem("cost", squared_distance([1, 2, 3, 4, 5]), promotes=["x"])
    prob.model.add_design_var("x")
    prob.model.add_constraint("squares.y", upper=9)
    prob.model.add_objective("cost.y")
    return prob


def failing(part, where, fault, **options):
    """One part's `function` or `slope` fails at its third point, on the last process only."""
    prob = discs(**options)
    component, points = prob.parts[part], set()
    healthy = getattr(component, where)

    def flaky(x):
        points.add(x.tobytes())
        if prob.comm.rank < prob.comm.size - 1 or len(points) != 3 or component.faults:
            return healthy(x)
        component.faults += 1
        if isinstance(fault, Exception):
            raise fault
        return fault

    component.faults = 0
    setattr(component, where, flaky)
    return prob


def slow_on_one_process():
    prob = discs(max_time=0.05)
    healthy = prob.parts["right"].function
    prob.parts["right"].function = lambda x: time.sleep(0.1) or healthy(x)
    return prob


def resumed():
    discs(checkpoint="run.npz", maxiter=2).setup().run_driver()
    return discs(checkpoint="run.npz")


CASES = {
    "parallel": lambda: discs(disp=True).setup(),
    "sequential": lambda: discs(sweep="sequential").setup(),
    "forward": lambda: discs().setup(mode="fwd"),
    "newton": lambda: discs(coupled=True).setup(),
    "parallel colors": lambda: discs(colored=True).setup(mode="rev"),
    "distributed forward": lambda: distributed().setup(mode="fwd"),
    "distributed reverse": lambda: distributed().setup(mode="rev"),
    "failed run": lambda: failing("right", "function", om.AnalysisError("no")).setup(),
    "failed shared run": lambda: failing("cost", "function", om.AnalysisError("no")).setup(),
    "failed residual": lambda: failing(
        "right", "function", om.AnalysisError("no"), coupled=True
    ).setup(),
    "failed linearization": lambda: failing("right", "slope", om.AnalysisError("no")).setup(),
    "NaN run": lambda: failing("right", "function", np.nan).setup(),
    "NaN shared run": lambda: failing("cost", "function", np.nan).setup(),
    "NaN linearization": lambda: failing("right", "slope", np.nan).setup(),
    "NaN shared linearization": lambda: failing("cost", "slope", np.nan).setup(),
    "bug": lambda: failing("right", "function", ZeroDivisionError("a bug")).setup(),
    "bad option": lambda: discs(substeps="doglegg").setup(),
    "time limit": lambda: slow_on_one_process().setup(),
    "resumed": lambda: resumed().setup(),
    "resumed from elsewhere": lambda: discs(checkpoint="../elsewhere.npz").setup(),
}


def outcome(prob):
    try:
        prob.run_driver()
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}", "x": prob.get_val("x").tolist()}
    solution, parts = prob.driver.solution, getattr(prob, "parts", {})
    return {
        "status": solution.status.value,
        "x": prob.get_val("x").tolist(),
        "blocks": list(solution.blocks),
        "objectives": [record.objective for record in solution.history],
        "runs": {name: len(part.runs) for name, part in parts.items()},
        "faults": sum(getattr(part, "faults", 0) for part in parts.values()),
    }


def leave_a_checkpoint():
    discs(checkpoint="elsewhere.npz", maxiter=2).setup().run_driver()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = {}
    for name, build in CASES.items():
        prob = build()
        Path(f"{prob.comm.rank}.now").write_text(name)
        found[name] = outcome(prob)
    Path(f"{prob.comm.rank}.json").write_text(json.dumps(found))
