"""The model cut into parts that can be run alone, and which of them each response needs.

A part is a component, or a whole group that is differenced or whose solver needs all of it.
OpenMDAO still walks its tree and moves the data; a gate in front of each part decides whether the
part does any work.
"""

import hashlib
from collections.abc import Container, Iterable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
from openmdao.api import (
    ExplicitComponent,
    Group,
    ImplicitComponent,
    IndepVarComp,
    LinearRunOnce,
    LinearUserDefined,
    NonlinearBlockGS,
    NonlinearRunOnce,
)
from openmdao.core.system import System
from openmdao.utils.general_utils import all_ancestors

from openmdao_maestro.arrays import Mask, Vector
from openmdao_maestro.model.parallel.lockstep import gathered
from openmdao_maestro.model.patching import do_nothing, replaced
from openmdao_maestro.model.running.points import Point, read_vectors, write_vectors
from openmdao_maestro.model.variables import Variables

# With these, Gauss-Seidel runs or overwrites its subsystems behind the gates' back.
WRITING_OPTIONS = ("use_aitken", "use_apply_nonlinear", "restart_from_successful")


class Part:
    """One part on this process, and the memory of its last run.

    Attributes:
        leaves: The systems in it that work out partial derivatives.
        stamp: A digest of what its last run was given. Components may keep notes from that run,
            such as a factorization, so they can be linearized at that stamp only.
        disturbed: Whether a run has spoilt its linear operator since it was linearized.
        hand_written: Whether the user's own code applies or solves its linear system.
        solves: Whether a linear solve through it is more than a product with stored partials.
        runs_always: Whether it may take in or pass on values that no connection shows.
    """

    def __init__(self, system: System, model: Group, design_sources: set[str], swept: bool) -> None:
        self.system = system
        self.name: str = system.pathname
        self.leaves = list(leaves(system))
        self.stamp = ""
        self.result = np.full_like(read_vectors(system), np.nan)
        self.disturbed = True
        members = list(system.system_iter(include_self=True))
        above = [model, *map(model._get_subsystem, all_ancestors(self.name))] if self.name else []
        linear = [each.linear_solver for each in (*above, *members) if each.linear_solver]
        self.hand_written = any(map(is_hand_written, self.leaves)) or any(map(_is_users, linear))
        self.has_linear_solver = any(type(solver) is not LinearRunOnce for solver in linear)
        self.solves = self.hand_written or not isinstance(system, ExplicitComponent)
        self.constant = _has_constant_partials(system)

        solvers = [member.nonlinear_solver for member in members if member.nonlinear_solver]
        self._run_disturbs = self.hand_written or any(s.supports["gradients"] for s in solvers)
        self.runs_always = any(
            "always_opt" in m.options and m.options["always_opt"] for m in members
        )
        # Neither a discrete input nor what is read from elsewhere shows in the input vector.
        self._always_moves = self.runs_always or bool(system._var_allprocs_discrete["input"])
        # A solver within a solver may get further each time that it is called.
        self._repeatable = not (
            self._always_moves or system._var_allprocs_discrete["output"] or (swept and self.solves)
        )
        own, sources = system._var_allprocs_abs2meta["output"], model._conn_global_abs_in2out
        fed_from_outside = [n for n in system._var_abs2meta["input"] if sources[n] not in own]
        designed = [name for name in system._var_abs2meta["output"] if name in design_sources]
        self._given_inputs = _mask(system._inputs, fed_from_outside)
        self._given_outputs = _mask(system._outputs, designed)

    def run(self, solve: Any, x: Vector, stamps: dict[str, str], rough: bool) -> None:
        """Call `solve`, unless the last run was given the same; note the stamp."""
        system = self.system
        digest = hashlib.sha1(system._inputs.asarray()[self._given_inputs], usedforsecurity=False)
        digest.update(system._outputs.asarray()[self._given_outputs])
        if self._always_moves:
            digest.update(x.tobytes())
        stamp = digest.hexdigest() + " rough" * rough
        same = self._repeatable and stamp == self.stamp and bool(np.isfinite(self.result).all())
        if all(gathered(system.comm, same)):
            write_vectors(system, self.result)
        else:
            self.stamp = ""
            self.disturbed |= self._run_disturbs
            solve()
            self.stamp, self.result = stamp, read_vectors(system)
        stamps[self.name] = stamp


