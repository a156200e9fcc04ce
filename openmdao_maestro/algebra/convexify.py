"""Make a Hessian positive definite, changing it as little as possible along the active limits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import splu

from openmdao_maestro._knobs import K
from openmdao_maestro.algebra.hessian import Hessian
from openmdao_maestro.arrays import Mask, Matrix, Vector, is_dense

# Multiples of the Hessian's size by which the active rows are stiffened, gentlest first.
STIFFNESSES = (K("st1", 10.0), K("st2", 1e4))
# The shift exceeds the most negative eigenvalue by this factor, so no direction is left flat.
SHIFT_MARGIN = K("shm", 1.5)
# Without eigenvalues, the shift is found to within this factor.
SHIFT_PRECISION = 3.0
# Beside the Hessian's size, curvature below this is lost in the round-off of stiffening.
FLAT = 1e-11
# The low-rank part may cancel all but this fraction of the sparse part's curvature.
LEAST_REMAINDER = 1e-6


@dataclass(frozen=True)
class Convexified:
    """A positive definite Hessian, and what it took.

    Attributes:
        hessian: The result.
        stiffened: Whether curvature was added across the active limits, which is harmless as
            long as they stay active.
        shifted: Whether curvature was added along them too.
    """

    hessian: Hessian
    stiffened: bool
    shifted: bool


def convexify(hessian: Hessian, rows: Matrix, active: Mask) -> Convexified:
    """Add a multiple of AᵀA for the active rows and bounds first, and a shift last."""
    size, stiff = hessian.size(), hessian
    count = rows.shape[0]
    for stiffness in (0.0, *STIFFNESSES) if active.any() else (0.0,):
        if stiffness:
            stiff = hessian.plus_squares(rows[active[:count]], stiffness * size)
            stiff = stiff.plus_diagonal(stiffness * size * active[count:])
        if solve := _factorize(stiff.matrix):
            convex, flipped = _tame_vectors(stiff, solve)
            if not flipped or stiffness == STIFFNESSES[-1] or not active.any():
                return Convexified(convex, stiffness > 0, flipped)
    return Convexified(_shift(stiff, size), bool(active.any()), True)


def _factorize(matrix: Matrix) -> Callable[[np.ndarray], np.ndarray] | None:
    """Return a solver for the matrix if it is positive definite."""
    if is_dense(matrix):
        factor, failed = linalg.lapack.dpotrf(matrix)
        return None if failed else lambda right: linalg.cho_solve((factor, False), right)
    if (matrix.diagonal() <= 0).any():
        return None
    try:  # with pivots taken from the diagonal, LU is Cholesky's factorization in disguise
        factors = splu(matrix.tocsc(), diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    symmetric = np.array_equal(factors.perm_r, factors.perm_c)
    return factors.solve if symmetric and (factors.U.diagonal() > 0).all() else None


def _shift(hessian: Hessian, size: float) -> Hessian:
    """Add the least multiple of the identity, give or take, that makes the matrix definite."""
    if is_dense(hessian.matrix):
        if K("flip", 0):
            values, vectors = np.linalg.eigh(hessian.matrix)
            return Hessian.of((vectors * np.maximum(np.maximum(values, -K("flip", 0)*values), FLAT * size)) @ vectors.T)
        lowest = linalg.eigvalsh(hessian.matrix, subset_by_index=(0, 0), check_finite=False)[0]
        return hessian.plus_diagonal(max(-SHIFT_MARGIN * lowest, FLAT * size))
    too_little, enough = FLAT * size, float(abs(hessian.matrix).sum(axis=1).max()) + size
    while enough > SHIFT_PRECISION * too_little:
        middle = np.sqrt(too_little * enough)
        if _factorize(hessian.plus_diagonal(middle).matrix):
            enough = middle
        else:
            too_little = middle
    shifted = hessian.plus_diagonal(SHIFT_MARGIN * enough)
    solve = _factorize(shifted.matrix)
    return _tame_vectors(shifted, solve)[0] if solve else Hessian.of(shifted.matrix)


def _tame_vectors(hessian: Hessian, solve: Callable[[Vector], Vector]) -> tuple[Hessian, bool]:
    """Diagonalize the low-rank part against the definite matrix, and flip negative curvature.

    Returns:
        The new Hessian, and whether anything was flipped.
    """
    if not (hessian.weights < 0).any():
        return hessian, False
    sizes = np.linalg.norm(hessian.vectors, axis=1).clip(min=np.finfo(float).tiny)
    vectors, weights = hessian.vectors / sizes[:, None], hessian.weights * sizes**2
    squares, basis = np.linalg.eigh(vectors @ solve(vectors.T))
    independent = squares > 1e-14 * squares[-1]
    roots, basis = np.sqrt(squares[independent]), basis[:, independent]
    # Along each new vector, the whole curvature is (1 + gain) times the matrix's own.
    gains, rotation = np.linalg.eigh(((basis * roots).T * weights) @ (basis * roots))
    vectors = ((basis / roots) @ rotation).T @ vectors
    tamed = np.maximum(np.abs(1 + gains), LEAST_REMAINDER) - 1
    return Hessian(hessian.matrix, vectors, tamed), bool((gains < -1).any())
