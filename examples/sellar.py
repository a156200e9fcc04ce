"""Two coupled disciplines, from Sellar, Batill and Renaud (1996). The minimum is 3.183394."""

import numpy as np
import openmdao.api as om

from openmdao_maestro import MaestroDriver


def build():
    """Return the problem, ready for `setup()`."""
    prob = om.Problem(driver=MaestroDriver(), group_by_pre_opt_post=False)  # all is in the loop
    model = prob.model
    z = np.array([5.0, 2.0])

    cycle = model.add_subsystem("cycle", om.Group(), promotes=["*"])
    cycle.nonlinear_solver = om.NonlinearBlockGS(
        maxiter=50, atol=1e-12, rtol=1e-14, err_on_non_converge=True, iprint=-1
    )
    cycle.linear_solver = om.DirectSolver()

    first = cycle.add_subsystem("first", om.Group(), promotes=["*"])
    analysis = om.ExecComp("y1 = z[0] ** 2 + z[1] + x - 0.2 * y2", z=z)
    first.add_subsystem("analysis", analysis, promotes=["*"])
    first.add_constraint("y1", lower=3.16)

    second = cycle.add_subsystem("second", om.Group(), promotes=["*"])
    second.add_subsystem("analysis", om.ExecComp("y2 = y1**0.5 + sum(z)", z=z), promotes=["*"])
    second.add_constraint("y2", upper=24)

    score = om.ExecComp("cost = x**2 + z[1] + y1 + exp(-y2)", z=z)
    model.add_subsystem("score", score, promotes=["*"])

    model.set_input_defaults("z", z)
    model.set_input_defaults("x", 1.0)
    model.add_design_var("z", lower=np.array([-10.0, 0.0]), upper=10)
    model.add_design_var("x", lower=0, upper=10)
    model.add_objective("cost")
    return prob


def main():
    prob = build()
    prob.setup()
    prob.run_driver()

    print()
    for name in ["z", "x", "y1", "y2", "cost"]:
        print(f"{name:>6} {prob.get_val(name).round(6)}")
    return prob


if __name__ == "__main__":
    main()
