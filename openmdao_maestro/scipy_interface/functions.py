"""A model made of Python functions, one for each block."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from openmdao_maestro.arrays import EPSILON, Mask, Matrix, Vector, stack
from openmdao_maestro.core.problem import Block

# The steps that balance truncation against round-off, as a fraction of each variable's size.
DIFFERENCE_STEPS = {"2-point": EPSILON**0.5, "3-point": EPSILON ** (1 / 3), "cs": 1e-30}
# A value that differs from a checkpoint's by this fraction has changed by more than usual noise.
CHANGED = 1e-6


@dataclass
class Function:
    """One block's values and derivatives, with SciPy's meanings of `jac`.

    Attributes:
        name: The block's name.
        fun: Returns the values, or with `jac=True` the values and the derivatives.
        jac: A function, True, or a key of `DIFFERENCE_STEPS`.
        args: Further arguments for both.
        lower: The rows' lower limits.
        upper: Their upper limits.
        linear: Whether the derivatives never change.
    """

    name: str
    fun: Callable[..., Any]
    jac: Any = None
    args: tuple[Any, ...] = ()
    lower: Any = -np.inf
    upper: Any = np.inf
    linear: bool = False
    calls: int = 0
    derivative_calls: int = 0
    _last: tuple[Vector, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.jac is None or self.jac is False:
            self.jac = "2-point"
        if not callable(self.fun):
            raise TypeError(f"The function of '{self.name}' must be callable, not {self.fun!r}.")
        if not (callable(self.jac) or self.jac is True or str(self.jac) in DIFFERENCE_STEPS):
            raise ValueError(
                f"The jac of '{self.name}' must be a function, True, None or one of "
                f"{list(DIFFERENCE_STEPS)}, not {self.jac!r}."
            )

    def values(self, x: Vector) -> Vector:
        """Return the values, flat."""
        result = self._result(x)
        if self.jac is True:
            if not (isinstance(result, tuple | list) and len(result) == 2):
                raise TypeError(
                    f"With jac=True, '{self.name}' must return a pair: values and derivatives."
                )
            result = result[0]
        advice = f"'{self.name}' must return numbers, or with jac=True those and their derivatives."
        if result is None:  # NumPy would make it NaN, which passes for a failed run
            raise TypeError(f"{advice} It returned None.")
        try:
            return np.array(result, dtype=float).ravel()
        except (TypeError, ValueError) as error:
            raise TypeError(advice) from error

    def jacobian(self, x: Vector, count: int, lower: Vector, upper: Vector) -> Matrix:
        """Return the `count` rows of derivatives. Differences stay within the bounds."""
        self.derivative_calls += 1
        if isinstance(self.jac, str):
            columns = [self._difference(x, j, lower[j], upper[j]) for j in range(x.size)]
            return np.column_stack([np.broadcast_to(column, count) for column in columns])
        given = self._result(x)[1] if self.jac is True else self.jac(x.copy(), *self.args)
        matrix = given if sparse.issparse(given) else np.asarray(given, dtype=float)
        if matrix.shape != (count, x.size):
            if np.prod(matrix.shape) != count * x.size or min(count, x.size) > 1:
                raise ValueError(
                    f"The jac of '{self.name}' has shape {matrix.shape}. It needs a row for each "
                    f"value and a column for each variable: {(count, x.size)}."
                )
            matrix = matrix.reshape(count, x.size)
        return sparse.csr_array(matrix, dtype=float) if sparse.issparse(matrix) else matrix

    def latest(self) -> Vector | None:
        """Return the point whose values are remembered, if there is one."""
        return None if self._last is None else self._last[0]

    def forget(self) -> None:
        """Make the next call a real one, even at the same point."""
        self._last = None

    def _result(self, x: Vector) -> Any:
        if self._last is None or not np.array_equal(self._last[0], x):
            self._last = x.copy(), self._call(x.copy())
        return self._last[1]

    def _call(self, x: np.ndarray) -> Any:
        self.calls += 1
        return self.fun(x, *self.args)

    def _difference(self, x: Vector, j: int, lower: float, upper: float) -> Vector:
        def at(change: complex) -> np.ndarray:
            moved = x.astype(type(change))
            moved[j] += change
            return np.array(self._call(moved)).ravel()

        step = float(DIFFERENCE_STEPS[self.jac] * max(1.0, abs(x[j])))
        if self.jac == "cs":
            return at(step * 1j).imag / step
        above, below, base = float(upper - x[j]), float(x[j] - lower), self.values(x)
        if self.jac == "3-point" and min(above, below) >= step:
            return (at(step) - at(-step)) / (2 * step)
        step = min(step, above / 2) if above >= min(2 * step, below) else -min(step, below / 2)
        if step == 0:
            return np.zeros_like(base)
        if self.jac == "3-point":
            return (4 * at(step) - at(2 * step) - 3 * base) / (2 * step)
        return (at(step) - base) / step


@dataclass
class FunctionModel:
    """Calls only the functions whose rows are wanted."""

    functions: list[Function]
    blocks: tuple[Block, ...]
    lower: Vector
    upper: Vector

    pays_per_row = False

    def values(self, x: Vector, rows: Mask) -> Vector:
        values = np.full(rows.size, np.nan)
        for function, block in zip(self.functions, self.blocks, strict=True):
            if rows[block.rows].any():
                own = function.values(x)
                if not np.isfinite(own).all():
                    function.forget()
                if np.isnan(own).all():  # a failure need not have the right size
                    continue
                if own.shape != values[block.rows].shape:
                    raise ValueError(
                        f"'{block.name}' returned {own.size} values where "
                        f"{values[block.rows].size} are needed."
                    )
                values[block.rows] = own
        return values

    def derivatives(self, x: Vector, rows: Mask) -> tuple[Matrix, Mask]:
        right, parts = rows.copy(), []
        for function, block in zip(self.functions, self.blocks, strict=True):
            count = rows[block.rows].size
            right[block.rows] = wanted = rows[block.rows].any()
            if wanted:
                parts.append(function.jacobian(x, count, self.lower, self.upper))
            else:
                parts.append(sparse.csr_array((count, x.size)))
        return stack(parts), right

    def keep(self, x: Vector) -> None:
        """Functions have no state to leave anywhere."""

    def state(self) -> dict[str, np.ndarray]:
        """Return each function's latest point and values, by which to know it again."""
        return {
            function.name: np.concatenate([x, function.values(x)])
            for function in self.functions
            if (x := function.latest()) is not None
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Warn of a function that no longer gives what it gave before the checkpoint."""
        for function in self.functions:
            if function.name in state:
                x, saved = np.split(state[function.name], [self.lower.size])
                if (abs(function.values(x) - saved) > CHANGED * abs(saved).max(initial=0)).any():
                    warnings.warn(
                        f"'{function.name}' no longer gives the values in the checkpoint. Unless "
                        "that is noise, the result will be wrong: delete the file and run again.",
                        stacklevel=2,
                    )
                function.forget()
