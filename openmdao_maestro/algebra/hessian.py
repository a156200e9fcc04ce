"""A symmetric matrix whose dense part, if it is large, is held as a few vectors."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from openmdao_maestro.arrays import (
    Matrix,
    Vector,
    diagonal_like,
    entries,
    is_dense,
    largest,
    scaled,
)

# A row whose square would add more than this many entries per variable is kept as a vector.
LONG_ROW = 16


@dataclass(frozen=True)
class Hessian:
    """matrix + vectors.T @ diag(weights) @ vectors. Only a sparse matrix has vectors."""

    matrix: Matrix
    vectors: np.ndarray
    weights: Vector

    @classmethod
    def of(cls, matrix: Matrix) -> "Hessian":
        """Wrap a plain matrix."""
        return cls(matrix, np.empty((0, matrix.shape[0])), np.empty(0))

    @classmethod
    def identity_like(cls, matrix: Matrix) -> "Hessian":
        """Return the identity on a matrix's columns, dense or sparse as that is."""
        return cls.of(diagonal_like(matrix, np.ones(matrix.shape[1])))

    def __matmul__(self, other: np.ndarray) -> np.ndarray:
        product = self.matrix @ other
        if self.weights.size:
            product = product + (self.vectors.T * self.weights) @ (self.vectors @ other)
        return product

    def operator(self) -> LinearOperator:
        """Return the Hessian as SciPy's kind of operator."""
        product = self.__matmul__
        return LinearOperator(self.matrix.shape, product, product, product, float, product)

    def size(self) -> float:
        """Estimate the largest magnitude of an entry."""
        return largest(entries(self.matrix)) + largest(self.weights @ self.vectors**2)

    def times(self, factor: float) -> "Hessian":
        """Multiply by a number."""
        return Hessian(self.matrix * factor, self.vectors, self.weights * factor)

    def plus_diagonal(self, diagonal: Vector | float) -> "Hessian":
        """Add to the diagonal."""
        added = diagonal_like(self.matrix, diagonal + np.zeros(self.matrix.shape[0]))
        return Hessian(self.matrix + added, self.vectors, self.weights)

    def plus_outer(self, vectors: np.ndarray, weights: Vector) -> "Hessian":
        """Add the weighted outer product of each vector with itself."""
        if is_dense(self.matrix):
            return Hessian.of(self.matrix + (vectors.T * weights) @ vectors)
        weights = np.concatenate([self.weights, weights])
        return Hessian(self.matrix, np.vstack([self.vectors, vectors]), weights)

    def plus_squares(self, rows: Matrix, weight: float) -> "Hessian":
        """Add weight * rows.T @ rows, without letting a few long rows fill a sparse matrix."""
        weights = np.full(rows.shape[0], weight)
        if is_dense(rows):
            return self.plus_outer(rows, weights)
        counts = np.diff(rows.indptr)
        long = counts**2 > LONG_ROW * rows.shape[1]
        if long.sum() > np.sqrt(rows.shape[1]):
            long[:] = False  # so many that the problem is dense anyway
        short = rows[~long]
        matrix = (self.matrix + short.T @ scaled(short, weights[~long])).tocsr()
        narrow = Hessian(matrix, self.vectors, self.weights)
        return narrow.plus_outer(rows[long].toarray(), weights[long])
