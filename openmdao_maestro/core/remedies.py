"""When values contradict the slopes: find out whether noise or a derivative is why, and mend it."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from openmdao_maestro.arrays import Mask, Vector
from openmdao_maestro.core.corners import finds_corner
from openmdao_maestro.core.ending import messages
from openmdao_maestro.core.ending.diagnosis import (
    Judge,
    any_line,
    line_length,
    miss_along,
    sharply_bent,
    telling_turns,
)
from openmdao_maestro.core.ending.repairs import measure_noise, put_right, sharpen
from openmdao_maestro.core.ending.stopping import BLURRED, NOISE_ALLOWANCE
from openmdao_maestro.core.ending.vouching import (
    TIMES_TOL,
    judge_of_claim,
    judge_of_rows,
    unvouched,
)
from openmdao_maestro.core.knowledge.differences.sources import Differences
from openmdao_maestro.core.knowledge.evaluator import Evaluator, insist
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.moves import FRESH_RADIUS, renew
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.solution import Status
from openmdao_maestro.core.state import State

# A violation this small, in scaled terms, is a step from gone.
MET = 1e-3


def mend(run: Run, dead_end: Status | None = None) -> bool:
    """After doubts, or at a dead end, look for the cause. Tell whether one was mended."""
    known, evaluator = run.state.known, run.evaluator
    if dead_end in (Status.CONVERGED, Status.UNBOUNDED) or run.state.corner.sides:
        return False  # these have checks of their own
    if dead_end is Status.EVALUATION_FAILED:
        return stop_asking(evaluator, known.differences, run.plan.as_given) and _go_on(run.state)
    movable = known.problem.lower < known.problem.upper
    try:
        insist(lambda: known.linearize(evaluator, known.point.x, np.ones_like(run.plan.as_given)))
        mended = (
            finds_corner(run.state, evaluator)
            or _check(run, movable, lambda _, length: judge_of_rows(known, length))
            or sharpen(known, evaluator)
        )
    except EvaluationError:
        mended = False
    run.state.progress.note_check(in_vain=not mended)
    return mended and _go_on(run.state)


def sharpen_if_blurred(run: Run, here: Survey) -> bool:
    """Go central if the slope that is left may be the forward differences' own error."""
    is_rough = here.blur > TIMES_TOL * run.settings.tol
    if is_rough and here.optimality <= BLURRED * here.blur and here.standing.violation <= MET:
        with contextlib.suppress(EvaluationError):
            return sharpen(run.state.known, run.evaluator)
    return False


def slopes_bear_out(run: Run, here: Survey) -> bool:
    """Tell whether a claim rests on slopes and noise that are right. If not, they are mended."""
    known, tol = run.state.known, run.settings.tol
    beyond = np.abs(known.excess(known.point.values)) > known.tolerance
    leans_on_noise = here.optimality > NOISE_ALLOWANCE * tol or beyond.any()
    variables = unvouched(known, run.state.evidence, here, tol)
    try:
        mended = (leans_on_noise and measure_noise(known, run.evaluator)) or _check(
            run, variables, lambda move, _: judge_of_claim(known, here, move, tol)
        )
    except EvaluationError:
        return True
    return not (mended and _go_on(run.state))


def stop_asking(evaluator: Evaluator, differences: Differences, as_given: Mask) -> bool:
    """If it is the model's derivatives that fail, take differences for all, and say so."""
    if not evaluator.derivatives_failed or as_given.any() or differences.whole.all():
        return False
    warnings.warn(messages.no_derivatives(evaluator.last_failure), stacklevel=2)
    differences.take_over(~as_given)
    return True


def _check(run: Run, variables: Mask, judge: Callable[[Vector, float], Judge]) -> bool:
    """Compare the slopes of some variables with values. Tell whether anything was mended."""
    known, noise_changed = run.state.known, False
    while True:
        length = line_length(known)
        move = any_line(known, variables, length)
        if not (
            move.any() and (miss := miss_along(known, run.evaluator, move, judge(move, length)))
        ):
            return noise_changed
        telling, side = miss.rows & telling_turns(known, move), None
        if telling.any():
            with contextlib.suppress(EvaluationError):
                side = known.side_at(run.evaluator, miss.end)
        if not noise_changed and finds_corner(run.state, run.evaluator, side or miss.end):
            return True
        if side:
            bent = telling & sharply_bent(known, miss, side.jacobian)
            miss = replace(miss, rows=miss.rows & ~bent)
        if not miss.rows.any():
            return noise_changed
        if noise_changed or not (noise_changed := measure_noise(known, run.evaluator)):
            return put_right(known, run.evaluator, miss, run.plan.as_given) or noise_changed


def _go_on(state: State) -> bool:
    """Hold nothing against the run that came of what has been mended."""
    renew(state, max(state.radii.factor, FRESH_RADIUS))
    return True
