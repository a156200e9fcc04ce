"""Standard problems with several local minima, each with its published least value.

The first six are from Dixon and Szegő's set for global optimization. The last three have limits.
"""

from dataclasses import dataclass, field

import numpy as np
import openmdao.api as om

HARTMANN_WEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
HARTMANN_3 = (
    np.array([[3.0, 10, 30], [0.1, 10, 35], [3.0, 10, 30], [0.1, 10, 35]]),
    1e-4
    * np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]),
)
HARTMANN_6 = (
    np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    ),
    1e-4
    * np.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
    ),
)
SHEKEL_CENTRES = np.array([[4.0] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]])
SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4])


def branin(x):
    valley = x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def goldstein_price(x):
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return first * (30 + (2 * a - 3 * b) ** 2 * second)


def hartmann(x):
    steepness, centres = HARTMANN_3 if x.size == 3 else HARTMANN_6
    return -HARTMANN_WEIGHTS @ np.exp(-np.sum(steepness * (x - centres) ** 2, axis=1))


def shekel(x):
    return -np.sum(1 / (np.sum((x - SHEKEL_CENTRES) ** 2, axis=1) + SHEKEL_WIDTHS))


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def styblinski_tang(x):
    return np.sum(x**4 - 16 * x**2 + 5 * x) / 2


def rastrigin(x):
    return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x))


def levy(x):
    w = 1 + (x - 1) / 4
    inner = (w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
    last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return np.sin(np.pi * w[0]) ** 2 + inner.sum() + last


def bird(x):
    a, b = x
    hills = np.sin(b) * np.exp((1 - np.cos(a)) ** 2) + np.cos(a) * np.exp((1 - np.sin(b)) ** 2)
    return hills + (a - b) ** 2


def quartic_limits(x):
    a, b = x
    return [
        b - (2 * a**4 - 8 * a**3 + 8 * a**2 + 2),
        b - (4 * a**4 - 32 * a**3 + 88 * a**2 - 96 * a + 36),
    ]


def wavy_limits(x):
    return [1.5 - x[0] - 2 * x[1] - np.sin(2 * np.pi * (x[0] ** 2 - 2 * x[1])) / 2, x @ x - 1.5]


@dataclass(frozen=True)
class Multimodal:
    """Minimize `objective` in a box, with `limits` at most zero."""

    objective: object
    lower: list
    upper: list
    least: float
    limits: object = field(default=lambda x: [])


PROBLEMS = {
    "branin": Multimodal(branin, [-5, 0], [10, 15], 0.397887),
    "camel": Multimodal(camel, [-3, -2], [3, 2], -1.031628),
    "goldstein_price": Multimodal(goldstein_price, [-2] * 2, [2] * 2, 3.0),
    "hartmann_3": Multimodal(hartmann, [0] * 3, [1] * 3, -3.86278),
    "hartmann_6": Multimodal(hartmann, [0] * 6, [1] * 6, -3.32237),
    "shekel_5": Multimodal(shekel, [0] * 4, [10] * 4, -10.1532),
    "himmelblau": Multimodal(himmelblau, [-5] * 2, [5] * 2, 0.0),
    "styblinski_tang": Multimodal(styblinski_tang, [-5] * 3, [5] * 3, 3 * -39.16617),
    "rastrigin": Multimodal(rastrigin, [-5.12] * 2, [5.12] * 2, 0.0),
    "levy": Multimodal(levy, [-10] * 3, [10] * 3, 0.0),
    "bird": Multimodal(bird, [-10, -6.5], [0, 0], -106.764537, lambda x: [(x + 5) @ (x + 5) - 25]),
    "g24": Multimodal(lambda x: -x[0] - x[1], [0, 0], [3, 4], -5.508013, quartic_limits),
    "gramacy": Multimodal(lambda x: x[0] + x[1], [0, 0], [1, 1], 0.599788, wavy_limits),
}


class Formulas(om.ExplicitComponent):
    """A problem's functions, differentiated by complex step outside OpenMDAO's count."""

    def __init__(self, problem: Multimodal):
        super().__init__()
        self.problem = problem

    def rows(self, x):
        return np.array([self.problem.objective(x), *self.problem.limits(x)])

    def setup(self):
        lower, upper = np.array([self.problem.lower, self.problem.upper], dtype=float)
        start = lower + (upper - lower) * np.linspace(0.2, 0.3, lower.size)
        self.add_input("x", start)
        self.add_output("rows", self.rows(start))
        self.declare_partials("rows", "x")

    def compute(self, inputs, outputs):
        outputs["rows"] = self.rows(inputs["x"])

    def compute_partials(self, inputs, partials):
        steps = inputs["x"] + 1e-30j * np.eye(inputs["x"].size)
        partials["rows", "x"] = np.transpose([self.rows(x).imag for x in steps]) * 1e30


def build(driver, name: str) -> om.Problem:
    """Return one of `PROBLEMS`, set up."""
    problem, prob = PROBLEMS[name], om.Problem(driver=driver)
    prob.model.add_subsystem("formulas", Formulas(problem), promotes=["*"])
    prob.model.add_design_var("x", lower=np.array(problem.lower), upper=np.array(problem.upper))
    prob.model.add_objective("rows", index=0)
    if count := len(problem.limits(np.zeros(len(problem.lower)))):
        prob.model.add_constraint(
            "rows", indices=list(range(1, count + 1)), upper=0, alias="limits"
        )
    return prob.setup()
