"""Shape a wing for the least drag on a fine mesh, and let a coarse mesh do most of the work.

Needs the `openaerostruct` extra. The answer is the fine mesh's own optimum.
"""

import numpy as np
import openmdao.api as om
from openaerostruct.aerodynamics.aero_groups import AeroPoint
from openaerostruct.geometry.geometry_group import Geometry
from openaerostruct.meshing.mesh_generator import generate_mesh

from openmdao_maestro import MaestroDriver

SECTIONS = {
    "S_ref_type": "projected",
    "t_over_c_cp": np.array([0.12]),
    "CL0": 0.0,
    "CD0": 0.0,
    "with_viscous": True,
    "with_wave": False,
    "k_lam": 0.05,
    "c_max_t": 0.3,
}
CRUISE = {
    "alpha": (3.0, "deg"),
    "v": (60.0, "m/s"),
    "Mach_number": (0.18, None),
    "rho": (1.0, "kg/m**3"),
    "re": (3.4e6, "1/m"),
    "cg": (np.zeros(3), "m"),
}


def build(driver, spanwise, chordwise):
    """Return the problem, set up. The mesh has `spanwise` (odd) by `chordwise` points."""
    planform = {"wing_type": "rect", "symmetry": True, "span": 11.0, "root_chord": 1.4}
    mesh = generate_mesh({"num_y": spanwise, "num_x": chordwise, **planform})
    shape = {"twist_cp": np.ones(4), "chord_cp": np.ones(3), "sweep": 10.0}
    wing = {"name": "wing", "symmetry": True, "mesh": mesh, **shape, **SECTIONS}

    prob = om.Problem(driver=driver)
    model = prob.model
    model.add_subsystem("wing", Geometry(surface=wing))
    model.add_subsystem("cruise", AeroPoint(surfaces=[wing]), promotes_inputs=list(CRUISE))
    for name, (value, units) in CRUISE.items():
        model.set_input_defaults(name, value, units=units)
    model.connect("wing.mesh", ["cruise.wing.def_mesh", "cruise.aero_states.wing_def_mesh"])
    model.connect("wing.t_over_c", "cruise.wing_perf.t_over_c")

    model.add_design_var("wing.twist_cp", lower=-10, upper=10)
    model.add_design_var("wing.chord_cp", lower=0.3, upper=2)
    model.add_constraint("cruise.wing_perf.L", equals=12000, ref=12000, units="N")
    model.add_constraint("cruise.wing_perf.CL", upper=0.5)  # leaves a margin from the stall
    model.add_objective("cruise.wing_perf.D", ref=400, units="N")
    return prob.setup()


def main():
    coarse = build(None, spanwise=11, chordwise=2)
    driver = MaestroDriver(low_fidelity={"wing_perf": coarse, "objective": coarse})
    prob = build(driver, spanwise=31, chordwise=4)
    prob.run_driver()

    print()
    for name in ["wing.twist_cp", "wing.chord_cp", "cruise.wing_perf.D"]:
        print(f"{name:>18} {prob.get_val(name).round(3)}")
    return prob


if __name__ == "__main__":
    main()
