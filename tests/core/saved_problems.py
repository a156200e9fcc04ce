"""The problems behind the stored checkpoints. Do not edit one: its files would no longer fit.

Most ask for the point of a unit circle or disc that is nearest a target, which lies on the ray to
it. Each returns its `Solution`, and has its optimal design in `CASES`.
"""

from functools import partial

import numpy as np
import openmdao.api as om
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from openmdao_maestro import MaestroDriver, minimize

ANGLES = np.linspace(0.1, 1.2, 65)
RAYS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]).ravel()
DISTANCE = "f = (x - 3)**2 + (y - 4)**2"


def circles(pairs, shift=0.0, most=3.0, **options):
    """Two pairs are stored dense, and 65 sparse."""
    target = 2 * RAYS[: 2 * pairs]
    layout = np.arange(2 * pairs), np.arange(0, 2 * pairs + 1, 2)
    return minimize(
        lambda x: np.sum((x - target) ** 2),
        np.full(2 * pairs, 1.5 + shift),
        jac=lambda x: 2 * (x - target),
        bounds=[(0, most)] * (2 * pairs),
        constraints=NonlinearConstraint(
            lambda x: x[::2] ** 2 + x[1::2] ** 2,
            1,
            1,
            jac=lambda x: sparse.csr_array((2 * x, *layout)),
        ),
        **options,
    ).solution


def disc(equation=DISTANCE, coupled=False):
    prob = om.Problem()
    prob.model.add_subsystem("cost", om.ExecComp(equation), promotes=["*"])
    if coupled:  # at the fixed point, r = x² + y²
        cycle = prob.model.add_subsystem("cycle", om.Group(), promotes=["*"])
        cycle.add_subsystem("one", om.ExecComp("s = 0.5 * r + x**2 + y**2"), promotes=["*"])
        cycle.add_subsystem("two", om.ExecComp("r = s / 1.5"), promotes=["*"])
        cycle.nonlinear_solver = om.NonlinearBlockGS(maxiter=60, atol=1e-13, rtol=1e-13, iprint=-1)
        cycle.linear_solver = om.DirectSolver()
    else:
        prob.model.add_subsystem("ring", om.ExecComp("r = x**2 + y**2"), promotes=["*"])
    prob.model.add_design_var("x", lower=-5, upper=5)
    prob.model.add_design_var("y", lower=-5, upper=5)
    prob.model.add_constraint("r", upper=1)
    prob.model.add_objective("f")
    return prob


def driven(prob, shift=0.0, **options):
    prob.driver = MaestroDriver(blocks={"ring": ["r"]}, disp=False, **options)
    prob.setup()
    prob.set_val("x", -3 + shift)
    prob.set_val("y", 2 + shift)
    prob.run_driver()
    return prob.driver.solution


def with_stand_in(**options):
    rough = disc("f = 1.3 * (x - 2)**2 + 0.8 * (y - 4.5)**2 + 0.02 * x**4")
    return driven(disc(), low_fidelity={"objective": rough}, **options)


CASES = {
    "dense": (partial(circles, 2), RAYS[:4]),
    "sparse": (partial(circles, 65), RAYS),
    "unlimited": (partial(circles, 2, most=1e20), RAYS[:4]),
    "nested": (partial(circles, 2, merit="nested", sweep="sequential"), RAYS[:4]),
    "single": (partial(circles, 2, merit="single"), RAYS[:4]),
    "lagrangian": (partial(circles, 2, merit="lagrangian"), RAYS[:4]),
    "coupled": (lambda **options: driven(disc(coupled=True), **options), [0.6, 0.8]),
    "cheap": (lambda **options: driven(disc(), cheap=["ring"], **options), [0.6, 0.8]),
    "stand_in": (with_stand_in, [0.6, 0.8]),
}
