"""What is known of the model at the current point. Only these methods change it."""

from dataclasses import dataclass

import numpy as np

from openmdao_maestro.arrays import Mask, Matrix, Vector
from openmdao_maestro.core.knowledge.evaluator import Evaluator
from openmdao_maestro.core.knowledge.flat_rows import forgiven, without_round_off
from openmdao_maestro.core.knowledge.point import Point, Standing
from openmdao_maestro.core.knowledge.scaling import Scaling
from openmdao_maestro.core.knowledge.slopes import Slopes
from openmdao_maestro.core.problem import Problem


@dataclass
class Known:
    """A function that takes this, and no `Evaluator`, cannot run the model.

    Attributes:
        problem: The problem.
        tolerance: The violation that each constraint row is allowed.
        point: The current point.
        slopes: The latest derivatives, and the curvature learned from them.
        scaling: The typical sizes of variables and rows.
        relief: The largest change of the objective that has been seen or is to be expected.
    """

    problem: Problem
    tolerance: Vector
    point: Point
    slopes: Slopes
    scaling: Scaling
    relief: float

    @property
    def objective_floor(self) -> float:
        """The size to assume for an objective that vanishes: one, or less if it never varies so."""
        return min(1.0, self.relief)

    def moved(self, move: Vector) -> Vector:
        """Return the design after a scaled move, exactly on any bound that it reaches."""
        x, scales, problem = self.point.x, self.scaling.variables, self.problem
        moved = np.where(move <= (problem.lower - x) / scales, problem.lower, x + move * scales)
        moved = np.where(move >= (problem.upper - x) / scales, problem.upper, moved)
        return np.clip(moved, problem.lower, problem.upper)

    def stale_rows(self) -> Mask:
        """Return the rows whose latest derivatives are not those at the current point."""
        return ~self.problem.linear & ~self.slopes.taken_at(self.point.x)

    def excess(self, values: Vector) -> Vector:
        """Return each constraint row's signed distance from its limits, in the problem's units."""
        return self.problem.excess(values)

    def is_feasible(self, point: Point) -> bool:
        """Tell whether every row is within its tolerance of its limits."""
        return bool((np.abs(self.excess(point.values)) <= self.tolerance).all())

    def forgiven(self, values: Vector) -> Vector:
        """Return the values without the small violations that no step could remove."""
        return forgiven(self.problem, self.tolerance, values, self.slopes.jacobian)

    def standing(self, values: Vector) -> Standing:
        """Return what a merit function sees of these values."""
        scales, values = self.scaling.rows, self.forgiven(values)
        return Standing(float(values[-1] / scales[-1]), self.excess(values) / scales[:-1])

    def fetch(self, evaluator: Evaluator, x: Vector, rows: Mask) -> tuple[Matrix, Mask] | None:
        """Return the derivatives at x and which nonlinear rows are right, if any are missing."""
        linear = self.problem.linear
        if not (missing := rows & ~linear & ~self.slopes.taken_at(x)).any():
            return None
        jacobian, right = evaluator.derivatives(x, missing)
        return without_round_off(self.problem, self.point, jacobian), right & ~linear

    def take(self, x: Vector, jacobian: Matrix, rows: Mask) -> None:
        """Take in some rows' derivatives at x."""
        self.slopes.take(x, jacobian, rows, self.scaling.variables)

    def linearize(self, evaluator: Evaluator, x: Vector, rows: Mask, only: bool = False) -> None:
        """Bring these rows' derivatives to x, unless they are there already or never change.

        Any others that the model gives for free are taken too, unless `only` is set.
        """
        if fetched := self.fetch(evaluator, x, rows):
            jacobian, right = fetched
            self.take(x, jacobian, right & rows & ~self.slopes.taken_at(x) if only else right)

    def linearize_again(self, evaluator: Evaluator, x: Vector, rows: Mask) -> None:
        """Take these rows' derivatives at x, in place of any that were taken there."""
        jacobian, right = evaluator.derivatives(x, rows)
        jacobian = without_round_off(self.problem, self.point, jacobian)
        self.take(x, jacobian, right & ~self.problem.linear)

    def note_trial(self, point: Point) -> None:
        """Take in the objective at a trial point."""
        self.relief = max(self.relief, abs(float(point.values[-1] - self.point.values[-1])))

    def move_to(self, point: Point) -> bool:
        """Make a point that has been linearized the current one. Tell if rows were rescaled."""
        values, self.point = self.forgiven(point.values), point
        return self.scaling.follow(self.problem, point.x, values, self.slopes.jacobian)

    def blame_scales(self, move: Vector) -> bool:
        """If a failed move went far beyond some variable's likely size, rescale and say so."""
        x, values = self.point.x, self.forgiven(self.point.values)
        if blamed := self.scaling.blame(self.problem, x, values, self.slopes.jacobian, move):
            self.relief = min(self.relief, float(self.scaling.steepest[-1]))
        return blamed

    def start_over(self, sizes: Vector) -> None:
        """Forget the curvature, and give the variables these sizes."""
        self.scaling.variables = sizes
        self.slopes.forget_curvature()
