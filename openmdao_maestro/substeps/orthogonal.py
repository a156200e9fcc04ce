"""Brent's method for equations, globalized."""

from dataclasses import dataclass

from openmdao_maestro.arrays import Vector
from openmdao_maestro.substeps.newton import newton_step
from openmdao_maestro.substeps.protocol import ReducedProblem, cut_back


@dataclass(frozen=True)
class Orthogonal:
    """The minimum-norm step in an orthonormal reducer, cut back to the radius.

    The substeps of equality blocks are mutually orthogonal. On the objective, it is Newton's
    step, cut back. Dense.
    """

    name = "orthogonal"
    dense = True

    def solve(self, problem: ReducedProblem) -> Vector:
        """Return the substep."""
        return cut_back(newton_step(problem), problem.radius)
