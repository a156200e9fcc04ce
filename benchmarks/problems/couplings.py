"""Models whose disciplines are coupled through a solver. Each takes a driver."""

from functools import partial

import numpy as np
import openmdao.api as om

from benchmarks.problems import scalable
from benchmarks.problems.savings import tube_wing
from examples import sellar, supersonic_business_jet

TIGHT = {"maxiter": 300, "atol": 1e-9, "rtol": 1e-14, "err_on_non_converge": True, "iprint": -1}
PULL_UP = {"load_factor": 2.5, "rho": 0.9, "alpha": 8.0}  # how the manoeuvre differs from cruise


def jet(driver, solver=None, differenced: bool = False) -> om.Problem:
    """Return the business jet, perhaps under another solver or with no derivatives of its own."""
    problem = supersonic_business_jet.build()
    problem.driver = driver
    if solver:
        problem.model.aircraft.nonlinear_solver = solver(**TIGHT)
    if differenced:
        problem.model.approx_totals("fd", step=1e-7, step_calc="rel_avg")
    return problem.setup()


def two_disciplines(driver) -> om.Problem:
    """Return Sellar's problem."""
    problem = sellar.build()
    problem.driver = driver
    return problem.setup()


def strongly_coupled(driver) -> om.Problem:
    """Return the scalable problem with five disciplines, whose passes converge slowly."""
    problem = scalable.build(driver, 5, coupling=0.9)
    problem.model.cycle.nonlinear_solver = om.NonlinearBlockGS(**TIGHT)
    return problem.setup()


def two_flight_points(driver) -> om.Problem:
    """Return the tube wing for the least fuel in cruise, with a spar that stands a pull-up."""
    from openaerostruct.integration.aerostruct_groups import AerostructPoint

    from examples.openaerostruct_wing import CRUISE, LINKS, declare

    problem = declare(driver, 7, 2)
    model = problem.model
    wing = model.wing.options["surface"]
    wing["safety_factor"] = 1.0  # the pull-up's load factor takes its place
    inputs = [(name, f"pull_up_{name}") if name in PULL_UP else name for name in CRUISE]
    model.add_subsystem("pull_up", AerostructPoint(surfaces=[wing]), promotes_inputs=inputs)
    for name, value in PULL_UP.items():
        model.set_input_defaults(f"pull_up_{name}", np.array(value), units=CRUISE[name][1])
    for name, targets in LINKS.items():
        model.connect(f"wing.{name}", [f"pull_up.{target}" for target in targets])
    model.add_design_var("pull_up_alpha", lower=-15, upper=15)
    model.add_constraint("pull_up.L_equals_W", equals=0)
    model.add_constraint("pull_up.wing_perf.failure", upper=0)
    problem.setup()
    problem.set_solver_print(-1)
    return problem


# Each model's builder, and a component of the discipline whose calls are counted.
_STRUCTURE, _LATTICE = "aircraft.structure.analysis", "coupled.aero_states.solve_matrix"
BY_PASSES = {
    "jet": (jet, [_STRUCTURE]),
    "jet_jacobi": (partial(jet, solver=om.NonlinearBlockJac), [_STRUCTURE]),
    "jet_differenced": (partial(jet, differenced=True), [_STRUCTURE]),
    "sellar": (two_disciplines, ["cycle.first.analysis"]),
    "scalable_strong": (strongly_coupled, ["cycle.discipline0"]),
}
WINGS = {
    "wing_7x2": (partial(tube_wing, mesh=(7, 2)), [f"cruise.{_LATTICE}"]),
    "wing_15x3": (partial(tube_wing, mesh=(15, 3)), [f"cruise.{_LATTICE}"]),
    "wing_two_points": (two_flight_points, [f"cruise.{_LATTICE}", f"pull_up.{_LATTICE}"]),
}
BY_NEWTON = {
    "jet_newton": (
        partial(jet, solver=partial(om.NewtonSolver, solve_subsystems=False)),
        [_STRUCTURE],
    ),
}
MODELS = BY_PASSES | WINGS | BY_NEWTON
