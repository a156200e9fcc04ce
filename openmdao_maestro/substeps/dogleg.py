"""Powell's dogleg."""

from dataclasses import dataclass

from openmdao_maestro.arrays import Vector, length
from openmdao_maestro.substeps.newton import newton_step
from openmdao_maestro.substeps.protocol import ReducedProblem, to_boundary


@dataclass(frozen=True)
class Dogleg:
    """From the Cauchy step towards the Newton step, as far as the radius allows. Dense."""

    name = "dogleg"
    dense = True

    def solve(self, problem: ReducedProblem) -> Vector:
        """Return the substep."""
        cauchy, step = problem.cauchy_step(), newton_step(problem)
        if length(step) > problem.radius and length(leg := step - cauchy) > 0:
            step = cauchy + to_boundary(cauchy, leg, problem.radius) * leg
        # With negative curvature, the second leg need not descend.
        return min(step, cauchy, key=problem.value)
