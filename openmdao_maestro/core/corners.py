"""The loop's two moves, to look and to iterate, for a run that has met a corner.

Slopes are taken a little beside each point, where they belong to one piece. `known` holds the
blend of the sides' that comes nearest to being optimal, so a claim is judged as any other is.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from openmdao_maestro.algebra.polyhedron import Polyhedron
from openmdao_maestro.algebra.quadratic_program import project
from openmdao_maestro.arrays import Vector, largest, row_sizes
from openmdao_maestro.core.ending.hinge import hinged_rows
from openmdao_maestro.core.ending.stopping import BLURRED, PATIENCE, dead_end
from openmdao_maestro.core.judging.trial import Trial, try_step
from openmdao_maestro.core.knowledge.differences.gauge import any_move, sizes_at
from openmdao_maestro.core.knowledge.evaluator import Evaluator, insist
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.point import Point
from openmdao_maestro.core.knowledge.sides import Side
from openmdao_maestro.core.knowledge.survey import Survey, survey
from openmdao_maestro.core.moves import FRESH_RADIUS, arrive, renew, retreat
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.solution import Status
from openmdao_maestro.core.state import State
from openmdao_maestro.core.stepping.cuts import Cuts
from openmdao_maestro.core.stepping.ridge import ridge_step

# Slopes are taken this far from a corner, beside the variables' sizes, or so many of our own
# differences' steps. Where that is more than the last, noise has rounded the corner off.
BESIDE, CLEAR_OF_STEPS, FARTHEST = 1e-5, 10.0, 1e-3
# Sides within so many times that distance, or so many times the optimality, are near enough.
NEAR = 10.0


def finds_corner(state: State, evaluator: Evaluator, far: Point | Side | None = None) -> bool:
    """Test the way to a point, or the last suspect step. If it has a corner, keep its sides."""
    known, corner = state.known, state.corner
    far = far or corner.take_suspect()
    if far is None or corner.sides or _beside(known) > FARTHEST:
        return False
    try:
        side = far if isinstance(far, Side) else known.side_at(evaluator, far)
        if not (rows := hinged_rows(known, evaluator, side)).any():
            return False
    except EvaluationError:
        return False
    corner.enter(side, rows)
    known.slopes.forget_curvature()
    renew(state, max(state.radii.factor, FRESH_RADIUS))
    return True


def look_from_all_sides(state: State, evaluator: Evaluator, tol: float) -> Survey | None:
    """Survey the current point. Return None if the run is on no corner, or no longer."""
    corner = state.corner
    if not corner.sides:
        return None
    with suppress(EvaluationError):
        if corner.idle < PATIENCE and (here := _confirmed(state, evaluator, tol)):
            return here
    _leave(state, evaluator)
    return None


def _confirmed(state: State, evaluator: Evaluator, tol: float) -> Survey | None:
    """Bring the sides that matter near enough, and survey. None means that one side will do."""
    known, corner = state.known, state.corner
    problem, x, near = known.problem, known.point.x, NEAR * _beside(known)
    for tries_left in reversed(range(PATIENCE * (len(corner.sides) + 1))):
        if all(side.distance(problem, x) > near for side in corner.sides):
            _sample(state, evaluator, x)
        here, holding, rough = _blended(state)
        stale, is_claim = (
            max(holding, key=lambda s: s.distance(problem, x)),
            _is_balanced(here, tol),
        )
        if is_claim and len(holding) == 1:
            break
        if stale.distance(problem, x) <= (near if is_claim else max(near, NEAR * rough)):
            return here
        if not (is_claim or tries_left):
            return here
        if (closer := _into(known, here, stale, corner.sides)) is not None:
            _take(state, evaluator, closer)
        if stale in corner.sides and not _is_balanced(again := _blended(state)[0], tol):
            return again  # it is no evidence, but still serves the steps
        corner.drop(stale)
    return None


def iterate_on_corner(run: Run, here: Survey) -> Trial:
    """Take one sweep. A rejected step may show a new side, and is then not held against the run."""
    state, known, evaluator = run.state, run.state.known, run.evaluator
    cuts = Cuts.of(known, state.corner, _base(state, here.row_multipliers), here.row_multipliers)
    step, shaping = ridge_step(known, here, cuts, state.corner.rows, state.radii.least())
    history, tol = run.tally.history, run.settings.tol
    ending = dead_end(known, state.progress, state.radii, here, step, history, tol)
    if ending is Status.INFEASIBLE:
        return Trial("restarted", ending=ending)
    if ending:  # the cause may be other than a corner
        _leave(state, evaluator)
        return Trial("restarted")
    try:
        trial = try_step(known, evaluator, state.merit, here, step)
        if trial.point and trial.accepted:
            state.corner.note_step(shaping)
            _sample(state, evaluator, trial.point.x)
            arrive(state, here, step, trial, tol)
            return trial
        if trial.point and _sample(state, evaluator, trial.point.x):
            return trial
    except EvaluationError:
        trial = Trial("failed")
    retreat(state, step, trial)
    return trial


def _is_balanced(here: Survey, tol: float) -> bool:
    return here.infeasibility <= 1 and here.optimality <= max(tol, BLURRED * here.blur)


def _beside(known: Known) -> float:
    if not known.differences.rows.any():
        return BESIDE
    sizes, lengths = known.gauge().sizes, known.differences.steps.lengths
    return max(BESIDE, CLEAR_OF_STEPS * largest(lengths[sizes > 0] / sizes[sizes > 0]))


def _sample(state: State, evaluator: Evaluator, x: Vector) -> bool:
    """Take a side just beyond x, where the piece that a step has run into goes on."""
    known, sizes = state.known, sizes_at(state.known.problem, x)
    onward = (x - known.point.x) / (largest((x - known.point.x)[sizes > 0] / sizes[sizes > 0]) or 1)
    aside = any_move(known.problem, x, _beside(known) * sizes)  # lest it stay on the ridge
    return _take(state, evaluator, x + 2 * _beside(known) * onward + aside)


def _take(state: State, evaluator: Evaluator, x: Vector) -> bool:
    """Run and linearize the model, and tell whether that showed a new piece."""
    known, corner, scales = state.known, state.corner, state.known.scaling.variables
    x = np.clip(x, known.problem.lower, known.problem.upper)
    side = known.side_at(evaluator, Point(x, evaluator.values(x)))
    last = min(corner.sides, key=lambda each: each.distance(known.problem, known.point.x))
    is_new = corner.add(known.problem, side, known.gauge().near, scales)
    if (step := x - last.point.x).any():
        smooth = ~corner.rows & ~last.abrupt(known.problem, side)
        known.slopes.curvature.learn(smooth, step, last.jacobian, side.jacobian, scales)
    return is_new


def _base(state: State, multipliers: Vector) -> Side:
    """Return the near side whose tangents pass closest to the current point."""
    known = state.known
    near, weights = NEAR * _beside(known), _weights(known, multipliers)

    def rank(side: Side) -> tuple[float, float]:
        distance = side.distance(known.problem, known.point.x)
        return max(distance, near), float(np.abs(weights) @ np.abs(side.heights(known.point)))

    return min(state.corner.sides, key=rank)


def _blended(state: State) -> tuple[Survey, list[Side], float]:
    """Give `known` the best blend of the sides.

    Return its survey, the sides that are in it, and how far from optimal they say the point is.
    """
    known = state.known
    multipliers = survey(known).row_multipliers
    for _ in range(2):  # the cuts depend on the multipliers
        base = _base(state, multipliers)
        cuts = Cuts.of(known, state.corner, base, multipliers)
        multipliers, shares = cuts.balance(known)
    known.slopes.assume(known.point.x, cuts.blend(known, shares))
    here = survey(known)
    gap = cuts.shortfall(multipliers, shares) / (here.slope or 1.0)
    # Slopes from beside a point are only so right. Tangents that meet in it show that they are.
    optimality = max(here.optimality, min(NEAR**2 * gap, 1.0))
    blur = max(here.blur, NEAR * _beside(known) / BLURRED)
    rough = max(here.optimality, gap, largest(here.standing.residual))
    return replace(here, optimality=optimality, blur=blur), [base, *cuts.holding(shares)], rough


def _weights(known: Known, multipliers: Vector) -> Vector:
    pressing = np.where(multipliers != 0, multipliers, np.sign(known.excess(known.point.values)))
    return np.append(pressing, 1.0) / known.scaling.rows


def _into(known: Known, here: Survey, side: Side, sides: list[Side]) -> Vector | None:
    """Return a design close by at which this side's tangent is clearly above the others'."""
    point, sizes = known.point, known.gauge().sizes
    weights, others = _weights(known, here.row_multipliers), [s for s in sides if s is not side]
    slopes = np.array([weights @ (side.jacobian - each.jacobian) * sizes for each in others])
    leads = np.array([weights @ (side.heights(point) - each.heights(point)) for each in others])
    distance = side.distance(known.problem, point.x)
    # The tangents place the ridge to within the square of their distance.
    margin = max(_beside(known), min(NEAR * distance**2, distance / NEAR**2))
    least, units = margin * row_sizes(slopes) - leads, np.where(sizes > 0, sizes, 1.0)
    room = (known.problem.lower - point.x) / units, (known.problem.upper - point.x) / units
    found = project(0 * sizes, Polyhedron(slopes, least, least + np.inf, *room))
    if found is None or largest(found.step) > distance / 2:
        return None
    return point.x + found.step * sizes


def _leave(state: State, evaluator: Evaluator) -> None:
    known = state.known
    state.corner.leave()
    known.slopes.assume(
        known.point.x, insist(lambda: known.side_at(evaluator, known.point)).jacobian
    )
