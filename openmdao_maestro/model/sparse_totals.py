"""Total derivatives of a large sparse problem, with no dense matrix on the way."""

import numpy as np
from scipy import sparse

from openmdao_maestro.arrays import Mask, Matrix
from openmdao_maestro.model.coloring import plan_solves
from openmdao_maestro.model.linear_system import LinearSystem

# Below this many entries, about 300 by 300, a dense Jacobian costs next to nothing.
FEWEST_ENTRIES = 100_000


def may_be_sparse(system: LinearSystem) -> bool:
    """Tell whether a problem is large enough, and of a kind, to look for its pattern."""
    large = system.responses.size * system.design.size >= FEWEST_ENTRIES
    return large and not system.model._owns_approx_jac and system.model.comm.size == 1


class SparseTotals:
    """Solves for all rows by coloring. The result's structure is the same at every point."""

    def __init__(self, system: LinearSystem, pattern: Matrix) -> None:
        self._system, self._pattern = system, pattern
        self._solves = plan_solves(pattern, [m for m in ("fwd", "rev") if system.allows(m)])

    def compute(self, rows: Mask) -> tuple[Matrix, Mask]:
        """Return the unscaled Jacobian of the linearized model, and the rows solved for: all."""
        pattern = self._pattern
        data = np.empty(pattern.nnz)
        for solve in self._solves:
            seed = np.zeros(pattern.shape[solve.mode == "fwd"])
            seed[solve.seeds] = 1.0
            data[solve.nonzeros] = self._system.product(solve.mode, seed)[solve.picks]
        jacobian = sparse.csr_array((data, pattern.indices, pattern.indptr), shape=pattern.shape)
        return jacobian, np.ones_like(rows)
