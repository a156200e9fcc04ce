"""An airliner's wingbox in OpenAeroStruct, of 25 variables, that must hold its fuel."""

import numpy as np
import openmdao.api as om
from openaerostruct.integration.aerostruct_groups import AerostructGeometry, AerostructPoint
from openaerostruct.meshing.mesh_generator import generate_mesh
from openaerostruct.structures.wingbox_fuel_vol_delta import WingboxFuelVolDelta

from examples.openaerostruct_wing import AERODYNAMICS, CRUISE, LINKS

CONTROL_POINTS = 6
BOX = np.linspace(0.1, 0.6, 11) + 0j  # over the chord; OpenAeroStruct takes complex steps in it
# The half-thickness of a NACA 0012 section there.
HALF_DEPTH = 0.6 * (0.2969 * BOX**0.5 + np.polyval([-0.1015, 0.2843, -0.3516, -0.126, 0], BOX))
STRUCTURE = {
    "fem_model_type": "wingbox",
    "data_x_upper": BOX,
    "data_x_lower": BOX,
    "data_y_upper": HALF_DEPTH,
    "data_y_lower": -HALF_DEPTH,
    "original_wingbox_airfoil_t_over_c": 0.12,
    "E": 73e9,
    "G": 27.5e9,
    "yield": 420e6,
    "safety_factor": 3.75,  # a pull-up at 2.5 g, and half as much again
    "mrho": 2780.0,
    "strength_factor_for_upper_skin": 1.0,
    "wing_weight_ratio": 1.25,
    "struct_weight_relief": True,
    "distributed_fuel_weight": False,
    "exact_failure_constraint": False,
    "fuel_density": 803.0,
    "Wf_reserve": 15000.0,
}
SECTION = ["Qz", "J", "A_enc", "htop", "hbottom", "hfront", "hrear", "spar_thickness"]


def build(driver, spanwise: int = 13) -> om.Problem:
    """Burn the least fuel, by the twist, the depth, and the thickness of spars and skins."""
    mesh, _ = generate_mesh(
        {"num_y": spanwise, "num_x": 2, "wing_type": "uCRM_based", "symmetry": True}
    )
    wing = {
        "name": "wing",
        "symmetry": True,
        "mesh": mesh,
        "twist_cp": np.linspace(0, 4, CONTROL_POINTS),
        "spar_thickness_cp": np.linspace(0.006, 0.015, CONTROL_POINTS),
        "skin_thickness_cp": np.linspace(0.01, 0.035, CONTROL_POINTS),
        "t_over_c_cp": np.full(CONTROL_POINTS, 0.1),
        **AERODYNAMICS,
        "with_wave": True,
        **STRUCTURE,
    }
    problem = om.Problem(driver=driver)
    model = problem.model
    model.add_subsystem("wing", AerostructGeometry(surface=wing))
    model.add_subsystem("cruise", AerostructPoint(surfaces=[wing]), promotes_inputs=list(CRUISE))
    model.add_subsystem("tank", WingboxFuelVolDelta(surface=wing))
    for name, (value, units) in CRUISE.items():
        model.set_input_defaults(name, value, units=units)
    links = {name: ends for name, ends in LINKS.items() if name not in ("radius", "thickness")}
    links |= {name: [f"wing_perf.{name}"] for name in SECTION}
    for name, targets in (links | {"element_mass": ["coupled.wing.element_mass"]}).items():
        model.connect(f"wing.{name}", [f"cruise.{target}" for target in targets])
    model.connect("wing.struct_setup.fuel_vols", "tank.fuel_vols")
    model.connect("cruise.fuelburn", "tank.fuelburn")

    model.add_design_var("alpha", lower=-10, upper=10)
    model.add_design_var("wing.twist_cp", lower=-10, upper=15, ref=10)
    for part in ("spar", "skin"):
        model.add_design_var(f"wing.{part}_thickness_cp", lower=0.003, upper=0.1, ref=0.01)
    model.add_design_var("wing.geometry.t_over_c_cp", lower=0.07, upper=0.2, ref=0.1)
    model.add_constraint("cruise.L_equals_W", equals=0)
    model.add_constraint("cruise.wing_perf.failure", upper=0)
    model.add_constraint("tank.fuel_vol_delta", lower=0, ref=100)
    model.add_objective("cruise.fuelburn", ref=1e5)
    problem.setup()
    problem.set_solver_print(-1)
    return problem
