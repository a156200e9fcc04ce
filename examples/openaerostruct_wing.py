"""The twist and spar of a flexible airliner wing, for the least fuel on a long cruise.

Needs the `openaerostruct` extra. A vortex lattice is coupled to a tubular spar, on the planform
of NASA's Common Research Model, with the data of OpenAeroStruct's aerostructural walkthrough.
"""

import numpy as np
import openmdao.api as om
from openaerostruct.integration.aerostruct_groups import AerostructGeometry, AerostructPoint
from openaerostruct.meshing.mesh_generator import generate_mesh
from openaerostruct.utils.constants import grav_constant

from openmdao_maestro import MaestroDriver

AERODYNAMICS = {
    "S_ref_type": "wetted",
    "CL0": 0.0,
    "CD0": 0.015,  # the drag of all but the wing
    "with_viscous": True,
    "with_wave": False,
    "k_lam": 0.05,
    "c_max_t": 0.303,
}
ALUMINIUM_SPAR = {
    "fem_model_type": "tube",
    "fem_origin": 0.35,
    "E": 70e9,
    "G": 30e9,
    "yield": 500e6,
    "safety_factor": 2.5,
    "mrho": 3e3,
    "wing_weight_ratio": 2.0,
    "struct_weight_relief": False,
    "distributed_fuel_weight": False,
    "exact_failure_constraint": False,  # one smooth maximum stands for all the stresses
}
CRUISE = {
    "alpha": (5.0, "deg"),
    "Mach_number": (0.84, None),
    "v": (248.136, "m/s"),
    "speed_of_sound": (295.4, "m/s"),
    "rho": (0.38, "kg/m**3"),
    "re": (1e6, "1/m"),
    "load_factor": (1.0, None),
    "R": (11165e3, "m"),
    "CT": (17e-6 * grav_constant, "1/s"),
    "W0": (120e3, "kg"),
    "empty_cg": (np.zeros(3), "m"),
}
# What the geometry gives, and where the flight point takes it.
LINKS = {
    "mesh": ["coupled.wing.mesh"],
    "nodes": ["coupled.wing.nodes", "wing_perf.nodes"],
    "local_stiff_transformed": ["coupled.wing.local_stiff_transformed"],
    "radius": ["wing_perf.radius"],
    "thickness": ["wing_perf.thickness"],
    "t_over_c": ["wing_perf.t_over_c"],
    "cg_location": ["total_perf.wing_cg_location"],
    "structural_mass": ["total_perf.wing_structural_mass"],
}


def declare(driver, spanwise, chordwise):
    """Return the problem, not yet set up. The mesh has `spanwise` (odd) by `chordwise` points."""
    planform = {"wing_type": "CRM", "symmetry": True, "num_twist_cp": 5}
    mesh, twist = generate_mesh({"num_y": spanwise, "num_x": chordwise, **planform})
    wing = {
        "name": "wing",
        "symmetry": True,
        "mesh": mesh,
        "twist_cp": twist,
        "thickness_cp": np.array([0.1, 0.2, 0.3]),
        "t_over_c_cp": np.array([0.15]),
        **AERODYNAMICS,
        **ALUMINIUM_SPAR,
    }

    prob = om.Problem(driver=driver)
    model = prob.model
    model.add_subsystem("wing", AerostructGeometry(surface=wing))
    model.add_subsystem("cruise", AerostructPoint(surfaces=[wing]), promotes_inputs=list(CRUISE))
    for name, (value, units) in CRUISE.items():
        model.set_input_defaults(name, value, units=units)
    for name, targets in LINKS.items():
        model.connect(f"wing.{name}", [f"cruise.{target}" for target in targets])

    model.add_design_var("alpha", lower=-10, upper=10)
    model.add_design_var("wing.twist_cp", lower=-10, upper=15)
    model.add_design_var("wing.thickness_cp", lower=0.01, upper=0.5, ref=0.01)
    model.add_constraint("cruise.L_equals_W", equals=0)
    model.add_constraint("cruise.wing_perf.failure", upper=0)
    model.add_constraint("cruise.wing_perf.thickness_intersects", upper=0)
    model.add_objective("cruise.fuelburn", ref=1e5)
    return prob


def build(driver, spanwise=5, chordwise=2):
    """Return the problem, set up."""
    prob = declare(driver, spanwise, chordwise).setup()
    prob.set_solver_print(-1)
    return prob


def main():
    prob = build(MaestroDriver())
    prob.run_driver()

    print()
    for name, units in [
        ("alpha", "deg"),
        ("wing.twist_cp", "deg"),
        ("wing.thickness_cp", "mm"),
        ("cruise.fuelburn", "kg"),
    ]:
        print(f"{name:>18} {prob.get_val(name, units).round(2)} {units}")
    return prob


if __name__ == "__main__":
    main()
