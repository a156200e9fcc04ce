"""Ways out of a dead end: fresh derivatives, and then jumps."""

import contextlib

import numpy as np

from openmdao_maestro.core.knowledge.evaluator import Evaluator, insist
from openmdao_maestro.core.moves import renew, settle
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.state import State
from openmdao_maestro.core.stepping.jumps import jump, may_leave_plateau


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
    if known.is_feasible(known.point) or not may_jump:
        return False
    renew(state, jumps=1)
    with contextlib.suppress(EvaluationError):  # then the run stays, with its radii renewed
        point = evaluator.visit(jump(known, count))
        known.linearize(evaluator, point.x, everything)
        settle(state, point)
    return True
