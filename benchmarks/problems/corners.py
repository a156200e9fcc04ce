"""Problems with corners, whose optima are known. Slopes are by complex step, so one-sided."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import NonlinearConstraint, linprog


def largest(*terms):
    terms = np.hstack(terms)
    return terms[terms.real.argmax()]


def magnitude(terms):
    return terms * np.where(np.real(terms) < 0, -1, 1)


def table(x, places, values):
    k = np.clip(np.searchsorted(places, np.real(x)) - 1, 0, len(places) - 2)
    return values[k] + (x - places[k]) * (values[k + 1] - values[k]) / (places[k + 1] - places[k])


def slopes(function):
    return lambda x: np.array([np.imag(function(x + 1e-30j * e)) for e in np.eye(x.size)]).T / 1e-30


@dataclass(frozen=True)
class Cornered:
    objective: Callable
    start: tuple
    best: float
    limits: tuple = ()  # each a function, its lower limit and its upper
    box: tuple = (-np.inf, np.inf)

    def arguments(self, exact: bool) -> dict:
        """Return what `minimize` takes, ours or SciPy's."""
        return {
            "fun": self.objective,
            "x0": np.array(self.start, float),
            "jac": slopes(self.objective) if exact else None,
            "bounds": [self.box] * len(self.start),
            "constraints": [
                NonlinearConstraint(row, lower, upper, jac=slopes(row) if exact else "2-point")
                for row, lower, upper in self.limits
            ],
        }

    def is_solved_at(self, x) -> bool:
        met = all(low - 1e-5 <= row(x) <= high + 1e-5 for row, low, high in self.limits)
        return met and self.objective(x) <= self.best + 1e-4 * max(1, abs(self.best))


def _fit(norm) -> Cornered:
    """A parabola through noisy points, in the 1-norm or the largest error. LP gives the best."""
    t = np.linspace(-1, 1, 15)
    basis, data = np.vander(t, 3), np.exp(t) + np.random.default_rng(0).normal(0, 0.2, t.size)
    errors = np.eye(t.size) if norm is np.sum else np.ones((t.size, 1))
    cost = np.append(np.zeros(3), np.ones(errors.shape[1]))
    rows = np.block([[basis, -errors], [-basis, -errors]])
    best = linprog(cost, rows, np.append(data, -data), bounds=(None, None)).fun
    return Cornered(lambda x: norm(magnitude(basis @ x - data)), (0, 0, 0), best)


def _stresses(count: int) -> Cornered:
    loads = np.linspace(1, 5, count)
    limit = (lambda x: largest(loads / x**2), -np.inf, 1)
    return Cornered(np.sum, (3,) * count, np.sqrt(loads).sum(), (limit,), (0.1, 10))


def _rosen_suzuki(x):
    a, b, c, d = x
    cost = a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d
    first = x @ x + a - b + c - d - 8
    second = a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d - 10
    return cost + 10 * largest(0, first, second, a**2 + b**2 + c**2 + 2 * a - b - d - 5)


def _burn(mach):
    return table(mach, [0.3, 0.5, 0.7, 0.8, 0.9], [0.9, 0.7, 0.6, 0.62, 0.75])


# Those in capitals, with their optima, are from Lukšan and Vlček's report 798 (2000).
PROBLEMS = {
    "CB2": Cornered(
        lambda x: largest(x[0] ** 2 + x[1] ** 4, (2 - x) @ (2 - x), 2 * np.exp(x[1] - x[0])),
        (1, -0.1),
        1.9522245,
    ),
    "CB3": Cornered(
        lambda x: largest(x[0] ** 4 + x[1] ** 2, (2 - x) @ (2 - x), 2 * np.exp(x[1] - x[0])),
        (2, 2),
        2,
    ),
    "DEM": Cornered(lambda x: x[1] + largest(5 * x[0], -5 * x[0], x @ x + 3 * x[1]), (1, 1), -3),
    "LQ": Cornered(lambda x: -x.sum() + largest(0, x @ x - 1), (-0.5, -0.5), -np.sqrt(2)),
    "MIFFLIN1": Cornered(lambda x: -x[0] + 20 * largest(x @ x - 1, 0), (0.8, 0.6), -1),
    "MIFFLIN2": Cornered(
        lambda x: -x[0] + 2 * (x @ x - 1) + 1.75 * magnitude(x @ x - 1), (-1, -1), -1
    ),
    "CRESCENT": Cornered(lambda x: x[1] + magnitude(x[0] ** 2 + (x[1] - 1) ** 2 - 1), (-1.5, 2), 0),
    "ROSEN-SUZUKI": Cornered(_rosen_suzuki, (0, 0, 0, 0), -44),
    "least absolute errors": _fit(np.sum),
    "least largest error": _fit(largest),
    "3 stresses": _stresses(3),
    "12 stresses": _stresses(12),
    "least margin": Cornered(
        lambda x: x @ [1, 2, 3],
        (0.5, 0.5, 0.5),
        10,
        ((lambda x: -largest(-x / [3, 2, 1]), 1, np.inf),),
        (0.1, 10),
    ),
    "table in the objective": Cornered(
        lambda x: _burn(x[0]) * (x[1] / 4 + 9 / x[1]), (0.4, 1), 1.8, (), (0.3, 20)
    ),
    "table in an equality": Cornered(
        lambda x: x[2] * (x[1] / 4 + 9 / x[1]),
        (0.4, 1, 1),
        1.8,
        ((lambda x: x[2] - _burn(x[0]), 0, 0),),
        (0.3, 20),
    ),
    "table in two rows": Cornered(
        lambda x: x[1] - _burn(x[0]) + (x[2] - 1) ** 2,
        (0.4, 5, 3),
        1.2,
        ((lambda x: 3 * _burn(x[0]) - x[1], -np.inf, 0),),
        (0.3, 20),
    ),
    "corner that is no minimum": Cornered(
        lambda x: x @ x + magnitude(x[1] - 1) * 3 - magnitude(x[0]), (0, 3), 0.75
    ),
    "curved ridge": Cornered(
        lambda x: (x[0] - 1) ** 2 / 4 + magnitude(x[1] - 2 * x[0] ** 2 + 1), (-0.5, 1), 0
    ),
}
