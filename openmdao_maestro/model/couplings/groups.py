"""The model's coupled groups, each with its shortcut, or the reason why it has none."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial

import numpy as np
from openmdao.api import BroydenSolver, Group, NewtonSolver, NonlinearBlockGS, NonlinearBlockJac
from openmdao.core.system import System

from openmdao_maestro.model.couplings.counts import coupled_groups
from openmdao_maestro.model.couplings.passes import Passes
from openmdao_maestro.model.couplings.shortcut import Shortcut
from openmdao_maestro.model.couplings.tangent import has_tangent
from openmdao_maestro.model.patching import replaced
from openmdao_maestro.model.running.convergence import SolverWatch, is_within

SHORTCUTS: dict[type, type[Shortcut]] = {
    NonlinearBlockGS: Passes,
    NonlinearBlockJac: Passes,
    NewtonSolver: Shortcut,
    BroydenSolver: Shortcut,
}


class Couplings:
    """The shortcuts of this process's groups.

    Attributes:
        reasons: By path, why a group is left to its solver.
    """

    def __init__(self, model: Group, watch: SolverWatch, choice: str) -> None:
        self.reasons: dict[str, str] = {}
        self._shortcuts: list[Shortcut] = []
        for group in coupled_groups(model) if choice != "solver" else ():
            if reason := _obstacle(group, model):
                self.reasons[group.pathname] = reason
            else:
                self._shortcuts.append(SHORTCUTS[type(group.nonlinear_solver)](group, model, watch))

    def serving(self, idle: Sequence[System] = ()) -> AbstractContextManager[None]:
        """Return the context in which to run all but the idle systems, inside that of the watch."""
        changes = []
        for each in self._shortcuts:
            held = [system for system in idle if is_within(system.pathname, each.group.pathname)]
            solve = partial(each.solve, each.solver.solve, held)
            changes.append((vars(each.solver), "solve", solve))
        return replaced(changes)

    def linearized(self, systems: list[System]) -> None:
        """Hear that these systems have new partials."""
        paths = [system.pathname for system in systems]
        for shortcut in self._shortcuts:
            group = shortcut.group.pathname
            if any(is_within(path, group) or is_within(group, path) for path in paths):
                shortcut.linearized()

    def state(self) -> dict[str, np.ndarray]:
        """Return what the shortcuts remember, as plain arrays."""
        return {
            _prefix(shortcut) + name: array
            for shortcut in self._shortcuts
            for name, array in shortcut.state().items()
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Take up what `state` returned. A file without it starts them afresh."""
        for shortcut in self._shortcuts:
            keys = {name: _prefix(shortcut) + name for name in shortcut.state()}
            if all(key in state for key in keys.values()):
                shortcut.restore({name: state[key] for name, key in keys.items()})


def _prefix(shortcut: Shortcut) -> str:
    return f"{type(shortcut.solver).__name__} {shortcut.group.pathname} "


def _obstacle(group: Group, model: Group) -> str:
    """Return why a group cannot be served, or nothing if it can."""
    solver, members = group.nonlinear_solver, list(group.system_iter())
    kind = SHORTCUTS.get(type(solver))
    obstacles = {
        "the solver is not one of OpenMDAO's own": kind is None,
        "its maxiter asks for no iteration": kind
        and solver.options["maxiter"] < 1 + (kind is Passes),
        "it is spread over several processes": group.comm.size > 1,
        "it has discrete outputs": bool(group._var_allprocs_discrete["output"]),
        "a component in it is always_opt": any(
            "always_opt" in each.options and each.options["always_opt"] for each in members
        ),
        "it guesses its own start": kind is Shortcut and group._has_guess,
        "it has no stored partials to predict from": (
            kind is Shortcut and not has_tangent(group, model)
        ),
    }
    return next((reason for reason, holds in obstacles.items() if holds), "")
