"""A sweep on a corner: one substep for all constraints and one for the objective, with the cuts."""

from dataclasses import replace

import numpy as np

from openmdao_maestro.algebra.hessian import Hessian
from openmdao_maestro.algebra.polyhedron import Polyhedron
from openmdao_maestro.arrays import Mask, Vector, largest, length
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.sides import Side
from openmdao_maestro.core.knowledge.survey import Survey, linear_model
from openmdao_maestro.core.stepping.correction import LONGEST
from openmdao_maestro.core.stepping.cuts import Cuts
from openmdao_maestro.core.stepping.restoration import BARELY_ENOUGH
from openmdao_maestro.core.stepping.step import Step
from openmdao_maestro.substeps.qp import QP
from openmdao_maestro.substeps.safeguard import take_substep
from openmdao_maestro.substeps.subproblem import ConstraintSubproblem, ObjectiveSubproblem


def ridge_step(
    known: Known, here: Survey, cuts: Cuts, kinked: Mask, radius: float
) -> tuple[Step, list[Side]]:
    """Return the trial step, and the sides besides the base that shaped it."""
    slopes, plain = linear_model(known, known.point.values, cuts.base.jacobian)
    multipliers, shares = cuts.balance(known)
    for _ in range(2):  # the curvature depends on which pieces the step comes to rest on
        hessian = cuts.hessian(known, kinked, multipliers, shares)
        whole, usage, found = _substeps(here, cuts, slopes, plain, hessian, radius)
        if found is not None:
            multipliers, shares = cuts.shares(found)
    move, rises = whole[:-1], cuts.rises(whole[:-1])
    residual = plain.shifted(rises[:-1]).residual(move)
    decrease = -float(slopes @ move + rises[-1] + 0.5 * whole @ (hessian @ whole))

    step = move * known.scaling.variables
    bends = cuts.base.curvature.second_order(step) + known.slopes.curvature.second_order(step)
    curved = plain.shifted((bends / known.scaling.rows)[:-1])
    better = _substeps(here, cuts.bent(known, move), slopes, curved, hessian, radius)[0][:-1]
    if length(better - move) <= LONGEST * length(move):
        move = better
    # A rejected step is corrected from the blended slopes. They agree with the cuts at its end.
    offsets = plain.matrix @ whole[:-1] + rises[:-1] - here.limits.matrix @ move
    limits, restoring = here.limits.shifted(offsets), _is_stuck(here, residual)
    trial = Step(move, usage, limits, residual, decrease, multipliers, restoring, True, offsets)
    return replace(trial, decrease=0.0) if restoring else trial, cuts.holding(shares)


def _substeps(
    here: Survey, cuts: Cuts, slopes: Vector, plain: Polyhedron, hessian: Hessian, radius: float
) -> tuple[Vector, float, Vector | None]:
    """Return the move with the objective's rise, its usage of the radius, and any multipliers."""
    gradient, limits = cuts.enlarged(slopes, plain)
    move, usage = np.zeros(gradient.size), 0.0
    if limits.residual().any():
        first = take_substep(QP(), ConstraintSubproblem(limits.only(slice(0)), radius, limits))
        move, usage = first.step, first.usage
        move[-1] = (cuts.rises(move[:-1])[-1] - cuts.rises(0 * slopes)[-1]) / gradient[-1]
    if _is_stuck(here, plain.shifted(cuts.rises(move[:-1])[:-1]).residual(move[:-1])):
        return move, usage, None
    region, slope = limits.seen_from(move).relaxed(), gradient + hessian @ move
    last = take_substep(
        QP(), ObjectiveSubproblem(region, radius, slope, hessian, move, largest(here.pull))
    )
    return move + last.step, max(usage, last.usage), last.multipliers


def _is_stuck(here: Survey, residual: Vector) -> bool:
    return here.infeasibility > 1 and length(residual) > BARELY_ENOUGH * here.standing.violation
