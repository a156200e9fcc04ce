"""A stand-in that keeps its processes in step, and solves for no row that is not used."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from openmdao.core.total_jac import _TotalJacInfo

from openmdao_maestro.arrays import Matrix
from openmdao_maestro.model.parallel.lockstep import in_lockstep
from openmdao_maestro.model.plain.stand_in import PlainStandIn
from openmdao_maestro.model.running.failures import evaluation
from openmdao_maestro.model.variables import Variables


class FastStandIn(PlainStandIn):
    """Implements `core.problem.Model`."""

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        with evaluation(self._model), in_lockstep(self._model):
            yield

    def _own_jacobian(self) -> Matrix:
        whole = self._solver.compute_totals()
        rows = _within(self._responses, self._solver.output_meta["fwd"])
        columns = _within(self._design, self._solver.input_meta["fwd"])
        return whole[np.ix_(rows, columns)] * self._responses.slope[:, None] / self._design.slope

    @cached_property
    def _solver(self) -> _TotalJacInfo:
        of, wrt = (
            list(dict.fromkeys(member.source for member in variables.members))
            for variables in (self._responses, self._design)
        )
        approx = self._model._owns_approx_jac
        # Without a driver, the stand-in's own indices, units and scaling play no part.
        totals = _TotalJacInfo(self._problem, of, wrt, "array", approx=approx, driver=False)
        if not approx and totals.mode == "rev":
            used = set(_within(self._responses, totals.output_meta["fwd"]).tolist())
            for solves, _ in totals.idx_iter_dict["rev"].values():
                solves["idx_list"] = [row for row in solves["idx_list"] if row in used]
        return totals


def _within(variables: Variables, whole: dict[str, Any]) -> np.ndarray:
    """Return the variables' entries among those of their whole outputs."""
    return np.concatenate(
        [whole[m.source]["jac_slice"].start + m.entries for m in variables.members]
    )
