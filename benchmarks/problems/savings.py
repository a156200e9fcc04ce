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


def held_planform(driver) -> om.Problem:
    """Twist a wing whose span and chords are held by their bounds, so its geometry never moves."""
    problem = planform.build(driver)
    for name, value in ("span", 10.0), ("chord", 1.5):
        problem.model.set_design_var_options(name, lower=value, upper=value)
    return problem.setup()


def tube_wing(driver, mesh: tuple[int, int]) -> om.Problem:
    """Return OpenAeroStruct's flexible wing on a mesh."""
    from examples.openaerostruct_wing import build

    return build(driver, *mesh)


def _cheap(build: Callable, counted: str, blocks: list[str], seed: int = 0) -> Case:
    return Case(build, counted, partial(dict, cheap=blocks), seed)


def _stand_in(mesh: tuple[int, int], wrong_inputs: dict[str, float]) -> dict:
    coarse = tube_wing(None, mesh)
    for name, value in wrong_inputs.items():
        coarse.set_val(name, value)
    return {
        "blocks": {"flight": ["cruise.L_equals_W", "cruise.wing_perf.failure"]},
        "low_fidelity": {"flight": coarse, "objective": coarse},
    }


def _meshes(fine: tuple[int, int], coarse: tuple[int, int], **wrong_inputs: float) -> Case:
    # It runs once after each coupled solve, and is none of the cheap components.
    counted = "cruise.wing_perf.aero_funcs.liftdrag"
    return Case(partial(tube_wing, mesh=fine), counted, partial(_stand_in, coarse, wrong_inputs))


ADJOINTS = {
    f"truss_{bays}x{storeys}": Case(
        partial(trusses.build, bays=bays, storeys=storeys, stress=stress), "truss"
    )
    for bays, storeys, stress in [(25, 1, 0.6), (15, 2, 0.6), (10, 3, 0.5)]
}

UNMOVED = {
    "jet_uncoupled": Case(partial(models.build, "jet_uncoupled"), ""),
    "brachistochrone": Case(partial(models.build, "brachistochrone_radau"), ""),
    "planform_held": Case(held_planform, ""),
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

# Meshes are spanwise by chordwise points.
LOW_FIDELITY = {
    "7x9_by_7x2": _meshes((7, 9), (7, 2)),
    "11x5_by_11x2": _meshes((11, 5), (11, 2)),
    "15x4_by_15x2": _meshes((15, 4), (15, 2)),
    "15x3_by_11x2": _meshes((15, 3), (11, 2)),
    "15x3_by_7x2": _meshes((15, 3), (7, 2)),
}
BAD_STAND_INS = {
    "fuel_burn_reversed": _meshes((7, 3), (7, 2), CT=-1.7e-4),
    "air_too_thin": _meshes((7, 3), (7, 2), rho=0.1),
    "flying_upside_down": _meshes((7, 3), (7, 2), load_factor=-1.0, CT=-1.7e-4, rho=1.2),
    "failing": _meshes((7, 3), (7, 2), W0=np.nan),
}

# Each case, its own objective, the response to be kept small against that, and the points.
_COUPLED_JET = Case(partial(models.jet, coupled=True), "performance")
FRONTS = {
    "jet, 11 points": (_COUPLED_JET, "range", "total_weight", 11),
    "jet, 21 points": (_COUPLED_JET, "range", "total_weight", 21),
    "jet_uncoupled, 11 points": (Case(_JET, "performance"), "range", "total_weight", 11),
    "simple_wing, 11 points": (Case(wing, "aerodynamics"), "drag", "wing_weight", 11),
    "planform, 11 points": (Case(planform.build, "aerodynamics"), "drag", "span", 11),
}
