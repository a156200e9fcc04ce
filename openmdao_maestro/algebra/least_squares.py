"""Bring rows as near to their limits as a region allows."""

import numpy as np
from scipy import sparse

from openmdao_maestro.algebra.descent import descend
from openmdao_maestro.algebra.hessian import Hessian
from openmdao_maestro.algebra.polyhedron import Polyhedron
from openmdao_maestro.arrays import SMALL, Vector, is_dense, largest


def least_residual(goal: Polyhedron, region: Polyhedron, curvature: Hessian) -> Vector | None:
    """Reduce ½‖goal.residual(s)‖² + ½ sᵀHs over a region that holds the zero step.

    Each of the goal's rows gets a variable that takes up the change in its residual.
    """
    if not curvature.size() > 0:
        return None
    size, count, residual = region.lower.size, goal.row_count, goal.residual()
    if not residual.any():
        return np.zeros(size)
    rows = region.joined(goal)
    take_up = -sparse.eye_array(rows.row_count, count, k=-region.row_count)
    matrix = sparse.hstack([sparse.csr_array(rows.matrix), take_up], format="csr")
    square = sparse.block_diag([sparse.csr_array(curvature.matrix), sparse.eye_array(count)], "csr")
    if is_dense(rows.matrix) and size + count <= SMALL:
        matrix, square = matrix.toarray(), square.toarray()
    lower = np.pad(region.lower, (0, count), constant_values=-np.inf)
    upper = np.pad(region.upper, (0, count), constant_values=np.inf)
    found = descend(
        Hessian(square, np.pad(curvature.vectors, ((0, 0), (0, count))), curvature.weights),
        np.pad(residual, (size, 0)),
        Polyhedron(matrix, rows.row_lower, rows.row_upper, lower, upper).shifted(
            -np.pad(residual, (region.row_count, 0))
        ),
        typical=largest(residual),
    )
    return None if found is None else found.step[:size]
