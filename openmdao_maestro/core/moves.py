"""The three ways in which the current point changes: the start, a step, and an escape."""

import copy
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from openmdao_maestro._knobs import K
from openmdao_maestro.arrays import Mask, Vector
from openmdao_maestro.core.evaluator import best_storage
from openmdao_maestro.core.merit import MERITS, Standing
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.radii import Radii
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.scaling import Scaling
from openmdao_maestro.core.slopes import Slopes
from openmdao_maestro.core.solution import Status
from openmdao_maestro.core.state import Point, State
from openmdao_maestro.core.step import Step
from openmdao_maestro.core.survey import Survey
from openmdao_maestro.core.trial import Trial

# At the start there is no shorter step to take, so a model that fails by chance is tried again.
ATTEMPTS = 6
# A start without derivatives, such as a root of zero, is left by this fraction of its size.
START_NUDGE = 1e-4
# The sizes of the jumps away from a dead end, in scaled variables.
ESCAPES = (K("esc1", 0.1), K("esc2", 1.0))

T = TypeVar("T")


def begin(run: Run) -> None:
    """Evaluate and linearize the start, and set up the state."""
    problem = run.problem
    x = np.clip(problem.start, problem.lower, problem.upper)
    point = insist(lambda: run.evaluate(x))
    everything = np.ones_like(problem.linear)
    for attempt in range(ATTEMPTS):
        try:
            if attempt > 1:
                point = run.evaluate(_nudged(run, x, START_NUDGE * np.maximum(abs(x), 1), attempt))
            jacobian = best_storage(run.evaluator.derivatives(point.x, everything)[0])
            break
        except EvaluationError:
            if attempt == ATTEMPTS - 1:
                raise
    scaling = Scaling.first(problem, point.x, point.values, jacobian)
    sizes = [block.rows.stop - block.rows.start for block in problem.blocks]
    owners = np.arange(len(sizes)).repeat(sizes)[:-1]
    start = Standing(0.0, run.excess(point.values) / scaling.rows[:-1])
    merit = MERITS[run.settings.merit].first(owners, start)
    slopes = Slopes.first(point.x, point.values, jacobian)
    run.state = State(point, slopes, scaling, Radii(run.plan.radii), merit, relief=float(scaling.steepest[-1]))
    if run.neighbour:
        _inherit(run.state, copy.deepcopy(run.neighbour))


def _inherit(state: State, neighbour: State) -> None:
    """Take over what was learned on the same model, under other limits."""
    state.slopes.curvature, state.multipliers = neighbour.slopes.curvature, neighbour.multipliers
    state.scaling, state.relief = neighbour.scaling, neighbour.relief
    # The last steps of a run are tiny, and the radius may have followed them down.
    state.radii.factor = max(neighbour.radii.factor, 0.1)


def advance(run: Run, here: Survey, step: Step, trial: Trial) -> None:
    """Move to an accepted point. If it cannot be linearized, nothing changes."""
    state, rows = run.state, run.state.scaling.rows
    assert trial.point is not None
    multipliers = None if step.restoring or (K("qpm", 1) == 2 and step.usage > 0.99) else step.multipliers * rows[-1] / rows[:-1]
    run.linearize(trial.point, _rows_worth_linearizing(run, step, trial.point))
    state.merit.leave(here.standing)
    _settle(run, trial.point)
    state.multipliers = multipliers
    error = max(here.optimality / run.settings.tol, here.infeasibility)
    progress = not trial.blind or error < 0.9 * state.least_error
    state.idle = 0 if progress else state.idle + 1
    state.least_error = min(error, state.least_error) if trial.blind else np.inf
    state.radii.after_acceptance(step.usage, 1.0 if trial.blind and progress else trial.ratio)


def escape(run: Run, here: Survey, status: Status) -> bool:
    """Jump away from an infeasible dead end, and tell whether that was done.

    Zero slopes can hide a way down, so infeasibility is believed only if it survives a jump.
    """
    state = run.state
    if here.infeasibility <= 1 or state.escapes >= len(ESCAPES) or status is Status.CONVERGED:
        return False
    size, state.escapes = ESCAPES[state.escapes], state.escapes + 1
    state.radii, state.idle, state.multipliers = Radii(run.plan.radii), 0, None
    if state.escapes > K("doubt", 1):
        state.scaling.doubt(run.problem)
    point = run.evaluate(_nudged(run, state.point.x, size * state.scaling.variables, state.escapes))
    run.linearize(point, np.ones_like(run.problem.linear))
    _settle(run, point)
    state.merit.forget(run.standing(point.values))
    return True


def insist(evaluation: Callable[[], T]) -> T:
    """Repeat an evaluation that cannot be done without, until it works or has failed too often."""
    for _ in range(ATTEMPTS - 1):
        try:
            return evaluation()
        except EvaluationError:
            continue
    return evaluation()


def _settle(run: Run, point: Point) -> None:
    state = run.state
    state.point = point
    if state.scaling.follow(run.problem, point.x, point.values, state.slopes.jacobian):
        state.merit.forget(run.standing(point.values))


def _rows_worth_linearizing(run: Run, step: Step, point: Point) -> Mask:
    """Return the rows whose derivatives are sure to be needed at a new point."""
    problem = run.problem
    if run.plan.sequential:
        return problem.mask((problem.blocks[0].name,))
    if not problem.model.pays_per_row:
        return np.ones_like(problem.linear)
    pressing = (step.multipliers != 0) | (run.excess(point.values) != 0)
    return np.append(pressing, True) | (problem.row_lower == problem.row_upper)


def _nudged(run: Run, x: Vector, sizes: Vector, seed: int) -> Vector:
    """Move every variable by about its size, in a direction that is arbitrary but repeatable."""
    lower, upper = run.problem.lower, run.problem.upper
    random = np.random.default_rng(seed)
    move = sizes * random.uniform(0.5, 1.0, x.size) * random.choice([-1.0, 1.0], x.size)
    outside = (x + move < lower) | (x + move > upper)
    return np.clip(np.where(outside, x - move, x + move), lower, upper)
