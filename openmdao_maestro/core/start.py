"""Evaluate the start, and set up the state."""

import copy

import numpy as np

from openmdao_maestro.core.escapes import nudged
from openmdao_maestro.core.judging.merit import MERITS, Standing
from openmdao_maestro.core.judging.radii import Radii
from openmdao_maestro.core.knowledge.evaluator import ATTEMPTS, best_storage, insist
from openmdao_maestro.core.knowledge.flat_rows import forgiven, without_round_off
from openmdao_maestro.core.knowledge.scaling import Scaling
from openmdao_maestro.core.knowledge.slopes import Slopes
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.state import Point, State

# A start without derivatives, such as a root of zero, is left by this fraction of its size.
START_NUDGE = 1e-4
# A run's last steps are tiny, and its radii may have followed. A neighbour gets this much at least.
LEAST_INHERITED_RADIUS = 0.1


def begin(run: Run) -> None:
    """Evaluate and linearize the start, and set up the state."""
    problem = run.problem
    point, slopes = _linearized_start(run)
    values = forgiven(problem, run.plan.feasibility_tol, point.values, slopes.jacobian)
    scaling = Scaling.first(problem, point.x, values, slopes.jacobian)
    start = Standing(0.0, run.excess(values) / scaling.rows[:-1])
    merit = MERITS[run.settings.merit].first(problem.owners[:-1], start)
    state = State(point, slopes, scaling, Radii(run.plan.radii), merit, float(scaling.steepest[-1]))
    if neighbour := copy.deepcopy(run.neighbour):
        state.slopes.curvature, state.scaling = neighbour.slopes.curvature, neighbour.scaling
        state.multipliers, state.relief = neighbour.multipliers, neighbour.relief
        state.radii.factor = max(neighbour.radii.factor, LEAST_INHERITED_RADIUS)
    run.state = state


def _linearized_start(run: Run) -> tuple[Point, Slopes]:
    problem = run.problem
    x = problem.first_point
    point = insist(lambda: run.evaluate(x))
    attempt = 0
    while True:
        try:
            if attempt > 1:  # two failures at one point are no accident
                point = run.evaluate(nudged(run, x, START_NUDGE * np.maximum(abs(x), 1), attempt))
            jacobian, _ = run.evaluator.derivatives(point.x, np.ones_like(problem.linear))
            jacobian = without_round_off(problem, point, jacobian)
            return point, Slopes.first(point.x, best_storage(jacobian))
        except EvaluationError:
            attempt += 1
            if attempt == ATTEMPTS:
                raise
