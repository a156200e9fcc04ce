"""Size a wing whose spar comes from a separate program, which prints five digits.

The aerodynamics have exact derivatives. The driver differences only what needs the program, with
steps that suit its noise, and says how near the optimum that noise lets it get.
"""

import subprocess
import sys

import numpy as np
import openmdao.api as om

from openmdao_maestro import MaestroDriver

# It takes the place of a structural code. A box spar under an elliptic load, in SI units.
PROGRAM = """
import sys
span, area, skin, load = map(float, sys.argv[1:])
depth = 0.12 * area / span
moment = 3.8 * load * span / 9.42
print(f"MASS {2800 * 5 * depth * skin * span + 40 * area:.4e}")
print(f"STRESS {moment / (2 * depth**2 * skin):.4e}")
"""
LOAD = 20e3  # N: the aircraft without its wing


class Spar(om.ExplicitComponent):
    """Runs the program and reads what it prints."""

    def setup(self):
        self.add_input("span", 12.0, units="m")
        self.add_input("area", 20.0, units="m**2")
        self.add_input("skin", 0.006, units="m")
        self.add_output("wing_mass", units="kg")
        self.add_output("stress", units="Pa")
        self.declare_partials("*", "*", method="fd")  # far too short a step for five digits

    def compute(self, inputs, outputs):
        numbers = [repr(float(inputs[name][0])) for name in ("span", "area", "skin")]
        command = [sys.executable, "-IS", "-c", PROGRAM, *numbers, repr(LOAD)]
        words = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        outputs["wing_mass"], outputs["stress"] = float(words[1]), float(words[3])


def build(driver):
    """Return the problem, set up."""
    prob = om.Problem(driver=driver)
    model = prob.model
    length, area = {"units": "m"}, {"units": "m**2"}
    aerodynamics = om.ExecComp(
        [
            "drag = 2500 * (0.3 + 0.009 * area) + (9.81 * mass)**2 / (2500 * 0.85 * pi * span**2)",
            "landing_lift = 9.81 * mass / (550 * area)",
        ],
        span=length,
        area=area,
        mass={"units": "kg"},
        drag={"units": "N"},
    )
    balance = om.ExecComp(
        f"excess = {LOAD / 9.81} + wing_mass - mass",
        **{name: {"units": "kg"} for name in ("excess", "wing_mass", "mass")},
    )
    model.add_subsystem("aerodynamics", aerodynamics, promotes=["*"])
    model.add_subsystem("spar", Spar(), promotes=["*"])
    model.add_subsystem("balance", balance, promotes=["*"])
    for name, start in {"span": 12.0, "area": 20.0, "mass": 3000.0}.items():
        model.set_input_defaults(name, start)
    model.add_design_var("span", lower=5, upper=30)
    model.add_design_var("area", lower=5, upper=60)
    model.add_design_var("skin", lower=0.001, upper=0.03, ref=0.01)
    model.add_design_var("mass", lower=1000, upper=9000, ref=1000)
    model.add_constraint("landing_lift", upper=2.2)
    model.add_constraint("stress", upper=3e8, ref=3e8)
    model.add_constraint("excess", upper=0, ref=1000)
    model.add_objective("drag", ref=1000)
    return prob.setup()


def main():
    blocks = {"structure": ["stress", "excess"], "aerodynamics": ["landing_lift"]}
    prob = build(MaestroDriver(blocks=blocks, derivatives={"structure": "differences"}))
    prob.run_driver()

    print()
    for name in "span", "area", "skin", "mass", "drag":
        print(f"{name:>5} {np.format_float_positional(prob.get_val(name)[0], 4, fractional=False)}")
    return prob


if __name__ == "__main__":
    main()
