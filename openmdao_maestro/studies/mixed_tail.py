"""A problem's tail, for rows that are weighted sums of that problem's."""

from dataclasses import dataclass

import numpy as np

from openmdao_maestro.arrays import Mask, Matrix, Vector
from openmdao_maestro.core.problem import Tail, TailCosts


@dataclass(frozen=True)
class MixedTail:
    """Implements `core.problem.Tail`, with `weights` from the other tail's rows to its own."""

    tail: Tail
    rows: Mask
    weights: np.ndarray
    costs: TailCosts

    def links(self, x: Vector) -> tuple[Vector, np.ndarray] | None:
        """Return the same links."""
        return self.tail.links(x)

    def values(self, links: Vector) -> Vector:
        """Return the sums."""
        return self.weights @ self.tail.values(links)

    def slopes(self, links: Vector) -> np.ndarray:
        """Return their derivatives."""
        return self.weights @ self.tail.slopes(links)

    def bend(
        self, links: Vector, weights: Vector, directions: np.ndarray
    ) -> tuple[Vector, np.ndarray]:
        """Return a weighted sum's gradient and Hessian."""
        return self.tail.bend(links, weights @ self.weights, directions)


def mixed(tail: Tail | None, mix: Matrix) -> Tail | None:
    """Return the tail of those sums whose every term is in this one."""
    if tail is None or not (rows := abs(mix) @ ~tail.rows == 0).any():
        return None
    return MixedTail(tail, rows, mix[rows][:, tail.rows].toarray(), tail.costs)