class Parts:
    """All the parts. A mask of parts covers those of every process, and is the same on each."""

    def __init__(self, model: Group, design: Variables, responses: Variables) -> None:
        self._comm = model.comm
        self._responses = responses
        sources = {member.source for member in design.members}
        found = _parts(model, [member.source for member in responses.members], swept=False)
        self.local = [Part(system, model, sources, swept) for system, swept in found]
        everywhere = gathered(self._comm, [part.name for part in self.local])
        names = sorted({name for some in everywhere for name in some})
        self._number = {name: number for number, name in enumerate(names)}
        self.all = np.ones(len(names), dtype=bool)
        # What such a part writes to a file, say, any other may read.
        self.inseparable = bool(self.where(part for part in self.local if part.runs_always).any())
        self._needs = self._find_needs(model) | self.inseparable

    def where(self, chosen: Iterable[Part]) -> Mask:
        """Return the mask of the parts that any process chose."""
        mask = ~self.all
        for numbers in gathered(self._comm, [self._number[part.name] for part in chosen]):
            mask[numbers] = True
        return mask

    def among(self, mask: Mask) -> list[Part]:
        """Return this process's parts in a mask."""
        return [part for part in self.local if mask[self._number[part.name]]]

    def needed_by(self, rows: Mask) -> Mask:
        """Return the parts from which values flow to these rows."""
        return self._responses.touched(rows) @ self._needs

    def rows_needing(self, mask: Mask) -> Mask:
        """Return the rows to which values flow from any of these parts."""
        return self._responses.spread(self._needs @ mask)

    def within(self, path: str) -> Mask:
        """Return the parts that are the system at this path, or lie inside it."""
        return np.array(
            [not path or f"{name}.".startswith(f"{path}.") for name in self._number], bool
        )

    def not_run(self, point: Point) -> Mask:
        """Return the parts that have yet to be run at a point."""
        return self.where(part for part in self.local if part.name not in point.stamps)

    def run_since(self, point: Point) -> Mask:
        """Return the parts whose last run was not the one at this point."""
        return self.where(p for p in self.local if point.stamps.get(p.name, p.stamp) != p.stamp)

    def results_at(self, point: Point) -> Vector:
        """Return what each part's run at a point left, or NaN if it has run elsewhere since."""
        results = (
            part.result if point.stamps.get(part.name) == part.stamp else part.result * np.nan
            for part in self.local
        )
        return np.concatenate([np.empty(0), *results])

    def remember(self, point: Point, results: Vector) -> None:
        """Take what `results_at` returned for the memory of the run just made at that point."""
        pieces = np.split(results, np.cumsum([part.result.size for part in self.local]))
        for part, result in zip(self.local, pieces, strict=False):
            part.stamp, part.result = point.stamps[part.name], result

    def gates(
        self, mask: Mask, x: Vector, stamps: dict[str, str], rough: Container[str]
    ) -> AbstractContextManager[None]:
        """Let only these parts run, and only if they have moved. They add to `stamps`.

        What the groups named in `rough` give does not pass for a result of their solver.
        """
        gates: dict[Part, Any] = dict.fromkeys(self.local, do_nothing)
        for part in self.among(mask):
            solve = part.system._solve_nonlinear
            gates[part] = partial(part.run, solve, x, stamps, part.name in rough)
        return replaced((vars(p.system), "_solve_nonlinear", gate) for p, gate in gates.items())

    def _find_needs(self, model: Group) -> Mask:
        """Follow connections, not declared partials: values pass where derivatives do not."""

        def node(component: str) -> str:
            paths = [*all_ancestors(component), ""]
            return next((path for path in paths if path in self._number), component)

        components = model.compute_sys_graph(comps_only=True, add_edge_info=False)
        graph = nx.relabel_nodes(components, node)
        needs = np.zeros((len(self._responses.members), self.all.size), dtype=bool)
        for row, response in zip(needs, self._responses.members, strict=True):
            owner = node(response.source.rpartition(".")[0])
            upstream = (nx.ancestors(graph, owner) | {owner}) & self._number.keys()
            row[[self._number[name] for name in upstream]] = True
        return needs


def is_hand_written(leaf: System) -> bool:
    """Tell whether a system's linear operator is the user's code rather than stored partials."""
    solves = type(leaf).solve_linear if isinstance(leaf, ImplicitComponent) else None
    own_solve = solves not in (None, ImplicitComponent.solve_linear) or "solve_linear" in vars(leaf)
    return own_solve or (bool(leaf.matrix_free) and not isinstance(leaf, Group))


def _is_users(solver: Any) -> bool:
    return isinstance(solver, LinearUserDefined) or not type(solver).__module__.startswith(
        "openmdao."
    )


def _parts(system: System, responses: list[str], swept: bool) -> Iterator[tuple[System, bool]]:
    """Yield each part, and whether a solver above it sweeps over it more than once."""
    if isinstance(system, Group) and not system._owns_approx_jac:
        once = type(system.nonlinear_solver) is NonlinearRunOnce
        if once or _sweeps_more_than_its_cycle(system, responses):
            for child in system._subsystems_myproc:
                yield from _parts(child, responses, swept or not once)
            return
    if not isinstance(system, IndepVarComp):
        yield system, swept


def _sweeps_more_than_its_cycle(group: Group, responses: list[str]) -> bool:
    """Tell whether plain Gauss-Seidel covers a response that can be had without the rest."""
    solver = group.nonlinear_solver
    if type(solver) is not NonlinearBlockGS or group._has_guess or solver.options["maxiter"] < 2:
        return False
    if any(solver.options[name] for name in WRITING_OPTIONS):
        return False
    coupled = nx.strongly_connected_components(group.compute_sys_graph())
    prefix = f"{group.pathname}." if group.pathname else ""
    alone = tuple(f"{prefix}{name}." for names in coupled if len(names) == 1 for name in names)
    return any(source.startswith(alone) for source in responses)


def leaves(system: System) -> Iterator[System]:
    """Yield the systems that work out partial derivatives."""
    if isinstance(system, Group) and not system._owns_approx_jac:
        for child in system._subsystems_myproc:
            yield from leaves(child)
    else:
        yield system


def _has_constant_partials(system: System) -> bool:
    return type(system)._linearize is ExplicitComponent._linearize and not (
        system.matrix_free or system._has_compute_partials or system._has_approx
    )


def _mask(vector: Any, names: list[str]) -> Mask:
    mask = np.zeros(vector.asarray().size, dtype=bool)
    for name in names:
        mask[slice(*vector.get_range(name))] = True
    return mask
