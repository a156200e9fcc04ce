"""When to stop, and why."""

import numpy as np

from openmdao_maestro._knobs import K
from openmdao_maestro.arrays import EPSILON, largest, length
from openmdao_maestro.core.moves import insist
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.solution import Status
from openmdao_maestro.core.step import Step
from openmdao_maestro.core.survey import Survey, survey

# A variable or an objective that grows this many times beyond its first size is running away.
RUNAWAY = 1e15
# So many sweeps in a row without a measurable gain mean that there will be none.
PATIENCE = 5
# A step shorter than this, in scaled variables, changes little more than rounding does.
SHORTEST = 1e-14
# If noise or round-off stops the run within this many times `tol`, it has converged.
NOISE_ALLOWANCE = 100.0
# The violation is at a minimum if a step inside the region can remove less than this share of it.
STATIONARY = K("stationary", 1e-6)


def confirmed_survey(run: Run) -> Survey:
    """Survey the current point. If it looks optimal, look again with all derivatives taken there."""
    here, point = survey(run), run.state.point
    for _ in range(point.values.size):
        needed = np.append(here.multipliers[: here.limits.row_count] != 0, True)
        stale = needed & ~run.problem.linear & ~run.state.slopes.taken_at(point.x)
        if not (stale.any() and _is_optimal(run, here, NOISE_ALLOWANCE)):
            break
        insist(lambda rows=stale: run.linearize(point, rows))  # type: ignore[misc]
        here = survey(run)
    return here


def verdict(run: Run, here: Survey) -> Status | None:
    """Return why the run ends at the current point, or None if it goes on."""
    if _is_optimal(run, here, 1.0):
        return Status.CONVERGED
    if runaway(run) is not None and largest(here.standing.residual) <= 1e-3:
        return Status.UNBOUNDED
    if len(run.tally.history) > run.settings.maxiter:
        return Status.ITERATION_LIMIT
    return None


def dead_end(run: Run, here: Survey, step: Step) -> Status | None:
    """Return why a step is not worth trying, or None if it is."""
    feasible = run.is_feasible(run.state.point)
    if step.restoring and not feasible:
        gain = 1 - length(step.residual) / here.standing.violation
        if gain <= STATIONARY * min(1.0, run.state.radii[0]):
            return Status.INFEASIBLE
    if largest(step.move) > SHORTEST and run.state.idle < PATIENCE:
        return None
    if feasible and here.optimality <= NOISE_ALLOWANCE * run.settings.tol:
        return Status.CONVERGED
    recent = run.tally.history[-PATIENCE:]
    if all(record.outcome == "failed" for record in recent):
        return Status.EVALUATION_FAILED
    return Status.INFEASIBLE if step.restoring and not feasible else Status.STALLED


def runaway(run: Run) -> int | None:
    """Return the variable that has grown beyond all reason, if one has."""
    growth = np.abs(run.state.point.x) / np.maximum(np.abs(run.problem.start), 1.0)
    growth[np.isfinite(run.problem.upper - run.problem.lower)] = 0.0
    return int(growth.argmax()) if growth.max() > RUNAWAY else None


def _is_optimal(run: Run, here: Survey, allowance: float) -> bool:
    return here.infeasibility <= allowance and here.optimality <= allowance * run.settings.tol
