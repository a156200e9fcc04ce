"""When to stop, and why."""

from functools import partial

import numpy as np

from openmdao_maestro.arrays import dense, largest, length
from openmdao_maestro.core.ending.evidence import Evidence
from openmdao_maestro.core.judging.progress import Progress
from openmdao_maestro.core.judging.radii import Radii
from openmdao_maestro.core.knowledge.evaluator import Evaluator, insist
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.survey import Survey, survey
from openmdao_maestro.core.settings import Settings
from openmdao_maestro.core.solution import Status, SweepRecord
from openmdao_maestro.core.stepping.step import Step

# A variable that grows this many times beyond its start, with the rows met to within so many
# typical moves, is running away.
RUNAWAY = 1e15
# So is the fastest-growing variable once the objective is below this, and far below its start.
BOTTOMLESS = -1e20
ROUGHLY_FEASIBLE = 1.0
# So many steps in a row that are lost in noise, fail, or crawl, mean that more will not help.
PATIENCE = 5
# A design is optimal to within the noise if its slope is at most so many times the slope's error.
# Where no step makes progress any more, it may be the second number.
BLURRED, STUCK_AND_BLURRED = 4.0, 30.0
# However great the noise, a slope beyond this is not optimal.
NEVER_OPTIMAL = 0.03
# A step shorter than this, in scaled variables, changes little more than rounding does.
SHORTEST = 1e-14
# An objective that such a step still changes by this share of its scale has no floor.
PLUNGE = 1e-2
# If noise or round-off stops the run within this many times `tol`, it has converged.
NOISE_ALLOWANCE = 100.0
# A run that still gains by full strides is on a long, gentle slope, or its scales are too small.
# Its slope must be this many times below `tol` to end it.
STRIDING_STRICTNESS = 1e3
# The violation is at a minimum if a step can remove less than this share of it.
STATIONARY = 1e-9
# The same, after a long crawl.
NEARLY_STATIONARY = 1e-4


def goal(settings: Settings, progress: Progress, evidence: Evidence, sweeps: int) -> float:
    """Return the optimality at which the run may end, after so many sweeps."""
    usual = settings.tol / (STRIDING_STRICTNESS if progress.striding else 1.0)
    extended = sweeps < min(evidence.goal_ends, settings.maxiter)
    return min(usual, evidence.goal) if extended else usual


def confirmed_survey(known: Known, evaluator: Evaluator, goal: float) -> Survey:
    """Survey the current point. If it looks optimal, make sure with derivatives taken there."""
    while True:
        here = survey(known)
        stale = known.stale_rows() & np.append(here.row_multipliers != 0, True)
        if not (stale.any() and _is_optimal(here, goal)):
            return here
        insist(partial(known.linearize, evaluator, known.point.x, stale))


def verdict(known: Known, here: Survey, goal: float, sweeps_left: int) -> Status | None:
    """Return why the run ends at the current point, or None if it goes on."""
    if _is_optimal(here, goal):
        return Status.CONVERGED
    if runaway(known) is not None and largest(here.standing.residual) <= ROUGHLY_FEASIBLE:
        return Status.UNBOUNDED
    return Status.ITERATION_LIMIT if sweeps_left < 0 else None


def dead_end(
    known: Known,
    progress: Progress,
    radii: Radii,
    here: Survey,
    step: Step,
    history: list[SweepRecord],
    tol: float,
) -> Status | None:
    """Return why a step is not worth trying, or None if it is."""
    feasible = known.is_feasible(known.point)
    scaling = known.scaling  # whose sizes a variable may have left far above it
    size = largest(step.move * scaling.variables / scaling.own_sizes(known.point.x))
    stuck = size <= SHORTEST or progress.idle >= PATIENCE
    if stuck and all(record.outcome == "failed" for record in history[-PATIENCE:]):
        plunges = feasible and pole(known) is not None  # and fails on the pole itself
        return Status.UNBOUNDED if plunges else Status.EVALUATION_FAILED
    if step.restoring and not feasible:
        # A short step gains little wherever it is taken.
        gain = (1 - length(step.residual) / here.standing.violation) / min(1.0, radii.least())
        # While a jump is still to be had, a crawl is reason enough to take it.
        crawling = progress.crawls > PATIENCE and (progress.may_escape or gain < NEARLY_STATIONARY)
        stationary = gain <= STATIONARY
        return Status.INFEASIBLE if stuck or crawling or stationary else None
    if not stuck:
        return None
    # With noisy values, the model's own derivatives need be no better than differences could be.
    grain = known.gauge().grain(known.noise.levels > 0)
    blur = _excused(max(here.blur, grain ** (2 / 3)), STUCK_AND_BLURRED)
    nearly_optimal = feasible and here.optimality <= max(NOISE_ALLOWANCE * tol, blur)
    if feasible and not nearly_optimal and pole(known) is not None:
        return Status.UNBOUNDED
    return Status.CONVERGED if nearly_optimal else Status.STALLED


def runaway(known: Known) -> int | None:
    """Return the variable that has grown beyond all reason, if one has."""
    growth = np.abs(known.point.x) / np.maximum(np.abs(known.problem.start), 1.0)
    growth[np.isfinite(known.problem.upper - known.problem.lower)] = 0.0
    objective, unit = known.point.values[-1], known.scaling.rows[-1]
    bottomless = objective < min(BOTTOMLESS, -RUNAWAY * unit) and growth.any()
    return int(growth.argmax()) if bottomless or growth.max() > RUNAWAY else None


def pole(known: Known) -> int | None:
    """Return the variable in which the objective plunges, as a logarithm does at zero, if any."""
    drops = np.abs(dense(known.slopes.jacobian[-1:])[0]) * known.scaling.variables * SHORTEST
    return int(drops.argmax()) if drops.max() > PLUNGE * known.scaling.rows[-1] else None


def _is_optimal(here: Survey, goal: float) -> bool:
    return here.infeasibility <= 1 and here.optimality <= max(goal, _excused(here.blur, BLURRED))


def _excused(blur: float, times: float) -> float:
    """Return the optimality that errors excuse. Those beyond the slopes themselves show nothing."""
    return min(times * blur, NEVER_OPTIMAL) if blur < 1 else 0.0
