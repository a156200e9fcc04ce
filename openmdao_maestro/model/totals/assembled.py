"""All of a linearization's solves at once, from one sparse matrix of the stored partials.

A solve of OpenMDAO's visits every system in Python, and a trajectory needs dozens. Its partials
make a matrix that is nearly triangular, and that is factorized in the time of one such visit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from openmdao.api import Group
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from openmdao_maestro.arrays import Indices, Matrix, Vector
from openmdao_maestro.model.totals.coloring import Solve
from openmdao_maestro.model.totals.linear_system import LinearSystem
from openmdao_maestro.model.totals.pattern import Structure, reachable, stored_partials

# Coupled entries fill in when they are factorized. Beyond this multiple of the partials' own
# count, that is better left to the solvers that the user chose for them.
MOST_FILL = 10
# The solves that are made together hold at most so many numbers.
BATCH = 2_000_000


class Assembled:
    """The equations of the entries between the design and the responses, in triangular order."""

    def __init__(self, system: LinearSystem, structure: Structure, entries: Indices) -> None:
        model, size = system.model, structure.implicit.size
        self._size = count = entries.size
        # Entries that do not matter all go to one place past the end, which is cut off.
        column_of, row_of = np.full((2, size), count)
        column_of[entries] = row_of[structure.settled_by[entries]] = np.arange(count)
        self._seeded_rows = row_of[system.design.positions(model)]
        self._responses = column_of[system.responses.positions(model)]

        explicit, factors = np.flatnonzero(~structure.implicit), _unit_factors(model)
        self._constant = -np.ones(explicit.size), row_of[explicit], column_of[explicit]
        self._partials = [
            (meta, row_of[rows], column_of[columns], np.ones(1) if fed is None else factors[fed])
            for meta, rows, columns, fed in stored_partials(system, structure.sources)
            if (row_of[rows] < count).any() and (column_of[columns] < count).any()
        ]
        places = [_places(*each) for each in self._partials if not sparse.issparse(each[0]["val"])]
        self._fixed = [meta for meta, *_ in self._partials if not sparse.issparse(meta["val"])]
        self._partials = [each for each in self._partials if sparse.issparse(each[0]["val"])]
        nothing = np.empty(0, dtype=np.intp)
        self._places = [np.concatenate(side) for side in zip(*places, [nothing] * 3, strict=True)]

    @classmethod
    def of(cls, system: LinearSystem, structure: Structure) -> "Assembled | None":
        """Return the equations, unless some are not stored or too many are coupled."""
        model, graph = system.model, structure.depends_on
        if graph.shape[0] > structure.implicit.size:
            return None
        between = reachable(graph, system.responses.positions(model))
        between &= reachable(graph.T.tocsr(), system.design.positions(model))
        entries = np.flatnonzero(between)
        # SciPy numbers the coupled sets so that each depends only on lower ones.
        sets = connected_components(graph[entries][:, entries], connection="strong")[1]
        if not entries.size or np.sum(np.bincount(sets) ** 2.0) > MOST_FILL * graph.nnz:
            return None
        return cls(system, structure, entries[np.argsort(-sets, kind="stable")])

    def nonzeros(self, plan: list[Solve], count: int) -> Vector | None:
        """Return the Jacobian's unscaled entries, or None if the equations cannot be solved."""
        matrix = self._matrix()
        if not np.isfinite(matrix.data).all():
            return None
        try:  # in this order, pivoting stays within the coupled sets
            factors = splu(matrix, permc_spec="NATURAL", relax=1, panel_size=1)
        except RuntimeError:
            return None
        data, width = np.empty(count), max(1, BATCH // self._size)
        for mode in ("fwd", "rev"):
            solves = [solve for solve in plan if solve.mode == mode]
            for first in range(0, len(solves), width):
                self._solve(factors.solve, solves[first : first + width], data)
        return data

    def _solve(self, inverse: Callable[..., np.ndarray], solves: list[Solve], data: Vector) -> None:
        forward = solves[0].mode == "fwd"
        ends = self._seeded_rows, self._responses
        seeded, found = ends if forward else ends[::-1]
        right = np.zeros((self._size + 1, len(solves)), order="F")
        for column, solve in zip(right.T, solves, strict=True):
            np.subtract.at(column, seeded[solve.seeds], 1.0)
        right[:-1], right[-1] = inverse(right[:-1], "N" if forward else "T"), 0.0
        for column, solve in zip(right.T, solves, strict=True):
            data[solve.nonzeros] = column[found[solve.picks]]

    def _matrix(self) -> Matrix:
        rows, columns, factors = self._places
        values = np.concatenate([np.empty(0), *(meta["val"] for meta in self._fixed)], axis=None)
        parts = [self._constant, (values.real * factors, rows, columns)]
        for meta, rows, columns, factors in self._partials:  # their entries may move
            now = meta["val"].tocoo()
            factors = np.broadcast_to(factors, columns.shape)[now.col]
            parts.append((now.data.real * factors, rows[now.row], columns[now.col]))
        data, rows, columns = (np.concatenate(side) for side in zip(*parts, strict=True))
        kept = (data != 0) & (rows < self._size) & (columns < self._size)
        return sparse.csc_array((data[kept], (rows[kept], columns[kept])), (self._size,) * 2)


def _places(
    meta: dict[str, Any], rows: Indices, columns: Indices, factors: Vector
) -> tuple[Indices, Indices, Vector]:
    """Return the row, the column and the unit factor of each number that a partial stores."""
    if meta.get("diagonal"):
        down = across = np.arange(rows.size)
    elif meta.get("rows") is not None:
        down, across = meta["rows"], meta["cols"]
    else:
        down, across = np.indices((rows.size, columns.size)).reshape(2, -1)
    return rows[down], columns[across], np.broadcast_to(factors, columns.shape)[across]


def _unit_factors(model: Group) -> Vector:
    """Return by how much each entry of the inputs changes for a unit change of its source."""
    model._doutputs.set_val(1.0)
    with model._scaled_context_all():
        for group in model.system_iter(include_self=True, typ=Group):
            with group._relevance.active(False):
                group._transfer("linear", "fwd")
    return np.array(model._dinputs.asarray().real)
