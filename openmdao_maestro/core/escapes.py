"""Ways out of a dead end: fresh derivatives, and then jumps."""

import contextlib

import numpy as np

from openmdao_maestro.arrays import length
from openmdao_maestro.core.judging.progress import NEARER
from openmdao_maestro.core.knowledge.evaluator import Evaluator, insist
from openmdao_maestro.core.moves import renew, restart_at, settle
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.state import State
from openmdao_maestro.core.stepping.jumps import PLATEAU_ESCAPES, jump, may_leave_plateau


def escape(state: State, evaluator: Evaluator) -> bool:
    """Try to get out of a dead end, and tell whether there was anything left to try."""
    known, count = state.known, state.progress.escapes
    everything = np.ones_like(known.problem.linear)
    if known.stale_rows().any():
        insist(lambda: known.linearize(evaluator, known.point.x, everything))
        return True
    # Zero slopes can hide a way down, and another path may find one. So infeasibility is believed
    # only if it survives a jump from here, and one from the start.
    may_jump = state.progress.may_escape or may_leave_plateau(known, count)
    if known.is_feasible(known.point):
        return False
    if not may_jump:
        return count <= PLATEAU_ESCAPES and _go_back(state, evaluator)
    renew(state, jumps=1)
    with contextlib.suppress(EvaluationError):  # then the run stays, with its radii renewed
        point = evaluator.visit(jump(known, count))
        known.linearize(evaluator, point.x, everything)
        settle(state, point)
    return True


def _go_back(state: State, evaluator: Evaluator) -> bool:
    """If the jumps have led to a worse dead end, look for the conflict from the best point."""
    known, best = state.known, evaluator.best
    if best is None or known.is_feasible(best):
        return False
    there, here = (
        length(known.excess(point.values) / known.scaling.rows[:-1])
        for point in (best, known.point)
    )
    if there >= NEARER * here:
        return False
    with contextlib.suppress(EvaluationError):
        restart_at(state, evaluator, best)
    renew(state, jumps=PLATEAU_ESCAPES + 1)  # so that this is the last
    return True
