"""A problem on plain arrays, and the meter that counts what a solver asks of it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Program:
    """Minimize the last row, keeping the others and the variables within their limits.

    Attributes:
        start: The first point.
        lower: The variables' lower bounds.
        upper: Their upper bounds.
        row_lower: The constraints' lower limits.
        row_upper: Their upper limits.
        linear: Which constraints are linear.
        values: The constraints and then the objective, at a point.
        slopes: The entries of their Jacobian at a point, in the order of `pattern`.
        pattern: The row and the column of each entry, sorted by row.
        blocks: Into how many blocks of consecutive constraints our solver cuts the problem.
        is_sparse: Whether our solver is given sparse matrices.
    """

    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    linear: np.ndarray
    values: Callable[[np.ndarray], np.ndarray]
    slopes: Callable[[np.ndarray], np.ndarray]
    pattern: tuple[np.ndarray, np.ndarray]
    blocks: int = 1
    is_sparse: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """The Jacobian's shape, with the objective's row."""
        return self.linear.size + 1, self.start.size

    def dense_jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the Jacobian of all rows as an array."""
        jacobian = np.zeros(self.shape)
        jacobian[self.pattern] = self.slopes(x)
        return jacobian

    def jacobian(self, x: np.ndarray) -> np.ndarray | sparse.csr_array:
        """Return the Jacobian of all rows, sparse if the problem is."""
        if self.is_sparse:
            return sparse.csr_array((self.slopes(x), self.pattern), shape=self.shape)
        return self.dense_jacobian(x)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the objective's gradient."""
        rows, columns = self.pattern
        first = np.searchsorted(rows, self.linear.size)
        gradient = np.zeros(self.start.size)
        gradient[columns[first:]] = self.slopes(x)[first:]
        return gradient

    def pieces(self) -> list[tuple[int, bool, np.ndarray]]:
        """Return each block's number, with its linear rows and then its other rows."""
        return [
            (block, linear, piece)
            for block, rows in enumerate(np.array_split(np.arange(self.linear.size), self.blocks))
            for linear in (True, False)
            if (piece := rows[self.linear[rows] == linear]).size
        ]


def dense_pattern(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the pattern of a full Jacobian."""
    return np.divmod(np.arange(rows * columns), columns)


class Meter:
    """A function that counts the distinct points it is called at, and its processor time."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]):
        self.function = function
        self.points: set[int] = set()
        self.seconds = 0.0
        self._last: tuple[bytes, np.ndarray] = (b"", np.empty(0))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        # Solvers ask for the objective and the constraints apart. One evaluation serves both.
        point = x.tobytes()
        if point != self._last[0]:
            began = time.process_time()
            self._last = point, self.function(x)
            self.points.add(hash(point))
            self.seconds += time.process_time() - began
        return self._last[1].copy()


def metered(program: Program) -> tuple[Program, Meter, Meter]:
    """Return a counting copy of a program, and its meters for values and for derivatives."""
    values, slopes = Meter(program.values), Meter(program.slopes)
    return replace(program, values=values, slopes=slopes), values, slopes
