"""When values contradict the slopes: find out whether noise or a derivative is why, and mend it."""

import contextlib
import warnings
from collections.abc import Callable

import numpy as np

from openmdao_maestro.arrays import Mask, Matrix, Vector, at_keys, scaled, triplets
from openmdao_maestro.core.corners import finds_corner
from openmdao_maestro.core.ending import messages
from openmdao_maestro.core.ending.diagnosis import (
    Judge,
    Miss,
    any_line,
    find_faults,
    line_length,
    miss_along,
)
from openmdao_maestro.core.ending.stopping import BLURRED, NOISE_ALLOWANCE
from openmdao_maestro.core.ending.trapezoid import OFF_ROW
from openmdao_maestro.core.ending.vouching import (
    TIMES_TOL,
    judge_of_claim,
    judge_of_rows,
    unvouched,
)
from openmdao_maestro.core.knowledge.differences.gauge import slope_spans
from openmdao_maestro.core.knowledge.differences.sources import Differences
from openmdao_maestro.core.knowledge.evaluator import Evaluator, insist
from openmdao_maestro.core.knowledge.faults import Faults, describe_faults
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.survey import Survey
from openmdao_maestro.core.moves import FRESH_RADIUS, renew
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.solution import Status

# Noise, or a row's slopes, are not what was assumed if they differ from it by this factor.
OTHER = 10.0
# A violation this small, in scaled terms, may be noise.
SLIGHT = 1e-2
# One this small is a step from gone.
MET = 1e-3


def mend(run: Run, here: Survey, dead_end: Status | None = None) -> bool:
    """After doubts, or at a dead end, look for the cause. Tell whether one was mended."""
    known, evaluator = run.state.known, run.evaluator
    if dead_end in (Status.CONVERGED, Status.UNBOUNDED) or run.state.corner.sides:
        return False  # these have checks of their own
    if dead_end is Status.EVALUATION_FAILED:
        return stop_asking(evaluator, known.differences, run.plan.as_given) and _go_on(run)
    movable = known.problem.lower < known.problem.upper

    def judge(move: Vector, length: float) -> Judge:
        judges = judge_of_rows(known, length), judge_of_claim(known, here, move, run.settings.tol)
        feasible = here.infeasibility <= 1
        return lambda *misses: judges[0](*misses) | (judges[1](*misses) & feasible)

    noise_is_suspect = known.differences.rows.any() or here.standing.violation <= SLIGHT
    try:
        insist(lambda: known.linearize(evaluator, known.point.x, np.ones_like(run.plan.as_given)))
        mended = (
            finds_corner(run.state, evaluator)
            or _check(run, movable, judge)
            or (bool(dead_end) and noise_is_suspect and _measure(run))
            or _sharpen(run)
        )
    except EvaluationError:
        mended = False
    run.state.progress.note_check(in_vain=not mended)
    return mended and _go_on(run)


def sharpen_if_blurred(run: Run, here: Survey) -> bool:
    """Go central if the slope that is left may be the forward differences' own error."""
    is_rough = here.blur > TIMES_TOL * run.settings.tol
    if is_rough and here.optimality <= BLURRED * here.blur and here.standing.violation <= MET:
        with contextlib.suppress(EvaluationError):
            return _sharpen(run)
    return False


def slopes_bear_out(run: Run, here: Survey) -> bool:
    """Tell whether a claim rests on slopes and noise that are right. If not, they are mended."""
    known, tol = run.state.known, run.settings.tol
    beyond = np.abs(known.excess(known.point.values)) > known.tolerance
    leans_on_noise = here.optimality > NOISE_ALLOWANCE * tol or beyond.any()
    variables = unvouched(known, run.state.evidence, here, tol)
    try:
        mended = (leans_on_noise and _measure(run)) or _check(
            run, variables, lambda move, _: judge_of_claim(known, here, move, tol)
        )
    except EvaluationError:
        return True
    return not (mended and _go_on(run))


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
        if not noise_changed and finds_corner(run.state, run.evaluator, miss.end):
            return True
        if noise_changed or not (noise_changed := _measure(run)):
            return _put_right(run, miss) or noise_changed


def _measure(run: Run) -> bool:
    """Measure the noise, unless that was done nearby. Tell whether it is other than assumed."""
    known = run.state.known
    if known.noise.holds_at(known.problem, known.point.x):
        return False
    before, allowed = known.gauge(), known.allowed
    known.noise.measure(run.evaluator, known.point, np.ones_like(before.near), careful=True)
    after, every = known.gauge(), np.ones_like(before.near)
    change = after.grain(every) / before.grain(every)
    if 1 / OTHER < change < OTHER:
        return not known.is_feasible(known.point) and bool((known.allowed < allowed).any())
    if known.differences.rows.any():
        _difference_afresh(run)
    return True


