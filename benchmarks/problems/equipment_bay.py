"""Where to put round units in a bay: they must clear each other and the skin, and stay cool."""

import numpy as np
import openmdao.api as om

RADII = np.array([0.34, 0.3, 0.26, 0.22, 0.18])
START = np.array([[-0.6, 0.1], [0.6, 0.2], [0.0, -0.5], [0.0, 0.5], [0.6, -0.4]])
HALF_AXES = np.array([1.1, 0.75])
COOL_SPOT = np.array([0.5, -0.9])
SHARPNESS = 30  # of the smooth maximum round each unit's rim
RIM = np.column_stack([f(np.linspace(0, 2 * np.pi, 48, endpoint=False)) for f in (np.cos, np.sin)])
FIRST, SECOND = np.triu_indices(RADII.size, 1)


class Layout(om.ExplicitComponent):
    """A component that reads the units' centres."""

    def setup(self):
        self.add_input("centres", START.ravel())
        self.declare_partials("*", "centres", method="cs")


class Clearances(Layout):
    """The gap between each two units, and how far each stands out of a rounded rectangle."""

    def setup(self):
        super().setup()
        self.add_output("gaps", shape=FIRST.size)
        self.add_output("protrusions", shape=RADII.size)

    def compute(self, inputs, outputs):
        centres = inputs["centres"].reshape(-1, 2)
        distances = np.sqrt(((centres[FIRST] - centres[SECOND]) ** 2).sum(axis=1))
        outputs["gaps"] = distances - RADII[FIRST] - RADII[SECOND]
        rims = centres[:, None] + RADII[:, None, None] * RIM
        beyond = ((rims / HALF_AXES) ** 4).sum(axis=2) ** 0.25 - 1
        outputs["protrusions"] = np.log(np.exp(SHARPNESS * beyond).sum(axis=1)) / SHARPNESS


class Heat(Layout):
    """The mean temperature, from the units' distances to the cooler and from each other."""

    def setup(self):
        super().setup()
        self.add_output("temperature")

    def compute(self, inputs, outputs):
        centres = inputs["centres"].reshape(-1, 2)
        own = RADII @ np.sqrt(1 + ((centres - COOL_SPOT) ** 2).sum(axis=1))
        shared = np.exp(-((centres[FIRST] - centres[SECOND]) ** 2).sum(axis=1))
        outputs["temperature"] = own + 0.3 * (RADII[FIRST] * RADII[SECOND]) @ shared


def build(driver) -> om.Problem:
    """Keep the units as cool as their clearances allow."""
    problem = om.Problem(driver=driver)
    model = problem.model
    model.add_subsystem("geometry", Clearances(), promotes=["*"])
    model.add_subsystem("heat", Heat(), promotes=["*"])
    model.add_design_var("centres", lower=-1.5, upper=1.5)
    model.add_constraint("gaps", lower=0)
    model.add_constraint("protrusions", upper=0)
    model.add_objective("temperature")
    return problem.setup()
