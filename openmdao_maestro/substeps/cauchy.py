"""Steepest descent: the floor that every other method must meet."""

from dataclasses import dataclass

from openmdao_maestro.arrays import Vector
from openmdao_maestro.substeps.protocol import ReducedProblem


@dataclass(frozen=True)
class Cauchy:
    """The best step along the reduced gradient. It always descends, and is always slow."""

    name = "cauchy"

    def solve(self, problem: ReducedProblem) -> Vector:
        """Return the Cauchy step."""
        return problem.cauchy_step()
