"""The models on which each saving is measured, and where their costs are counted."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import openmdao.api as om

from benchmarks.problems import equipment_bay, models, planform, trusses
from examples import cheap_geometry, simple_wing

SCATTER = 0.3  # a start other than the model's own is moved by up to this share


@dataclass(frozen=True)
class Case:
    """A model, and what turns a saving on.

    Attributes:
        build: Takes a driver and returns the problem, set up.
        counted: The path of the expensive component, or of a group for all of its components.
        options: Returns the driver's options that bring the saving.
        seed: That of the move of the start, or 0 for none.
    """

    build: Callable
    counted: str
    options: Callable[[], dict] = field(default=dict)
    seed: int = 0

    def posed(self, driver) -> om.Problem:
        """Return the problem at its start."""
        problem, random = self.build(driver), np.random.default_rng(self.seed)
        problem.final_setup()
        for name, meta in driver._designvars.items() if self.seed else ():
            factors = random.uniform(1 - SCATTER, 1 + SCATTER, meta["size"])
            problem[name] = np.clip(problem[name] * factors, meta["lower"], meta["upper"])
        return problem


def wing(driver) -> om.Problem:
    """Size the simple wing."""
    problem = simple_wing.build()
    problem.driver = driver
    return problem.setup()


def tube_wing(driver, mesh: tuple[int, int]) -> om.Problem:
    """Return OpenAeroStruct's flexible wing on a mesh."""
    from examples.openaerostruct_wing import build

    return build(driver, *mesh)


def rigid_wing(driver, mesh: tuple[int, int]) -> om.Problem:
    """Return OpenAeroStruct's rigid wing on a mesh."""
    from examples.coarse_mesh import build

    return build(driver, *mesh)


def _cheap(build: Callable, counted: str, blocks: list[str], seed: int = 0) -> Case:
    return Case(build, counted, partial(dict, cheap=blocks), seed)


def _tube_stand_in(mesh: tuple[int, int]) -> dict:
    coarse = tube_wing(None, mesh)
    return {
        "blocks": {"flight": ["cruise.L_equals_W", "cruise.wing_perf.failure"]},
        "low_fidelity": {"flight": coarse, "objective": coarse},
    }


def _rigid_stand_in(**wrong_inputs: float) -> dict:
    coarse = rigid_wing(None, COARSE)
    for name, value in wrong_inputs.items():
        coarse.set_val(name, value)
    return {"low_fidelity": {"wing_perf": coarse, "objective": coarse}}


ADJOINTS = {
    f"truss_{bays}x{storeys}": Case(
        partial(trusses.build, bays=bays, storeys=storeys, stress=stress), "truss"
    )
    for bays, storeys, stress in [(25, 1, 0.7), (15, 2, 0.6), (10, 3, 0.5)]
}

UNMOVED = {
    name: Case(partial(models.build, name), "")
    for name in ("jet_uncoupled", "brachistochrone_radau", "tube_wing")
}

_JET = partial(models.jet, coupled=False)
CHEAP = {
    f"{name}:{seed}": _cheap(*case, seed)
    for name, case in {
        "section": (cheap_geometry.build, "flow", ["geometry"]),
        "planform": (planform.build, "aerodynamics", ["geometry"]),
        "equipment_bay": (equipment_bay.build, "heat", ["geometry"]),
        "simple_wing": (wing, "aerodynamics", ["structure"]),
        "jet_uncoupled": (_JET, "aircraft.aerodynamics.analysis", ["structure", "propulsion"]),
    }.items()
    for seed in range(3)
}

FINE, COARSE = (31, 4), (11, 2)
_RIGID = partial(Case, partial(rigid_wing, mesh=FINE), "cruise.aero_states.solve_matrix")
_FUEL = "cruise.total_perf.fuelburn"  # runs once after each coupled solve
LOW_FIDELITY = {
    **{f"rigid:{seed}": _RIGID(_rigid_stand_in, seed) for seed in range(3)},
    "flexible_11x5_11x2": Case(
        partial(tube_wing, mesh=(11, 5)), _FUEL, partial(_tube_stand_in, (11, 2))
    ),
    "flexible_15x3_7x2": Case(
        partial(tube_wing, mesh=(15, 3)), _FUEL, partial(_tube_stand_in, (7, 2))
    ),
}
BAD_STAND_INS = {
    "forces_reversed": _RIGID(partial(_rigid_stand_in, rho=-1.0)),
    "forces_ninefold": _RIGID(partial(_rigid_stand_in, v=180.0)),
    "failing": _RIGID(partial(_rigid_stand_in, rho=np.nan)),
}

# Each case, its own objective, and the response to be kept small against that.
FRONTS = {
    "jet": (Case(partial(models.jet, coupled=True), "performance"), "range", "total_weight"),
    "jet_uncoupled": (Case(_JET, "performance"), "range", "total_weight"),
    "simple_wing": (Case(wing, "aerodynamics"), "drag", "wing_weight"),
    "planform": (Case(planform.build, "aerodynamics"), "drag", "span"),
}
