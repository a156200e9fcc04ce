"""Total derivatives as a dense array, through OpenMDAO's own solves, coloring and MPI."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from openmdao.core.driver import Driver
from openmdao.core.total_jac import _TotalJacInfo

from openmdao_maestro.arrays import Indices, Mask, Matrix
from openmdao_maestro.model.parallel.lockstep import in_lockstep
from openmdao_maestro.model.patching import do_nothing, replaced
from openmdao_maestro.model.totals.directions import Directions
from openmdao_maestro.model.totals.linear_system import LinearSystem


class DenseTotals:
    """Solves for the rows that are asked for, by adjoints if that takes fewer solves.

    The results are unscaled. OpenMDAO drops `units=` for a subset of the responses, and with
    `declare_coloring(direct=False)` it scales too early, so the caller does all the scaling.
    """

    def __init__(self, driver: Driver, system: LinearSystem, directions: Directions) -> None:
        self._directions = directions
        self._driver, self._system, self._model = driver, system, system.model
        responses = system.responses
        linear = [member.name for member in responses.members if member.linear]
        # OpenMDAO's coloring is for the nonlinear responses, in this order.
        self._groups = [driver._get_ordered_nl_responses(), linear]
        if self._model._owns_approx_jac:  # each difference gives every row
            self._groups = [self._groups[0] + linear]
        self._rows = [responses.entries_of(names) for names in self._groups]
        self._solvers: dict[tuple[int, str], _TotalJacInfo] = {}
        self._colored = self._find_coloring() is not None

    def compute(self, rows: Mask) -> tuple[Matrix, Mask]:
        """Return the Jacobian of the linearized model, and the rows solved for: `rows` at least."""
        jacobian = np.zeros((rows.size, self._system.design.size))
        solved = np.zeros_like(rows)
        for group, entries in enumerate(self._rows):
            if rows[entries].any():
                jacobian[entries], solved[entries] = self._solve(group, rows[entries])
        return jacobian, solved

    def guesses(self) -> dict[str, np.ndarray]:
        """Return the starting guesses that `cache_linear_solution` has left."""
        return {
            f"guess {group} {mode} {index}": guess.copy()
            for (group, mode), solver in self._solvers.items()
            for (index, _), guess in solver.lin_sol_cache.items()
        }

    def drop_guesses(self) -> None:
        """Forget the starting guesses. After a failure they may be NaN."""
        for solver in self._solvers.values():
            solver.lin_sol_cache.clear()

    def take_guesses(self, state: Mapping[str, np.ndarray]) -> None:
        """Take up what `guesses` returned."""
        for key in (key for key in state if key.startswith("guess ")):
            _, group, mode, index = key.split()
            solver = self._solver(int(group), mode)
            solver.lin_sol_cache[int(index), solver.mode] = np.array(state[key])

    def _solve(self, group: int, wanted: Mask) -> tuple[Matrix, Mask]:
        everything = np.ones_like(wanted)
        if self._model._owns_approx_jac:
            return _totals(self._solver(group, "auto")), everything
        directions, entries = self._directions, self._rows[group]
        spares = group == 0 and self._reverse_spares_solvers(entries[wanted])
        colored = self._colored and group == 0
        if (colored and not spares) or has_parallel_colors(self._driver):
            return self._linearized(self._solver(group, "auto")), everything
        if directions.chosen == "rev":
            return self._adjoints(group, wanted), wanted
        if directions.allows("rev") and (spares or wanted.sum() < self._system.design.size):
            rows = np.zeros(self._system.responses.size, dtype=bool)
            rows[entries] = wanted

            def adjoints() -> Matrix:
                jacobian = np.zeros((rows.size, self._system.design.size))
                jacobian[entries] = self._adjoints(group, wanted)
                return jacobian

            if (jacobian := directions.tried(adjoints, rows)) is not None:
                return jacobian[entries], wanted
        return self._linearized(self._solver(group, "auto" if colored else "fwd")), everything

    def _adjoints(self, group: int, wanted: Mask) -> Matrix:
        solver = self._solver(group, "rev")
        for name, meta in solver.input_meta["rev"].items():
            span = meta["jac_slice"]
            adjoints = span.start + np.flatnonzero(wanted[span])
            solver.idx_iter_dict["rev"][name][0]["idx_list"] = adjoints.tolist()
        return self._linearized(solver)

    def _linearized(self, solver: _TotalJacInfo) -> Matrix:
        with self._system.already_linearized():
            return _totals(solver)

    def _reverse_spares_solvers(self, entries: Indices) -> bool:
        """Tell whether adjoints of these rows pass by every solver, as forward solves would not."""
        parts = self._system.parts
        needs_one = parts.rows_needing(parts.where(part for part in parts.local if part.solves))
        return bool(
            needs_one.any() and not needs_one[entries].any() and self._directions.allows("rev")
        )

    def _solver(self, group: int, mode: str) -> _TotalJacInfo:
        """Return OpenMDAO's object for a group of rows. Mode "auto" leaves all choices to it."""
        if (group, mode) not in self._solvers:
            problem, names = self._driver._problem(), self._groups[group]
            forced = [] if mode == "auto" else [(vars(problem), "_orig_mode", mode)]
            with replaced(forced), self._whole_relevance(names):
                solver = _TotalJacInfo(
                    problem,
                    names,
                    self._system.design.names,
                    "array",
                    approx=self._model._owns_approx_jac,
                    debug_print=prints_totals(self._driver),
                    driver_scaling=False,
                    coloring_info=None if mode == "auto" else False,
                )
            solver._resp_unit_scalers = solver._desvar_unit_scalers = {}
            self._solvers[group, mode] = solver
        return self._solvers[group, mode]

    def _find_coloring(self) -> Any:
        driver, system = self._driver, self._system
        if self._model._owns_approx_jac or not driver._coloring_info.dynamic:
            return driver._get_coloring()
        # The pattern is found with random numbers in place of the partials, so none are needed.
        with self._whole_relevance(self._groups[0]), system.reusing_partials(system.parts.all):
            coloring = driver._get_coloring()
        with replaced([(vars(driver._problem()), "_computing_coloring", True)]):
            system.linearize(~system.parts.all)  # its last step: the true partials go back in
        return coloring

    def _whole_relevance(self, names: list[str]) -> AbstractContextManager[None]:
        model = self._model
        key = (id(model), tuple(sorted(self._system.design.names)), tuple(sorted(names)))
        change = (model._problem_meta["relevance_cache"], key, model._relevance)
        return replaced([] if model._owns_approx_jac else [change])


def has_parallel_colors(driver: Driver) -> bool:
    """Tell whether solves overlap across processes, in which case none can be left out."""
    model = driver._problem().model
    declared = [*driver._responses.values(), *driver._designvars.values()]
    return model.comm.size > 1 and any(meta["parallel_deriv_color"] for meta in declared)


def prints_totals(driver: Driver) -> bool:
    """Tell whether `debug_print` asks this process for the totals."""
    return "totals" in driver.options["debug_print"] and driver._problem().comm.rank == 0


def _totals(solver: _TotalJacInfo) -> Matrix:
    unprinted = [(vars(solver), "_print_derivatives", do_nothing)]  # they are not scaled yet
    with in_lockstep(solver.model), replaced(unprinted):
        return solver.compute_totals()
