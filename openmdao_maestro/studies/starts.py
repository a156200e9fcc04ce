"""Where `multistart` begins its solves."""

import numpy as np
from scipy.stats import qmc

from openmdao_maestro.arrays import Vector
from openmdao_maestro.core.problem import Problem

# A bound this many times a variable's size from its start only stands for none.
NO_BOUND = 1e6


def box(problem: Problem) -> tuple[Vector, Vector]:
    """Return the bounds. Where one is missing, the start's own size away from the start."""
    start, sizes = problem.first_point, np.maximum(np.abs(problem.first_point), 1.0)
    return (
        np.where(start - problem.lower < NO_BOUND * sizes, problem.lower, start - sizes),
        np.where(problem.upper - start < NO_BOUND * sizes, problem.upper, start + sizes),
    )


def spread(problem: Problem, count: int, seed: int) -> np.ndarray:
    """Return the start and then Sobol's points, as rows. A longer list begins with the same."""
    lower, upper = box(problem)
    random, most = np.random.default_rng(seed), qmc.Sobol.MAXDIM
    sizes = np.diff([*range(0, lower.size, most), lower.size])
    engines = [qmc.Sobol(int(size), rng=random) for size in sizes]
    shares = np.hstack([each.random_base2(int(count).bit_length()) for each in engines])
    return np.vstack([problem.start, lower + shares[: count - 1] * (upper - lower)])
