"""Shape a supersonic wing section for the least wave drag, sparing the flow solver.

The section must be stiff in bending and in torsion, and hold a round duct. Those limits are
strongly curved, but they need only the geometry, so the driver is told that they are cheap.
"""

import numpy as np
import openmdao.api as om
from scipy.interpolate import BPoly

from openmdao_maestro import MaestroDriver

CONTROL_POINTS = 8
STATIONS = np.linspace(0, 1, 61)  # over the chord
# Bernstein polynomials that vanish at both edges, so that those stay sharp.
BASIS = BPoly(np.eye(CONTROL_POINTS + 2)[:, None, 1:-1], [0, 1])(STATIONS)
MACH, GAMMA = 2.0, 1.4
DUCT_STATION = 0.7


class Section(om.ExplicitComponent):
    """A component that reads the half-thickness of a symmetric section, over its chord."""

    gives = ()

    def setup(self):
        self.add_input("shape", np.full(CONTROL_POINTS, 0.03))
        for name in self.gives:
            self.add_output(name)
        self.declare_partials("*", "shape", method="cs")


class Geometry(Section):
    """The solid section's moments of area, and the largest duct that fits at one station."""

    gives = ("bending", "torsion", "duct_radius")

    def compute(self, inputs, outputs):
        height = BASIS @ inputs["shape"]
        area, perimeter = 2 * height.mean(), 2 * np.sqrt(np.diff(height) ** 2 + 60.0**-2).sum()
        distances = np.sqrt((STATIONS - DUCT_STATION) ** 2 + height**2)[1:-1]
        outputs["bending"] = 2 / 3 * np.mean(height**3)
        outputs["torsion"] = 4 * area**2 / perimeter  # per unit thickness of the skin
        outputs["duct_radius"] = np.sum(distances**-40) ** (-1 / 40)  # a smooth minimum


class Flow(Section):
    """Wave drag by simple-wave theory. It takes the place of a flow solver that runs for hours."""

    gives = ("wave_drag",)

    def compute(self, inputs, outputs):
        rise = np.diff(BASIS @ inputs["shape"])
        turn = np.arctan(rise / np.diff(STATIONS))
        sound_speed = 1 + (GAMMA - 1) / 2 * MACH**2 / np.sqrt(MACH**2 - 1) * turn
        pressure = (sound_speed ** (2 * GAMMA / (GAMMA - 1)) - 1) / (GAMMA / 2 * MACH**2)
        outputs["wave_drag"] = 2 * pressure @ rise


def build(driver):
    """Return the problem, set up."""
    prob = om.Problem(driver=driver)
    model = prob.model
    model.add_subsystem("geometry", Geometry(), promotes=["*"])
    model.add_subsystem("flow", Flow(), promotes=["*"])
    model.add_design_var("shape", lower=0.001, upper=0.1, ref=0.03)
    model.add_constraint("bending", lower=8e-6, ref=1e-5)
    model.add_constraint("torsion", lower=3e-3, ref=3e-3)
    model.add_constraint("duct_radius", lower=0.028, ref=0.03)
    model.add_objective("wave_drag", ref=0.01)
    return prob.setup()


def main():
    prob = build(MaestroDriver(cheap=["geometry"]))
    prob.run_driver()

    print()
    print(f"    shape {prob.get_val('shape').round(4)}")
    print(f"wave_drag {prob.get_val('wave_drag').item():.6f}")
    return prob


if __name__ == "__main__":
    main()
