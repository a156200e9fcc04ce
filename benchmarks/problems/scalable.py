"""Tedford and Martins's scalable problem (2010): any number of linearly coupled disciplines."""

import numpy as np
import openmdao.api as om

SHARED, LOCAL, OUTPUTS = 5, 5, 3  # the sizes of z, and of each discipline's x and y
COUPLING = 0.5  # the spectral radius to which the coupling matrix is scaled
SAMPLES = 1000  # random designs, of which half are to be feasible


class Affine(om.ExplicitComponent):
    """One output: a constant less a matrix times each input."""

    def __init__(self, output: str, constant: np.ndarray, matrices: dict[str, np.ndarray]):
        super().__init__()
        self.output, self.constant, self.matrices = output, constant, matrices

    def setup(self):
        self.add_output(self.output, shape=OUTPUTS)
        for name, matrix in self.matrices.items():
            self.add_input(name, np.full(matrix.shape[1], 0.5))
            self.declare_partials(self.output, name, val=-matrix)

    def compute(self, inputs, outputs):
        terms = (matrix @ inputs[name] for name, matrix in self.matrices.items())
        outputs[self.output] = self.constant - sum(terms)


class SumOfSquares(om.ExplicitComponent):
    """The sum of the squares of all inputs, and of a multiple of their fourth powers."""

    def __init__(self, sizes: dict[str, int], quartic: float):
        super().__init__()
        self.sizes, self.quartic = sizes, quartic

    def setup(self):
        for name, size in self.sizes.items():
            self.add_input(name, np.full(size, 0.5))
        self.add_output("cost")
        self.declare_partials("cost", "*")

    def compute(self, inputs, outputs):
        outputs["cost"] = np.sum(inputs.asarray() ** 2 + self.quartic * inputs.asarray() ** 4)

    def compute_partials(self, inputs, partials):
        for name in self.sizes:
            partials["cost", name] = 2 * inputs[name] + 4 * self.quartic * inputs[name] ** 3


def build(driver, disciplines: int, coupling: float = COUPLING, quartic: float = 0.0) -> om.Problem:
    """Minimize z'z + y'y with y above a floor, where y_i = a_i - B_i z - D_i x_i + sum C_ij y_j."""
    random = np.random.default_rng(0)
    a = random.random((disciplines, OUTPUTS))
    b = random.random((disciplines, OUTPUTS, SHARED))
    d = random.random((disciplines, OUTPUTS, LOCAL))
    c = random.random((disciplines, OUTPUTS, disciplines, OUTPUTS))
    c *= 1 - np.eye(disciplines)[:, None, :, None]
    square = c.reshape(a.size, a.size)  # a view, so that scaling it scales c
    square *= coupling / np.abs(np.linalg.eigvals(square)).max()
    z, x = random.random((SHARED, SAMPLES)), random.random((disciplines, LOCAL, SAMPLES))
    forcing = (a[..., None] - b @ z - d @ x).reshape(a.size, SAMPLES)
    floor = np.median(np.linalg.solve(np.eye(a.size) - square, forcing).min(axis=0))

    problem = om.Problem(driver=driver)
    model = problem.model
    cycle = model.add_subsystem("cycle", om.Group(assembled_jac_type="dense"), promotes=["*"])
    cycle.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, atol=1e-12, iprint=-1)
    cycle.linear_solver = om.DirectSolver()
    for i in range(disciplines):
        others = {f"y{j}": -c[i, :, j] for j in range(disciplines) if j != i}
        analysis = Affine(f"y{i}", a[i], {"z": b[i], f"x{i}": d[i], **others})
        cycle.add_subsystem(f"discipline{i}", analysis, promotes=["*"])
        model.add_design_var(f"x{i}", lower=0, upper=1)
        model.add_constraint(f"y{i}", lower=floor)
    sizes = {"z": SHARED} | {f"y{i}": OUTPUTS for i in range(disciplines)}
    model.add_subsystem("score", SumOfSquares(sizes, quartic), promotes=["*"])
    model.add_design_var("z", lower=0, upper=1)
    model.add_objective("cost")
    return problem.setup()
