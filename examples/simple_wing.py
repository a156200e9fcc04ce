"""Size a wing for the least drag in cruise, while it can still take off at 22 m/s.

The problem is that of Hoburg and Abbeel (AIAA Journal 52(11), 2014), with the constants that GPkit
uses. Its only minimum is a drag of 303.0748 N.
"""

import numpy as np
import openmdao.api as om

from openmdao_maestro import MaestroDriver

# name: (lower, start, upper, units)
DESIGN = {
    "aspect_ratio": (1, 10, 30, None),
    "area": (5, 20, 60, "m**2"),
    "speed": (10, 50, 100, "m/s"),
    "weight": (4940, 8000, 20000, "N"),
}
DENSITY = 1.23  # kg/m**3
VISCOSITY = 1.78e-5  # kg/m/s
FIXED_WEIGHT = 4940  # N, of all but the wing
LOAD_FACTOR = 3.8
THICKNESS = 0.12  # over the chord
TAKEOFF_SPEED = 22  # m/s
TAKEOFF_LIFT_COEFFICIENT = 1.5


class Weights(om.ExplicitComponent):
    """The wing's weight, and how far the aircraft's weight is from the sum of its parts."""

    def setup(self):
        self.add_input("aspect_ratio")
        self.add_input("area", units="m**2")
        self.add_input("weight", units="N")
        self.add_output("wing_weight", units="N")
        self.add_output("weight_gap", units="N")
        self.declare_partials("*", "*", method="cs")

    def compute(self, inputs, outputs):
        aspect_ratio, area, weight = inputs.values()
        bending = LOAD_FACTOR * aspect_ratio**1.5 * np.sqrt(FIXED_WEIGHT * weight * area)
        outputs["wing_weight"] = 45.24 * area + 8.71e-5 * bending / THICKNESS
        outputs["weight_gap"] = weight - FIXED_WEIGHT - outputs["wing_weight"]


class Forces(om.ExplicitComponent):
    """The drag in cruise, and the lift to spare at take-off."""

    def setup(self):
        for name, (*_, units) in DESIGN.items():
            self.add_input(name, units=units)
        self.add_output("drag", units="N")
        self.add_output("spare_lift", units="N")
        self.declare_partials("*", "*", method="cs")

    def compute(self, inputs, outputs):
        aspect_ratio, area, speed, weight = inputs.values()
        force = 0.5 * DENSITY * speed**2 * area  # per unit coefficient
        reynolds = DENSITY * speed * np.sqrt(area / aspect_ratio) / VISCOSITY
        fuselage = 0.031 / area
        friction = 1.2 * 2.05 * 0.074 / reynolds**0.2  # form factor, wetted area, flat plate
        induced = (weight / force) ** 2 / (0.95 * np.pi * aspect_ratio)
        outputs["drag"] = force * (fuselage + friction + induced)
        takeoff_lift = 0.5 * DENSITY * TAKEOFF_SPEED**2 * area * TAKEOFF_LIFT_COEFFICIENT
        outputs["spare_lift"] = takeoff_lift - weight


def build():
    """Return the problem, ready for `setup()`."""
    prob = om.Problem(driver=MaestroDriver())
    model = prob.model

    structure = model.add_subsystem("structure", om.Group(), promotes=["*"])
    structure.add_subsystem("weights", Weights(), promotes=["*"])
    structure.add_constraint("weight_gap", equals=0, ref=1000, units="N")

    aerodynamics = model.add_subsystem("aerodynamics", om.Group(), promotes=["*"])
    aerodynamics.add_subsystem("forces", Forces(), promotes=["*"])
    aerodynamics.add_constraint("spare_lift", lower=0, ref=1000, units="N")

    for name, (lower, start, upper, units) in DESIGN.items():
        model.set_input_defaults(name, float(start), units=units)
        model.add_design_var(name, lower, upper, ref=start, units=units)
    model.add_objective("drag", ref=100, units="N")
    return prob


def main():
    prob = build()
    prob.setup()
    prob.run_driver()

    print()
    for name, (*_, units) in DESIGN.items():
        print(f"{name:>14} {prob.get_val(name).item():10.6g} {units or ''}")
    print(f"{'drag':>14} {prob.get_val('drag').item():10.7g} N")
    return prob


if __name__ == "__main__":
    main()
