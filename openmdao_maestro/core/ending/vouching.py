"""Which errors of the slopes would matter, and which variables' slopes steps have vouched for."""

import numpy as np

from openmdao_maestro.arrays import Mask, Vector, largest
from openmdao_maestro.core.ending.diagnosis import MINOR, Judge
from openmdao_maestro.core.ending.evidence import Evidence
from openmdao_maestro.core.ending.trapezoid import OFF_ROW
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.survey import Survey

# A claim needs the Lagrangian's slopes to be right to this fraction of the objective's, or to so
# many times `tol` or the error of our own differences.
RIGHT_ENOUGH, TIMES_TOL = 1e-4, 10.0


def unvouched(known: Known, evidence: Evidence, here: Survey, tol: float) -> Mask:
    """Return the variables whose slopes may be wrong by enough to undo a claim."""
    movable = known.problem.lower < known.problem.upper
    differences = known.differences
    if known.problem.linear[-1] and not here.gradient.any():  # equations are judged by values
        return np.zeros_like(movable)
    if differences.whole.all() and differences.steps.central and known.noise.levels.any():
        return differences.assumed  # the others have just been checked, over as long a line
    if not evidence.slope_errors.size:
        return movable
    weights, (of_objective, of_rows) = np.abs(_weights(known, here)), evidence.slope_errors
    errors = of_objective * weights[-1]
    if pressure := weights[:-1] @ known.gauge().spans[:-1]:
        errors = errors + of_rows * pressure
    doubtful = errors * known.scaling.variables > _margins(known, here, tol)
    # Slopes that were kept while a bound held the variable have been seen by no step.
    return movable & (doubtful | (differences.assumed & (_on_bounds(here) != 0)))


def judge_of_claim(known: Known, here: Survey, move: Vector, tol: float) -> Judge:
    """Find fault only with errors along a move that change the Lagrangian's slope."""
    weights = _weights(known, here)
    allowed = _margins(known, here, tol)[move != 0].min() * largest(move / known.scaling.variables)

    def judge(misses: Vector, noise: Vector) -> Mask:
        matters = abs(weights @ misses) > allowed + np.linalg.norm(weights * noise)
        return matters & (weights != 0) & (np.abs(misses) > noise)

    return judge


def judge_of_rows(known: Known, length: float) -> Judge:
    """Find fault with any row near its limits whose slopes are off along a line of this length."""
    gauge = known.gauge()
    allowed = OFF_ROW * length * gauge.spans
    return lambda misses, noise: gauge.near & (np.abs(misses) > allowed + noise)


def _weights(known: Known, here: Survey) -> Vector:
    return np.append(here.row_multipliers, 1.0) / known.scaling.rows


def _on_bounds(here: Survey) -> Vector:
    return here.multipliers[here.limits.row_count :]


def _margins(known: Known, here: Survey, tol: float) -> Vector:
    """Return how wrong each scaled slope may be. One that a bound holds may be so by half."""
    usual = max(RIGHT_ENOUGH, TIMES_TOL * max(tol, here.blur)) * here.slope
    held = np.abs(_on_bounds(here))
    # A variable on a bound of zero has no telling scale, so its own terms are the measure.
    scales = known.scaling.variables / largest(known.scaling.variables)
    own = np.clip(MINOR * here.terms, max(tol, TIMES_TOL * here.blur) * here.slope * scales, usual)
    return np.where(held > 0, own + 0.5 * held, usual)
