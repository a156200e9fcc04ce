"""Before convergence is claimed: see by values that the objective rises all round.

Each check costs a run or two, and is skipped where the last steps have already shown its result.
"""

import numpy as np

from openmdao_maestro.arrays import Mask, Vector, largest
from openmdao_maestro.core.ending.probes import Probes
from openmdao_maestro.core.ending.symmetry import way_off_a_saddle
from openmdao_maestro.core.knowledge.curvature import Curvature
from openmdao_maestro.core.knowledge.scaling import plain_sizes
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.moves import restart_at
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.state import Point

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


def survives_check(run: Run, here: Survey) -> bool:
    """Tell whether values bear out that the point is optimal. If not, move to a better one."""
    state, evidence = run.state, run.state.evidence
    objective, probes = float(state.point.values[-1]), Probes(run, here)
    if run.problem.linear[-1] and not here.gradient.any():  # equations have no objective
        return True
    # If the last better point led back here, it was better only by breaking a limit.
    if objective >= evidence.last_claim - probes.noise * state.scaling.rows[-1]:
        return True
    run.keep(state.point)
    flat = np.abs(here.pull) <= FLAT * np.maximum(here.terms, probes.scale)
    try:
        if evidence.refuted < MOST_EXTENSIONS and (point := _downhill(run, here, probes, flat)):
            evidence.goal = FURTHER * here.optimality
            evidence.goal_ends = len(run.tally.history) + EXTENSION
            # What was learned on the way held the steps back, so it does not apply here.
            state.scaling.variables = state.scaling.variables * probes.own
            state.slopes.curvature = Curvature.unknown(*state.slopes.jacobian.shape)
        else:
            start = run.problem.first_point
            travel = (state.point.x - start) / plain_sizes(run.problem, start)
            point = way_off_a_saddle(probes, travel, flat)
        if point is None:
            return True
        restart_at(run, point)
    except EvaluationError:
        return True
    evidence.refuted, evidence.last_claim = evidence.refuted + 1, objective
    return False


def _downhill(run: Run, here: Survey, probes: Probes, flat: Mask) -> Point | None:
    """Move the variables that may not be in place, and return the point if that is a gain."""
    doubtful = probes.free & ~flat & ~_in_place(run, here, probes.own)
    slopes = here.pull * probes.own * doubtful
    if not slopes.any():
        return None
    move = probes.allowed(-slopes * probes.own * (2 * IN_PLACE / largest(slopes)))
    point, rise = probes.visit(move) if move.any() else (None, 0.0)
    return point if rise < -probes.noise else None


def _in_place(run: Run, here: Survey, own: Vector) -> Mask:
    """Return the variables that are known to be near their best, each judged in its own terms."""
    state, evidence, now = run.state, run.state.evidence, np.abs(here.pull)
    balanced = now <= IN_PLACE * here.terms
    sizes = own * state.scaling.variables
    if not evidence.last_step.size or (stride := largest(evidence.last_step / sizes)) > LOCAL:
        return balanced
    before = np.abs(evidence.last_pull) * state.scaling.variables / state.scaling.rows[-1]
    near = now * stride <= IN_PLACE * (before - now)
    return balanced | ((now <= SHRINKING * before) & near)
