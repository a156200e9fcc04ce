"""Models whose curvature comes mostly from a last component: an aggregate or a sum of squares."""

import numpy as np
import openmdao.api as om
from openmdao.test_suite.test_examples.beam_optimization.multipoint_beam_stress import (
    MultipointBeamGroup,
)

from benchmarks.problems import trusses

TIMES = np.linspace(0, 4, 40)
PULSES = np.array([[1.0, 0.8, 0.5], [0.7, 2.0, 0.4], [1.2, 3.1, 0.6]])  # height, time, width


class Bars(om.ExplicitComponent):
    """The stresses of round bars under loads from 1 to 5, over their limit, and their girth."""

    def __init__(self, count: int):
        super().__init__()
        self.loads = np.linspace(1, 5, count)

    def setup(self):
        each = np.arange(self.loads.size)
        self.add_input("size", np.full(each.size, 3.0))
        self.add_output("stress", shape=each.size)
        self.add_output("girth")
        self.declare_partials("stress", "size", rows=each, cols=each)
        self.declare_partials("girth", "size", val=1.0)

    def compute(self, inputs, outputs):
        outputs["stress"], outputs["girth"] = self.loads / inputs["size"] ** 2, inputs["size"].sum()

    def compute_partials(self, inputs, partials):
        partials["stress", "size"] = -2 * self.loads / inputs["size"] ** 3


class Pulses(om.ExplicitComponent):
    """A signal of three Gaussian pulses."""

    def setup(self):
        self.add_input("pulses", np.array([[0.5, 0.6, 0.8], [0.5, 1.8, 0.8], [0.5, 3.4, 0.8]]))
        self.add_output("signal", shape=TIMES.size)
        self.declare_partials("signal", "pulses", method="cs")

    def compute(self, inputs, outputs):
        outputs["signal"] = _signal(inputs["pulses"])


def _signal(pulses: np.ndarray) -> np.ndarray:
    height, time, width = pulses.T
    return np.exp(-(((TIMES[:, None] - time) / width) ** 2)) @ height


def limit_the_largest(model: om.Group, source: str, size: int, kind: str, sharpness: float) -> None:
    """Hold a "ks" or "p-norm" aggregate of an output's entries to at most one."""
    if kind == "ks":
        largest, result, limit = om.KSComp(width=size, rho=sharpness, upper=1.0), "KS", 0.0
    else:
        # A high power of a negative number would drown the complex step in round-off.
        formula = f"norm = max(g) * sum(((g / max(g))**2)**{sharpness / 2})**(1 / {sharpness})"
        largest, result, limit = om.ExecComp(formula, g=np.ones((1, size))), "norm", 1.0
    model.add_subsystem("largest", largest)
    model.connect(source, "largest.g", src_indices=(np.arange(size)[None],))
    model.add_constraint(f"largest.{result}", upper=limit)


def bars(driver, kind: str, sharpness: float, count: int = 30) -> om.Problem:
    """Make the bars as thin as the aggregate of their stresses allows."""
    problem = om.Problem(driver=driver)
    problem.model.add_subsystem("analysis", Bars(count), promotes=["*"])
    limit_the_largest(problem.model, "stress", count, kind, sharpness)
    problem.model.add_design_var("size", lower=0.1, upper=10)
    problem.model.add_objective("girth")
    return problem.setup()


def truss(driver, kind: str, sharpness: float) -> om.Problem:
    """Make a truss of 32 bars as light as the aggregate of its stresses, either way, allows."""
    strains, lengths = trusses.lattice(bays=8, storeys=1)
    load = np.resize([0.0, 1.0], strains.shape[1])
    first = strains @ np.linalg.solve(strains.T * lengths @ strains, load)
    stresses = np.vstack([strains, -strains] if kind == "ks" else [strains]) / np.abs(first).max()
    problem = om.Problem(driver=driver)
    model = problem.model
    model.add_subsystem("analysis", trusses.Truss(strains, lengths, load), promotes=["*"])
    model.add_subsystem("bars", trusses.Linear("stress", stresses, "displacement"), promotes=["*"])
    model.add_subsystem("scales", trusses.Linear("weight", lengths[None], "area"), promotes=["*"])
    limit_the_largest(model, "stress", len(stresses), kind, sharpness)
    model.add_design_var("area", lower=0.01, upper=10)
    model.add_objective("weight", ref=lengths.sum())
    return problem.setup()


def beam(driver) -> om.Problem:
    """Return OpenMDAO's cantilever under two loads, with a `KSComp` of the stresses in each."""
    sizes = {"num_elements": 25, "num_cp": 10, "num_load_cases": 2}
    model = MultipointBeamGroup(E=1.0, L=1.0, b=0.1, volume=0.01, max_bending=100.0, **sizes)
    return om.Problem(model, driver).setup()


def pulses(driver, noise: float) -> om.Problem:
    """Fit three pulses to a noisy signal, by least squares."""
    measured = _signal(PULSES) + noise * np.random.default_rng(0).normal(size=TIMES.size)
    misfit = om.ExecComp(
        "misfit = sum((signal - measured)**2)", signal=0 * TIMES, measured=measured
    )
    problem = om.Problem(driver=driver)
    problem.model.add_subsystem("analysis", Pulses(), promotes=["*"])
    problem.model.add_subsystem("score", misfit, promotes=["*"])
    problem.model.add_design_var("pulses", lower=0.1, upper=5)
    problem.model.add_objective("misfit")
    return problem.setup()
