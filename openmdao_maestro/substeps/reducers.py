"""Reducers: operators whose columns span the steps that leave some rows and variables alone."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.sparse.linalg import LinearOperator, splu

from openmdao_maestro.arrays import (
    Indices,
    Mask,
    Matrix,
    Vector,
    dense,
    is_dense,
    row_sizes,
    scaled,
)

# With rows normalized, a pivot this small marks a row that the others imply.
DEPENDENT = 1e-10
# Keeps the sparse projector's system regular when rows are dependent.
REGULARIZATION = 1e-13


def _normalized(rows: Matrix, free: Mask) -> tuple[Matrix, Vector]:
    """Return the rows on the free variables, each of size one, and the factors used."""
    sizes = row_sizes(rows)
    factors = 1 / np.where(sizes > 0, sizes, 1.0)
    return scaled(rows, factors)[:, free], factors


class Reducer(LinearOperator):
    """Maps reduced steps to whole ones. Subclasses work on the free variables only."""

    def __init__(self, free: Mask, size: int) -> None:
        super().__init__(float, (free.size, size))
        self.free = free

    def expand(self, reduced: np.ndarray) -> np.ndarray:
        """Multiply by the reducer."""
        raise NotImplementedError

    def contract(self, whole: np.ndarray) -> np.ndarray:
        """Multiply by its transpose."""
        raise NotImplementedError

    def _matmat(self, reduced: np.ndarray) -> np.ndarray:
        whole = np.zeros((self.free.size, reduced.shape[1]))
        whole[self.free] = self.expand(reduced)
        return whole

    def _rmatmat(self, whole: np.ndarray) -> np.ndarray:
        return self.contract(whole[self.free])

    def _rmatvec(self, whole: np.ndarray) -> np.ndarray:  # SciPy derives it only from 1.15.3 on
        return self._rmatmat(whole.reshape(-1, 1))


class OrthonormalReducer(Reducer):
    """An orthonormal basis of the null space, from a pivoted QR factorization."""

    def __init__(self, rows: Matrix, free: Mask) -> None:
        matrix = dense(_normalized(rows, free)[0])
        self.basis = np.eye(matrix.shape[1])
        if matrix.size:
            q, r, _ = linalg.qr(matrix.T, pivoting=True)
            self.basis = q[:, np.count_nonzero(np.abs(r.diagonal()) > DEPENDENT) :]
        super().__init__(free, self.basis.shape[1])

    def expand(self, reduced: np.ndarray) -> np.ndarray:
        return self.basis @ reduced

    def contract(self, whole: np.ndarray) -> np.ndarray:
        return self.basis.T @ whole


class Projector(Reducer):
    """The orthogonal projection on the null space, for when a basis would be too large."""

    def __init__(self, rows: Matrix, free: Mask) -> None:
        matrix = sparse.csr_array(_normalized(rows, free)[0])
        count, size = matrix.shape
        corner = -REGULARIZATION * sparse.eye_array(count)
        system = sparse.block_array([[sparse.eye_array(size), matrix.T], [matrix, corner]])
        self.factors = splu(system.tocsc())
        super().__init__(free, size)

    def expand(self, reduced: np.ndarray) -> np.ndarray:
        right = np.zeros((self.factors.shape[0], reduced.shape[1]))
        right[: len(reduced)] = reduced
        return self.factors.solve(right)[: len(reduced)]

    def contract(self, whole: np.ndarray) -> np.ndarray:
        return self.expand(whole)


class BasisReducer(Reducer):
    """[-B⁻¹N; I], where the rows are pivoted into [B N] with B square and regular."""

    def __init__(self, rows: Matrix, free: Mask) -> None:
        matrix, self.row_factors = _normalized(rows, free)
        self.kept, self.basic = _pivot(matrix) if is_dense(matrix) else _match(matrix)
        self.nonbasic = np.setdiff1d(np.arange(matrix.shape[1]), self.basic)
        matrix = sparse.csc_array(matrix[self.kept])
        self.tableau, square = matrix[:, self.nonbasic], matrix[:, self.basic]
        try:
            self.factors = splu(square)
        except RuntimeError:  # a matching cannot see that rows are numerically dependent
            self.factors = splu(square + DEPENDENT * sparse.eye_array(self.kept.size, format="csc"))
        super().__init__(free, self.nonbasic.size)

    def basic_step(self, change: Vector) -> Vector:
        """Return the step in the basic variables that changes the rows by so much."""
        step = np.zeros(self.free.size)
        right = (change * self.row_factors)[self.kept]
        step[np.flatnonzero(self.free)[self.basic]] = self.factors.solve(right)
        return step

    def expand(self, reduced: np.ndarray) -> np.ndarray:
        whole = np.empty((self.basic.size + self.nonbasic.size, reduced.shape[1]))
        whole[self.nonbasic] = reduced
        whole[self.basic] = -self.factors.solve(self.tableau @ reduced)
        return whole

    def contract(self, whole: np.ndarray) -> np.ndarray:
        return whole[self.nonbasic] - self.tableau.T @ self.factors.solve(whole[self.basic], "T")


def orthogonal_reducer(rows: Matrix, free: Mask) -> Reducer:
    """Return a reducer that does not stretch steps, of the kind that the size allows."""
    return OrthonormalReducer(rows, free) if is_dense(rows) else Projector(rows, free)


def _pivot(matrix: np.ndarray) -> tuple[Indices, Indices]:
    """Choose independent rows, earlier ones first, and a well-conditioned set of columns."""
    kept, basis = [], np.empty((0, matrix.shape[1]))
    for index, row in enumerate(matrix):
        for _ in range(2):  # twice is enough for Gram-Schmidt
            row = row - (basis @ row) @ basis
        if (size := np.linalg.norm(row)) > DEPENDENT:
            kept.append(index)
            basis = np.vstack([basis, row / size])
    columns = linalg.qr(basis, mode="r", pivoting=True)[1][: len(kept)] if kept else []
    return np.array(kept, dtype=np.intp), np.array(columns, dtype=np.intp)


def _match(matrix: sparse.csr_array) -> tuple[Indices, Indices]:
    """Give each row a column of its own, so that the product of the pivots is greatest."""
    # A row that ends up with its spare column has no pivot, and is left out.
    spare = DEPENDENT * sparse.eye_array(matrix.shape[0])
    costs = sparse.hstack([abs(matrix), spare], format="csr")
    costs.eliminate_zeros()
    costs.data = np.round(1 - 100 * np.log(costs.data))  # whole numbers keep the search exact
    rows, columns = min_weight_full_bipartite_matching(costs)
    real = columns < matrix.shape[1]
    return rows[real], columns[real]
