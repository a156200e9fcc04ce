"""Replace a sweep's step by the minimum of a better model, within the same trust region."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from openmdao_maestro.arrays import Vector, largest, length
from openmdao_maestro.core.knowledge.point import Point
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.problem import Problem
from openmdao_maestro.core.stepping.correction import anticipate
from openmdao_maestro.core.stepping.step import Step
from openmdao_maestro.core.stepping.surrogates.aids import Aids
from openmdao_maestro.core.stepping.surrogates.cheap import cheap_values
from openmdao_maestro.core.stepping.surrogates.composite import follow_links, has_links
from openmdao_maestro.core.stepping.surrogates.secants import remember_slopes
from openmdao_maestro.core.stepping.surrogates.stand_ins import compare_stand_ins, trusted_stand_ins
from openmdao_maestro.core.stepping.surrogates.surrogate import Surrogate

# Curvature added as a fraction of slope / radius, lest unexplored directions run to the corners.
# It is less than a sweep's, since here some of the true curvature is known.
DAMPING = 0.03
# A predicted violation below this share of the tolerance is round-off.
NEGLIGIBLE = 1e-3

# From a problem and a radius to its minimum and multipliers, or None if that is out of reach.
Minimizer = Callable[[Problem, float], tuple[Point, Vector] | None]


def refine(aids: Aids, here: Survey, step: Step, radius: float, minimize: Minimizer) -> Step:
    """Return the step to try in place of the sweep's.

    Raises:
        EvaluationError: If a cheap block fails there, which spares the others the attempt.
    """
    memory = aids.memory
    radius = max(radius, largest(step.move))
    if np.array_equal(aids.known.point.x, memory.x):
        # The last surrogate has failed here. Go no farther than has been seen to work.
        reach = min(radius, memory.stride)
    else:
        reach = radius
        _learn_from_new_point(aids)
    bent = (aids.cheap & ~aids.known.problem.linear).any()
    knows_more = bent or has_links(aids) or trusted_stand_ins(aids)
    if knows_more and (better := _surrogate_step(aids, here, step, reach, minimize)):
        return replace(better, usage=largest(better.move) / radius)
    if aids.cheap.any():
        step = replace(anticipate(aids.known, step), final=True)
        cheap_values(aids, aids.known.moved(step.move))
    return step


def _learn_from_new_point(aids: Aids) -> None:
    x, memory = aids.known.point.x, aids.memory
    if memory.x.size:
        memory.stride = largest((x - memory.x) / aids.known.scaling.variables)
    memory.x = x
    if aids.known.problem.stand_ins:
        compare_stand_ins(aids)
    follow_links(aids)
    if aids.cheap.any():
        remember_slopes(aids)


def _surrogate_step(
    aids: Aids, here: Survey, step: Step, radius: float, minimize: Minimizer
) -> Step | None:
    """Return the step to the surrogate's minimum, or None if that promises no gain."""
    rows, variables = aids.known.scaling.rows, aids.known.scaling.variables
    damping = DAMPING * largest(here.pull) / radius
    surrogate = Surrogate(
        aids, step.multipliers * rows[-1] / rows[:-1], damping * rows[-1] / variables**2
    )
    local = replace(_local_problem(aids, here, step, radius), model=surrogate, loops=None)
    if (minimum := minimize(local, radius)) is None:
        return None

    point, multipliers = minimum
    move, predicted = (point.x - aids.known.point.x) / variables, aids.known.standing(point.values)
    multipliers = multipliers * rows[:-1] / rows[-1]
    decrease = here.standing.objective - predicted.objective + 0.5 * damping * float(move @ move)
    relief = here.standing.violation - predicted.violation
    if relief <= 0 and (step.restoring or decrease + length(multipliers) * relief <= 0):
        return None
    # A rejected step is corrected from linear models. These agree with the surrogate at its end.
    offsets = ((point.values - aids.known.point.values) / rows)[:-1] - here.limits.matrix @ move
    better = replace(
        step,
        move=move,
        limits=here.limits.shifted(offsets),
        offsets=offsets,
        residual=predicted.residual,
        final=True,
    )
    return better if step.restoring else replace(better, decrease=decrease, multipliers=multipliers)


def _local_problem(aids: Aids, here: Survey, step: Step, radius: float) -> Problem:
    """Return the problem within the trust region, as nearly feasible as the sweep found it."""
    problem, box = aids.known.problem, np.full(step.move.size, radius)
    share = min(1.0, radius / largest(step.move))  # of the sweep's step, that fits in the region
    residual = share * step.residual + (1 - share) * here.standing.residual
    left = residual * aids.known.scaling.rows[:-1]
    matters = (np.abs(left) > NEGLIGIBLE * aids.known.tolerance) & (not step.restoring)
    allowed, equal = np.append(left * matters, 0.0), problem.row_lower == problem.row_upper
    return replace(
        problem,
        start=aids.known.point.x,
        lower=aids.known.moved(-box),
        upper=aids.known.moved(box),
        row_lower=problem.row_lower + np.where(equal, allowed, np.minimum(allowed, 0.0)),
        row_upper=problem.row_upper + np.where(equal, allowed, np.maximum(allowed, 0.0)),
        stand_ins=(),
        tail=None,
    )
