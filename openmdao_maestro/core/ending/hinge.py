"""Tell a corner from curvature, noise and wrong slopes: there, values follow two straight lines."""

import numpy as np

from openmdao_maestro.arrays import Mask
from openmdao_maestro.core.knowledge.evaluator import Evaluator
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.sides import LARGE, Side

# How nearly they must, beside the change in slope. A parabola misses by an eighth.
STRAIGHT = 0.01


def hinged_rows(known: Known, evaluator: Evaluator, far: Side) -> Mask:
    """Return the rows that have a corner on the way to a side. It takes one run at most."""
    near = Side.new(known.point, known.slopes.jacobian)
    line = far.point.x - known.point.x
    turn, changes = (far.jacobian - near.jacobian) @ line, far.changes(known.problem, near)
    rows = known.gauge().near & ~known.stale_rows() & (turn != 0)
    rows &= far.abrupt(known.problem, near) | (changes > LARGE)
    # Where each row's two tangents meet, as a share of the line.
    meets = np.divide(-far.heights(known.point), turn, out=np.full(turn.size, np.inf), where=rows)
    if (at_once := np.abs(meets) <= STRAIGHT).any():  # the far one holds all the way
        return at_once
    if not (rows := rows & (meets > 0) & (meets < 1 + STRAIGHT)).any():
        return rows
    share = min(meets[np.argmax(changes * rows)], 1.0)
    miss = evaluator.change(known.point, share * line, rows) - share * (near.jacobian @ line)
    return rows & (np.maximum(np.abs(miss / (turn + ~rows)), np.abs(meets - share)) <= STRAIGHT)
