"""Strictly convex quadratic programs.

The solvers' tolerances are absolute, so each program is normalized first. Each answer is
checked, and one solver backs the other up.
"""

from collections.abc import Callable

import numpy as np

from openmdao_maestro.algebra.hessian import Hessian
from openmdao_maestro.algebra.polyhedron import Polyhedron
from openmdao_maestro.algebra.singletons import Singletons
from openmdao_maestro.algebra.solvers import Minimum, active_set, interior_point
from openmdao_maestro.arrays import SMALL, Vector, is_dense, largest, row_sizes, scaled

# An answer may overshoot a limit by this fraction of the step's size.
OVERSHOOT = 1e-7
# With more than this share of its Hessian filled, a small program is faster solved as dense.
FILLED = 0.1

Solver = Callable[[Hessian, Vector, Polyhedron], Minimum | None]


def minimize_quadratic(
    hessian: Hessian, gradient: Vector, region: Polyhedron, typical: float
) -> Minimum | None:
    """Minimize gᵀs + ½ sᵀHs over a region, or return None if that cannot be done.

    Args:
        hessian: H, positive definite, as `convexify` returns it.
        gradient: g.
        region: The steps allowed.
        typical: The size that the step is expected to have.
    """
    sizes = row_sizes(region.matrix)
    if region.residual()[sizes == 0].any():
        return None
    sizes[sizes == 0] = 1.0
    unit = Polyhedron(
        scaled(region.matrix, 1 / sizes),
        region.row_lower / (sizes * typical),
        region.row_upper / (sizes * typical),
        region.lower / typical,
        region.upper / typical,
    )
    slope = largest(gradient) or typical * hessian.size()
    hessian, gradient = hessian.times(typical / slope), gradient / slope
    for solver in _solvers(hessian, unit):
        found = solver(hessian, gradient, unit)
        if found and unit.overshoot(found.step) <= OVERSHOOT * max(1.0, largest(found.step)):
            multipliers = found.multipliers * slope
            multipliers[: sizes.size] /= sizes
            return Minimum(np.clip(found.step * typical, region.lower, region.upper), multipliers)
    return None


def project(target: Vector, region: Polyhedron) -> Minimum | None:
    """Return the point of a region that is nearest to `target`."""
    typical = max(largest(target), largest(region.residual())) or 1.0
    return minimize_quadratic(Hessian.identity_like(region.matrix), -target, region, typical)


def _solvers(hessian: Hessian, region: Polyhedron) -> list[Solver]:
    """Return the ways to solve a program, the likely fastest first."""
    size = region.lower.size
    if is_dense(region.matrix):
        return [active_set, _merged_interior_point]
    if size > SMALL:
        return [_with_the_same_limits, _merged_interior_point]
    filled = hessian.matrix.nnz + hessian.vectors.size > FILLED * size**2
    return [active_set, _merged_interior_point] if filled else [_merged_interior_point, active_set]


def _merged_interior_point(
    hessian: Hessian, gradient: Vector, region: Polyhedron
) -> Minimum | None:
    singletons = Singletons.of(region)
    found = interior_point(hessian, gradient, singletons.merged())
    return found and Minimum(found.step, singletons.spread(found.multipliers))


def _with_the_same_limits(hessian: Hessian, gradient: Vector, region: Polyhedron) -> Minimum | None:
    """Guess that the limits met at the zero step are the active ones, and ignore all others.

    Without inequalities, the interior-point solver needs a fraction of its iterations.
    """
    (lower, upper), count = region.limits(), region.row_count
    on_lower, on_upper = lower >= -OVERSHOOT, upper <= OVERSHOOT
    held, target = on_lower | on_upper, np.where(on_lower, lower, upper)
    if held.sum() > gradient.size:
        return None
    low, high = np.where(held, target, -np.inf), np.where(held, target, np.inf)
    guess = Polyhedron(region.matrix, low[:count], high[:count], low[count:], high[count:])
    found = interior_point(hessian, gradient, guess, is_guess=True)
    if found is None:
        return None
    pulling_away = (lower < upper) & (np.where(on_lower, 1, -1) * found.multipliers > 0)
    return None if pulling_away.any() else found
