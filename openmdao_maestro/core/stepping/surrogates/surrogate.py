"""The best model of the problem that can be had without running an expensive discipline."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from openmdao_maestro.arrays import Mask, Matrix, Vector
from openmdao_maestro.core.problem import EvaluationError
from openmdao_maestro.core.stepping.surrogates.aids import Aids
from openmdao_maestro.core.stepping.surrogates.cheap import cheap_derivatives, cheap_values
from openmdao_maestro.core.stepping.surrogates.quadratic import Quadratic
from openmdao_maestro.core.stepping.surrogates.secants import fitted
from openmdao_maestro.core.stepping.surrogates.stand_ins import (
    drop,
    stand_in_derivatives,
    stand_in_values,
    trusted_stand_ins,
)

# A stand-in that fails at this many points in a row, each nearer than the last, is broken.
MOST_FAILURES = 5


class Surrogate:
    """Implements `core.problem.Model`, with the true values and slopes at the current point.

    A cheap row is the true one. A row with a trusted stand-in is that, plus a quadratic model of
    its error. Any other row is its own quadratic model.

    Args:
        aids: Those whose stand-ins have been compared at the current point.
        multipliers: The constraints' multipliers, in the problem's units.
        damping: Curvature to add to the objective, for each variable.
    """

    pays_per_row = False

    def __init__(self, aids: Aids, multipliers: Vector, damping: Vector) -> None:
        memory = aids.memory
        self._aids, self._stand_ins = aids, trusted_stand_ins(aids)
        self._failures = dict.fromkeys(self._stand_ins, 0)
        self._cheap = aids.cheap & ~aids.known.problem.linear
        served = np.any([np.zeros_like(self._cheap), *self._stand_ins.values()], axis=0)
        learned, weights = ~self._cheap & ~served, np.append(multipliers, 1.0)
        plain = Quadratic.of(aids.known.point.values, aids.known.slopes, learned, weights)
        hessian = fitted(aids, plain.hessian, plain.weights).plus_diagonal(damping)
        self._quadratics = [replace(plain, hessian=hessian)]
        if memory.errors:
            self._quadratics.append(Quadratic.of(memory.offsets, memory.errors, served, weights))

    def values(self, x: Vector, rows: Mask) -> Vector:
        """Return all rows at x."""
        aids = self._aids
        if not (move := x - aids.known.point.x).any():
            return aids.known.point.values
        terms = [cheap_values(aids, x) * self._cheap] if aids.cheap.any() else []
        terms += [self._ask(stand_in_values, number, x) for number in self._stand_ins]
        return np.sum(terms + [quadratic.values(move) for quadratic in self._quadratics], axis=0)

    def derivatives(self, x: Vector, rows: Mask) -> tuple[Matrix, Mask]:
        """Return the whole Jacobian at x."""
        aids, everything = self._aids, np.ones_like(rows)
        if not (move := x - aids.known.point.x).any():
            return aids.known.slopes.jacobian, everything
        terms = [cheap_derivatives(aids, x)] if self._cheap.any() else []
        terms += [self._ask(stand_in_derivatives, number, x) for number in self._stand_ins]
        self._failures = dict.fromkeys(self._stand_ins, 0)
        first, *others = terms + [quadratic.derivatives(move) for quadratic in self._quadratics]
        return sum(others, first), everything

    def keep(self, x: Vector) -> None:
        """Ignore a best point that the true model has not seen."""

    def state(self) -> dict[str, np.ndarray]:
        """Return nothing: a surrogate lasts one sweep."""
        return {}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Take up nothing."""

    def _ask(self, question: Callable[..., Any], number: int, x: Vector) -> Any:
        """Return a stand-in's values or derivatives, and drop it if it keeps failing."""
        if self._failures[number] == MOST_FAILURES:
            raise EvaluationError("the stand-in has been dropped")
        try:
            return question(self._aids, number, x, self._stand_ins[number])
        except EvaluationError as error:
            self._failures[number] += 1
            if self._failures[number] == MOST_FAILURES:
                drop(self._aids, number, error)
            raise
