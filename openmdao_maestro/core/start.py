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
from openmdao_maestro.core.warm.approach import approach
from openmdao_maestro.core.warm.inherit import inherit, inherited_sizes, is_like
from openmdao_maestro.core.warm.trend import Trend

# A start without derivatives, such as a root of zero, is left by this fraction of its size.
START_NUDGE = 1e-4
# A run's last steps are tiny, and its radii may have followed. A neighbour gets this much at least.
LEAST_INHERITED_RADIUS = 0.1


def begin(run: Run) -> None:
    """Evaluate and linearize the start, and set up the state."""
    problem, tolerance = run.problem, run.plan.feasibility_tol
    point, trend = _first_point(run)
    point, slopes = _linearized_start(problem, run.evaluator, point)
    values = forgiven(problem, tolerance, point.values, slopes.jacobian)
    scaling = Scaling.first(problem, point.x, values, slopes.jacobian)
    if run.earlier:
        sizes = inherited_sizes(problem, run.earlier, scaling.variables)
        scaling.resize(problem, point.x, values, slopes.jacobian, sizes)
    start = Standing(0.0, problem.excess(values) / scaling.rows[:-1])
    merit = MERITS[run.settings.merit].first(problem.owners[:-1], start)
    relief, radii, multipliers = float(scaling.steepest[-1]), Radii(run.plan.radii), None
    if neighbour := run.neighbour:
        slopes.curvature = copy.deepcopy(neighbour.known.slopes.curvature)
        scaling, relief = copy.deepcopy(neighbour.known.scaling), neighbour.known.relief
        radii = Radii(run.plan.radii, max(neighbour.radii.factor, LEAST_INHERITED_RADIUS))
        multipliers = neighbour.multipliers
    known = Known(problem, tolerance, point, slopes, scaling, relief)
    run.state = State(known, radii, merit, multipliers, trend=trend)
    if run.earlier:
        inherit(run.state, run.earlier)


def _first_point(run: Run) -> tuple[Point, Trend]:
    """Run the start. If that is where the earlier run ended, go on as far as values lead."""
    problem, earlier = run.problem, run.earlier
    point = insist(lambda: run.evaluator.visit(problem.first_point, rough=earlier is None))
    if earlier and is_like(problem, earlier) and (problem.start == earlier.known.point.x).all():
        return approach(run.evaluator, point, earlier.known, earlier.trend)
    return point, Trend()


def _linearized_start(problem: Problem, evaluator: Evaluator, point: Point) -> tuple[Point, Slopes]:
    x, attempt = point.x, 0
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
