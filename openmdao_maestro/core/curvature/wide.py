"""Limited-memory curvature for rows that bend in too many variables for a matrix each."""

from dataclasses import dataclass, field

import numpy as np

from openmdao_maestro._knobs import K
from openmdao_maestro.algebra.hessian import Hessian
from openmdao_maestro.arrays import Vector, length
from openmdao_maestro.core.curvature.support import Support

# Each remembered step can add a dense row to the quadratic programs.
MEMORY = int(K("mem", 10))
# A step whose error is more nearly orthogonal to it than this would blow SR1 up.
LEAST_COSINE = K("wcos", 1e-3)
# A step that is already predicted this well adds nothing but cost.
WELL_PREDICTED = K("well", 1e-3)


@dataclass
class WideRows:
    """A diagonal for each row, and recent steps from which SR1 is rebuilt for any multipliers."""

    support: Support
    diagonal: Vector
    steps: list[Vector] = field(default_factory=list)
    changes: list[Vector] = field(default_factory=list)  # on the support

    def moved_to(self, support: Support) -> "WideRows":
        """Return the same memory on a larger support."""
        keys = self.support.keys
        changes = [support.adopt(keys, change) for change in self.changes]
        return WideRows(support, support.adopt(keys, self.diagonal), self.steps, changes)

    def remember(self, step: Vector, change: Vector) -> None:
        """Add a step and the change of slopes along it, and forget the oldest."""
        self.steps = [*self.steps, step][-MEMORY:]
        self.changes = [*self.changes, change][-MEMORY:]

    def added_to(self, hessian: Hessian, weights: Vector, scales: Vector) -> Hessian:
        """Add the rows' weighted curvature, in scaled variables."""
        if not self.diagonal.size:
            return hessian
        diagonal = self.support.combine(weights, self.diagonal) * scales**2
        pairs = [(s / scales, self.support.combine(weights, y) * scales) for s, y in zip(self.steps, self.changes)]
        if K("wm", 4):
            s, y = pairs[-1] if pairs else (diagonal * 0, diagonal * 0)
            used = self.support.combine(np.abs(weights), np.ones(self.diagonal.size)) > 0
            if s @ y > 0 and length(y - diagonal * s) > 1e-3 * length(y):
                S, Y = np.array([p[0] / length(p[0]) for p in pairs]), np.array([p[1] / length(p[0]) for p in pairs])
                sigma = y @ y / (s @ y)
                if K("wm", 4) in (2, 4):
                    d = np.sqrt(((Y**2).sum(0) + 1e-2 * sigma**2 * (S**2).sum(0).mean()) / ((S**2).sum(0) + 1e-2 * (S**2).sum(0).mean()))
                    diagonal = d * (y @ (y / d)) / (s @ y) * used
                else:
                    diagonal = sigma * used
                if K("wm", 4) >= 3:
                    vectors, factors = np.empty((0, scales.size)), np.empty(0)
                    for s, y in pairs:
                        Bs = diagonal * s + (factors * (vectors @ s)) @ vectors
                        if s @ y > 1e-6 * length(s) * length(y) and s @ Bs > 0:
                            vectors = np.vstack([vectors, y, Bs]); factors = np.append(factors, [1 / (s @ y), -1 / (s @ Bs)])
                    return hessian.plus_diagonal(diagonal).plus_outer(vectors, factors)
                diagonal = diagonal * K("wup", 1.5)
        vectors, factors = np.empty((0, scales.size)), np.empty(0)
        for raw_step, raw_change in zip(self.steps, self.changes, strict=True):
            step, change = raw_step / scales, self.support.combine(weights, raw_change) * scales
            error = change - diagonal * step - (factors * (vectors @ step)) @ vectors
            size, along = length(error), error @ step
            safe = abs(along) > LEAST_COSINE * size * length(step)
            if safe and size > WELL_PREDICTED * length(change):
                vectors, factors = np.vstack([vectors, error / size]), np.append(factors, size**2 / along)
        return hessian.plus_diagonal(diagonal).plus_outer(vectors, factors)
