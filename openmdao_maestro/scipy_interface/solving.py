"""Hand functions and SciPy's options to the core, and turn its answer into SciPy's."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from openmdao_maestro.arrays import Vector
from openmdao_maestro.core.loop import finish
from openmdao_maestro.core.problem import OBJECTIVE, Block, Layout, Problem, Quantity
from openmdao_maestro.core.run import Run
from openmdao_maestro.core.settings import Settings
from openmdao_maestro.core.solution import Status, SweepRecord
from openmdao_maestro.report.table import LiveTable, summary
from openmdao_maestro.scipy_interface.functions import Function, FunctionModel


def solve_functions(
    functions: list[Function],
    x0: Any,
    bounds: Any,
    callback: Callable[[Vector, float], None] | None,
    options: dict[str, Any],
) -> tuple[OptimizeResult, Run]:
    """Minimize the last function, within the others' limits."""
    known = [field.name for field in fields(Settings)] + ["disp"]
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"Unknown option '{unknown[0]}'. The options are {', '.join(known)}.")
    disp = options.pop("disp", False)
    table = LiveTable()

    def observe(record: SweepRecord) -> None:
        if disp:
            table.show(record)
        if callback and record.sweep:
            try:
                callback(run.state.point.x.copy(), record.objective)
            except StopIteration:  # SciPy's way for a callback to end a run
                raise KeyboardInterrupt from None

    run = Run.of(_problem(functions, x0, bounds), Settings(**options), observe)
    solution = finish(run)
    if disp:
        print(summary(solution))
    result = OptimizeResult(
        x=solution.design["x"],
        success=solution.success,
        status=list(Status).index(solution.status),
        message=solution.message,
        nit=max(len(solution.history) - 1, 0),
        solution=solution,
    )
    return result, run


def _problem(functions: list[Function], x0: Any, bounds: Any) -> Problem:
    start = np.array(x0, dtype=float, ndmin=1)
    if start.ndim != 1:
        raise ValueError(f"x0 must have one dimension, not the shape {start.shape}.")
    lower, upper = _bounds(bounds, start.size)
    if [function.name for function in functions].count(OBJECTIVE) > 1:
        raise ValueError(f"The name '{OBJECTIVE}' is taken. Give that block another.")
    # Only a call tells a function's size. The run's own first call is answered from its memory.
    inside = np.clip(start, lower, upper)
    usable = (lower <= upper).all() and np.isfinite(inside).all()
    sizes = [function.values(inside).size if usable else 1 for function in functions[:-1]] + [1]
    rows = Layout(tuple(Quantity(f.name, size) for f, size in zip(functions, sizes, strict=True)))
    spans = map(slice, rows.starts[:-1].tolist(), rows.starts[1:].tolist())
    blocks = tuple(Block(f.name, span) for f, span in zip(functions, spans, strict=True))

    def by_row(attribute: str) -> np.ndarray:
        pairs = zip(functions, sizes, strict=True)
        parts = [_spread(getattr(f, attribute), size, f"limits of '{f.name}'") for f, size in pairs if usable]
        return np.concatenate(parts) if usable else np.zeros(len(sizes))

    return Problem(
        model=FunctionModel(functions, blocks, lower, upper),
        start=start,
        lower=lower,
        upper=upper,
        row_lower=by_row("lower"),
        row_upper=by_row("upper"),
        linear=by_row("linear") != 0,
        blocks=blocks,
        variables=Layout((Quantity("x", start.size),)),
        rows=rows,
    )


def _bounds(bounds: Any, size: int) -> tuple[Vector, Vector]:
    if bounds is None:
        bounds = Bounds()
    if not isinstance(bounds, Bounds):
        lower = [-np.inf if low is None else low for low, _ in bounds]
        bounds = Bounds(lower, [np.inf if high is None else high for _, high in bounds])
    return _spread(bounds.lb, size, "bounds"), _spread(bounds.ub, size, "bounds")


def _spread(limit: Any, size: int, what: str) -> Vector:
    flat = np.asarray(limit, dtype=float).ravel()
    if flat.size not in (1, size):
        raise ValueError(f"The {what} have {flat.size} entries. Give one, or {size}.")
    return np.broadcast_to(flat, size).copy()
