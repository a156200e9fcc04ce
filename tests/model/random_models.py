"""Random models made of OpenMDAO's stock parts. One seed always gives the same model."""

import numpy as np
import openmdao.api as om

from tests.model.models import new_problem

UNITS = ["m", "cm", "ft"]
TIGHT = {"atol": 1e-11, "rtol": 1e-14, "maxiter": 40, "iprint": -1}


class Wave(om.ExplicitComponent):
    """y = p a + q sin(b), entry by entry, with its derivatives given in one of several ways."""

    def __init__(self, size, p, q, way, scaling):
        super().__init__()
        self.size, self.p, self.q, self.way, self.scaling = size, p, q, way, scaling
        self.matrix_free = way == "matrix-free"

    def setup(self):
        self.add_input("a", np.ones(self.size), units="m")
        self.add_input("b", np.ones(self.size), units="m")
        self.add_output("y", np.ones(self.size), **self.scaling)
        if self.way == "differenced":
            self.declare_partials("y", ["a", "b"], method="fd", form="central", step=1e-5)
        elif not self.matrix_free:
            self.declare_partials("y", ["a", "b"], diagonal=True)

    def compute(self, inputs, outputs):
        self.angle = inputs["b"].copy()  # a note, which the derivatives rely on
        self.factor = om.convert_units(1.0, "m", self.scaling["units"])
        outputs["y"] = self.factor * (self.p * inputs["a"] + self.q * np.sin(self.angle))

    def slopes(self):
        return {"a": self.factor * self.p, "b": self.factor * self.q * np.cos(self.angle)}


class StoredWave(Wave):
    def compute_partials(self, inputs, partials):
        partials["y", "a"], partials["y", "b"] = self.slopes().values()


class MatrixFreeWave(Wave):
    def compute_jacvec_product(self, inputs, d_inputs, d_outputs, mode):
        for name, slope in self.slopes().items():
            if name in d_inputs and "y" in d_outputs and mode == "fwd":
                d_outputs["y"] += slope * d_inputs[name]
            elif name in d_inputs and "y" in d_outputs:
                d_inputs[name] += slope * d_outputs["y"]


class State(om.ImplicitComponent):
    """y + 0.1 y^3 = p a + q sin(b)."""

    def __init__(self, size, p, q, scaling):
        super().__init__()
        self.size, self.p, self.q, self.scaling = size, p, q, {**scaling, "units": "m"}

    def setup(self):
        self.add_input("a", np.ones(self.size), units="m")
        self.add_input("b", np.ones(self.size), units="m")
        self.add_output("y", np.ones(self.size), **self.scaling)
        self.declare_partials("y", ["y", "b"], diagonal=True)
        self.declare_partials("y", "a", diagonal=True, val=-self.p)

    def apply_nonlinear(self, inputs, outputs, residuals):
        y = outputs["y"]
        residuals["y"] = y + 0.1 * y**3 - self.p * inputs["a"] - self.q * np.sin(inputs["b"])

    def linearize(self, inputs, outputs, partials):
        partials["y", "y"] = 1 + 0.3 * outputs["y"] ** 2
        partials["y", "b"] = -self.q * np.cos(inputs["b"])


