"""Before convergence is claimed: see by values that the objective rises all round.

Each check costs a run or two, and is skipped where the last steps have already shown its result.
"""

import numpy as np

from openmdao_maestro.arrays import Mask, Vector, largest
from openmdao_maestro.core.ending.evidence import Evidence
from openmdao_maestro.core.ending.probes import Probes
from openmdao_maestro.core.ending.symmetry import way_off_a_saddle
from openmdao_maestro.core.knowledge.evaluator import Evaluator
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.point import Point
from openmdao_maestro.core.knowledge.scaling import plain_sizes
from openmdao_maestro.core.knowledge.survey import Survey

# A variable is in place if it is within this fraction of its own size of where its slope vanishes,
# or if the limits take up all but this fraction of its slope.
IN_PLACE = 1e-3
# Only a step this short shows how the slopes change here.
LOCAL = 0.03
# A slope that a step has cut to this fraction is on its way to zero.
SHRINKING = 0.7
# A slope this small, beside the objective's scale, is round-off.
FLAT = 1e-13
# A run that stopped too soon goes on until its optimality has fallen to this fraction, or for
# so many sweeps, before it is checked again.
FURTHER, EXTENSION = 1e-3, 20
# On a slope that never ends but levels off, that could go on for ever.
MOST_EXTENSIONS = 3


def better_point(
    known: Known, evaluator: Evaluator, here: Survey, evidence: Evidence, sweeps: int
) -> Point | None:
    """Return a point to go on from, unless values bear out that this one is optimal."""
    objective, probes = float(known.point.values[-1]), Probes(known, evaluator, here, evidence)
    if known.problem.linear[-1] and not here.gradient.any():  # equations have no objective
        return None
    # If the last better point led back here, it was better only by breaking a limit.
    if objective >= evidence.last_claim - probes.noise * known.scaling.rows[-1]:
        return None
    evaluator.keep(known.point)
    flat = np.abs(here.pull) <= FLAT * np.maximum(here.terms, probes.scale)
    doubtful = probes.free & ~flat & ~_in_place(known, evidence, here, probes.own)
    if evidence.refuted < MOST_EXTENSIONS and (point := _downhill(here, probes, doubtful)):
        evidence.demand(FURTHER * here.optimality, sweeps + EXTENSION)
        # What was learned on the way held the steps back, so it does not apply here.
        known.start_over(known.scaling.variables * probes.own)
        return point
    start = known.problem.first_point
    travel = (known.point.x - start) / plain_sizes(known.problem, start)
    return way_off_a_saddle(probes, travel, flat)


def _downhill(here: Survey, probes: Probes, doubtful: Mask) -> Point | None:
    """Move the variables that may not be in place, and return the point if that is a gain."""
    slopes = here.pull * probes.own * doubtful
    if not slopes.any():
        return None
    move = probes.allowed(-slopes * probes.own * (2 * IN_PLACE / largest(slopes)))
    point, rise = probes.visit(move) if move.any() else (None, 0.0)
    return point if rise < -probes.noise else None


def _in_place(known: Known, evidence: Evidence, here: Survey, own: Vector) -> Mask:
    """Return the variables that are known to be near their best, each judged in its own terms."""
    now = np.abs(here.pull)
    balanced = now <= IN_PLACE * here.terms
    sizes = own * known.scaling.variables
    if not evidence.last_step.size or (stride := largest(evidence.last_step / sizes)) > LOCAL:
        return balanced
    before = np.abs(evidence.last_pull) * known.scaling.variables / known.scaling.rows[-1]
    near = now * stride <= IN_PLACE * (before - now)
    return balanced | ((now <= SHRINKING * before) & near)
