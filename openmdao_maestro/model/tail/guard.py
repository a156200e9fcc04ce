"""Give the tail up along with the fast way, should OpenMDAO's insides have changed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from openmdao_maestro.arrays import Vector
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.model.fallback import Way


class FastTail:
    """Implements `core.problem.Tail` by another, for as long as the fast way works."""

    def __init__(self, way: Way, comm: Any, tail: Any) -> None:
        self._way, self._comm, self._tail = way, comm, tail
        self.rows, self.costs = tail.rows, tail.costs

    def links(self, x: Vector) -> tuple[Vector, np.ndarray] | None:
        return self._way.try_fast(self._comm, lambda: self._tail.links(x))

    def values(self, links: Vector) -> Vector:
        return self._insist(lambda: self._tail.values(links))

    def slopes(self, links: Vector) -> np.ndarray:
        return self._insist(lambda: self._tail.slopes(links))

    def bend(
        self, links: Vector, weights: Vector, directions: np.ndarray
    ) -> tuple[Vector, np.ndarray]:
        return self._insist(lambda: self._tail.bend(links, weights, directions))

    def _insist(self, work: Callable[[], Any]) -> Any:
        if (answer := self._way.try_fast(self._comm, work)) is None:
            raise EvaluationError("the cheap components cannot be run alone")
        return answer
