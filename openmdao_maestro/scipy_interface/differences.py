"""Jacobians by differences, within the bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from openmdao_maestro.arrays import EPSILON, Indices, Matrix, Vector

# The steps that balance truncation against round-off, as a fraction of each variable's size.
DIFFERENCE_STEPS = {"2-point": EPSILON**0.5, "3-point": EPSILON ** (1 / 3), "cs": 1e-30}


@dataclass
class Differences:
    """How one function is differenced.

    Attributes:
        method: A key of `DIFFERENCE_STEPS`.
        relative_step: The user's own fractions, one or one for each variable.
        pattern: The entries that may be nonzero, if the user knows them.
    """

    method: str
    relative_step: Vector | None = None
    pattern: sparse.csc_array | None = None

    def steps(self, x: Vector, start: Vector) -> Vector:
        """Return the length of each variable's step."""
        if self.relative_step is None:
            return DIFFERENCE_STEPS[self.method] * np.maximum(1.0, abs(x))
        # A variable that passes through zero keeps the size that it started with.
        least = np.where(start == 0, 1.0, np.minimum(abs(start), 1.0))
        return self.relative_step * np.maximum(least, abs(x))

    def jacobian(
        self,
        call: Callable[[np.ndarray], np.ndarray],
        x: Vector,
        base: Vector,
        steps: Vector,
        bounds: tuple[Vector, Vector],
    ) -> Matrix:
        """Return the Jacobian of `call`, whose values at x are `base`."""
        above, below = bounds[1] - x, x - bounds[0]
        central = (self.method == "3-point") & (np.minimum(above, below) >= steps)
        if self.method != "cs":
            upward = above >= np.minimum(2 * steps, below)
            inside = np.where(upward, np.minimum(steps, above / 2), -np.minimum(steps, below / 2))
            steps = np.where(central, steps, inside)

        def at(group: Indices, changes: np.ndarray) -> np.ndarray:
            moved = x.astype(changes.dtype)
            moved[group] += changes
            return np.broadcast_to(call(moved), base.shape)  # a failure may be a single NaN

        pattern = self.pattern
        entries = np.zeros((base.size, x.size) if pattern is None else pattern.nnz)
        for whole in np.arange(x.size)[:, None] if pattern is None else self._groups:
            if not (group := whole[steps[whole] != 0]).size:
                continue
            step = steps[group]
            if self.method == "cs":
                both_sides = one_side = at(group, step * 1j).imag
            elif self.method == "2-point":
                both_sides = one_side = at(group, step) - base
            else:
                near, far = at(group, step), at(group, np.where(central[group], -step, 2 * step))
                both_sides, one_side = (near - far) / 2, (4 * near - far - 3 * base) / 2
            for j in group:
                change = both_sides if central[j] else one_side
                if pattern is None:
                    entries[:, j] = change / steps[j]
                else:
                    span = slice(*pattern.indptr[j : j + 2])
                    entries[span] = change[pattern.indices[span]] / steps[j]
        if pattern is None:
            return entries
        return sparse.csc_array((entries, pattern.indices, pattern.indptr), pattern.shape).tocsr()

    @cached_property
    def _groups(self) -> list[Indices]:
        """Sets of variables that share no row, so that one call differences them all."""
        assert self.pattern is not None
        taken: list[set[int]] = [set() for _ in range(self.pattern.shape[0])]
        groups: dict[int, list[int]] = {}
        for j, rows in enumerate(np.split(self.pattern.indices, self.pattern.indptr[1:-1])):
            if rows.size:
                group = min(set(range(len(groups) + 1)).difference(*(taken[row] for row in rows)))
                groups.setdefault(group, []).append(j)
                for row in rows:
                    taken[row].add(group)
        return [np.array(group) for group in groups.values()]
