"""Brown's method for equations, globalized."""

from dataclasses import dataclass

import numpy as np

from openmdao_maestro.arrays import Mask, Matrix, Vector, stack
from openmdao_maestro.substeps.protocol import ReducedProblem
from openmdao_maestro.substeps.reducers import BasisReducer
from openmdao_maestro.substeps.steihaug import Steihaug


@dataclass(frozen=True)
class ReducedBasis:
    """Gaussian elimination, block by block: move only the basic variables. For any size.

    The rows are pivoted into [B N] with B square, and the step (-B⁻¹r, 0) is cut back to the
    radius. On the objective, conjugate gradients move the nonbasic variables, and the basic
    ones follow.
    """

    name = "reduced_basis"
    reducer = BasisReducer

    def solve(self, problem: ReducedProblem) -> Vector:
        """Return the objective's substep, in the nonbasic variables."""
        return Steihaug().solve(problem)

    def eliminate(self, held: Matrix, free: Mask, rows: Matrix, residual: Vector) -> Vector:
        """Return the basic step that removes a residual and leaves the working set alone."""
        together = BasisReducer(stack([held, rows]), free)
        return together.basic_step(np.concatenate([np.zeros(held.shape[0]), -residual]))
