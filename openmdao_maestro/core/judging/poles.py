"""Tell when a step has jumped a pole, as where a mass or a speed in a denominator changes sign.

The model still runs beyond it, and may even have an optimum there, but none that means anything.
"""

import numpy as np

from openmdao_maestro.arrays import Mask, Matrix, excess, largest
from openmdao_maestro.core.knowledge.known import Known
from openmdao_maestro.core.knowledge.point import Point

# A row has jumped if the slopes at neither end explain this share of a typical move's change.
UNEXPLAINED = 0.5


def jumps_pole(known: Known, point: Point, jacobian: Matrix, rows: Mask) -> bool:
    """Judge the step to a point, given some rows' derivatives there."""
    step, scaling = point.x - known.point.x, known.scaling
    least, most = np.sort([known.slopes.jacobian @ step, jacobian @ step], axis=0)
    beyond = excess(point.values - known.point.values, least, most) / scaling.rows
    judged = (rows & ~known.stale_rows())[:-1] & (known.excess(point.values) != 0)
    return largest(beyond[:-1][judged]) > UNEXPLAINED * max(1.0, largest(step / scaling.variables))
