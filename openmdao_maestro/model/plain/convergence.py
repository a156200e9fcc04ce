"""Notice solvers that end unconverged, by their complaints and by what they leave in the vectors.

One that is still getting closer is called again. One that ends close gets a warning. Any other has
given up, which is raised as an `AnalysisError`.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import openmdao.api as om

from openmdao_maestro.arrays import largest
from openmdao_maestro.model.parallel.lockstep import gathered
from openmdao_maestro.model.patching import do_nothing, replaced

# Relative errors: one that needs no more calls, even for finite differences, and one that will do.
SETTLED, CLOSE = 1e-13, 1e-6
CLOSE_DERIVATIVES = 1e-3
# A residual within this many times its solver's tolerance will do, whatever the outputs' sizes.
NEAR_MISS = 10.0
# A solver is getting closer while its last few calls shrink its least error to this share.
LAST_FEW, SHRINKAGE, MOST_CALLS = 2, 0.9, 200


class PlainWatch:
    """Watches all the iterative solvers of a model that has been set up.

    Attributes:
        verdicts: Implements `footing.Watch`.
    """

    def __init__(self, model: om.Group) -> None:
        self.verdicts: Any = SimpleNamespace(lenient=False, failures={})
        self._systems = list(model.system_iter(include_self=True))
        self._complaints: dict[Any, str] = {}
        self._nested = self._warned = False

    def watching(self) -> AbstractContextManager[None]:
        """Return the context in which to run or differentiate the model."""
        return replaced(change for system in self._systems for change in self._hooks(system))

    def _hooks(self, system: Any) -> Iterator[tuple[Any, str, Any]]:
        roles: Any = (
            (system.nonlinear_solver, self._solve),
            (system.linear_solver, self._solve_linear),
        )
        # A solver that is allowed no more passes than this is not meant to converge.
        for passes, (solver, watch) in enumerate(roles):
            if solver and "maxiter" in solver.options and solver.options["maxiter"] > passes:
                hear = partial(self._hear, system, solver, solver.report_failure)
                yield vars(solver), "report_failure", hear
                yield vars(solver), "solve", partial(watch, system, solver, solver.solve)

    def _hear(self, system: Any, solver: Any, report: Callable[[str], None], words: str) -> None:
        owner = repr(system.pathname) if system.pathname else "the model"
        self._complaints[solver] = f"The {type(solver).__name__} of {owner} failed ({words})"
        report(words)

    def _solve(self, system: Any, solver: Any, solve: Callable[[], None]) -> None:
        if system.under_complex_step:  # its residuals say nothing of the imaginary parts
            return solve()
        failures, outermost = self.verdicts.failures, not self._nested
        members = list(system.system_iter(include_self=True))
        paths = [member.pathname for member in members]
        _, outputs, residuals = system.get_nonlinear_vectors()
        sweeps = isinstance(solver, om.NonlinearBlockGS)
        unguessed = [(vars(member), "guess_nonlinear", do_nothing) for member in members]

        def call(again: bool) -> float:
            for path in paths:
                failures.pop(path, None)
            # Gauss-Seidel would swallow a failure, and converge on the outputs that stay.
            loud = solver.options.temporary(reraise_child_analysiserror=True) if sweeps else None
            with loud or nullcontext(), replaced(unguessed if again else []):
                solve()
            sizes = np.maximum(np.abs(outputs.asarray()), min(largest(outputs.asarray()), 1) or 1)
            return largest(residuals.asarray() / sizes)

        complaint, error = self._insist(system, solver, call, MOST_CALLS if outermost else 1)
        if not (error <= CLOSE or residuals.get_norm() <= NEAR_MISS * solver.options["atol"]):
            failures[system.pathname] = complaint
        elif not sweeps or solver.options["use_apply_nonlinear"]:
            for path in paths:  # its residual vouches for the solvers inside
                failures.pop(path, None)
        if outermost:
            inside = [failures[path] for path in paths if path in failures]
            texts = [text for some in gathered(system.comm, inside) for text in some]
            if texts and not self.verdicts.lenient:
                raise om.AnalysisError(texts[0])
            if complaint and not texts:
                self._warn(system, complaint)

    def _solve_linear(
        self, system: Any, solver: Any, solve: Callable, mode: str, *args: Any
    ) -> None:
        if self._nested:  # it only proposes a step to a solver above
            return solve(mode, *args)
        given = system.get_linear_vectors()[2 if mode == "fwd" else 1]
        size, passes = given.get_norm(), max(solver.options["maxiter"], MOST_CALLS)
        self._complaints.pop(solver, None)
        # It cannot be called again from where it stopped, so it gets more passes at once.
        with solver.options.temporary(maxiter=passes), replaced([(vars(self), "_nested", True)]):
            solve(mode, *args)
        if complaint := self._complaints.get(solver):
            # Only these leave their residual in the right side. NaN shows in the rows it spoils.
            by_blocks = isinstance(solver, om.LinearBlockGS | om.LinearBlockJac)
            if by_blocks and given.get_norm() > CLOSE_DERIVATIVES * size:
                raise om.AnalysisError(complaint)
            self._warn(system, complaint)

    def _insist(
        self, system: Any, solver: Any, call: Callable[[bool], float], calls: int
    ) -> tuple[str, float]:
        """Call a solver while it gets closer. Return its first complaint, and its last error."""
        first, errors = "", list[float]()
        with replaced([(vars(self), "_nested", True)]):
            while len(errors) < calls:
                self._complaints.pop(solver, None)
                error = call(bool(errors))
                if solver not in self._complaints:
                    return first, 0.0
                first = first or self._complaints[solver]
                errors.append(np.max(gathered(system.comm, error)))
                earlier, last = errors[:-LAST_FEW], errors[-LAST_FEW:]
                if not errors[-1] > SETTLED or min(last) >= SHRINKAGE * min(
                    earlier, default=np.inf
                ):
                    break
        return first, errors[-1]

    def _warn(self, system: Any, complaint: str) -> None:
        if not self._warned and system.comm.rank == 0:
            warnings.warn(
                f"{complaint}: it stops before it has converged to its tolerance. The driver calls "
                "it again while it gets closer, and accepts a result that is close. Raise its "
                "maxiter, or loosen its atol or rtol.",
                stacklevel=2,
            )
        self._warned = True
