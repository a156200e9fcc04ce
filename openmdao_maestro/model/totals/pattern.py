"""Which total derivatives can be nonzero, read from the structure of the partials.

No solve is needed. The entries of all the outputs are the nodes of a graph, with an edge wherever
a partial derivative is declared, and a total derivative exists where a path does.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from openmdao.api import ExplicitComponent, Group, ImplicitComponent
from openmdao.core.system import System
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, maximum_bipartite_matching

from openmdao_maestro.arrays import Indices, Mask, Matrix
from openmdao_maestro.model.running.parts import is_hand_written
from openmdao_maestro.model.totals.linear_system import LinearSystem

# Paths also reach outputs that are no response. Past this many for each nonzero that the
# Jacobian may have, the search costs more than the dense Jacobian would.
PATHS_PER_NONZERO = 20
# A search for so many is quick in any case.
CHEAP_PATHS = 2e6

# A partial's metadata, the outputs' entries of its rows and of its columns, and the inputs' entries
# of its columns if it is by an input.
Stored = tuple[dict[str, Any], Indices, Indices, Indices | None]


class ShiftingPartials:
    """The partials given as SciPy matrices. Unlike all others, they may gain entries in a run."""

    def __init__(self, system: LinearSystem) -> None:
        leaves = (leaf for part in system.parts.local for leaf in part.leaves)
        self._declared = {
            key: meta
            for leaf in leaves
            if not isinstance(leaf, Group)
            for key, meta in leaf._subjacs_info.items()
            if sparse.issparse(meta["val"])
        }
        self.seen: dict[tuple[str, str], Matrix] = {}

    def have_grown(self) -> bool:
        """Add the present entries to those seen, and tell whether any were new."""
        before = sum(entries.nnz for entries in self.seen.values())
        for key, meta in self._declared.items():
            entries = meta["val"].tocoo()
            now = _boolean(entries.row, entries.col, entries.shape)
            self.seen[key] = self.seen.get(key, now) + now
        return sum(entries.nnz for entries in self.seen.values()) > before


@dataclass(frozen=True)
class Structure:
    """How the entries of the model's outputs hang together.

    Attributes:
        depends_on: Which entries each is worked out from. Nodes past the entries stand for systems
            whose partials are not stored.
        settled_by: The residual that determines each.
        implicit: The entries of implicit components.
        sources: For each entry of the inputs, the entry of the outputs that it is copied from.
    """

    depends_on: Matrix
    settled_by: Indices
    implicit: Mask
    sources: Indices


def total_pattern(system: LinearSystem, structure: Structure, density: float) -> Matrix | None:
    """Return the linearized model's pattern as a CSR array, or None if it is denser than this."""
    rows, columns = system.responses.positions(system.model), system.design.positions(system.model)
    entries, depends_on = rows.size * columns.size, structure.depends_on
    most = max(PATHS_PER_NONZERO * density * entries, CHEAP_PATHS)
    feeds, nodes = depends_on.T.tocsr(), depends_on.shape[0]
    useful = reachable(depends_on, rows)
    feeds = feeds @ sparse.diags_array(useful, dtype=bool)
    reached = frontier = _boolean(np.arange(columns.size), columns, (columns.size, nodes))
    while frontier.nnz:
        frontier = (frontier @ feeds) > reached
        reached = reached + frontier
        if reached.nnz > most:
            return None
    pattern = reached[:, rows].T.tocsr()
    pattern.sort_indices()
    return pattern if pattern.nnz <= density * entries else None


