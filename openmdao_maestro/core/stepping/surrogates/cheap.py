"""Run and linearize the cheap blocks alone."""

import numpy as np

from openmdao_maestro.arrays import Indices, Matrix, Vector
from openmdao_maestro.core.knowledge.evaluator import check_finite
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.stepping.surrogates.stand_ins import stored_as_known


def cheap_values(run: Run, x: Vector) -> Vector:
    """Return the cheap rows at x, and zeros for the others."""
    _charge(run, run.tally.costs.runs)
    try:
        values = run.problem.model.values(x, run.plan.cheap)
        check_finite(run.problem, "value", values, run.plan.cheap)
    except EvaluationError as error:
        run.evaluator.last_failure = str(error)
        raise
    return np.where(run.plan.cheap, values, 0.0)


def cheap_derivatives(run: Run, x: Vector) -> Matrix:
    """Return the Jacobian of the cheap rows that are not linear, and zeros for the others."""
    _charge(run, run.tally.costs.linearizations)
    rows = run.plan.cheap & ~run.problem.linear
    return stored_as_known(run, run.problem.model.derivatives(x, rows)[0], rows)


def _charge(run: Run, counts: Indices) -> None:
    """Count against the cheap blocks, but not against the whole model, whose count is the last."""
    counts[:-1] += [run.plan.cheap[block.rows].any() for block in run.problem.blocks]
