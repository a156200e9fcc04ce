"""Ways out of a dead end: fresh derivatives, and then jumps."""

import contextlib

import numpy as np

from openmdao_maestro.arrays import Vector, row_sizes
from openmdao_maestro.core.judging.progress import Progress
from openmdao_maestro.core.judging.radii import Radii
from openmdao_maestro.core.knowledge.evaluator import insist
from openmdao_maestro.core.moves import settle
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.run import Run

# The size of a jump away from a dead end, in scaled variables.
JUMP = 0.1
# A plateau says nothing of what lies beyond it, so it gets this many jumps, ever longer.
PLATEAU_ESCAPES = 5


def escape(run: Run) -> bool:
    """Try to get out of a dead end, and tell whether there was anything left to try."""
    state, everything = run.state, np.ones_like(run.problem.linear)
    if run.stale_rows().any():
        insist(lambda: run.linearize(state.point.x, everything))
        return True
    # Zero slopes can hide a way down, and another path may find one. So infeasibility is believed
    # only if it survives a jump from here, and one from the start.
    count = state.progress.escapes
    if run.is_feasible(state.point) or not (state.progress.may_escape or _may_leave_plateau(run)):
        return False
    state.progress = Progress(doubts=state.progress.doubts, escapes=count + 1)
    state.radii, state.multipliers = Radii(run.plan.radii), None
    origin = run.problem.first_point if count else state.point.x
    sizes = JUMP * max(1, count) * state.scaling.variables
    with contextlib.suppress(EvaluationError):  # then the run stays, with its radii renewed
        point = run.evaluate(nudged(run, origin, sizes, count + 1))
        run.linearize(point.x, everything)
        settle(run, point)
    state.merit.forget()
    return True


def nudged(run: Run, x: Vector, sizes: Vector, seed: int) -> Vector:
    """Move every variable by about its size, in a direction that is arbitrary but repeatable."""
    lower, upper = run.problem.lower, run.problem.upper
    random = np.random.default_rng(seed)
    move = sizes * random.uniform(0.5, 1.0, x.size) * random.choice([-1.0, 1.0], x.size)
    outside = (x + move < lower) | (x + move > upper)
    return np.clip(np.where(outside, x - move, x + move), lower, upper)


def _may_leave_plateau(run: Run) -> bool:
    """Tell whether a violated row is flat here, as clipped ones are, and a longer jump is left."""
    state = run.state
    flat = (row_sizes(state.slopes.jacobian) == 0) & ~run.problem.linear
    violated = np.abs(run.excess(state.point.values)) > run.plan.feasibility_tol
    return state.progress.escapes < PLATEAU_ESCAPES and bool((flat[:-1] & violated).any())
