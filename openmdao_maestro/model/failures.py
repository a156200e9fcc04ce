"""Which exceptions mean "not at this point", and how the model is tidied after any of them."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from openmdao.core.analysis_error import AnalysisError
from openmdao.core.group import Group
from openmdao.solvers.linear.direct import DirectSolver

from openmdao_maestro.core.problem import EvaluationError


@contextmanager
def evaluation(model: Group) -> Iterator[None]:
    """Turn a failed analysis into an `EvaluationError`. Other exceptions pass unchanged."""
    try:
        yield
    except BaseException as error:
        model._clear_iprint()
        # An exception in a difference or in a linear solve leaves these switched on.
        if model._outputs._alloc_complex:
            model._set_complex_step_mode(False)
        model._set_finite_difference_mode(False)
        model._problem_meta.update(seed_vars=None, parallel_deriv_color=None)
        if _is_failed_analysis(error):
            raise EvaluationError(str(error)) from error
        raise


def _is_failed_analysis(error: BaseException) -> bool:
    if isinstance(error, AnalysisError | EvaluationError):
        return True
    # A DirectSolver answers NaN, or a singular matrix, with one of Python's own exceptions.
    modules = [
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    in_openmdao = [module for module in modules if module.startswith("openmdao.")]
    return (
        isinstance(error, RuntimeError | ValueError)
        and in_openmdao[-1:] == [DirectSolver.__module__]
        and ("NaN" in str(error) or "ingular" in str(error) or "not full rank" in str(error))
    )


@contextmanager
def failing_together(comm: Any) -> Iterator[None]:
    """Raise on every process if one raises, so that none is left waiting for the others."""
    if comm.size == 1:
        yield
        return
    mine = None
    try:
        yield
    except Exception as error:
        mine = error
    report = mine and (_is_failed_analysis(mine), f"{type(mine).__name__}: {mine}")
    reports = {rank: each for rank, each in enumerate(comm.allgather(report)) if each}
    faults = {rank: text for rank, (is_analysis, text) in reports.items() if not is_analysis}
    if mine is not None and (comm.rank in faults or not faults):
        raise mine
    for rank, text in faults.items():
        raise RuntimeError(f"Process {rank} raised {text}")
    for rank, (_, text) in reports.items():
        raise AnalysisError(f"Process {rank} raised {text}")
