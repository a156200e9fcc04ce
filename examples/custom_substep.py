"""Write a substep method of your own, and give it one block and the objective."""

import numpy as np
import openmdao.api as om

from openmdao_maestro import MaestroDriver


class RepeatedDescent:
    """Go downhill on the quadratic model several times, and stop at the edge of the region."""

    name = "repeated_descent"

    def __init__(self, passes=20):
        self.passes = passes

    def solve(self, problem):
        step = problem.cauchy_step()  # any step at least as good as this one will do
        for _ in range(self.passes):
            slope = problem.gradient + problem.hessian @ step
            curvature = slope @ (problem.hessian @ slope)
            if curvature <= 0:
                break
            trial = step - (slope @ slope) / curvature * slope
            if np.linalg.norm(trial) > problem.radius:
                break
            step = trial
        return step


def build():
    """Return a problem, ready for `setup()`: the one-litre tank that takes the least metal.

    The best tank is as tall as it is wide, 10.8385 cm, and its surface is 553.581 cm**2.
    """
    prob = om.Problem(driver=MaestroDriver())
    model = prob.model
    sizes = {"diameter": {"val": 6.0, "units": "cm"}, "height": {"val": 20.0, "units": "cm"}}

    capacity = om.ExecComp(
        "volume = pi / 4 * diameter**2 * height", volume={"units": "cm**3"}, **sizes
    )
    shell = om.ExecComp(
        "area = pi * diameter * (height + diameter / 2)", area={"units": "cm**2"}, **sizes
    )
    model.add_subsystem("capacity", capacity, promotes=["*"])
    model.add_subsystem("shell", shell, promotes=["*"])

    model.add_design_var("diameter", lower=1, upper=50)
    model.add_design_var("height", lower=1, upper=50)
    model.add_constraint("volume", equals=1000)
    model.add_objective("area")

    method = RepeatedDescent()
    prob.driver.options["substeps"] = {"capacity": method, "objective": method}
    return prob


def main():
    prob = build()
    prob.setup()
    prob.run_driver()

    print()
    for name, units in [("diameter", "cm"), ("height", "cm"), ("area", "cm**2")]:
        print(f"{name:>10} {prob.get_val(name).item():10.6g} {units}")
    return prob


if __name__ == "__main__":
    main()
