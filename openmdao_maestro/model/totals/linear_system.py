"""The model's linear system: linearizing some of its parts, and solving it for any seed."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
from openmdao.api import Group, ImplicitComponent
from openmdao.core.system import System
from openmdao.jacobians.jacobian import JacobianUpdateContext

from openmdao_maestro.arrays import Mask, Vector
from openmdao_maestro.model.parallel.lockstep import in_lockstep
from openmdao_maestro.model.patching import do_nothing, replaced
from openmdao_maestro.model.running.parts import Parts
from openmdao_maestro.model.variables import Variables


class LinearSystem:
    """Always works with the relevance of the whole problem.

    OpenMDAO would narrow the relevance for a subset of the responses. That rebuilds each stored
    Jacobian, and silently drops approximated partials that the subset does not use.
    """

    def __init__(self, model: Group, parts: Parts, design: Variables, responses: Variables) -> None:
        self.model, self.parts, self.design, self.responses = model, parts, design, responses
        self.linearizations = 0

    def linearize(self, due: Mask) -> None:
        """Work out the partials of these parts, and assemble and factor every matrix again."""
        model, relevance, solver = self.model, self.model._relevance, self.model.linear_solver
        self.linearizations += 1
        model._problem_meta["ncompute_totals"] += 1  # solvers drop their caches when it changes
        with (
            self._unrecorded(),
            in_lockstep(model),
            self.reusing_partials(~due),
            relevance.active(solver.use_relevance()),
            relevance.all_seeds_active(),
        ):
            with model._scaled_context_all():
                model._linearize(sub_do_ln=solver._linearize_children())
            solver._linearize()

    def reusing_partials(self, mask: Mask) -> AbstractContextManager[None]:
        """Let these parts keep the partials that they have, whoever linearizes the model."""
        leaves = [leaf for part in self.parts.among(mask) for leaf in part.leaves]
        return replaced((vars(leaf), "_linearize", partial(_reassemble, leaf)) for leaf in leaves)

    def already_linearized(self) -> AbstractContextManager[None]:
        """Let OpenMDAO's totals go straight to their solves."""
        owners = (self.model, self.model.linear_solver)
        return replaced((vars(owner), "_linearize", do_nothing) for owner in owners)

    def product(self, mode: str, seed: Vector) -> Vector:
        """Return J @ seed ("fwd") or seed @ J ("rev"), unscaled, by one solve on one process."""
        seeded, (starts, ends) = self.design, self._positions
        if mode == "rev":
            seeded, starts, ends = self.responses, ends, starts
        sources = {each.source for each, span in seeded if seed[span].any()}
        return self._solved(mode, starts, seed, sources)[ends]

    def solution(self, mode: str, place: int) -> Vector:
        """Return a view of one output entry's effect on all ("fwd"), or theirs on it ("rev")."""
        seeded = self.design if mode == "fwd" else self.responses
        return self._solved(mode, place, 1.0, {each.source for each in seeded.members})

    def _solved(self, mode: str, starts: Any, seed: Any, seeded: set[str]) -> Vector:
        model, sources = self.model, tuple(sorted(seeded))
        given, found = model._dresiduals, model._doutputs
        if mode == "rev":
            given, found = found, given
        for vector in (given, found, model._dinputs):
            vector.set_val(0.0)
        np.subtract.at(given.asarray(), starts, seed)  # aliases may share an entry
        meta = model._problem_meta
        with (
            self._unrecorded(),
            replaced([(meta, "mode", mode), (meta, "seed_vars", sources)]),
            model._relevance.seeds_active(**{f"{mode}_seeds": sources}),
            model._scaled_context_all(),
        ):
            model._solve_linear(mode)
        return found.asarray()

    @cached_property
    def _positions(self) -> tuple[Any, Any]:
        return self.design.positions(self.model), self.responses.positions(self.model)

    @contextmanager
    def _unrecorded(self) -> Iterator[None]:
        self.model._recording_iter.push(("_compute_totals", 0))
        try:
            yield
        finally:
            self.model._recording_iter.pop()


def weights(size: int) -> Vector:
    """Return fixed, irregular weights, so that errors in a weighted sum do not cancel."""
    return np.random.default_rng(0).uniform(1.0, 2.0, size)


def _reassemble(leaf: System, sub_do_ln: bool = True) -> None:
    if isinstance(leaf, ImplicitComponent):  # it may have a matrix of its own
        with JacobianUpdateContext(leaf):
            pass
