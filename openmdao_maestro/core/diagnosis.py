"""Find out why a run could go no further."""

from dataclasses import dataclass

import numpy as np

from openmdao_maestro.arrays import Indices, Vector, dense, largest
from openmdao_maestro.core.moves import insist
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.survey import Survey

# The differencing step in scaled variables: well above noise, and well below curvature.
PROBE = 1e-4
# A derivative is wrong if it is off by this fraction of its row's steepest slope.
WRONG = 1e-2
# A row or bound with less than this share in the conflict is only there by round-off.
MINOR = 1e-3


@dataclass(frozen=True)
class WrongDerivative:
    """A derivative that differences contradict, in the problem's units."""

    row: int
    variable: int
    given: float
    differenced: float


def find_wrong_derivative(run: Run) -> WrongDerivative | None:
    """Difference along one direction, and halve the suspects until one variable is left."""
    problem, state = run.problem, run.state
    x, scales = state.point.x, state.scaling.variables
    room_above, room_below = problem.upper - x, x - problem.lower
    sizes = PROBE * scales * np.random.default_rng(0).uniform(0.5, 1.0, x.size)
    moves = np.where(room_above >= room_below, np.minimum(sizes, room_above), -np.minimum(sizes, room_below))

    def mismatch(suspects: Indices, fraction: float = 1.0) -> Vector:
        """Return each row's error of slope, in scaled terms, along a move of the suspects."""
        move = np.zeros_like(x)
        move[suspects] = fraction * moves[suspects]
        values = insist(lambda: run.evaluator.values(np.clip(x + move, problem.lower, problem.upper)))
        error = values - state.point.values - state.slopes.jacobian @ move
        return error / (state.scaling.rows * fraction * PROBE)

    def confirmed(suspects: Indices) -> Vector:
        """Curvature shrinks with the move and noise grows. A wrong slope's error stays."""
        whole, half = mismatch(suspects), mismatch(suspects, 0.3)
        return np.where(np.abs(whole - half) < 0.25 * np.abs(half), half, 0.0)

    try:
        insist(lambda: run.linearize(state.point, np.ones_like(problem.linear)))
        suspects = np.flatnonzero(moves)
        errors = confirmed(suspects)
        row = int(np.abs(errors).argmax())
        if abs(error := errors[row]) < WRONG * 0.1:
            return None
        while suspects.size > 1:
            first, second = np.array_split(suspects, 2)
            part = mismatch(first, 0.3)[row]
            suspects, error = (first, part) if abs(part) >= abs(error - part) else (second, error - part)
        error = confirmed(suspects)[row]
    except EvaluationError:
        return None
    variable = int(suspects[0])
    given = float(dense(state.slopes.jacobian[[row]])[0, variable])
    correction = error * state.scaling.rows[row] * PROBE / moves[variable]
    if abs(error) < WRONG * 0.1 or abs(correction) < WRONG * abs(given):
        return None
    return WrongDerivative(row, variable, given, given + correction)


def find_conflict(here: Survey) -> Vector:
    """Return each row's and bound's share in a least violation: positive at an upper limit."""
    residual, limits = here.standing.residual, here.limits
    push = -(limits.matrix.T @ residual)
    blocked = np.where(push > 0, limits.upper, -limits.lower) <= PROBE
    shares = np.concatenate([residual, np.where(blocked, push, 0.0)])
    return np.where(np.abs(shares) > MINOR * largest(residual), shares, 0.0)
