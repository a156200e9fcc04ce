"""When the blocks cannot all be served in turn: reduce their joint violation, and nothing else."""

import numpy as np

from openmdao_maestro._knobs import K
from openmdao_maestro.algebra.convexify import convexify
from openmdao_maestro.algebra.least_squares import least_residual
from openmdao_maestro.arrays import Vector, is_dense, largest, length
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.step import Step
from openmdao_maestro.core.survey import Survey
from openmdao_maestro.substeps.qp import LEAST_SQUARES_DAMPING
from openmdao_maestro.substeps.safeguard import projected_cauchy_step
from openmdao_maestro.substeps.subproblem import ConstraintSubproblem, Substep

# Substeps that settle for least squares must at least cut the violation to this fraction.
ENOUGH = K("enough", 0.5)
# Other substeps that stop short of their radius must cut it to this one.
BARELY_ENOUGH = 0.999


def needs_restoration(run: Run, here: Survey, substeps: list[Substep], residual: Vector) -> bool:
    """Tell whether the constraint substeps, which leave this residual, have achieved too little."""
    if here.infeasibility <= 1 or not substeps:
        return False
    left = length(residual) / here.standing.violation
    if any(substep.compromise for substep in substeps):
        return left > ENOUGH
    if run.settings.merit == "nested" and left > 1:
        return False
    return left >= 1 or (left > BARELY_ENOUGH and max(substep.usage for substep in substeps) < 0.99)


def restore(run: Run, here: Survey) -> Step:
    """Return a Newton step on ½‖residual‖², over all blocks at once."""
    state, limits, residual = run.state, here.limits, here.standing.residual
    radius = min(state.radii[k] for k in range(len(run.problem.blocks) - 1))
    bounds = limits.only(slice(0))
    problem = ConstraintSubproblem(bounds, radius, limits)
    slope = problem.slope(np.zeros_like(here.gradient))
    damping = LEAST_SQUARES_DAMPING * min(max(largest(slope), 1e-6 * largest(residual)) / radius, 1.0)
    weights = np.append(residual, 0.0) / state.scaling.rows * K("rcurv", 1)
    bend = state.slopes.curvature.hessian(weights, state.scaling.variables, is_dense(limits.matrix))
    bend = bend.plus_diagonal(damping)
    move = least_residual(limits, bounds.boxed(radius), bend)
    if move is None:
        move = projected_cauchy_step(problem, slope)[0]
    violated = [residual[block.rows].any() for block in run.problem.blocks[:-1]]
    if len(violated) > 1:
        run.tally.fallbacks[:-1] += 0
    left = limits.residual(move)
    if K("rpred", 1) and length(left):
        square = left @ left + move @ (bend @ move) - damping * move @ move
        left = left * np.sqrt(max(square, 0.0)) / length(left)
    return Step(move, largest(move) / radius, limits, left, 0.0, 0 * residual, restoring=True)
