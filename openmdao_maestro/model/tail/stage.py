"""One component of the tail, as a function of its inputs' sources."""

from typing import Any

import numpy as np
from openmdao.core.component import Component
from openmdao.core.group import Group
from scipy import sparse

from openmdao_maestro.arrays import Indices, Vector
from openmdao_maestro.core.problem import TailCosts
from openmdao_maestro.model.variables import conversion


class Stage:
    """Its products use the partials of the last run that linearized it.

    Attributes:
        reads: Where its inputs' sources are among the chain's numbers.
        writes: Where its outputs go.
        partials: For each declared one, its metadata, and its spans in the outputs and the inputs.
    """

    def __init__(
        self, model: Group, component: Component, reads: Indices, writes: Indices, costs: TailCosts
    ) -> None:
        self.component, self.reads, self.writes, self._costs = component, reads, writes, costs
        inputs, outputs = component._var_abs2meta["input"], model._var_allprocs_abs2meta["output"]
        units = [
            conversion(outputs[model._conn_global_abs_in2out[name]]["units"], meta["units"])
            for name, meta in inputs.items()
        ]
        sizes = [meta["size"] for meta in inputs.values()]
        self._factors, self._offsets = np.repeat(units, sizes, axis=0).T
        self.partials = [
            (meta, _span(component._outputs, of), _span(component._inputs, wrt))
            for (of, wrt), meta in component._subjacs_info.items()
            if wrt in inputs and meta.get("val") is not None
        ]

    def run(self, sources: Vector, linearize: bool) -> Vector:
        """Return a view of the outputs."""
        component = self.component
        component._inputs.set_val((sources + self._offsets) * self._factors)
        self._costs.runs[component.pathname] += 1
        with component._scaled_context_all():
            component._solve_nonlinear()
            if linearize:
                self._costs.linearizations[component.pathname] += 1
                component._linearize()
        return component._outputs.asarray()

    def gradient(self, weights: np.ndarray, sources: Vector) -> Vector:
        """Return the gradient of the outputs' sum, weighted by a column."""
        self.run(sources, linearize=True)
        return self._pulled(weights)[:, 0]

    def pass_on(self, tangents: np.ndarray) -> None:
        """Work out the outputs' tangents from their sources'."""
        given = tangents[self.reads] * self._factors[:, None]
        found = np.zeros((self.writes.size, tangents.shape[1]))
        for meta, rows, columns in self.partials:
            _add_product(found[rows], meta, given[columns], transposed=False)
        tangents[self.writes] = found

    def pass_back(self, adjoints: np.ndarray) -> np.ndarray:
        """Add to the sources' adjoints what the outputs' give, and return that."""
        found = self._pulled(adjoints[self.writes])
        np.add.at(adjoints, self.reads, found)
        return found

    def _pulled(self, given: np.ndarray) -> np.ndarray:
        found = np.zeros((self.reads.size, given.shape[1]))
        for meta, rows, columns in self.partials:
            _add_product(found[columns], meta, given[rows], transposed=True)
        return found * self._factors[:, None]


def _span(vector: Any, name: str) -> slice:
    return slice(*vector.get_range(name))


def _add_product(
    total: np.ndarray, meta: dict[str, Any], given: np.ndarray, transposed: bool
) -> None:
    """Add the product of a partial with `given`, however the partial is stored."""
    stored = meta["val"].real
    if not sparse.issparse(stored) and meta.get("diagonal"):
        total += stored.reshape(-1, 1) * given
    elif not sparse.issparse(stored) and meta.get("rows") is not None:
        into, out_of = (meta["cols"], meta["rows"]) if transposed else (meta["rows"], meta["cols"])
        np.add.at(total, into, stored.reshape(-1, 1) * given[out_of])
    else:
        matrix = stored.reshape(meta["shape"])
        total += (matrix.T if transposed else matrix) @ given