class Builder:
    """Adds disciplines one after another. Each has the output `y`, and reads earlier ones."""

    def __init__(self, seed, size):
        self.random, self.size = np.random.default_rng(seed), size
        self.prob = new_problem(singular_jac_behavior="ignore")
        self.mode = self.pick("auto", "auto", "fwd", "rev")
        self.scaled, self.stored = self.pick(True, False), size > 50 or self.pick(True, False)
        self.sources, self.links = [], []

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def build(self):
        model, size = self.prob.model, self.size
        design = model.add_subsystem("design", om.IndepVarComp())
        for name in ("u", "v", "fixed"):
            scaling = {"units": "m", "ref": self.pick(1.0, 4.0) if self.scaled else 1.0}
            design.add_output(name, self.random.uniform(0.5, 1.5, size), **scaling)
            self.sources.append(f"design.{name}")
        model.add_design_var("design.u", **self.declaration())
        model.add_design_var("design.v", indices=np.arange(size // 2 + 1), **self.declaration())
        for number in range(self.pick(2, 3, 4)):
            self.add_discipline(f"d{number}")
        for number, source in enumerate(self.sources[3:]):
            if number == 0 or self.pick(True, True, False):
                indices = None if size > 50 else self.pick(None, None, [size - 1, 0])
                model.add_constraint(source, upper=1e3, indices=indices, **self.declaration())
        if self.pick(True, False):
            model.add_constraint("design.u", upper=1e3, indices=[1], linear=True, alias="line")
        cost = om.ExecComp(
            "f = sum(a * b)", a={"shape": size, "units": "m"}, b={"shape": size, "units": "m"}
        )
        model.add_subsystem("cost", cost)
        self.links += [("design.u", "cost.a"), (self.pick(*self.sources[1:]), "cost.b")]
        model.add_objective("cost.f", scaler=self.pick(1.0, 1e-4, 1e6))
        for source, target in self.links:
            model.connect(source, target, src_indices=self.pick(None, np.arange(size)[::-1]))
        top = self.pick("", "", "", "gauss-seidel", "direct", "coloring")
        if top == "gauss-seidel":
            model.nonlinear_solver = om.NonlinearBlockGS(**TIGHT)
        elif top == "direct":
            model.linear_solver = self.direct_solver()
        elif top == "coloring" and self.stored and size < 50:
            self.prob.driver.declare_coloring(show_summary=False)
        return self.prob

    def declaration(self):
        scaling = self.pick(
            {}, {"ref": 7.0}, {"scaler": -3.0, "adder": 1.0}, {"ref0": 2.0, "ref": 5.0}
        )
        return {**scaling, "units": self.pick(None, *UNITS)}

    def scaling(self):
        choices = [
            {"ref": 30.0},
            {"ref": 2.0, "res_ref": 0.1},
            {"ref0": 1.0, "ref": 3.0},
            {"res_ref": 5.0},
        ]
        return {"units": self.pick(*UNITS), **(self.pick({}, *choices) if self.scaled else {})}

    def direct_solver(self):
        return om.DirectSolver(
            assemble_jac=self.stored and (self.size > 50 or self.pick(True, False))
        )

    def newton(self, system):
        system.nonlinear_solver = om.NewtonSolver(solve_subsystems=self.pick(True, False), **TIGHT)
        system.linear_solver = self.direct_solver()

    def component(self, implicit):
        p, q = self.random.uniform(0.1, 0.4, (2, self.size))
        if implicit:
            state = State(self.size, p, q, self.scaling())
            self.newton(state)
            state.nonlinear_solver.options["solve_subsystems"] = False
            return state
        ways = ["stored"] + ["differenced"] * (self.size < 50) + ["matrix-free"] * (not self.stored)
        way = self.pick(*ways)
        kind = {"stored": StoredWave, "differenced": Wave, "matrix-free": MatrixFreeWave}[way]
        return kind(self.size, p, q, way, self.scaling())

    def add_discipline(self, name):
        group = self.prob.model.add_subsystem(name, om.Group())
        kind = self.pick("chain", "chain", "gauss-seidel", "jacobi", "newton", "differenced")
        for part in ("first", "second"):
            implicit = kind != "differenced" and self.pick(False, False, True)
            group.add_subsystem(part, self.component(implicit))
        first, second = f"{name}.first", f"{name}.second"
        cycle = kind in ("gauss-seidel", "jacobi", "newton")
        self.links += [
            (self.pick(*self.sources[:2], *self.sources[3:]), f"{first}.a"),
            (f"{second}.y" if cycle else self.pick(*self.sources), f"{first}.b"),
            (f"{first}.y", f"{second}.a"),
            (self.pick(*self.sources), f"{second}.b"),
        ]
        self.sources += [f"{first}.y", f"{second}.y"]
        if kind == "newton":
            self.newton(group)
        elif cycle:
            solver = om.NonlinearBlockGS if kind == "gauss-seidel" else om.NonlinearBlockJac
            group.nonlinear_solver = solver(**TIGHT)
            iterative = (
                om.LinearBlockGS(**TIGHT),
                om.ScipyKrylov(atol=1e-30, rtol=1e-11, maxiter=40, iprint=-1),
            )
            group.linear_solver = self.pick(self.direct_solver(), *iterative)
        elif kind == "differenced" and self.size < 50:
            group.approx_totals("fd", form="central", step=1e-5)


def random_model(seed, size):
    """Return a problem that has not been set up, and the mode to set it up with."""
    builder = Builder(seed, size)
    return builder.build(), builder.mode
