"""The cures for slopes that values contradict: measure noise, go central, or replace entries."""

import warnings

import numpy as np

from openmdao_maestro.arrays import Mask, Matrix, at_keys, scaled, triplets
from openmdao_maestro.core.ending import messages
from openmdao_maestro.core.ending.diagnosis import Miss, find_faults
from openmdao_maestro.core.ending.trapezoid import OFF_ROW
from openmdao_maestro.core.knowledge.differences.gauge import slope_spans
from openmdao_maestro.core.knowledge.evaluator import Evaluator
from openmdao_maestro.core.knowledge.faults import Faults, describe_faults
from openmdao_maestro.core.knowledge.known import Known

# Noise, or a row's slopes, are not what was assumed if they differ from it by this factor.
OTHER = 10.0


def measure_noise(known: Known, evaluator: Evaluator) -> bool:
    """Measure the noise, unless that was done nearby. Tell whether it is other than assumed."""
    if known.noise.holds_at(known.problem, known.point.x):
        return False
    before, allowed = known.gauge(), known.allowed
    known.noise.measure(evaluator, known.point, np.ones_like(before.near), careful=True)
    after, every = known.gauge(), np.ones_like(before.near)
    change = after.grain(every) / before.grain(every)
    if 1 / OTHER < change < OTHER:
        return not known.is_feasible(known.point) and bool((known.allowed < allowed).any())
    if known.differences.rows.any():
        _difference_afresh(known, evaluator)
    return True


def sharpen(known: Known, evaluator: Evaluator) -> bool:
    """Go over to central differences, if there are forward ones."""
    differences = known.differences
    if differences.steps.central or not differences.rows.any():
        return False
    differences.steps.choose_kind(central=True)
    _difference_afresh(known, evaluator)
    return True


def put_right(known: Known, evaluator: Evaluator, miss: Miss, as_given: Mask) -> bool:
    """Mend the cause of a miss, but for rows that must stay as given. Tell whether any was."""
    differences, approximated = known.differences, known.problem.mask(known.problem.approximated)
    if (miss.rows & approximated & ~as_given & ~differences.whole).any():
        differences.take_over(rows := approximated & ~as_given)
        _report(
            known, _changes(known, rows, _difference_afresh(known, evaluator)), approximated=True
        )
        return True
    if (miss.rows & differences.rows).any() and differences.assumed.any():
        _difference_afresh(known, evaluator)
        return True
    if (rows := miss.rows & ~differences.whole).any() and _repair(
        known, evaluator, miss, rows, as_given
    ):
        return True
    return bool((miss.rows & differences.rows).any()) and sharpen(known, evaluator)


def _repair(known: Known, evaluator: Evaluator, miss: Miss, rows: Mask, as_given: Mask) -> bool:
    """Find the wrong entries in some rows, and take differences for those that we may."""
    size = miss.move.size
    before, faults = known.slopes.jacobian, find_faults(known, evaluator, miss, rows)
    faults = faults.only(~np.isin(faults.keys, known.differences.repaired))
    allowed = ~as_given[faults.keys // size]
    known.note_faults(faults.only(~allowed))
    if not (faults := faults.only(allowed)).keys.size:
        return False
    known.repair(faults)
    _forget_curvature_if_misled(known, before)
    _report(known, faults, approximated=False)
    return True


def _difference_afresh(known: Known, evaluator: Evaluator) -> Matrix:
    """Take our differences again, and return the Jacobian as it was."""
    before = known.slopes.jacobian
    known.difference_afresh(evaluator)
    _forget_curvature_if_misled(known, before)
    return before


def _forget_curvature_if_misled(known: Known, before: Matrix) -> None:
    """Forget the curvature that was learned from slopes that have turned out to be far off."""
    problem, x, gauge = known.problem, known.point.x, known.gauge()
    changes = slope_spans(problem, x, known.slopes.jacobian - before)
    if (gauge.near & (changes > gauge.spans / OTHER)).any():
        known.slopes.forget_curvature()


def _changes(known: Known, rows: Mask, before: Matrix) -> Faults:
    """Return the entries that differ from what the model gave."""
    jacobian, gauge = known.slopes.jacobian, known.gauge()
    row, column, changes = triplets(scaled(jacobian - before, rows, gauge.sizes))
    keys = (row * gauge.sizes.size + column)[np.abs(changes) > OFF_ROW * gauge.spans[row]]
    return Faults(keys, at_keys(before, keys), at_keys(jacobian, keys))


def _report(known: Known, faults: Faults, approximated: bool) -> None:
    """Warn of faults, unless others of the same response have been named before."""
    layout, size = known.problem.rows, known.problem.start.size
    responses = [
        np.searchsorted(layout.starts, f.keys // size, "right") for f in (faults, known.faults)
    ]
    if new := describe_faults(known.problem, faults.only(~np.isin(responses[0], responses[1]))):
        warnings.warn(messages.repaired(new, approximated), stacklevel=2)
    known.note_faults(faults)
