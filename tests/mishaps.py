"""The jet and the wing, with ways to make things go wrong while they are optimized."""

import os
import signal

import numpy as np
import openmdao.api as om

from examples import simple_wing, supersonic_business_jet

# name: (how to build it, a component to spoil, its objective, the published optimum)
MODELS = {
    "jet": (supersonic_business_jet.build, "aircraft.structure.analysis", "range", 3963.380),
    "wing": (simple_wing.build, "aerodynamics.forces", "drag", 303.0748),
}


class Aircraft:
    """One of the models, set up, with a log of the points at which it is run."""

    def __init__(self, name, prepare=None, **options):
        build, path, self.objective, self.optimum = MODELS[name]
        self.prob = build()
        self.prob.driver.options.update({"disp": False, **options})
        if prepare:
            prepare(self.prob.model)
        self.prob.setup()
        self.component = self.prob.model._get_subsystem(path)
        self.points = []
        before(self.prob.model, "run_solve_nonlinear", lambda: self.points.append(self.design()))

    def design(self):
        return tuple(self.prob.get_val(name).item() for name in self.prob.model.get_design_vars())

    def solve(self):
        self.prob.run_driver()
        return self.prob.driver.solution

    def at_run(self, number, action):
        """Call `action` once, in the middle of the model run of that number."""
        waiting = [action]

        def check():
            if len(self.points) == number and waiting:
                waiting.pop()()

        before(self.component, "compute", check)

    def fail_at_random(self, seed, share):
        """Spoil a share of the runs and linearizations, and list the faults."""
        random, faults, fault = np.random.default_rng(seed), [], None

        def draw():
            nonlocal fault
            fault = None
            if random.random() < share:
                fault = random.choice(["error", "nan", "inf"])
                faults.append(fault)

        def spoil(outputs):
            if fault == "error":
                raise om.AnalysisError("The solver diverged.")
            if fault:  # the imaginary part is the derivative, under a complex step
                number = float(fault)
                complex_step = self.component.under_complex_step
                outputs.set_val(complex(number, number) if complex_step else number)

        before(self.prob.model, "run_solve_nonlinear", draw)
        before(self.component, "_linearize", draw)
        change_outputs(self.component, spoil)
        return faults


def before(owner, method, action):
    """Call `action` before each call of an object's method."""
    original = getattr(owner, method)

    def wrapped(*arguments, **keywords):
        action()
        return original(*arguments, **keywords)

    setattr(owner, method, wrapped)


def change_outputs(component, change):
    """Pass a component's outputs to `change` each time they are computed."""
    compute = component.compute

    def wrapped(inputs, outputs):
        compute(inputs, outputs)
        change(outputs)

    component.compute = wrapped


def run_until_killed(name, moment):
    """Optimize with a checkpoint, and die at a run's number or just before a save takes effect."""
    aircraft = Aircraft(name, checkpoint="night.checkpoint")

    def die():
        np.save("visited.npy", aircraft.points)
        os.kill(os.getpid(), signal.SIGKILL)

    if moment == "saving":
        before(os, "replace", lambda: len(aircraft.points) > 3 and die())
    else:
        aircraft.at_run(moment, die)
    aircraft.solve()
