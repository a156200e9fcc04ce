"""Notice solvers that end unconverged. By default OpenMDAO's only print a line, and go on.

A solver that is still getting closer at its maxiter gets more passes, since derivatives hold only
for a converged model. One that ends near its solution gets a warning. Any other has given up,
which is raised as an `AnalysisError`.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from openmdao.api import (
    AnalysisError,
    BroydenSolver,
    Group,
    NewtonSolver,
    NonlinearBlockGS,
    NonlinearBlockJac,
)
from openmdao.core.system import System
from openmdao.solvers.solver import BlockLinearSolver, NonlinearSolver

from openmdao_maestro.arrays import Vector
from openmdao_maestro.model.parallel.lockstep import gathered
from openmdao_maestro.model.patching import do_nothing, replaced

# Relative errors in a solver's outputs. The first is below the noise that the method allows for.
SETTLED = 1e-8
# Finite differences divide the error by their step.
SETTLED_FOR_DIFFERENCES = 1e-12
# With more than this, a solver has given up.
A_LITTLE = 1e-3
# A residual within this many times its tolerance is a little short, whatever it means for outputs.
NEAR_MISS = 10.0
# A solver is getting closer while its last few passes shrink its least residual to this share.
LAST_FEW, SHRINKAGE = 4, 0.9
MOST_EXTRA_PASSES = 300


@dataclass
class _Call:
    """What one call of a solver showed.

    Attributes:
        unknowns: The vector that it solves for.
        norms: The residual's norm at the start, and after each pass.
        before: The unknowns before the last pass.
        complained: Whether it ended unconverged.
        overran: Whether it was unconverged at the user's maxiter, and went on.
    """

    solver: Any
    unknowns: Any
    norms: list[float] = field(default_factory=list)
    before: Vector | None = None
    complained: bool = False
    overran: bool = False

    @contextmanager
    def followed(self, settled: Callable[[], bool] | None) -> Iterator[None]:
        """Follow the solver. With `settled`, let it go on until that holds or it gets no closer."""
        solver = self.solver
        show, report = solver._mpi_print, solver.report_failure
        step = getattr(solver, "_single_iteration", do_nothing)
        maxiter = solver.options["maxiter"]
        extends = maxiter > 0 and not solver.options["err_on_non_converge"]
        most = maxiter + MOST_EXTRA_PASSES if settled and extends else maxiter
        passes = 0

        def shown(iteration: int, norm: float, relative: float) -> None:
            nonlocal passes
            show(iteration, norm, relative)
            passes = iteration
            self.norms.append(float(abs(norm)))
            if settled and maxiter <= iteration < most and not self._is_within_tolerance():
                if self._is_getting_closer() and not settled():
                    self.overran = True
                else:
                    solver._iter_count = most  # which ends its loop

        def reported(message: str) -> None:
            self.complained = True
            report(message.replace(f" {most} iterations", f" {passes} iterations"))

        def stepped() -> None:
            self.before = self.unknowns.asarray(copy=True)
            step()

        hooks = {"_mpi_print": shown, "report_failure": reported, "_single_iteration": stepped}
        solver.options["maxiter"] = most
        try:
            with replaced((vars(solver), name, hook) for name, hook in hooks.items()):
                yield
        finally:
            solver.options["maxiter"] = maxiter

    def verdict(self) -> str:
        """Return the words for a solver that gave up."""
        residual = f", with a residual of {self.norms[-1]:.3g}" if self.norms else ""
        return f"the {_title(self.solver)} failed to converge{residual}"

    def _is_within_tolerance(self) -> bool:
        options = self.solver.options
        return self.norms[-1] <= max(options["atol"], options["rtol"] * self.norms[0])

    def _is_getting_closer(self) -> bool:
        earlier, last = self.norms[:-LAST_FEW], self.norms[-LAST_FEW:]
        return bool(np.isfinite(last[-1])) and (not earlier or min(last) < SHRINKAGE * min(earlier))


class SolverWatch:
    """Watches all the iterative solvers of a model that has been set up.

    Attributes:
        lenient: Whether to go on where a nonlinear solver gave up, and only note it.
        failures: By system, the solvers on this process that gave up when they were last called.
    """

    def __init__(self, model: Group) -> None:
        self.lenient = False
        self.failures: dict[str, str] = {}
        self._systems = list(model.system_iter(include_self=True))
        self._differenced = [each.pathname for each in self._systems if each._owns_approx_jac]
        self._usual_norms: dict[str, float] = {}
        self._nested = False
        self._excused: AnalysisError | None = None
        self._warned = False

    def watching(self) -> AbstractContextManager[None]:
        """Return the context in which to run or differentiate the model."""
        return replaced(change for system in self._systems for change in self._hooks(system))

    def standing_in(self, group: Group) -> AbstractContextManager[None]:
        """Return the context in which to run a group's subsystems in place of its solver."""
        self._forget_within(group.pathname)
        return replaced([(vars(self), "_nested", True)])

    def failed_within(self, group: Group) -> bool:
        """Tell whether a solver in a group gave up when it was last called."""
        return any(is_within(name, group.pathname) for name in self.failures)

    def _hooks(self, system: System) -> Iterator[tuple[dict[str, Any], str, Any]]:
        nonlinear, linear = system.nonlinear_solver, system.linear_solver
        if _iterates(nonlinear):
            yield vars(nonlinear), "solve", partial(self._solve, nonlinear, nonlinear.solve)
        if isinstance(nonlinear, NonlinearBlockGS):
            for child in system._subsystems_myproc:
                run = partial(self._run_child, child, child._solve_nonlinear)
                yield vars(child), "_solve_nonlinear", run
        if _iterates(linear) and linear.options["maxiter"] > 1:
            name = "_solve" if isinstance(linear, BlockLinearSolver) else "solve"
            yield vars(linear), name, partial(self._solve_linear, linear, getattr(linear, name))

    def _solve(self, solver: Any, solve: Callable[[], None]) -> None:
        system, outermost = solver._system(), not self._nested
        path, call = system.pathname, _Call(solver, system._outputs)
        if system.under_complex_step:  # its norms say nothing of the imaginary parts
            return solve()
        self._forget_within(path)
        differenced = any(is_within(path, group) for group in self._differenced)
        enough = SETTLED_FOR_DIFFERENCES if differenced else SETTLED
        # An inner solver gets its next chance in the outer one's next pass.
        goes_on = outermost and type(solver)._solve is NonlinearSolver._solve
        with replaced([(vars(self), "_nested", True)]):
            try:
                with call.followed((lambda: self._error(call) <= enough) if goes_on else None):
                    solve()
            except AnalysisError as raised:  # which a solver above may swallow
                if outermost:
                    self._forget_within(path)
                elif call.complained and self._error(call) <= A_LITTLE:
                    self._excused = raised
                raise
            told_not_to_solve = solver.options["maxiter"] == 0
            error = self._error(call) if call.complained and not told_not_to_solve else 0.0
        near_miss = call.norms and call.norms[-1] <= NEAR_MISS * solver.options["atol"]
        if not (error <= A_LITTLE or near_miss):
            self.failures[path] = call.verdict()
            if isinstance(solver, BroydenSolver):  # its next call would build on these updates
                solver._recompute_jacobian = True
        elif not judges_by_change(solver) and not told_not_to_solve:
            self._forget_within(path)  # its residual vouches for the solvers inside
            self._usual_norms[path] = max([self._usual_norms.get(path, 0.0), *call.norms[:1]])
        if outermost:
            inside = [text for name, text in self.failures.items() if is_within(name, path)]
            texts = [text for some in gathered(system.comm, inside) for text in some]
            if texts and not self.lenient:
                raise AnalysisError(texts[0])
            if (call.complained or call.overran) and np.isfinite(error) and not texts:
                self._warn(solver)

    def _run_child(self, child: System, run: Callable[[], None]) -> None:
        """Gauss-Seidel swallows a subsystem's failure, and converges on the outputs that stay."""
        self._forget_within(child.pathname, only_itself=True)
        try:
            run()
        except AnalysisError as error:
            if error is not self._excused:
                self.failures[child.pathname] = str(error)
            raise

    def _solve_linear(self, solver: Any, solve: Callable[..., None], *args: Any) -> None:
        if self._nested:  # it only proposes a step to a solver above
            return solve(*args)
        system, by_blocks = solver._system(), isinstance(solver, BlockLinearSolver)
        if system._problem_meta["coloring_randgen"] is not None:  # the partials are random numbers
            return solve(*args)
        given, found = system._dresiduals, system._doutputs
        if (solver._mode if by_blocks else args[0]) == "rev":
            given, found = found, given
        call, right_side = _Call(solver, found), given.get_norm()

        def is_near(share: float) -> bool:
            if not call.norms or call.norms[-1] <= share * max(right_side, call.norms[0]):
                return True
            if call.before is None:
                return False
            # With scaled outputs, OpenMDAO's residual may stay large at the right answer.
            moved = gathered(system.comm, np.linalg.norm(found.asarray() - call.before))
            return bool(max(moved) <= share * found.get_norm())

        settled = partial(is_near, SETTLED) if by_blocks else None
        with replaced([(vars(self), "_nested", True)]), call.followed(settled):
            solve(*args)
        if call.complained and not is_near(A_LITTLE):
            if np.isfinite(call.norms[-1]):  # NaN shows in the rows that it spoils
                raise AnalysisError(call.verdict())
        elif call.complained or call.overran:
            self._warn(solver)

    def _error(self, call: _Call) -> float:
        """Estimate how far a solver's outputs are from its solution, relative to their sizes."""
        if not call.norms or not np.isfinite(call.norms[-1]):
            return np.inf
        solver = call.solver
        norm, system = call.norms[-1], solver._system()
        moved = 0.0
        if call.before is not None:
            moved = _relative(system, system._outputs.asarray() - call.before)
        by_updates = isinstance(solver, BroydenSolver) and solver.options["compute_jacobian"]
        if (
            (by_updates or isinstance(solver, NewtonSolver))
            and call.before is not None
            and (step := _relative(system, _newton_step(solver)))
        ):
            held = system._has_bounds and moved < A_LITTLE * step and step > SETTLED_FOR_DIFFERENCES
            return np.inf if held else step
        if isinstance(solver, NonlinearBlockGS | NonlinearBlockJac) and moved:
            last = call.norms[-LAST_FEW - 1 :]
            rate = (norm / last[0]) ** (1 / max(len(last) - 1, 1)) if last[0] else 0.0
            return moved / np.clip(abs(1 - rate), 0.01, 1.0)  # the sum of the moves to come
        # Only the residual is left to go by. It says less, so more is asked of it.
        usual = max(1.0, call.norms[0], self._usual_norms.get(system.pathname, 0.0))
        return norm / usual / A_LITTLE

    def _forget_within(self, path: str, only_itself: bool = False) -> None:
        for name in list(self.failures):
            if name == path or (not only_itself and is_within(name, path)):
                del self.failures[name]

    def _warn(self, solver: Any) -> None:
        if not self._warned and solver._system().comm.rank == 0:
            warnings.warn(
                f"The {_title(solver)} stops before it has converged to its tolerance. The driver "
                "gives it more passes while it gets closer, and accepts a result that is close. "
                "Raise its maxiter, or loosen its atol or rtol.",
                stacklevel=2,
            )
        self._warned = True


