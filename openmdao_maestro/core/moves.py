"""How the state changes: at the start, after a step that is accepted or not, and in an escape."""

import contextlib
import copy

import numpy as np

from openmdao_maestro.arrays import Mask, Vector, row_sizes
from openmdao_maestro.core.diagnosis import contradicts_slopes
from openmdao_maestro.core.evaluator import ATTEMPTS, best_storage, insist
from openmdao_maestro.core.flat_rows import forgiven, without_round_off
from openmdao_maestro.core.merit import MERITS, Standing
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.progress import Progress
from openmdao_maestro.core.radii import GOOD_RATIO, Radii
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.scaling import Scaling
from openmdao_maestro.core.slopes import Slopes
from openmdao_maestro.core.state import Point, State
from openmdao_maestro.core.step import Step
from openmdao_maestro.core.survey import Survey
from openmdao_maestro.core.trial import Trial

# A start without derivatives, such as a root of zero, is left by this fraction of its size.
START_NUDGE = 1e-4
# A step that loses this many times what it should have gained had its scales wrong.
DISASTER = -1e3
# The size of a jump away from a dead end, in scaled variables.
JUMP = 0.1
# A plateau says nothing of what lies beyond it, so it gets this many jumps, ever longer.
PLATEAU_ESCAPES = 5
# A run's last steps are tiny, and its radii may have followed. A neighbour gets this much at least.
LEAST_INHERITED_RADIUS = 0.1


def begin(run: Run) -> None:
    """Evaluate and linearize the start, and set up the state."""
    problem = run.problem
    point, slopes = _linearized_start(run)
    values = forgiven(problem, run.plan.feasibility_tol, point.values, slopes.jacobian)
    scaling = Scaling.first(problem, point.x, values, slopes.jacobian)
    start = Standing(0.0, run.excess(values) / scaling.rows[:-1])
    merit = MERITS[run.settings.merit].first(problem.owners[:-1], start)
    state = State(point, slopes, scaling, Radii(run.plan.radii), merit, float(scaling.steepest[-1]))
    if neighbour := copy.deepcopy(run.neighbour):
        state.slopes.curvature, state.scaling = neighbour.slopes.curvature, neighbour.scaling
        state.multipliers, state.relief = neighbour.multipliers, neighbour.relief
        state.radii.factor = max(neighbour.radii.factor, LEAST_INHERITED_RADIUS)
    run.state = state


def advance(run: Run, here: Survey, step: Step, trial: Trial) -> None:
    """Move to an accepted point. If it cannot be linearized, nothing changes."""
    state, rows, point = run.state, run.state.scaling.rows, trial.point
    assert point is not None
    before = copy.copy(state.slopes)
    run.linearize(point.x, _rows_worth_linearizing(run, step, point))

    left = run.standing(point.values).violation / here.standing.violation if step.restoring else 0
    error = max(here.optimality / run.settings.tol, here.infeasibility)
    # A good step in a region that is still growing is no crawl, however little it gains.
    growing = step.is_cut and trial.ratio >= GOOD_RATIO and state.radii.factor >= 1
    state.progress.note_step(error, trial.in_noise, 0.0 if growing else left)
    state.progress.striding = step.is_cut and not trial.in_noise
    state.progress.doubts += contradicts_slopes(run, before, point)
    # Multipliers from a step that the box cut short say more of the box than of the rows.
    believable = not (step.restoring or step.is_cut)
    state.multipliers = step.multipliers * rows[-1] / rows[:-1] if believable else None
    # Where values cannot judge a step, its ratio means nothing, and the slopes decide.
    ratio = float(not state.progress.idle) if trial.in_noise else trial.ratio
    state.radii.after_acceptance(step.usage, ratio)
    state.merit.leave(here.standing)
    _settle(run, point)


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


def escape(run: Run) -> bool:
    """Try to get out of a dead end, and tell whether there was anything left to try."""
    state, everything = run.state, np.ones_like(run.problem.linear)
    if run.stale_rows().any():
        insist(lambda: run.linearize(state.point.x, everything))
        return True
    # Zero slopes can hide a way down, and another path may find one. So infeasibility is believed
    # only if it survives a jump from here, and one from the start.
    count = state.progress.escapes
    if run.is_feasible(state.point) or not (state.progress.may_escape or _may_leave_plateau(run)):
        return False
    state.progress = Progress(doubts=state.progress.doubts, escapes=count + 1)
    state.radii, state.multipliers = Radii(run.plan.radii), None
    origin = run.problem.first_point if count else state.point.x
    sizes = JUMP * max(1, count) * state.scaling.variables
    with contextlib.suppress(EvaluationError):  # then the run stays, with its radii renewed
        point = run.evaluate(_nudged(run, origin, sizes, count + 1))
        run.linearize(point.x, everything)
        _settle(run, point)
    state.merit.forget()
    return True


def _may_leave_plateau(run: Run) -> bool:
    """Tell whether a violated row is flat here, as clipped ones are, and a longer jump is left."""
    state = run.state
    flat = (row_sizes(state.slopes.jacobian) == 0) & ~run.problem.linear
    violated = np.abs(run.excess(state.point.values)) > run.plan.feasibility_tol
    return state.progress.escapes < PLATEAU_ESCAPES and bool((flat[:-1] & violated).any())


def _linearized_start(run: Run) -> tuple[Point, Slopes]:
    problem = run.problem
    x = problem.first_point
    point = insist(lambda: run.evaluate(x))
    attempt = 0
    while True:
        try:
            if attempt > 1:  # two failures at one point are no accident
                point = run.evaluate(_nudged(run, x, START_NUDGE * np.maximum(abs(x), 1), attempt))
            jacobian, _ = run.evaluator.derivatives(point.x, np.ones_like(problem.linear))
            jacobian = without_round_off(problem, point, jacobian)
            return point, Slopes.first(point.x, best_storage(jacobian))
        except EvaluationError:
            attempt += 1
            if attempt == ATTEMPTS:
                raise


def _settle(run: Run, point: Point) -> None:
    state = run.state
    state.point = point
    if state.scaling.follow(
        run.problem, point.x, run.forgiven(point.values), state.slopes.jacobian
    ):
        state.merit.forget()


def _rows_worth_linearizing(run: Run, step: Step, point: Point) -> Mask:
    """Return the rows whose derivatives are sure to be needed at a new point."""
    problem = run.problem
    if run.plan.sequential:
        return problem.owners == 0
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
