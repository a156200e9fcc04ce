"""The method's own scaling, which makes the user's matter little."""

from dataclasses import dataclass

import numpy as np

from openmdao_maestro._knobs import K
from openmdao_maestro.arrays import Matrix, Vector, excess, row_sizes, scaled, triplets
from openmdao_maestro.core.problem import Problem

# Scales are changed only once they are off by this factor, so the merit mostly stays the same.
DRIFT = K("drift", 10.0)
# A row that is flat but violated counts as being no more than this many steps from its limit.
FARTHEST = K("far", 100.0)


@dataclass
class Scaling:
    """Typical sizes: scaled variables and rows are the problem's own, divided by these.

    Attributes:
        variables: How far each variable may be expected to move.
        rows: How much each row changes over such a move.
        steepest: The most that this has ever been.
    """

    variables: Vector
    rows: Vector
    steepest: Vector

    @classmethod
    def first(cls, problem: Problem, x: Vector, values: Vector, jacobian: Matrix) -> "Scaling":
        """Guess the sizes at the start."""
        variables = np.maximum(np.abs(x), 1.0)
        width = problem.upper - problem.lower
        if K("width", 1):
            variables = np.where(width > 0, np.minimum(variables, K("width", 1) * width), variables)
        if K("eq", 1):
            variables = _balanced(problem, x, values, jacobian, variables)
        sizes = _row_scales(problem, values, jacobian, variables)
        return cls(variables, np.where(sizes > 0, sizes, 1.0), sizes)

    def doubt(self, problem: Problem) -> None:
        """Suspect no variable of being small any longer."""
        self.variables = np.maximum(self.variables, np.minimum(1.0, problem.upper - problem.lower))

    def follow(self, problem: Problem, x: Vector, values: Vector, jacobian: Matrix) -> bool:
        """Adapt to a new point, and tell whether any row's scale has changed."""
        width = problem.upper - problem.lower
        if K("grow", 1):
            self.variables = np.maximum(self.variables, np.minimum(np.abs(x) * K("grow", 1), width))
        sizes = _row_scales(problem, values, jacobian, self.variables)
        self.steepest = np.maximum(self.steepest, sizes)
        drifted = (sizes > DRIFT * self.rows) | ((sizes > 0) & (sizes * DRIFT < self.rows))
        drifted[-1] = False
        self.rows = np.where(drifted, sizes, self.rows)
        return bool(drifted.any())


def _row_scales(problem: Problem, values: Vector, jacobian: Matrix, variables: Vector) -> Vector:
    slopes = row_sizes(scaled(jacobian, None, variables * (problem.lower < problem.upper)))
    violation = np.abs(excess(values, problem.row_lower, problem.row_upper))
    return np.maximum(slopes, violation / FARTHEST)


def _balanced(problem: Problem, x: Vector, values: Vector, jacobian: Matrix, plain: Vector) -> Vector:
    width = problem.upper - problem.lower
    rows, columns, slopes = triplets(scaled(jacobian, None, (width > 0) * 1.0))
    logs = np.log10(np.abs(slopes))
    hint = np.abs(x)
    boxed = np.isfinite(width) & (width > 0)
    hint = np.where(boxed, np.where(hint > 0, np.sqrt(np.minimum(hint, width) * np.minimum(width, K("wcap", 100) * hint)), K("wz", 0.5) * width), hint)
    known = hint > 0
    hint = np.log10(np.where(known, hint, 1.0))
    prior = np.log10(plain)
    sizes = np.where(known, hint, prior)
    weights, anchor = np.ones(logs.size), K("anchor", 2.0) * known
    counts = np.bincount(rows, minlength=values.size)
    informative = 1.0 * (counts[rows] > 1)
    # Rows' own values hint at their size
    resid = np.abs(excess(values, problem.row_lower, problem.row_upper)); 
    rknown = (resid > 0) * K("rh", 0.0); rhint = np.log10(np.where(resid > 0, resid, 1.0))
    percol = np.maximum(np.bincount(columns, informative, x.size), 1.0) ** K("pcol", 0.5)
    for _ in range(30):
        levels = (np.bincount(rows, weights * (logs + sizes[columns]), values.size) + rknown * rhint) / np.maximum(np.bincount(rows, weights, values.size) + rknown, 1e-300)
        off = logs + sizes[columns] - levels[rows]
        weights = 1 / np.maximum(1.0, -off) ** 2 if K("rob", 1) else weights
        w = weights * informative / percol[columns]
        a = anchor / np.maximum(1.0, sizes - hint)
        sizes = (np.bincount(columns, w * (levels[rows] - logs), x.size) + a * hint + K("prior", 0.02) * prior) / (np.bincount(columns, w, x.size) + a + K("prior", 0.02))
    gap = sizes - prior
    spread = np.sqrt(np.mean(gap[width > 0] ** 2)) if (width > 0).any() else 0.0
    # top-two gap
    level = logs + prior[columns]
    order = np.lexsort((-level, rows))
    firsts = (np.cumsum(counts) - counts)[counts > 1]
    lopsided = np.sqrt(np.mean((level[order][firsts] - level[order][firsts + 1]) ** 2)) if firsts.size else 0.0
    odd = np.sqrt(np.mean((hint - prior)[known] ** 2)) if known.any() else 0.0
    if K("debug", 0): print(f"spread {spread:.2f} lop {lopsided:.2f} odd {odd:.2f}")
    spread = min(spread, K("ev", 1.5) * max(lopsided, odd))
    trust = np.clip((spread - K("s0", 0.6)) / K("s1", 0.4), 0, 1)
    result = 10 ** (prior + trust * gap)
    return np.where(width > 0, np.minimum(result, width), result)
