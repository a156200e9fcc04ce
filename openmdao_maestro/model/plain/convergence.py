"""Notice solvers that end unconverged, by their complaints and the model's residuals."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import openmdao.api as om

from openmdao_maestro.model.lockstep import gathered
from openmdao_maestro.model.patching import replaced
from openmdao_maestro.model.points import read_vectors, write_vectors

# Residuals beside their outputs: one that needs no more runs, and one that is still accepted.
SETTLED, CLOSE = 1e-10, 1e-6
# A residual within this many times its solver's tolerance is close, whatever the outputs' sizes.
NEAR_MISS = 10.0
# The model is run again while each run shrinks the residual to this share.
SHRINKAGE, MOST_RUNS = 0.9, 100


class PlainWatch:
    """Runs a model until its solvers are content, or raises an `AnalysisError`.

    Attributes:
        verdicts: Has `lenient` and `failures`, as a `SolverWatch` does.
    """

    def __init__(self, model: om.Group) -> None:
        self.verdicts: Any = SimpleNamespace(lenient=False, failures={})
        self._model = model
        self._complaints: dict[Any, str] = {}
        self._warned = False

    def run(self) -> None:
        """Run the model, and again while a solver that stopped short is getting closer."""
        self.verdicts.failures.clear()
        least, fell_short = np.inf, ""
        for _ in range(MOST_RUNS):
            self._complaints.clear()
            with replaced(self._hooks("nonlinear_solver")):
                self._model.run_solve_nonlinear()
            if not (complaint := self._first_complaint()):
                break
            residual, fell_short = self._residual(), complaint
            if residual <= SETTLED or not residual < SHRINKAGE * least:
                break
            least = residual
        if complaint and not residual <= CLOSE:
            self.verdicts.failures[""] = complaint
            if not self.verdicts.lenient:
                raise om.AnalysisError(complaint)
        else:
            self._warn(fell_short)

    def differentiate(self, totals: Callable[[], Any]) -> Any:
        """Return what `totals` does. How far a linear solver fell short is not told, so warn."""
        self._complaints.clear()
        with replaced(self._hooks("linear_solver")):
            answer = totals()
        self._warn(self._first_complaint())
        return answer

    def _hooks(self, role: str) -> Iterator[tuple[Any, str, Any]]:
        for system in self._model.system_iter(include_self=True):
            solver = getattr(system, role)
            if solver is None or "maxiter" not in solver.options:
                continue
            if solver.options["maxiter"] > (role == "linear_solver"):  # else it is not to iterate
                yield vars(solver), "solve", partial(self._solve, system, solver.solve)
                hear = partial(self._hear, system, solver, solver.report_failure)
                yield vars(solver), "report_failure", hear
            # Gauss-Seidel would swallow a failure, and converge on the outputs that stay.
            if isinstance(solver, om.NonlinearBlockGS):
                yield vars(solver), "solve", partial(self._solve_loudly, system, solver.solve)

    def _solve(self, system: Any, solve: Callable[..., None], *args: Any) -> None:
        if not args:  # only a nonlinear solver's last call counts
            self._complaints.pop(system, None)
        solve(*args)

    def _solve_loudly(self, system: Any, solve: Callable[[], None]) -> None:
        with system.nonlinear_solver.options.temporary(reraise_child_analysiserror=True):
            self._solve(system, solve)

    def _hear(self, system: Any, solver: Any, report: Callable[[str], None], words: str) -> None:
        owner = repr(system.pathname) if system.pathname else "the model"
        title = f"The {type(solver).__name__} of {owner}"
        self._complaints[system] = f"{title} did not converge ({words.rstrip('.')})"
        report(words)

    def _first_complaint(self) -> str:
        return max(gathered(self._model.comm, next(iter(self._complaints.values()), "")))

    def _residual(self) -> float:
        """Return the largest residual under a solver that complained, beside its output."""
        before, worst = read_vectors(self._model), [0.0]
        self._model.run_apply_nonlinear()
        for system in self._complaints:
            _, outputs, residuals = (each.asarray() for each in system.get_nonlinear_vectors())
            if not np.linalg.norm(residuals) <= NEAR_MISS * system.nonlinear_solver.options["atol"]:
                worst.append(np.max(np.abs(residuals) / np.maximum(np.abs(outputs), 1.0)))
        write_vectors(self._model, before)
        return float(np.max(gathered(self._model.comm, np.max(worst))))

    def _warn(self, complaint: str) -> None:
        if complaint and not self._warned:
            self._warned = True
            if self._model.comm.rank == 0:
                warnings.warn(
                    f"{complaint}. It stops before it has converged to its tolerance, which may "
                    "spoil the result. Raise its maxiter, or loosen its atol or rtol.",
                    stacklevel=2,
                )
