"""Smooth convex problems whose curvature is dense, given as plain functions with no structure."""

import numpy as np
from scipy.special import logsumexp, softmax

from benchmarks.program import Program, dense_pattern

QUARTIC = 0.01
ROWS_PER_VARIABLE = 0.6


def quartic(size: int, entries: str) -> Program:
    """Minimize Σ(v² + 0.01v⁴) over v = (x, Ax), with Ax ≥ b. A is "uniform" or "normal"."""
    random = np.random.default_rng(size)
    count = round(ROWS_PER_VARIABLE * size)
    matrix = getattr(random, entries)(size=(count, size))
    both = np.vstack([np.eye(size), matrix])

    def values(x):
        v = both @ x
        return np.append(v[size:], np.sum(v**2 + QUARTIC * v**4))

    def slopes(x):
        v = both @ x
        return np.append(matrix, (2 * v + 4 * QUARTIC * v**3) @ both)

    free = np.full(size, np.inf)
    limits = random.normal(size=count), np.full(count, np.inf)
    pattern = dense_pattern(count + 1, size)
    start = np.full(size, 0.5)
    return Program(start, -free, free, *limits, np.ones(count, bool), values, slopes, pattern)


def aggregate(size: int, sharpness: str) -> Program:
    """Minimize Σx with the KS aggregate of the stresses L/x² at most 1, as one row."""
    loads, rho = np.linspace(1, 5, size), float(sharpness)

    def values(x):
        return np.array([logsumexp(rho * (loads / x**2 - 1)) / rho, x.sum()])

    def slopes(x):
        return np.append(softmax(rho * loads / x**2) * -2 * loads / x**3, np.ones(size))

    start, lower, upper = (np.full(size, value) for value in (3.0, 0.1, 10.0))
    limits = np.array([-np.inf]), np.zeros(1)
    pattern = dense_pattern(2, size)
    return Program(start, lower, upper, *limits, np.zeros(1, bool), values, slopes, pattern)


FAMILIES = {"quartic": quartic, "aggregate": aggregate}
QUARTICS = [f"quartic:{n}:{entries}" for entries in ("uniform", "normal") for n in (55, 80, 105)]
AGGREGATES = [f"aggregate:{n}:{rho}" for n in (10, 20, 30) for rho in (20, 100, 200)]


def load(name: str) -> Program:
    """Return a problem of `QUARTICS` or `AGGREGATES`."""
    family, size, kind = name.split(":")
    return FAMILIES[family](int(size), kind)
