"""SciPy's kinds of constraint. Each of their fields is honoured, or gets a warning."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import BFGS, LinearConstraint, NonlinearConstraint

from openmdao_maestro.scipy_interface.functions import Function


def constraint_function(name: str, given: Any) -> Function:
    """Return the block for one constraint."""
    if isinstance(given, NonlinearConstraint | LinearConstraint) and np.any(given.keep_feasible):
        _warn(name, "keep_feasible", "Only bounds hold at every call.")
    if isinstance(given, NonlinearConstraint):
        if not (given.hess is None or isinstance(given.hess, BFGS)):  # SciPy's default
            _warn(name, "hess", "MAESTRO learns its own curvature.")
        return Function(
            name,
            given.fun,
            given.jac,
            lower=given.lb,
            upper=given.ub,
            relative_step=given.finite_diff_rel_step,
            sparsity=given.finite_diff_jac_sparsity,
        )
    if isinstance(given, LinearConstraint):
        matrix = given.A.copy()
        return Function(name, matrix.dot, lambda _: matrix, (), given.lb, given.ub, linear=True)
    if isinstance(given, Mapping) and "fun" in given:
        upper = {"eq": 0.0, "ineq": np.inf}.get(str(given.get("type")).lower())
        if upper is not None:
            for key in given:
                if key not in ("type", "fun", "jac", "args"):
                    _warn(name, repr(key), "The keys are 'type', 'fun', 'jac' and 'args'.")
            return Function(name, given["fun"], given.get("jac"), given.get("args", ()), 0.0, upper)
    raise TypeError(
        f"Constraint '{name}' must be a NonlinearConstraint, a LinearConstraint, or a dict with "
        f"'fun' and a 'type' of 'eq' or 'ineq', not {given!r}."
    )


def _warn(name: str, field: str, reason: str) -> None:
    warnings.warn(f"The {field} of constraint '{name}' is not used. {reason}", stacklevel=3)