def _iterates(solver: Any) -> bool:
    return solver is not None and "maxiter" in solver.options


def judges_by_change(solver: Any) -> bool:
    """Tell whether a solver calls it convergence when nothing moves, whatever the residuals."""
    return isinstance(solver, NonlinearBlockGS) and not solver.options["use_apply_nonlinear"]


def is_within(path: str, group: str) -> bool:
    """Tell whether a path is that of a group, or of something in it."""
    return not group or f"{path}.".startswith(f"{group}.")


def _title(solver: Any) -> str:
    path = solver._system().pathname
    return f"{type(solver).__name__} of {repr(path) if path else 'the model'}"


def _newton_step(solver: Any) -> Vector:
    """Return the next step, by the last factorization, as it is before any bound cuts it short."""
    system = solver._system()
    system._dresiduals.set_vec(system._residuals)
    system._doutputs.set_val(0.0)
    linear = solver.linear_solver
    with replaced(
        [(vars(system), "_owns_approx_jac", False), (vars(linear), "report_failure", do_nothing)]
    ):
        if isinstance(solver, BroydenSolver):  # it may have inverted the matrix instead
            linear._linearize()
        linear.solve("fwd")
    return system._doutputs.asarray(copy=True)


def _relative(system: System, change: Vector) -> float:
    """Return the largest change of an output beside that output's size, on any process."""
    outputs, worst = system._outputs.asarray(), [0.0]
    # An output that should be zero is left with the round-off of the largest terms around it.
    largest = max(np.abs(each).max(initial=0.0) for each in (outputs, system._inputs.asarray()))
    for name in system._var_abs2meta["output"]:
        span = slice(*system._outputs.get_range(name))
        size = np.abs(outputs[span]).max(initial=0.0) + A_LITTLE**2
        moved = np.abs(change[span]).max(initial=0.0)
        worst.append(0.0 if moved <= 1e-14 * largest else moved / size)
    worst.append(np.finfo(float).eps * change.any())  # zero is kept for no change at all
    return float(np.max(gathered(system.comm, np.nan_to_num(np.max(worst), nan=np.inf))))