def _sharpen(run: Run) -> bool:
    """Go over to central differences, if there are forward ones."""
    differences = run.state.known.differences
    if differences.steps.central or not differences.rows.any():
        return False
    differences.steps.choose_kind(central=True)
    _difference_afresh(run)
    return True


def _put_right(run: Run, miss: Miss) -> bool:
    known, as_given = run.state.known, run.plan.as_given
    differences, approximated = known.differences, run.problem.mask(run.problem.approximated)
    if (miss.rows & approximated & ~as_given & ~differences.whole).any():
        differences.take_over(rows := approximated & ~as_given)
        _report(run, _changes(known, rows, _difference_afresh(run)), approximated=True)
        return True
    if (miss.rows & differences.rows).any() and differences.assumed.any():
        _difference_afresh(run)
        return True
    if (rows := miss.rows & ~differences.whole).any() and _repair(run, miss, rows):
        return True
    return bool((miss.rows & differences.rows).any()) and (_sharpen(run) or _lengthen(run, miss))


def _repair(run: Run, miss: Miss, rows: Mask) -> bool:
    """Find the wrong entries in some rows, and take differences for those that we may."""
    known, size = run.state.known, miss.move.size
    before, faults = known.slopes.jacobian, find_faults(known, run.evaluator, miss, rows)
    faults = faults.only(~np.isin(faults.keys, known.differences.repaired))
    allowed = ~run.plan.as_given[faults.keys // size]
    known.note_faults(faults.only(~allowed))
    if not (faults := faults.only(allowed)).keys.size:
        return False
    # Where errors keep turning up, or come of noise, the row's other entries will not be better.
    lost = np.isin(np.arange(rows.size), faults.keys // size) & known.differences.rows
    known.repair(faults)
    if lost.any():
        row, column, _ = triplets(scaled(known.slopes.jacobian, lost))
        known.differences.repair(row * size + column)
        known.difference_afresh(run.evaluator)
    _start_over_if_misled(known, before)
    _report(run, faults, approximated=False)
    return True


def _lengthen(run: Run, miss: Miss) -> bool:
    """Suspect, once, that our steps were too short for the model's solvers to notice."""
    known = run.state.known
    if known.noise.hidden.any():
        return False
    steps = np.linalg.norm(miss.move / known.differences.steps.lengths)
    known.noise.suspect(np.abs(miss.errors) * (miss.rows & known.differences.rows) / steps)
    _difference_afresh(run)
    return True


def _difference_afresh(run: Run) -> Matrix:
    """Take our differences again, and return the Jacobian as it was."""
    known = run.state.known
    before = known.slopes.jacobian
    known.difference_afresh(run.evaluator)
    _start_over_if_misled(known, before)
    return before


def _start_over_if_misled(known: Known, before: Matrix) -> None:
    """Forget what was learned from slopes that have turned out to be far off."""
    problem, x, gauge = known.problem, known.point.x, known.gauge()
    old, new = (slope_spans(problem, x, each) for each in (before, known.slopes.jacobian))
    changes = slope_spans(problem, x, known.slopes.jacobian - before)
    if (gauge.near & (changes > gauge.spans / OTHER)).any():
        known.slopes.forget_curvature()
    steepest = known.scaling.steepest
    if ((new > OTHER * steepest) | ((old > OTHER * new) & (old * OTHER > steepest))).any():
        known.rescale()


def _changes(known: Known, rows: Mask, before: Matrix) -> Faults:
    """Return the entries that differ from what the model gave."""
    jacobian, gauge = known.slopes.jacobian, known.gauge()
    row, column, changes = triplets(scaled(jacobian - before, rows, gauge.sizes))
    keys = (row * gauge.sizes.size + column)[np.abs(changes) > OFF_ROW * gauge.spans[row]]
    return Faults(keys, at_keys(before, keys), at_keys(jacobian, keys))


def _report(run: Run, faults: Faults, approximated: bool) -> None:
    """Warn of faults, unless others of the same response have been named before."""
    known, layout, size = run.state.known, run.problem.rows, run.problem.start.size
    responses = [
        np.searchsorted(layout.starts, f.keys // size, "right") for f in (faults, known.faults)
    ]
    if new := describe_faults(run.problem, faults.only(~np.isin(responses[0], responses[1]))):
        warnings.warn(messages.repaired(new, approximated), stacklevel=2)
    known.note_faults(faults)


def _go_on(run: Run) -> bool:
    """Hold nothing against the run that came of what has been mended."""
    renew(run.state, max(run.state.radii.factor, FRESH_RADIUS))
    return True
