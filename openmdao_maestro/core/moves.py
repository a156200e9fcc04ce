"""How the state changes after a step that is accepted, and after one that is not."""

import copy
from dataclasses import replace

import numpy as np

from openmdao_maestro.arrays import Mask
from openmdao_maestro.core.ending.diagnosis import contradicts_slopes
from openmdao_maestro.core.judging.plateau import loses_signal
from openmdao_maestro.core.judging.progress import Progress
from openmdao_maestro.core.judging.radii import GOOD_RATIO, Radii
from openmdao_maestro.core.judging.trial import Trial
from openmdao_maestro.core.knowledge.slopes import Slopes
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.state import Point
from openmdao_maestro.core.stepping.step import Step

# A step that loses this many times what it should have gained had its scales wrong.
DISASTER = -1e3
# The share of the first radii with which a run goes on after its final check.
FRESH_RADIUS = 0.1


def advance(run: Run, here: Survey, step: Step, trial: Trial) -> Trial:
    """Move to an accepted point, unless it is on a plateau or cannot be linearized."""
    state, rows, point = run.state, run.state.scaling.rows, trial.point
    assert point is not None
    before = copy.copy(state.slopes)
    fetched = run.fetch(point.x, _rows_worth_linearizing(run, step, point))
    if fetched and step.is_cut and loses_signal(state, point, *fetched):
        return replace(trial, outcome="rejected", ratio=-1.0)
    if fetched:
        state.slopes.take(point.x, *fetched, state.scaling.variables)

    left = run.standing(point.values).violation / here.standing.violation if step.restoring else 0
    error = max(here.optimality / run.settings.tol, here.infeasibility)
    # A good step in a region that is still growing is no crawl, however little it gains.
    growing = step.is_cut and trial.ratio >= GOOD_RATIO and state.radii.factor >= 1
    state.progress.note_step(error, trial.in_noise, 0.0 if growing else left)
    state.progress.striding = step.is_cut and not trial.in_noise
    state.progress.doubts += contradicts_slopes(run, before, point)
    _note_evidence(run, here, before, point)
    # Multipliers from a step that the box cut short say more of the box than of the rows.
    believable = not (step.restoring or step.is_cut)
    state.multipliers = step.multipliers * rows[-1] / rows[:-1] if believable else None
    # Where values cannot judge a step, its ratio means nothing, and the slopes decide.
    ratio = float(not state.progress.idle) if trial.in_noise else trial.ratio
    state.radii.after_acceptance(step.usage, ratio)
    state.merit.leave(here.standing)
    settle(run, point)
    return trial


def retreat(run: Run, step: Step | None, trial: Trial) -> None:
    """Make the next step shorter than one that was rejected, or that the model failed on."""
    state, point = run.state, run.state.point
    if trial.ratio < DISASTER:
        state.scaling.distrust_large_sizes()
    if step and state.scaling.blame(
        run.problem, point.x, run.forgiven(point.values), state.slopes.jacobian, step.move
    ):
        state.relief = min(state.relief, float(state.scaling.steepest[-1]))
        state.merit.forget()
    else:
        state.radii.after_rejection(step.usage if step else 1.0, trial.ratio)


def settle(run: Run, point: Point) -> None:
    """Make a point that has been linearized the current one."""
    state, values = run.state, run.forgiven(point.values)
    state.point = point
    if state.scaling.follow(run.problem, point.x, values, state.slopes.jacobian):
        state.merit.forget()


def restart_at(run: Run, point: Point) -> None:
    """Jump to a point that has been run, and go on from there with nothing held against it."""
    state = run.state
    run.linearize(point.x, np.ones_like(run.problem.linear))
    settle(run, point)
    state.progress = Progress(doubts=state.progress.doubts, escapes=state.progress.escapes)
    state.radii, state.multipliers = Radii(run.plan.radii, FRESH_RADIUS), None
    state.evidence.last_step = np.empty(0)
    state.merit.forget()


def _note_evidence(run: Run, here: Survey, before: Slopes, point: Point) -> None:
    state, scaling = run.state, run.state.scaling
    step = point.x - state.point.x
    pull = here.pull * scaling.rows[-1] / scaling.variables
    state.evidence.note_step(step, scaling.variables, 0.0, pull)


def _rows_worth_linearizing(run: Run, step: Step, point: Point) -> Mask:
    """Return the rows whose derivatives are sure to be needed at a new point."""
    problem = run.problem
    if run.plan.sequential:
        return problem.owners == 0
    if not problem.model.pays_per_row:
        return np.ones_like(problem.linear)
    pressing = (step.multipliers != 0) | (run.excess(point.values) != 0)
    return np.append(pressing, True) | (problem.row_lower == problem.row_upper)
