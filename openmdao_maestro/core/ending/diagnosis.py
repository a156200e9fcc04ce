"""Tell whether a derivative is wrong, and which."""

from dataclasses import dataclass

import numpy as np

from openmdao_maestro.arrays import Indices, Vector, dense, largest
from openmdao_maestro.core.knowledge.evaluator import NOISE, Evaluator, insist
from openmdao_maestro.core.knowledge.flat_rows import ROUND_OFF
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.point import Point
from openmdao_maestro.core.knowledge.slopes import Slopes
from openmdao_maestro.core.problem import EvaluationError

# The differencing step in scaled variables: well above noise, and well below curvature.
PROBE = 1e-4
# Along a shorter probe, curvature's error shrinks and noise's grows. A wrong slope's stays,
# to within this fraction.
SHORTER, STEADY = 0.3, 0.25
# A derivative is wrong if it is off by these fractions of itself and of its row's steepest.
OFF_ITSELF, OFF_ROW = 1e-2, 1e-3


@dataclass(frozen=True)
class WrongDerivative:
    """A derivative that differences contradict, in the problem's units."""

    row: int
    variable: int
    given: float
    differenced: float


def contradicts_slopes(known: Known, before: Slopes, point: Point) -> bool:
    """Tell, for free, whether a step to a point changed some row otherwise than its slopes say."""
    step = point.x - known.point.x
    size = largest(step / known.scaling.variables)
    first, last = before.jacobian @ step, known.slopes.jacobian @ step
    miss = np.abs(point.values - known.point.values - 0.5 * (first + last))
    # Neither curvature nor a kink can explain a miss of more than half the slopes' own change.
    explained = (
        0.5 * np.abs(last - first) + OFF_ROW * size * known.scaling.rows + NOISE * abs(point.values)
    )
    fresh = known.problem.linear | (before.taken_at(known.point.x) & known.slopes.taken_at(point.x))
    return bool((fresh & (miss > explained)).any())


def slopes_are_in_doubt(known: Known, doubts: int) -> bool:
    """Tell whether steps have contradicted the slopes, or have had no chance to.

    A partial that was never declared is zero, and then the variable is never moved.
    """
    problem = known.problem
    unmoved = (known.point.x == problem.first_point) & (problem.lower < problem.upper)
    slopeless = abs(known.slopes.jacobian).sum(axis=0) == 0
    no_objective = not dense(known.slopes.jacobian[-1:]).any()
    never_tested = (unmoved & (slopeless | no_objective)).any()
    return doubts > 0 or bool(never_tested)


def find_wrong_derivative(known: Known, evaluator: Evaluator) -> WrongDerivative | None:
    """Difference along one direction, and halve the suspects until one variable is left."""
    try:
        insist(
            lambda: known.linearize(evaluator, known.point.x, np.ones_like(known.problem.linear))
        )
        return _search(_Probe(known, evaluator))
    except EvaluationError:
        return None


class _Probe:
    """Small moves of chosen variables from the current point, each towards its farther bound."""

    def __init__(self, known: Known, evaluator: Evaluator) -> None:
        x, scales = known.point.x, known.scaling.variables
        above, below = known.problem.upper - x, x - known.problem.lower
        sizes = PROBE * scales * np.random.default_rng(0).uniform(0.5, 1.0, x.size)
        self.moves = np.where(above >= below, np.minimum(sizes, above), -np.minimum(sizes, below))
        self.known, self._evaluator = known, evaluator

    def errors(self, suspects: Indices, fraction: float = SHORTER) -> Vector:
        """Return each row's error of slope along a move, in scaled terms."""
        problem, known = self.known.problem, self.known
        move = np.zeros_like(self.moves)
        move[suspects] = fraction * self.moves[suspects]
        x = np.clip(known.point.x + move, problem.lower, problem.upper)
        values = insist(lambda: self._evaluator.values(x))
        miss = values - known.point.values - known.slopes.jacobian @ move
        miss[np.abs(miss) <= ROUND_OFF * np.abs(values)] = 0.0
        return miss / (known.scaling.rows * fraction * PROBE)

    def steady_errors(self, suspects: Indices) -> Vector:
        """Return only the errors that are large, and the same along a longer move."""
        short = self.errors(suspects)
        short[np.abs(short) <= OFF_ROW] = 0.0
        if not short.any():
            return short
        return short * (np.abs(self.errors(suspects, 1.0) - short) < STEADY * np.abs(short))


def _search(probe: _Probe) -> WrongDerivative | None:
    known, suspects = probe.known, np.flatnonzero(probe.moves)
    errors = probe.steady_errors(suspects)
    if not errors.any():
        return None
    row = int(np.abs(errors).argmax())
    error = errors[row]
    while suspects.size > 1:
        first, second = np.array_split(suspects, 2)
        part = probe.errors(first)[row]
        suspects, error = (
            (first, part) if abs(part) >= abs(error - part) else (second, error - part)
        )
    variable = int(suspects[0])
    given = float(dense(known.slopes.jacobian[[row]])[0, variable])
    off = (
        probe.steady_errors(suspects)[row] * known.scaling.rows[row] * PROBE / probe.moves[variable]
    )
    return (
        WrongDerivative(row, variable, given, given + off)
        if abs(off) > OFF_ITSELF * abs(given)
        else None
    )
