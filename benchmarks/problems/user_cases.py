"""Twelve small problems, each a kind of trouble that users have reported of common optimizers."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import openmdao.api as om

ANSWER_TOLERANCE = 2e-3  # of max(1, |answer|)
LIMIT_TOLERANCE = 1e-5  # of max(1, |limit|), unscaled
BOUND_TOLERANCE = 1e-9
MOST_RUNS = 3000
COMPLEX_STEP = 1e-30  # gives derivatives that are exact to round-off


@dataclass(frozen=True)
class Case:
    """A problem in x, y and z, or in the first of them, and its right outcome.

    Attributes:
        objective: A function of the variables.
        start: Their first values.
        answers: The right designs, or none if the right outcome is a clean failure.
        variables: The arguments of `add_design_var` for each variable.
        constraints: Each constraint's function, and its arguments of `add_constraint`.
        tolerance: How near an answer the design must be, relative to max(1, |answer|).
        period: The distance at which the answer repeats, if it does.
        breaks: Where the model raises `AnalysisError`.
    """

    objective: Callable
    start: tuple[float, ...]
    answers: list[tuple[float, ...]]
    variables: list[dict]
    constraints: list[tuple[Callable, dict]] = field(default_factory=list)
    tolerance: float = ANSWER_TOLERANCE
    period: float | None = None
    breaks: Callable = lambda *_: False

    def is_answer(self, design: np.ndarray) -> bool:
        """Whether a design is near enough to one of the answers."""
        gaps, allowed = design - self.answers, self.tolerance * np.maximum(1, np.abs(self.answers))
        if self.period:
            gaps, allowed = gaps - self.period * np.round(gaps / self.period), self.tolerance
        return bool((np.abs(gaps) <= allowed).all(axis=1).any())


def _within(lower, upper, **scaling) -> dict:
    return {"lower": lower, "upper": upper, **scaling}


CASES = {
    "steep_start": Case(
        lambda x, y, z: (x - 2) ** 2 + (y - 2) ** 2 + (np.tan(z) + 1.229) ** 2,
        start=(-1.8197992672355463, -1.7274253188436908, 1.5608265570618167),
        answers=[(-1, -1, -0.887776), (1, 1, -0.887776)],
        variables=[_within(-5, 10), _within(-5, 10), _within(-1.5707, 1.5707)],
        constraints=[
            (lambda x, y, z: x - y**3, {"lower": 0}),
            (lambda x, y, z: y - x**3, {"lower": 0}),
        ],
    ),
    "flat_budget_split": Case(
        lambda x, y: -0.05 * x**0.64 - 0.4 * y**0.36,
        start=(2500, 2500),
        answers=[(3901.69, 1098.31)],
        variables=[_within(1, 5000)] * 2,
        constraints=[(lambda x, y: x + y, {"equals": 5000})],
        tolerance=0.01,
    ),
    "start_near_maximum": Case(
        np.sin,
        start=(20.42,),
        answers=[(-np.pi / 2,)],
        variables=[{}],
        tolerance=0.01,
        period=2 * np.pi,
    ),
    "repeated_equality": Case(
        lambda x, y, z: x**2 + 2 * y**2 + 3 * z**2,
        start=(1, 1, 1),
        answers=[(6, 3, 2)],
        variables=[{}] * 3,
        constraints=[(lambda x, y, z: x + y + z, {"equals": 11})] * 2,
    ),
    "constant_equality": Case(
        lambda x, y: (x - 3) ** 2 + x * y + (y + 4) ** 2,
        start=(3, -4),
        answers=[(20 / 3, -22 / 3)],
        variables=[_within(-50, 50)] * 2,
        constraints=[(lambda x, y: 5.0, {"equals": 5})],
    ),
    "analysis_error_region": Case(
        lambda x, y: 10 * ((x - 1) ** 2 + (y - 2) ** 2),
        start=(1.5, -1),
        answers=[(2 / 5**0.5, 4 / 5**0.5)],
        variables=[_within(-10, 10)] * 2,
        constraints=[(lambda x, y: x**2 + y**2, {"upper": 4})],
        breaks=lambda x, y: x**2 + y**2 > 2.1**2,
    ),
    "nan_everywhere": Case(lambda x: x * np.nan, start=(1,), answers=[], variables=[{}]),
    "contradictory_limits": Case(
        lambda x, y: x**2 + y**2,
        start=(0.4, 0.7),
        answers=[],
        variables=[{}] * 2,
        constraints=[(lambda x, y: x, {"lower": 1}), (lambda x, y: x, {"upper": 0})],
    ),
    "pinned_variable": Case(
        lambda x, y: 0.4 * x**2 + 0.6 * x * y + 0.85 * y**2 - 5 * y,
        start=(0, 0),
        answers=[(0, 2.941176)],
        variables=[_within(0, 0), _within(-100, 100)],
    ),
    "start_in_a_corner": Case(
        lambda x, y: np.exp(x) * (4 * x**2 + 2 * y**2 + 4 * x * y + 2 * y + 1),
        start=(0.99, -0.99),
        answers=[(-0.752879, 0.433173)],
        variables=[_within(-1, 1), _within(-1, 1.5)],
        constraints=[(lambda x, y: x**2 + y, {"equals": 1}), (lambda x, y: x * y, {"lower": -10})],
    ),
    "reversed_reference": Case(
        lambda x, y: (x - 10) ** 2 + x * y + (y + 40) ** 2,
        start=(30, -4),
        answers=[(35, -57.5)],
        variables=[_within(20, 35, ref0=40, ref=10), _within(-100, 50, ref=10)],
    ),
    "linear_with_offset": Case(
        lambda x, y: x**2 + 2 * y**2,
        start=(1, 1),
        answers=[(4, 2)],
        variables=[_within(-50, 50)] * 2,
        constraints=[(lambda x, y: x + y - 6, {"lower": 0, "linear": True, "ref": 10})],
    ),
}


class CaseComponent(om.ExplicitComponent):
    """Evaluates a case, and notes each design at which it is run or linearized."""

    def __init__(self, case: Case):
        super().__init__()
        self.case = case
        self.names = "xyz"[: len(case.start)]
        self.functions = {f"c{i}": function for i, (function, _) in enumerate(case.constraints)}
        self.functions["f"] = case.objective
        self.runs: list[np.ndarray] = []
        self.linearizations = 0

    def setup(self):
        for name, start in zip(self.names, self.case.start, strict=True):
            self.add_input(name, float(start))
        for name in self.functions:
            self.add_output(name)
        self.declare_partials("*", "*")

    def compute(self, inputs, outputs):
        design = inputs.asarray(copy=True)
        self.runs.append(design)
        if self.case.breaks(*design):
            raise om.AnalysisError("The design is outside the model's range.")
        for name, function in self.functions.items():
            outputs[name] = function(*design)

    def compute_partials(self, inputs, partials):
        self.linearizations += 1
        nudged = inputs.asarray() + 1j * COMPLEX_STEP * np.eye(len(self.names))
        for variable, design in zip(self.names, nudged, strict=True):
            for name, function in self.functions.items():
                partials[name, variable] = np.imag(function(*design)) / COMPLEX_STEP


def build(case: Case, driver) -> om.Problem:
    """Return a case as a problem that is set up. Its one component is called `case`."""
    problem = om.Problem(driver=driver)
    component = problem.model.add_subsystem("case", CaseComponent(case), promotes=["*"])
    for name, arguments in zip(component.names, case.variables, strict=True):
        problem.model.add_design_var(name, **arguments)
    for index, (_, arguments) in enumerate(case.constraints):
        problem.model.add_constraint(f"c{index}", **arguments)
    problem.model.add_objective("f")
    return problem.setup()


def faults(case: Case, problem: om.Problem) -> list[str]:
    """Return what is wrong with the outcome of a run. An empty list means that it is right."""
    component = problem.model.case
    design = np.concatenate([problem.get_val(name) for name in component.names])
    success = problem.driver.result.success
    lower = np.array([variable.get("lower", -np.inf) for variable in case.variables])
    upper = np.array([variable.get("upper", np.inf) for variable in case.variables])
    runs = np.array(component.runs)
    found = {
        "ran outside the bounds": (np.abs(runs - runs.clip(lower, upper)) > BOUND_TOLERANCE).any(),
        "too many runs": len(runs) > MOST_RUNS,
        "design not finite": not np.isfinite(design).all(),
    }
    if not case.answers:
        found["false success"] = success
    elif not success:
        found["failed"] = True
    else:
        holds = all(_holds(function(*design), limits) for function, limits in case.constraints)
        found["false success"] = not (holds and case.is_answer(design))
    return [fault for fault, present in found.items() if present]


def _holds(value: float, limits: dict) -> bool:
    lower = limits.get("equals", limits.get("lower", -np.inf))
    upper = limits.get("equals", limits.get("upper", np.inf))
    nearest = np.clip(value, lower, upper)
    return abs(value - nearest) <= LIMIT_TOLERANCE * max(1, abs(nearest))
