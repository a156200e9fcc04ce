"""Small problems with known optima. Numbers are those of Hock and Schittkowski (1981)."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from openmdao_maestro import minimize

METHODS = ("qp", "orthogonal", "reduced_basis", "dogleg", "steihaug", "exact", "cauchy")


def limit(function, lower=-np.inf, upper=np.inf):
    return NonlinearConstraint(function, lower, upper, jac="cs")


@dataclass(frozen=True)
class Known:
    objective: object
    start: list
    optimum: float
    constraints: list = field(default_factory=list)
    bounds: list | None = None

    def solve(self, **options):
        arguments = {"jac": "cs", "bounds": self.bounds, "constraints": self.constraints}
        return minimize(self.objective, self.start, **{**arguments, **options})


def _rosen_suzuki(x):
    return x @ ([1, 1, 2, 1] * x) + x @ [-5, -5, -21, 7]


KNOWN = {
    # Two equality blocks.
    "hs42": Known(
        lambda x: np.sum((x - [1, 2, 3, 4]) ** 2),
        [1, 1, 1, 1],
        28 - 10 * np.sqrt(2),
        [LinearConstraint([1, 0, 0, 0], 2, 2), limit(lambda x: x[2] ** 2 + x[3] ** 2, 2, 2)],
    ),
    # An active inequality, an equality and an active bound.
    "hs71": Known(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        17.0140173,
        [limit(np.prod, 25), limit(lambda x: x @ x, 40, 40)],
        [(1, 5)] * 4,
    ),
    # Three inequalities in two blocks, of which two are active.
    "hs43": Known(
        _rosen_suzuki,
        [0, 0, 0, 0],
        -44,
        [
            limit(
                lambda x: [x @ x + x @ [1, -1, 1, -1], x @ ([1, 2, 1, 2] * x) - x[0] - x[3]],
                upper=[8, 10],
            ),
            limit(lambda x: x @ ([2, 1, 1, 0] * x) + x @ [2, -1, 0, -1], upper=5),
        ],
    ),
    # A start outside the bounds, and an inactive row.
    "hs21": Known(
        lambda x: 0.01 * x[0] ** 2 + x[1] ** 2 - 100,
        [-1, -1],
        -99.96,
        [LinearConstraint([10, -1], 10)],
        [(2, 50), (-50, 50)],
    ),
    # The point of a ring that is nearest to (3, 4), from inside its hole.
    "ring": Known(
        lambda x: np.sum((x - [3, 4]) ** 2), [0.5, -0.1], 9, [limit(lambda x: x @ x, 1, 4)]
    ),
    "bowl": Known(lambda x: np.sum(np.exp(x) - [2, 1] * x), [2, -1], 3 - 2 * np.log(2)),
}


class Spy:
    """A function that notes the real points at which it is called."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        if not np.iscomplexobj(x):
            self.points.append(x.copy())
        return self.function(x)
