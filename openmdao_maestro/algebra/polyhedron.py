"""The steps that keep linearized rows and variables within limits."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from openmdao_maestro.arrays import Mask, Matrix, Vector, excess, largest, stack

# A rate of change this small, beside the direction's size, is round-off and meets no limit.
NEGLIGIBLE_RATE = 1e-11


@dataclass(frozen=True)
class Polyhedron:
    """The steps s with row_lower <= matrix @ s <= row_upper and lower <= s <= upper.

    Where rows and bounds share one vector (multipliers, working sets), the rows come first.
    Regions that derive from one another share `factorized`, so that a sweep factorizes once.
    """

    matrix: Matrix
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    factorized: dict[Any, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def row_count(self) -> int:
        """The number of rows."""
        return self.row_lower.size

    def limits(self) -> tuple[Vector, Vector]:
        """Return the lower and the upper limits of rows and variables together."""
        return (
            np.concatenate([self.row_lower, self.lower]),
            np.concatenate([self.row_upper, self.upper]),
        )

    def image(self, step: Vector) -> Vector:
        """Return what `limits` applies to."""
        return np.concatenate([self.matrix @ step, step])

    def equalities(self) -> Mask:
        """Return which rows and variables have no room at all."""
        lower, upper = self.limits()
        return lower == upper

    def slack(self) -> Vector:
        """Return how far each row and variable is from its nearer limit, at the zero step."""
        lower, upper = self.limits()
        return np.minimum(-lower, upper)

    def pressed(self, gradient: Vector) -> Mask:
        """Return the variables that a gradient presses against a bound at the zero step."""
        return np.where(gradient > 0, self.lower >= 0, self.upper <= 0)

    def gaps(self, multipliers: Vector) -> Vector:
        """Return how far each row and variable is from the limit that its multiplier presses on."""
        lower, upper = self.limits()
        return np.where(multipliers > 0, upper, np.where(multipliers < 0, -lower, 0.0))

    def residual(self, step: Vector | None = None) -> Vector:
        """Return each row's signed distance from its limits, after a step or none."""
        return excess(0.0 if step is None else self.matrix @ step, self.row_lower, self.row_upper)

    def overshoot(self, step: Vector) -> float:
        """Return the farthest that a step goes beyond any limit."""
        return largest(excess(self.image(step), *self.limits()))

    def seen_from(self, step: Vector) -> "Polyhedron":
        """Move the origin to `step`."""
        moved = self.shifted(self.matrix @ step)
        return replace(moved, lower=self.lower - step, upper=self.upper - step)

    def shifted(self, change: Vector) -> "Polyhedron":
        """Add a constant to each row."""
        return replace(self, row_lower=self.row_lower - change, row_upper=self.row_upper - change)

    def relaxed(self) -> "Polyhedron":
        """Admit the zero step: an equality stays where it is, and no inequality gets worse."""
        equal = self.row_lower == self.row_upper
        return Polyhedron(
            self.matrix,
            np.where(equal, 0.0, np.minimum(self.row_lower, 0.0)),
            np.where(equal, 0.0, np.maximum(self.row_upper, 0.0)),
            np.minimum(self.lower, 0.0),
            np.maximum(self.upper, 0.0),
            self.factorized,
        )

    def boxed(self, radius: float, centre: Vector | float = 0.0) -> "Polyhedron":
        """Keep each variable within `radius` of `centre`."""
        lower = np.maximum(self.lower, centre - radius)
        return replace(self, lower=lower, upper=np.minimum(self.upper, centre + radius))

    def only(self, rows: slice | Mask) -> "Polyhedron":
        """Drop all other rows."""
        lower, upper = self.row_lower[rows], self.row_upper[rows]
        return replace(self, matrix=self.matrix[rows], row_lower=lower, row_upper=upper)

    def joined(self, other: "Polyhedron") -> "Polyhedron":
        """Append another's rows."""
        return replace(
            self,
            matrix=stack([self.matrix, other.matrix]),
            row_lower=np.concatenate([self.row_lower, other.row_lower]),
            row_upper=np.concatenate([self.row_upper, other.row_upper]),
        )

    def reach(self, direction: Vector, ignored: Mask) -> Vector:
        """Return the multiple of `direction` at which each row and variable meets a limit."""
        rate, (lower, upper) = self.image(direction), self.limits()
        moving = ~ignored & (np.abs(rate) > NEGLIGIBLE_RATE * largest(direction))
        room = np.where(rate > 0, upper, lower)
        return np.maximum(np.divide(room, rate, out=np.full(rate.size, np.inf), where=moving), 0.0)
