"""A wing's planform and twist: a lifting line, under limits that need only the geometry."""

import numpy as np
import openmdao.api as om
from scipy.interpolate import BPoly

CHORDS, TWISTS = 5, 3
ANGLES = np.linspace(0, np.pi / 2, 21)[1:]  # from near the tip to the root
MODES = 2 * np.arange(ANGLES.size) + 1
STATIONS = np.cos(ANGLES)
WEIGHTS = np.sin(ANGLES) / np.sin(ANGLES).sum()  # for a mean over the span


def _along_span(control_points: np.ndarray) -> np.ndarray:
    return BPoly(np.eye(control_points.size)[:, None], [0, 1])(STATIONS) @ control_points


class Planform(om.ExplicitComponent):
    """A component that reads the span and the chords, in metres."""

    def setup(self):
        self.add_input("span", 10.0)
        self.add_input("chord", np.full(CHORDS, 1.5))
        self.declare_partials("*", "*", method="cs")


class Geometry(Planform):
    """The tank's volume, and how flexible a spar as deep as the wing is in bending and torsion."""

    def setup(self):
        super().setup()
        for name in ("volume", "bending", "torsion"):
            self.add_output(name)

    def compute(self, inputs, outputs):
        span, chord = inputs["span"], _along_span(inputs["chord"])
        outputs["volume"] = 0.04 * span * (WEIGHTS @ chord**2)
        outputs["bending"] = span**3 * (WEIGHTS @ ((1 - STATIONS) ** 3 / chord**3))
        outputs["torsion"] = span * (WEIGHTS @ ((1 - STATIONS) / chord**3))


class LiftingLine(Planform):
    """Lift and drag over the dynamic pressure, by Prandtl's theory with a profile drag."""

    def setup(self):
        super().setup()
        self.add_input("twist", np.full(TWISTS, 0.1))
        self.add_output("lift")
        self.add_output("drag")

    def compute(self, inputs, outputs):
        span, chord = inputs["span"], _along_span(inputs["chord"])
        sines = np.sin(np.outer(ANGLES, MODES))
        influence = sines * ((2 * span / (np.pi * chord))[:, None] + MODES / sines[:, :1])
        amplitudes = np.linalg.solve(influence, _along_span(inputs["twist"]))
        section_lift = 4 * span * (sines @ amplitudes) / chord
        profile = 0.008 * chord**-0.2 + 0.006 * section_lift**2
        outputs["lift"] = np.pi * span**2 * amplitudes[0]
        outputs["drag"] = np.pi * span**2 * (MODES @ amplitudes**2)
        outputs["drag"] += span * (WEIGHTS @ (chord * profile))


def build(driver) -> om.Problem:
    """Carry a given lift with the least drag."""
    problem = om.Problem(driver=driver)
    model = problem.model
    model.add_subsystem("geometry", Geometry(), promotes=["*"])
    model.add_subsystem("aerodynamics", LiftingLine(), promotes=["*"])
    model.add_design_var("span", lower=5, upper=30, ref=10)
    model.add_design_var("chord", lower=0.3, upper=4)
    model.add_design_var("twist", lower=-0.1, upper=0.3, ref=0.1)
    model.add_constraint("volume", lower=0.8)
    model.add_constraint("bending", upper=100, ref=100)
    model.add_constraint("torsion", upper=2)
    model.add_constraint("lift", equals=8, ref=8)
    model.add_objective("drag", ref=0.3)
    return problem.setup()
