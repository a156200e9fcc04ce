"""Replace a sweep's step by the minimum of a better model, within the same trust region."""

import warnings
from dataclasses import replace

import numpy as np

from openmdao_maestro.arrays import largest, length
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.problem import Problem
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.stepping.correction import anticipate
from openmdao_maestro.core.stepping.step import Step
from openmdao_maestro.core.stepping.surrogates.cheap import cheap_values
from openmdao_maestro.core.stepping.surrogates.inner_run import minimize_surrogate
from openmdao_maestro.core.stepping.surrogates.secants import remember_slopes
from openmdao_maestro.core.stepping.surrogates.stand_ins import compare_stand_ins, trusted_stand_ins
from openmdao_maestro.core.stepping.surrogates.surrogate import Surrogate

# Curvature added as a fraction of slope / radius, lest unexplored directions run to the corners.
# It is less than a sweep's, since here some of the true curvature is known.
DAMPING = 0.03
# A predicted violation below this share of the tolerance is round-off.
NEGLIGIBLE = 1e-3


def refine(run: Run, here: Survey, step: Step) -> Step:
    """Return the step to try in place of the sweep's.

    Raises:
        EvaluationError: If a cheap block fails there, which spares the others the attempt.
    """
    if not (run.problem.stand_ins or run.plan.cheap.any()):
        return step
    if run.plan.sequential:
        warnings.warn(
            "Options 'cheap' and 'low_fidelity' have no effect on a sequential sweep. "
            "Set sweep='auto' to use them.",
            stacklevel=2,
        )
        return step
    state, memory = run.state, run.state.surrogates
    radius = max(state.radii[-1], largest(step.move))
    if np.array_equal(state.point.x, memory.x):
        # The last surrogate has failed here. Go no farther than has been seen to work.
        reach = min(radius, memory.stride)
    else:
        reach = radius
        _learn_from_new_point(run)
    knows_more = (run.plan.cheap & ~run.problem.linear).any() or trusted_stand_ins(run)
    if knows_more and (better := _surrogate_step(run, here, step, reach)):
        return replace(better, usage=largest(better.move) / radius)
    if run.plan.cheap.any():
        step = replace(anticipate(run, step), final=True)
        cheap_values(run, run.moved(step.move))
    return step


def _learn_from_new_point(run: Run) -> None:
    x, memory = run.state.point.x, run.state.surrogates
    if memory.x.size:
        memory.stride = largest((x - memory.x) / run.state.scaling.variables)
    memory.x = x
    if run.problem.stand_ins:
        compare_stand_ins(run)
    if run.plan.cheap.any():
        remember_slopes(run)


def _surrogate_step(run: Run, here: Survey, step: Step, radius: float) -> Step | None:
    """Return the step to the surrogate's minimum, or None if that promises no gain."""
    state, rows, variables = run.state, run.state.scaling.rows, run.state.scaling.variables
    damping = DAMPING * largest(here.pull) / radius
    surrogate = Surrogate(
        run, step.multipliers * rows[-1] / rows[:-1], damping * rows[-1] / variables**2
    )
    local = replace(_local_problem(run, here, step, radius), model=surrogate)
    if (minimum := minimize_surrogate(run, here, local, radius)) is None:
        return None

    point, multipliers = minimum
    move, predicted = (point.x - state.point.x) / variables, run.standing(point.values)
    multipliers = multipliers * rows[:-1] / rows[-1]
    decrease = here.standing.objective - predicted.objective + 0.5 * damping * float(move @ move)
    relief = here.standing.violation - predicted.violation
    if relief <= 0 and (step.restoring or decrease + length(multipliers) * relief <= 0):
        return None
    # A rejected step is corrected from linear models. These agree with the surrogate at its end.
    offsets = ((point.values - state.point.values) / rows)[:-1] - here.limits.matrix @ move
    better = replace(
        step,
        move=move,
        limits=here.limits.shifted(offsets),
        offsets=offsets,
        residual=predicted.residual,
        final=True,
    )
    return better if step.restoring else replace(better, decrease=decrease, multipliers=multipliers)


def _local_problem(run: Run, here: Survey, step: Step, radius: float) -> Problem:
    """Return the problem within the trust region, as nearly feasible as the sweep found it."""
    problem, box = run.problem, np.full(step.move.size, radius)
    share = min(1.0, radius / largest(step.move))  # of the sweep's step, that fits in the region
    residual = share * step.residual + (1 - share) * here.standing.residual
    left = residual * run.state.scaling.rows[:-1]
    matters = (np.abs(left) > NEGLIGIBLE * run.plan.feasibility_tol) & (not step.restoring)
    allowed, equal = np.append(left * matters, 0.0), problem.row_lower == problem.row_upper
    return replace(
        problem,
        start=run.state.point.x,
        lower=run.moved(-box),
        upper=run.moved(box),
        row_lower=problem.row_lower + np.where(equal, allowed, np.minimum(allowed, 0.0)),
        row_upper=problem.row_upper + np.where(equal, allowed, np.maximum(allowed, 0.0)),
        stand_ins=(),
    )
