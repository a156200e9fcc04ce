"""Recognize an objective that is a sum of squares of the variables and of constrained responses.

Its Hessian is D + JᵀWJ, with D and W diagonal and J known. A quasi-Newton update needs about a
step for each variable to learn that. A few steps tell D and W, at any size.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.linalg import norm

from openmdao_maestro.arrays import Vector, row_sizes

# Two steps could determine a fit. It is tried on this many, so that the others test it.
STEPS = 4
# A fit must explain each step's change of slopes to within this fraction.
EXACT = 1e-4


@dataclass
class Squares:
    """The latest steps, and the objective's Hessian while one of that form explains them all."""

    steps: list[Vector] = field(default_factory=list)
    changes: list[Vector] = field(default_factory=list)
    count: int = 0
    matrix: np.ndarray | None = None

    def learn(self, step: Vector, change: Vector, rows: np.ndarray, scales: Vector) -> None:
        """Take in the objective's change of slopes, given the constraint rows' slopes."""
        if not change.any():
            return
        self.steps, self.changes = [*self.steps, step][-STEPS:], [*self.changes, change][-STEPS:]
        self.count += 1
        if self.matrix is None:
            # Most objectives have another form, so the tries get rarer.
            if self.count < STEPS or self.count.bit_count() > 1:
                return
        elif norm((self.matrix @ step - change) * scales) <= EXACT * norm(change * scales):
            return
        fit = _fit(np.array(self.steps) / scales, np.array(self.changes) * scales, rows * scales)
        self.matrix = None if fit is None else fit / np.outer(scales, scales)

    def hessian(self, weight: float, scales: Vector) -> np.ndarray | None:
        """Return the objective's weighted Hessian in scaled variables, if it is known."""
        return None if self.matrix is None else weight * self.matrix * np.outer(scales, scales)


def _fit(steps: np.ndarray, changes: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """Return the D + JᵀWJ that maps the steps to the changes, or None if none does."""
    sizes = norm(changes, axis=1, keepdims=True)
    steps, changes = steps / sizes, changes / sizes
    rows = rows / row_sizes(rows).clip(min=np.finfo(float).tiny)[:, None]
    # By step and variable: the change that each row's weight causes, and last the true change.
    effects = np.dstack([(steps @ rows.T)[:, None, :] * rows.T, changes])
    # Each entry of D acts on one variable, so it can be eliminated before W is fitted.
    moves = np.sum(steps**2, axis=0).clip(min=np.finfo(float).tiny)
    diagonals = np.einsum("sv,svr->vr", steps / moves, effects)
    rest = (effects - steps[:, :, None] * diagonals).reshape(steps.size, -1)
    weights = np.linalg.lstsq(rest[:, :-1], rest[:, -1], rcond=EXACT**2)[0]
    if norm(rest @ np.append(-weights, 1.0)) > EXACT:
        return None
    return np.diag(diagonals @ np.append(-weights, 1.0)) + (rows.T * weights) @ rows
