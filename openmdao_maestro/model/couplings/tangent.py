"""How a coupled group's outputs follow its inputs, by the partials of its last linearization.

The partials are copied and solved here. So the user's linear solver, of whatever kind and in
whichever mode, is never called, and neither is any component.
"""

from functools import cached_property
from typing import Any

import numpy as np
from openmdao.api import DirectSolver, Group, ImplicitComponent
from openmdao.core.system import System
from openmdao.utils.general_utils import all_ancestors
from scipy import sparse
from scipy.sparse.linalg import splu

from openmdao_maestro.arrays import Indices, Vector
from openmdao_maestro.model.couplings.wiring import Wiring
from openmdao_maestro.model.running.parts import leaves

# More states than this are factored only if the user has them factored too.
MOST_STATES = 5000


def ancestry(group: Group, model: Group) -> list[Group]:
    """Return a group and all those that hold it."""
    paths = all_ancestors(group.pathname) if group.pathname else ()
    return [model, *map(model._get_subsystem, paths)]


def has_tangent(group: Group, model: Group) -> bool:
    """Tell whether a group's partials are stored, and can be factored at a modest cost."""
    above = ancestry(group, model)
    if any(each._owns_approx_jac for each in above) or any(e.matrix_free for e in leaves(group)):
        return False
    states = sum(len(each._outputs) for each in group.system_iter(typ=ImplicitComponent))
    return states <= MOST_STATES or any(isinstance(e.linear_solver, DirectSolver) for e in above)


class Tangent:
    """Must be built right after a linearization, outside any run.

    Attributes:
        outputs: The group's outputs where it was linearized.
        inputs: Its inputs there.
    """

    def __init__(self, group: Group, wiring: Wiring) -> None:
        self._wiring = wiring
        self.outputs = group._outputs.asarray(copy=True)
        self.inputs = group._inputs.asarray(copy=True)
        self._by_inputs, self._by_outputs = _partials(group)

    def residuals(self, change: Vector) -> Vector:
        """Return the residuals that a change of the inputs causes."""
        return self._by_inputs @ change

    def response(self, change: Vector) -> Vector:
        """Return the outputs' change after one of the inputs, once the disciplines agree again.

        It is zero if the partials do not tell.
        """
        if self._factors is not None:
            response = -self._factors.solve(self.residuals(change))
            if np.isfinite(response).all():
                return response
        return np.zeros_like(self.outputs)

    @cached_property
    def _factors(self) -> Any:
        wiring, shape = self._wiring, (self.inputs.size, self.outputs.size)
        connections = sparse.csr_array((wiring.factors, (wiring.fed, wiring.sources)), shape=shape)
        matrix = sparse.csc_matrix(self._by_outputs + self._by_inputs @ connections)
        try:
            return splu(matrix) if np.isfinite(matrix.data).all() else None
        except RuntimeError:  # it is singular
            return None


def _partials(group: Group) -> tuple[Any, Any]:
    """Return the derivatives of the residuals by the inputs, and by the outputs."""
    inputs, outputs = group._inputs, group._outputs
    width, size = inputs.asarray().size, outputs.asarray().size
    explicit = np.ones(size)
    pieces = [(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))]
    for leaf in leaves(group):
        implicit, own = isinstance(leaf, ImplicitComponent), leaf._var_abs2meta
        for name in own["output"] if implicit else ():
            explicit[slice(*outputs.get_range(name))] = 0.0
        for (of, wrt), meta in leaf._subjacs_info.items():
            if wrt in own["input"] and not _is_inside(leaf, wrt):
                first = inputs.get_range(wrt)[0]
            elif implicit:
                first = width + outputs.get_range(wrt)[0]
            else:
                continue
            rows, columns, values = _entries(meta)
            pieces.append((rows + outputs.get_range(of)[0], columns + first, values))
    pieces.append((np.arange(size), width + np.arange(size), -explicit))
    rows, columns, values = map(np.concatenate, zip(*pieces, strict=True))
    kept = values != 0
    whole = sparse.csc_array((values[kept], (rows[kept], columns[kept])), (size, width + size))
    return whole[:, :width], whole[:, width:]


def _is_inside(leaf: System, name: str) -> bool:
    """Tell whether an input is fed from within a group that is differenced as a whole."""
    return isinstance(leaf, Group) and (
        leaf._conn_global_abs_in2out.get(name) in leaf._var_abs2meta["output"]
    )


def _entries(meta: dict[str, Any]) -> tuple[Indices, Indices, Vector]:
    values = meta["val"]
    if sparse.issparse(values):
        values = values.tocoo()
        return values.row, values.col, values.data.real
    values = np.zeros((0, 0)) if values is None else np.asarray(values).real
    if meta.get("rows") is not None:
        return meta["rows"], meta["cols"], np.broadcast_to(values.ravel(), len(meta["rows"]))
    if meta.get("diagonal"):
        return np.arange(values.size), np.arange(values.size), values.ravel()
    rows, columns = np.nonzero(values)
    return rows, columns, values[rows, columns]
