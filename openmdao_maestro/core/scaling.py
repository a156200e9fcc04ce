"""The method's own scaling, which makes the user's matter little."""

from dataclasses import dataclass

import numpy as np

from openmdao_maestro._knobs import K
from openmdao_maestro.arrays import Matrix, Vector, excess, row_sizes, scaled
from openmdao_maestro.core.problem import Problem

# Scales are changed only once they are off by this factor, so the merit mostly stays the same.
DRIFT = K("drift", 10.0)
# A row that is flat but violated counts as being no more than this many steps from its limit.
FARTHEST = K("far", 100.0)


@dataclass
class Scaling:
    """Typical sizes: scaled variables and rows are the problem's own, divided by these.

    Attributes:
        variables: How far each variable may be expected to move.
        rows: How much each row changes over such a move.
        steepest: The most that this has ever been.
    """

    variables: Vector
    rows: Vector
    steepest: Vector

    @classmethod
    def first(cls, problem: Problem, x: Vector, values: Vector, jacobian: Matrix) -> "Scaling":
        """Guess the sizes at the start."""
        variables = np.maximum(np.abs(x), 1.0)
        width = problem.upper - problem.lower
        if K("width", 1):
            variables = np.where(width > 0, np.minimum(variables, K("width", 1) * width), variables)
        sizes = _row_scales(problem, values, jacobian, variables)
        return cls(variables, np.where(sizes > 0, sizes, 1.0), sizes)

    def follow(self, problem: Problem, x: Vector, values: Vector, jacobian: Matrix) -> bool:
        """Adapt to a new point, and tell whether any row's scale has changed."""
        width = problem.upper - problem.lower
        if K("grow", 1):
            self.variables = np.maximum(self.variables, np.minimum(np.abs(x) * K("grow", 1), width))
        sizes = _row_scales(problem, values, jacobian, self.variables)
        self.steepest = np.maximum(self.steepest, sizes)
        drifted = (sizes > DRIFT * self.rows) | ((sizes > 0) & (sizes * DRIFT < self.rows))
        drifted[-1] = False
        self.rows = np.where(drifted, sizes, self.rows)
        return bool(drifted.any())


def _row_scales(problem: Problem, values: Vector, jacobian: Matrix, variables: Vector) -> Vector:
    slopes = row_sizes(scaled(jacobian, None, variables * (problem.lower < problem.upper)))
    violation = np.abs(excess(values, problem.row_lower, problem.row_upper))
    return np.maximum(slopes, violation / FARTHEST)
