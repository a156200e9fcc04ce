"""Go downhill on a quadratic that need not be convex, by a few convex programs."""

from dataclasses import dataclass

import numpy as np

from openmdao_maestro._knobs import K
from openmdao_maestro.algebra.convexify import convexify
from openmdao_maestro.algebra.hessian import Hessian
from openmdao_maestro.algebra.polyhedron import Polyhedron
from openmdao_maestro.algebra.quadratic_program import minimize_quadratic
from openmdao_maestro.arrays import Vector

# Convexifying shortens the step. Each further pass starts from the last and makes up for some.
PASSES = int(K("passes", 3))
# A pass is stretched at most so far, since its errors are stretched with it.
MAX_STRETCH = K("stretch", 100.0)


@dataclass(frozen=True)
class Descent:
    """A step, the multipliers of rows and then bounds, and whether it is the region's minimum."""

    step: Vector
    multipliers: Vector
    is_minimum: bool


def descend(hessian: Hessian, gradient: Vector, region: Polyhedron, typical: float) -> Descent | None:
    """Reduce gᵀs + ½ sᵀHs over a bounded region that holds the zero step. None if that fails."""
    step, active, result = np.zeros_like(gradient), region.equalities(), None
    for _ in range(PASSES):
        convex = convexify(hessian, region.matrix, active)
        slope, rest = gradient + hessian @ step, region.seen_from(step).relaxed()
        found = minimize_quadratic(convex.hessian, slope, rest, typical)
        if found is None:
            break
        was_active, active = active, (found.multipliers != 0) | region.equalities()
        biased = convex.shifted or (convex.stiffened and bool((was_active & ~active).any()))
        stretch = 1.0
        if biased:
            bend, descent = found.step @ (hessian @ found.step), -slope @ found.step
            reach = rest.reach(found.step, ignored=was_active & active).min()
            stretch = max(1.0, min(descent / bend if bend > 0 else np.inf, reach, MAX_STRETCH))
        step = step + stretch * found.step
        result = Descent(step, found.multipliers, not biased)
        if K("debug", 0) > 1:
            print(f"\n     pass shifted {convex.shifted} stiff {convex.stiffened} stretch {stretch:.2f} gain {-step @ (gradient + 0.5 * (hessian @ step)):.3e} active {active.sum()}", end="")
        if not biased or (K("same", 0) and np.array_equal(active, was_active)):
            break
    return result
