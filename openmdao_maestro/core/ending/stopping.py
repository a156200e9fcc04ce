"""When to stop, and why."""

from functools import partial

import numpy as np

from openmdao_maestro.arrays import largest, length
from openmdao_maestro.core.ending.diagnosis import find_wrong_derivative
from openmdao_maestro.core.knowledge.evaluator import insist
from openmdao_maestro.core.knowledge.survey import Survey, survey
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.solution import Status
from openmdao_maestro.core.stepping.step import Step

# A variable that grows this many times beyond its start, with the rows this nearly met in scaled
# terms, is running away.
RUNAWAY = 1e15
# So is the fastest-growing variable once the objective is below this, and far below its start.
BOTTOMLESS = -1e20
ROUGHLY_FEASIBLE = 1e-3
# So many steps in a row that are lost in noise, fail, or crawl, mean that more will not help.
PATIENCE = 5
# After so many steps that contradict the derivatives, a few runs are spent on checking those.
MANY_DOUBTS = 10
# A step shorter than this, in scaled variables, changes little more than rounding does.
SHORTEST = 1e-14
# If noise or round-off stops the run within this many times `tol`, it has converged.
NOISE_ALLOWANCE = 100.0
# A run that still gains by full strides is on a long, gentle slope, or its scales are too small.
# Its slope must be this many times below `tol` to end it.
STRIDING_STRICTNESS = 1e3
# The violation is at a minimum if a step can remove less than this share of it.
STATIONARY = 1e-6
# The same, after a long crawl.
NEARLY_STATIONARY = 1e-4


def confirmed_survey(run: Run) -> Survey:
    """Survey the current point. If it looks optimal, make sure with derivatives taken there."""
    while True:
        here = survey(run)
        stale = run.stale_rows() & np.append(here.row_multipliers != 0, True)
        if not (stale.any() and _is_optimal(run, here)):
            return here
        insist(partial(run.linearize, run.state.point.x, stale))


def verdict(run: Run, here: Survey) -> Status | None:
    """Return why the run ends at the current point, or None if it goes on."""
    progress = run.state.progress
    if _is_optimal(run, here):
        return Status.CONVERGED
    if runaway(run) is not None and largest(here.standing.residual) <= ROUGHLY_FEASIBLE:
        return Status.UNBOUNDED
    if len(run.tally.history) > run.settings.maxiter:
        return Status.ITERATION_LIMIT
    if progress.doubts >= MANY_DOUBTS:
        if find_wrong_derivative(run):
            return Status.STALLED
        progress.doubts = 0
    return None


def dead_end(run: Run, here: Survey, step: Step) -> Status | None:
    """Return why a step is not worth trying, or None if it is."""
    state, progress = run.state, run.state.progress
    feasible = run.is_feasible(state.point)
    stuck = largest(step.move) <= SHORTEST or progress.idle >= PATIENCE
    if stuck and all(record.outcome == "failed" for record in run.tally.history[-PATIENCE:]):
        return Status.EVALUATION_FAILED
    if step.restoring and not feasible:
        gain = 1 - length(step.residual) / here.standing.violation
        # While a jump is still to be had, a crawl is reason enough to take it.
        crawling = progress.crawls > PATIENCE and (progress.may_escape or gain < NEARLY_STATIONARY)
        stationary = gain <= STATIONARY * min(1.0, state.radii.least())
        return Status.INFEASIBLE if stuck or crawling or stationary else None
    if not stuck:
        return None
    nearly_optimal = feasible and here.optimality <= NOISE_ALLOWANCE * run.settings.tol
    return Status.CONVERGED if nearly_optimal else Status.STALLED


def runaway(run: Run) -> int | None:
    """Return the variable that has grown beyond all reason, if one has."""
    growth = np.abs(run.state.point.x) / np.maximum(np.abs(run.problem.start), 1.0)
    growth[np.isfinite(run.problem.upper - run.problem.lower)] = 0.0
    objective, unit = run.state.point.values[-1], run.state.scaling.rows[-1]
    bottomless = objective < min(BOTTOMLESS, -RUNAWAY * unit) and growth.any()
    return int(growth.argmax()) if bottomless or growth.max() > RUNAWAY else None


def _is_optimal(run: Run, here: Survey) -> bool:
    strictness = STRIDING_STRICTNESS if run.state.progress.striding else 1.0
    evidence, goal = run.state.evidence, run.settings.tol / strictness
    if len(run.tally.history) < min(evidence.goal_ends, run.settings.maxiter):
        goal = min(goal, evidence.goal)
    return here.infeasibility <= 1 and here.optimality <= goal
