"""Evaluate the start, and set up the state."""

import copy

import numpy as np

from openmdao_maestro.core.judging.merit import MERITS
from openmdao_maestro.core.judging.radii import Radii
from openmdao_maestro.core.knowledge.evaluator import ATTEMPTS, Evaluator, best_storage, insist
from openmdao_maestro.core.knowledge.flat_rows import forgiven, without_round_off
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.point import Point, Standing
from openmdao_maestro.core.knowledge.scaling import Scaling
from openmdao_maestro.core.knowledge.slopes import Slopes
from openmdao_maestro.core.problem import EvaluationError, Problem
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.state import State
from openmdao_maestro.core.stepping.jumps import nudged

# A start without derivatives, such as a root of zero, is left by this fraction of its size.
START_NUDGE = 1e-4
# A run's last steps are tiny, and its radii may have followed. A neighbour gets this much at least.
LEAST_INHERITED_RADIUS = 0.1


def begin(run: Run) -> None:
    """Evaluate and linearize the start, and set up the state."""
    problem, tolerance = run.problem, run.plan.feasibility_tol
    point, slopes = _linearized_start(problem, run.evaluator)
    values = forgiven(problem, tolerance, point.values, slopes.jacobian)
    scaling = Scaling.first(problem, point.x, values, slopes.jacobian)
    start = Standing(0.0, problem.excess(values) / scaling.rows[:-1])
    merit = MERITS[run.settings.merit].first(problem.owners[:-1], start)
    relief, radii, multipliers = float(scaling.steepest[-1]), Radii(run.plan.radii), None
    if neighbour := run.neighbour:
        slopes.curvature = copy.deepcopy(neighbour.known.slopes.curvature)
        scaling, relief = copy.deepcopy(neighbour.known.scaling), neighbour.known.relief
        radii = Radii(run.plan.radii, max(neighbour.radii.factor, LEAST_INHERITED_RADIUS))
        multipliers = neighbour.multipliers
    known = Known(problem, tolerance, point, slopes, scaling, relief)
    run.state = State(known, radii, merit, multipliers)


def _linearized_start(problem: Problem, evaluator: Evaluator) -> tuple[Point, Slopes]:
    x = problem.first_point
    point = insist(lambda: evaluator.visit(x))
    attempt = 0
    while True:
        try:
            if attempt > 1:  # two failures at one point are no accident
                sizes = START_NUDGE * np.maximum(abs(x), 1)
                point = evaluator.visit(nudged(problem, x, sizes, attempt))
            jacobian, _ = evaluator.derivatives(point.x, np.ones_like(problem.linear))
            jacobian = without_round_off(problem, point, jacobian)
            return point, Slopes.first(point.x, best_storage(jacobian))
        except EvaluationError:
            attempt += 1
            if attempt == ATTEMPTS:
                raise
