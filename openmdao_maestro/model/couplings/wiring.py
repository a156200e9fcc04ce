"""A coupled group as flat arrays in physical units: which input reads which output, and when."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from openmdao.api import Group, ImplicitComponent, IndepVarComp, NonlinearBlockJac
from openmdao.core.component import Component
from openmdao.core.system import System

from openmdao_maestro.arrays import Mask, Vector
from openmdao_maestro.model.couplings.counts import disciplines
from openmdao_maestro.model.running.points import read_vectors, write_vectors

SWAMPING = 2.0**100  # no offset changes it, and dividing by it does not round
# A variable that should be zero holds round-off. So none counts as smaller beside the largest.
LEAST_SIZE = 1e-6


class Wiring:
    """Must be built and used inside a run, where OpenMDAO holds the outputs scaled.

    Attributes:
        fed: The inputs whose source is in the group.
        sources: The output that each of those reads.
        factors: The change of each of those with its source.
        free: The outputs that the group works out. The others are given, as design variables are.
        watched: The outputs on which a pass depends: those fed back, and the implicit states.
    """

    def __init__(self, group: Group) -> None:
        self._group = group
        saved = read_vectors(group)
        try:
            self._probe()
        finally:
            write_vectors(group, saved)
        components = list(group.system_iter(typ=Component))
        self.free = ~self._outputs_of([c for c in components if isinstance(c, IndepVarComp)])
        self._stale = self._read_too_early(components)[self.fed] & self.free[self.sources]
        self.watched = self._outputs_of([c for c in components if isinstance(c, ImplicitComponent)])
        self.watched[self.sources[self._stale]] = True
        self._writable = self.free
        self._variable = np.zeros(self.free.size, dtype=int)
        self._lower, self._upper = np.full((2, self.free.size), [[-np.inf], [np.inf]])
        for number, (name, meta) in enumerate(group._var_abs2meta["output"].items()):
            span = slice(*group._outputs.get_range(name))
            self._variable[span] = number
            for limits, limit in (self._lower, meta["lower"]), (self._upper, meta["upper"]):
                if limit is not None:
                    limits[span] = np.ravel(limit)

    def outputs(self) -> Vector:
        """Return a copy of the outputs."""
        return self._group._outputs.asarray() * self._scale + self._offset

    def set_outputs(self, outputs: Vector) -> None:
        """Set the outputs that are neither given nor held."""
        scaled = (outputs - self._offset) / self._scale
        np.copyto(self._group._outputs.asarray(), scaled, where=self._writable)

    def hold(self, systems: Sequence[System]) -> None:
        """Leave the outputs of just these systems alone: they will not run, to put them right."""
        self._writable = self.free & ~self._outputs_of(systems)

    def inputs(self, outputs: Vector) -> Vector:
        """Return the inputs as they would be if all had been sent these outputs."""
        inputs = self._group._inputs.asarray(copy=True)
        inputs[self.fed] = self.factors * outputs[self.sources] + self._shifts
        return inputs

    def mismatch(self, outputs: Vector) -> Vector:
        """Return by how much the outputs that are fed back differ from what was read of them."""
        lag = (self.inputs(outputs) - self._group._inputs.asarray())[self.fed]
        return (lag / self.factors)[self._stale]

    def as_inputs(self, mismatch: Vector) -> Vector:
        """Return the change of the inputs that would remove a mismatch."""
        change = np.zeros(self._group._inputs.asarray().size)
        change[self.fed[self._stale]] = mismatch * self.factors[self._stale]
        return change

    def fed_back(self, outputs: Vector) -> Vector:
        """Return the entries of an array like the outputs that go with those of a mismatch."""
        return outputs[self.sources[self._stale]]

    def by_discipline(self, change: Vector, state: Vector) -> dict[str, float]:
        """Return the largest change of what each subsystem passes to others, beside its size."""
        counted = np.any(list(self._passed_on.values()), axis=0)
        shares = np.abs(change) / self.sizes(state, state + change, counted=counted)
        return {name: float(shares[own].max(initial=0.0)) for name, own in self._passed_on.items()}

    @cached_property
    def _passed_on(self) -> dict[str, Mask]:
        group, passed = self._group, self.watched.copy()
        for source in group._conn_abs_in2out.values():  # those between its own subsystems
            passed[slice(*group._outputs.get_range(source))] = True
        return {each.pathname: passed & self._outputs_of([each]) for each in disciplines(group)}

    def sizes(self, *states: Vector, counted: Mask | None = None) -> Vector:
        """Return for each watched output the largest entry of its variable in these states."""
        counted = self.watched if counted is None else counted
        largest = np.zeros(self._variable.max(initial=0) + 1)
        entries = np.abs([state[counted] for state in states]).max(axis=0)
        np.maximum.at(largest, self._variable[counted], entries)
        return np.maximum(largest, LEAST_SIZE * largest.max() or 1.0)[self._variable]

    def relative(self, change: Vector, sizes: Vector) -> float:
        """Return the largest change of a watched output, beside its size."""
        return float(np.abs(change[self.watched] / sizes[self.watched]).max(initial=0.0))

    def as_residuals(self, change: Vector) -> Vector:
        """Return a change of the outputs in the scaling in which a solver's tolerance holds."""
        return change / self._residual_scale

    def is_within_bounds(self, outputs: Vector) -> bool:
        """Tell whether outputs respect the `lower` and `upper` that they were declared with."""
        return bool(((self._lower <= outputs) & (outputs <= self._upper))[self.free].all())

    def _probe(self) -> None:
        """Read indices, units and scaling off what OpenMDAO does to chosen numbers."""
        size = self._group._outputs.asarray().size
        shifts, self._offset, _ = self._sent(0.0)
        factors, self._scale, self._residual_scale = (v / SWAMPING for v in self._sent(SWAMPING))
        numbered = self._sent((1 + np.arange(size)) * SWAMPING)[0] / SWAMPING
        self.fed = np.flatnonzero(np.isfinite(shifts))
        self.sources = np.rint(numbered[self.fed] / factors[self.fed]).astype(int) - 1
        self.factors = factors[self.fed] / self._scale[self.sources]
        self._shifts = shifts[self.fed] - self.factors * self._offset[self.sources]

    def _sent(self, scaled: Vector | float) -> tuple[Vector, Vector, Vector]:
        group = self._group
        inputs, outputs, residuals = group.get_nonlinear_vectors()
        inputs.set_val(np.nan)
        outputs.set_val(scaled)
        residuals.set_val(scaled)
        for each in group.system_iter(include_self=True, typ=Group):
            each._transfer("nonlinear", "fwd")
        with group._unscaled_context(outputs=[outputs], residuals=[residuals]):
            return inputs.asarray(copy=True), outputs.asarray(copy=True), residuals.asarray(True)

    def _outputs_of(self, systems: Sequence[System]) -> Mask:
        mask = np.zeros(self._scale.size, dtype=bool)
        for system in systems:
            for name in system._var_abs2meta["output"]:
                mask[slice(*self._group._outputs.get_range(name))] = True
        return mask

    def _read_too_early(self, components: list[Component]) -> Mask:
        """Return the inputs that a pass reads before it has renewed their source."""
        group = self._group
        turn = {name: k for k, each in enumerate(components) for name in _variables(each)}
        together = {}  # under Jacobi, what shares a subsystem
        if isinstance(group.nonlinear_solver, NonlinearBlockJac):
            together = {n: child for child in group._subsystems_myproc for n in _variables(child)}
        early = np.zeros(group._inputs.asarray().size, dtype=bool)
        for name, source in group._conn_global_abs_in2out.items():
            if name in turn and source in turn:
                apart = together.get(name) is not together.get(source)
                early[slice(*group._inputs.get_range(name))] = apart or turn[source] >= turn[name]
        return early


def _variables(system: Component | Group) -> list[str]:
    return [*system._var_abs2meta["input"], *system._var_abs2meta["output"]]
