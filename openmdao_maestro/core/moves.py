"""How the state changes after a step that is accepted, and after one that is not."""

import copy
from dataclasses import replace

import numpy as np

from openmdao_maestro.arrays import Mask, largest
from openmdao_maestro.core.ending.trapezoid import Trapezoid
from openmdao_maestro.core.judging.plateau import loses_signal
from openmdao_maestro.core.judging.poles import jumps_pole
from openmdao_maestro.core.judging.progress import SHORT_STEP, Progress
from openmdao_maestro.core.judging.radii import GOOD_RATIO, Radii
from openmdao_maestro.core.judging.trial import Trial
from openmdao_maestro.core.knowledge.evaluator import Evaluator
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.point import Point
from openmdao_maestro.core.knowledge.sides import Side
from openmdao_maestro.core.knowledge.slopes import Departure
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.problem import Problem
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.state import State
from openmdao_maestro.core.stepping.step import Step

# A step that loses this many times what it should have gained had its scales wrong.
DISASTER = -1e3
# The share of the first radii with which a run goes on after its final check.
FRESH_RADIUS = 0.1
# A bound that takes up this share of a variable's slopes still does after so short a step.
FIRM, SHORT = 0.3, 0.1


def advance(run: Run, here: Survey, step: Step, trial: Trial) -> Trial:
    """Move to an accepted point, unless it is on a plateau or cannot be linearized."""
    state, known, point = run.state, run.state.known, trial.point
    assert point is not None
    before = copy.copy(known.slopes)
    departure = None if run.plan.sequential else before.departure(point.x - known.point.x)
    wanted = _rows_worth_linearizing(known, run.plan.sequential, step, point)
    if trial.size > SHORT:  # the run is on its way again
        known.differences.steps.choose_kind(central=False)
    held = None if run.plan.sequential else _firmly_held(here, step)
    if fetched := known.fetch(run.evaluator, point.x, wanted, held):
        if loses_signal(known, point, *fetched) or jumps_pole(known, point, *fetched):
            return replace(trial, outcome="rejected", ratio=-1.0)
        known.take(point.x, *fetched)

    rule, pressing = Trapezoid.of(known, before, point), _pressing(known.problem, step, point)
    if (rule.contradicted & pressing).any():
        state.progress.note_doubt(trial.size)
    elif (rule.creased & pressing).any() and trial.size <= SHORT_STEP:
        state.corner.note_sign(Side.new(known.point, before.jacobian))
    state.evidence.note_misses(point.x - known.point.x, rule.sizes, rule.worst)
    arrive(state, here, step, trial, run.settings.tol, departure)
    return trial


def arrive(
    state: State,
    here: Survey,
    step: Step,
    trial: Trial,
    tol: float,
    departure: Departure | None = None,
) -> None:
    """Make an accepted point the current one, and take in how the step went."""
    known, point, rows = state.known, trial.point, state.known.scaling.rows
    assert point is not None
    left = known.standing(point.values).violation / here.standing.violation if step.restoring else 0
    error = max(here.optimality / tol, here.infeasibility)
    # A good step in a region that is still growing is no crawl, however little it gains.
    growing = step.is_cut and trial.ratio >= GOOD_RATIO and state.radii.factor >= 1
    state.progress.note_step(error, trial.in_noise, 0.0 if growing else left, step.is_cut)
    state.evidence.note_step(
        point.x - known.point.x, here.pull * rows[-1] / known.scaling.variables
    )
    # Multipliers from a step that the box cut short say more of the box than of the rows.
    believable = not (step.restoring or step.is_cut)
    state.multipliers = step.multipliers * rows[-1] / rows[:-1] if believable else None
    # Where values cannot judge a step, its ratio means nothing, and the slopes decide.
    ratio = float(not state.progress.idle) if trial.in_noise else trial.ratio
    state.radii.after_acceptance(step.usage, ratio)
    state.merit.leave(here.standing)
    settle(state, point, departure)


def retreat(state: State, step: Step | None, trial: Trial) -> None:
    """Make the next step shorter than one that was rejected, or that the model failed on."""
    if trial.point is not None:
        state.progress.note_rejection(trial.size, trial.ratio)
        if trial.size <= SHORT_STEP:
            state.corner.note_sign(trial.point)
    if trial.ratio < DISASTER:
        state.known.scaling.distrust_large_sizes()
    if step and state.known.blame_scales(step.move):
        state.merit.forget()
    else:
        state.radii.after_rejection(step.usage if step else 1.0, trial.ratio)


def settle(state: State, point: Point, departure: Departure | None = None) -> None:
    """Make a point that has been linearized the current one."""
    if state.known.move_to(point, departure):
        state.merit.forget()


def renew(state: State, radius: float = 1.0, jumps: int = 0) -> None:
    """Go on with this share of the first radii, and with nothing held against the run."""
    old = state.progress
    state.progress = Progress(doubts=old.doubts, escapes=old.escapes + jumps, checks=old.checks)
    state.radii, state.multipliers = Radii(state.radii.first, radius), None
    state.merit.forget()


def restart_at(state: State, evaluator: Evaluator, point: Point) -> None:
    """Jump to a point that has been run, and go on from there."""
    state.known.linearize(evaluator, point.x, np.ones_like(state.known.problem.linear))
    settle(state, point)
    renew(state, FRESH_RADIUS)


def _rows_worth_linearizing(known: Known, sequential: bool, step: Step, point: Point) -> Mask:
    """Return the rows whose derivatives are sure to be needed at a new point."""
    problem = known.problem
    if sequential:
        return problem.owners == 0
    dear = known.differences.rows | problem.model.pays_per_row
    return ~dear | _pressing(problem, step, point)


def _firmly_held(here: Survey, step: Step) -> Mask:
    """Return the variables that a short step cannot have freed from their bounds."""
    firm = np.abs(here.multipliers[here.limits.row_count :]) > FIRM * here.terms
    return firm & (step.move == 0) & (largest(step.move) <= SHORT)


def _pressing(problem: Problem, step: Step, point: Point) -> Mask:
    """Return the objective, and the rows that shaped a step or are violated after it."""
    pressing = (step.multipliers != 0) | (problem.excess(point.values) != 0)
    return np.append(pressing, True) | (problem.row_lower == problem.row_upper)