def _boolean(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Matrix:
    return sparse.csr_array((np.ones(rows.size, dtype=bool), (rows, columns)), shape=shape)


def reachable(graph: Matrix, starts: Indices) -> Mask:
    """Return the nodes that a path leads to from any of these."""
    return np.isfinite(dijkstra(graph, indices=starts, unweighted=True, min_only=True))


def structure_of(system: LinearSystem, shifting: ShiftingPartials) -> Structure | None:
    """Read the structure from the partials. Return None if it leaves some entry undetermined."""
    model = system.model
    size = nodes = model._outputs.asarray().size
    sources = input_sources(model)
    edges = []
    implicit = np.zeros(size, dtype=bool)
    for leaf in (leaf for part in system.parts.local for leaf in part.leaves):
        outputs = _entries(model._outputs, leaf._var_abs2meta["output"])
        if isinstance(leaf, Group) or is_hand_written(leaf):
            # Anything may depend on anything. A node in between keeps the edges few.
            inputs = sources[_entries(model._inputs, leaf._var_abs2meta["input"])]
            given = np.concatenate([inputs, outputs])
            edges += [(np.full(given.size, nodes), given), (outputs, np.full(outputs.size, nodes))]
            nodes += 1
        else:
            edges += _partials(model, leaf, sources, shifting)
            implicit[outputs] = isinstance(leaf, ImplicitComponent)
    own = np.concatenate([np.flatnonzero(~implicit), np.arange(size, nodes)])
    rows, columns = (np.concatenate(side) for side in zip(*edges, (own, own), strict=True))
    equations = _boolean(rows, columns, (nodes, nodes))
    if not implicit.any():
        return Structure(equations, np.arange(nodes), implicit, sources)
    # A residual need not hold its own output, so find the equation that settles each entry.
    settled_by = maximum_bipartite_matching(equations, perm_type="row")
    if (settled_by < 0).any():
        return None
    return Structure(equations[settled_by], settled_by, implicit, sources)


def _entries(vector: Any, names: Any) -> Indices:
    spans = (np.arange(*vector.get_range(name)) for name in names)
    return np.concatenate([np.empty(0, dtype=np.intp), *spans])


def input_sources(model: Group) -> Indices:
    """Return, for each entry of the inputs, the entry of the outputs that it is copied from."""
    sources = np.zeros(model._inputs.asarray().size, dtype=np.intp)
    for group in model.system_iter(include_self=True, typ=Group):
        transfer = group._transfers["fwd"].get(None)
        if transfer is not None:
            inputs = _entries(model._inputs, group._var_abs2meta["input"])
            outputs = _entries(model._outputs, group._var_abs2meta["output"])
            sources[inputs[transfer._in_inds]] = outputs[transfer._out_inds]
    return sources


def stored_partials(system: LinearSystem, sources: Indices) -> Iterator[Stored]:
    """Yield the declared partials of all components."""
    for part in system.parts.local:
        for leaf in part.leaves:
            yield from (stored for _, stored in _stored(system.model, leaf, sources))


def _stored(model: Group, leaf: System, sources: Indices) -> Iterator[tuple[Any, Stored]]:
    for (of, wrt), meta in leaf._subjacs_info.items():
        is_input = wrt in leaf._var_abs2meta["input"]
        if meta.get("dependent", True) and (is_input or not isinstance(leaf, ExplicitComponent)):
            rows = np.arange(*model._outputs.get_range(of))
            own = np.arange(*(model._inputs if is_input else model._outputs).get_range(wrt))
            columns, inputs = (sources[own], own) if is_input else (own, None)
            yield (of, wrt), (meta, rows, columns, inputs)


def _partials(
    model: Group, leaf: System, sources: Indices, shifting: ShiftingPartials
) -> Iterator[tuple[Indices, Indices]]:
    for key, (meta, rows, columns, _) in _stored(model, leaf, sources):
        seen = shifting.seen.get(key)
        down, across = _nonzeros(meta) if seen is None else seen.nonzero()
        yield rows[down], columns[across]


def _nonzeros(meta: dict[str, Any]) -> tuple[Indices, Indices]:
    if meta.get("diagonal"):
        return np.arange(meta["shape"][0]), np.arange(meta["shape"][0])
    if meta.get("rows") is not None:
        return np.asarray(meta["rows"]), np.asarray(meta["cols"])
    if meta.get("sparsity") is not None:  # found by the component's own coloring
        return np.asarray(meta["sparsity"][0]), np.asarray(meta["sparsity"][1])
    rows, columns = np.indices(meta["shape"])
    return rows.ravel(), columns.ravel()
