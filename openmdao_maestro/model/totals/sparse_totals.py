"""Total derivatives of a large sparse problem, with no dense matrix on the way."""

import numpy as np
from scipy import sparse

from openmdao_maestro.arrays import Mask, Matrix
from openmdao_maestro.model.totals.coloring import Solve, plan_solves
from openmdao_maestro.model.totals.directions import Directions
from openmdao_maestro.model.totals.linear_system import LinearSystem

# Below this many entries, 100 by 100, a dense Jacobian and its coloring cost next to nothing.
FEWEST_ENTRIES = 10_000


def may_be_sparse(system: LinearSystem) -> bool:
    """Tell whether a problem is large enough, and of a kind, to look for its pattern."""
    large = system.responses.size * system.design.size >= FEWEST_ENTRIES
    return large and not system.model._owns_approx_jac and system.model.comm.size == 1


class SparseTotals:
    """Solves for all rows by coloring. The result's structure is the same at every point."""

    def __init__(self, system: LinearSystem, directions: Directions, pattern: Matrix) -> None:
        self._system, self._directions, self._pattern = system, directions, pattern
        self._plans: dict[tuple[str, ...], list[Solve]] = {}

    def compute(self, rows: Mask) -> tuple[Matrix, Mask]:
        """Return the unscaled Jacobian of the linearized model, and the rows solved for: all."""
        directions, every_row = self._directions, np.ones_like(rows)
        plan = self._plan(*filter(directions.allows, ("fwd", "rev")))
        if any(solve.mode != directions.chosen for solve in plan):
            jacobian = directions.tried(lambda: self._carry_out(plan), every_row)
            if jacobian is not None:
                return jacobian, every_row
            plan = self._plan(directions.chosen)
        return self._carry_out(plan), every_row

    def _plan(self, *modes: str) -> list[Solve]:
        if modes not in self._plans:
            self._plans[modes] = plan_solves(self._pattern, modes)
        return self._plans[modes]

    def _carry_out(self, plan: list[Solve]) -> Matrix:
        pattern = self._pattern
        data = np.empty(pattern.nnz)
        for solve in plan:
            seed = np.zeros(pattern.shape[solve.mode == "fwd"])
            seed[solve.seeds] = 1.0
            data[solve.nonzeros] = self._system.product(solve.mode, seed)[solve.picks]
        return sparse.csr_array((data, pattern.indices, pattern.indptr), shape=pattern.shape)
