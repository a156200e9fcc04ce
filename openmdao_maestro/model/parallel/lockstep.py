"""Under MPI, keep the processes in step when only some of them meet an exception.

One that left early would leave the others waiting for ever in OpenMDAO's next transfer.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from openmdao.api import AnalysisError, Group
from openmdao.core.system import System

from openmdao_maestro.model.patching import replaced
from openmdao_maestro.model.running.failures import is_failed_analysis

# OpenMDAO's parallel groups look for failures after a run, but after none of these.
UNCHECKED = ("_apply_nonlinear", "_linearize", "_apply_linear", "_solve_linear")


def gathered(comm: Any, mine: Any) -> list[Any]:
    """Return what each process gives, with or without MPI."""
    return comm.allgather(mine) if comm.size > 1 else [mine]


@contextmanager
def failing_together(comm: Any) -> Iterator[None]:
    """Raise on every process if one raises. A bug comes before a failed analysis."""
    mine = None
    try:
        yield
    except Exception as error:
        mine = error
    report = None if mine is None else (is_failed_analysis(mine), f"{type(mine).__name__}: {mine}")
    reports = [(*each, rank) for rank, each in enumerate(gathered(comm, report)) if each]
    if reports:
        only_analyses, text, rank = min(reports)
        if mine is not None and is_failed_analysis(mine) == only_analyses:
            raise mine
        raise (AnalysisError if only_analyses else RuntimeError)(f"Process {rank} raised {text}")


@contextmanager
def in_lockstep(model: Group) -> Iterator[None]:
    """Bring all processes to the end of one run or solve, and only then raise what any met."""
    if model.comm.size == 1:
        yield
        return
    guard = _Guard()
    with failing_together(model.comm), replaced(guard.changes(model)):
        try:
            yield
        except Exception as error:
            guard.errors.append(error)
        if guard.errors:
            raise guard.errors[0]  # the later ones only follow from it


class _Guard:
    def __init__(self) -> None:
        self.errors: list[Exception] = []
        self._inside = False

    def changes(self, system: System) -> Iterator[tuple[dict[str, Any], str, Any]]:
        """Guard the components, and the groups that have a single process to themselves."""
        if isinstance(system, Group) and system.comm.size > 1:
            for child in system._subsystems_myproc:
                yield from self.changes(child)
            return
        yield vars(system), "_solve_nonlinear", partial(self._run, system, system._solve_nonlinear)
        methods = [(system, name) for name in UNCHECKED]
        if system.linear_solver is not None:
            methods.append((system.linear_solver, "_linearize"))
        for owner, name in methods:
            yield vars(owner), name, partial(self._hold_back, system, getattr(owner, name))

    def _run(self, system: System, solve: Callable[[], None]) -> None:
        if self._inside:  # a finite difference
            return solve()
        try:
            with failing_together(system.comm), replaced([(vars(self), "_inside", True)]):
                solve()
        except Exception as error:
            self.errors.append(error)
            raise AnalysisError(str(error)) from error  # the only kind that a group passes on

    def _hold_back(self, system: System, method: Callable, *args: Any, **kwargs: Any) -> None:
        if self._inside:
            return method(*args, **kwargs)
        try:
            with replaced([(vars(self), "_inside", True)]):
                method(*args, **kwargs)
        except Exception as error:
            self.errors.append(error)
            system._residuals.set_val(np.nan)  # so that a solver above gives up at once
