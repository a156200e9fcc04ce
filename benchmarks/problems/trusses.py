"""Plane trusses with an area and a stress for each bar, sized mostly by a limit on deflection."""

import numpy as np
import openmdao.api as om
from scipy.linalg import cho_factor, cho_solve


class Truss(om.ImplicitComponent):
    """The displacements under a load, with a modulus of one."""

    def __init__(self, strains: np.ndarray, lengths: np.ndarray, load: np.ndarray):
        super().__init__()
        self.strains, self.lengths, self.load = strains, lengths, load

    def setup(self):
        self.add_input("area", np.ones(self.lengths.size))
        self.add_output("displacement", np.zeros(self.load.size))
        self.declare_partials("displacement", "*")

    def _stiffness(self, inputs) -> np.ndarray:
        return self.strains.T * (inputs["area"] * self.lengths) @ self.strains

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["displacement"] = self._stiffness(inputs) @ outputs["displacement"] - self.load

    def solve_nonlinear(self, inputs, outputs):
        outputs["displacement"] = cho_solve(cho_factor(self._stiffness(inputs)), self.load)

    def linearize(self, inputs, outputs, partials):
        stiffness, strain = self._stiffness(inputs), self.strains @ outputs["displacement"]
        self.factors = cho_factor(stiffness)
        partials["displacement", "displacement"] = stiffness
        partials["displacement", "area"] = self.strains.T * (self.lengths * strain)

    def solve_linear(self, d_outputs, d_residuals, mode):
        given, found = (d_residuals, d_outputs) if mode == "fwd" else (d_outputs, d_residuals)
        found["displacement"] = cho_solve(self.factors, given["displacement"])


class Linear(om.ExplicitComponent):
    """One output: a constant matrix times one input."""

    def __init__(self, output: str, matrix: np.ndarray, argument: str):
        super().__init__()
        self.output, self.matrix, self.argument = output, matrix, argument

    def setup(self):
        self.add_input(self.argument, np.ones(self.matrix.shape[1]))
        self.add_output(self.output, shape=self.matrix.shape[0])
        self.declare_partials(self.output, self.argument, val=self.matrix)

    def compute(self, inputs, outputs):
        outputs[self.output] = self.matrix @ inputs[self.argument]


def lattice(bays: int, storeys: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the strains per displacement, and the lengths, of a cross-braced cantilever."""
    nodes = np.arange((bays + 1) * (storeys + 1)).reshape(bays + 1, storeys + 1)
    places = np.indices(nodes.shape).reshape(2, -1).T
    pairs = [
        (nodes[:-1], nodes[1:]),
        (nodes[1:, :-1], nodes[1:, 1:]),
        (nodes[:-1, :-1], nodes[1:, 1:]),
        (nodes[:-1, 1:], nodes[1:, :-1]),
    ]
    first, second = np.hstack([[one.ravel(), other.ravel()] for one, other in pairs])
    spans = places[second] - places[first]
    lengths, bars = np.linalg.norm(spans, axis=1), np.arange(first.size)
    strains = np.zeros((bars.size, nodes.size, 2))
    strains[bars, second] = spans / lengths[:, None] ** 2
    strains[bars, first] = -strains[bars, second]
    return strains[:, storeys + 1 :].reshape(bars.size, -1), lengths  # the root is held


def build(driver, bays: int, storeys: int, stress: float) -> om.Problem:
    """Make a spar under an even lift as light as its tip's deflection and its stresses allow.

    Both limits are multiples of the largest value at the start, where all areas are one.
    """
    strains, lengths = lattice(bays, storeys)
    load = np.resize([0.0, 1.0], strains.shape[1])
    first = np.linalg.solve(strains.T * lengths @ strains, load)
    stresses = strains / np.abs(strains @ first).max()

    problem = om.Problem(driver=driver)
    model = problem.model
    model.add_subsystem("truss", Truss(strains, lengths, load), promotes=["*"])
    model.add_subsystem("bars", Linear("stress", stresses, "displacement"), promotes=["*"])
    model.add_subsystem("scales", Linear("weight", lengths[None], "area"), promotes=["*"])
    model.add_design_var("area", lower=0.1, upper=10)
    model.add_constraint("displacement", indices=[-1], upper=first[-1], ref=first[-1])
    model.add_constraint("stress", lower=-stress, upper=stress)
    model.add_objective("weight", ref=lengths.sum())
    return problem.setup(mode="rev")
